//! A mesh for each of several times, in one output.

use std::ops::Range;
use std::path::Path;

use super::Draft;
use super::schema::{self, on_mesh};
use crate::error::agree;
use crate::io::format::hdf5::Attribute::{self, Text};
use crate::io::format::hdf5::Writer;
use crate::io::format::netcdf::Dataset;
use crate::io::format::ugrid;
use crate::io::read::potential::check_mesh;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::setting::TIMES;
use crate::{Error, Mesh, Mover, Output, Result};

/// An output that is being written, one time after another. Dropping it leaves no file, and is collective.
pub struct Series<'a> {
    output: &'a Output,
    draft: Draft,
    ordered: NaturalOrder<'a>,
    mesh: &'a Mesh,
    times: Vec<f64>,
    tracks: [Track; 3],
    /// The steps and the equidistribution of each mesh so far.
    reached: Vec<(usize, f64)>,
}

/// A variable that has values for each time.
struct Track {
    name: &'static str,
    dimensions: &'static [&'static str],
    attributes: Vec<(&'static str, Attribute<'static>)>,
    /// This rank's rows.
    parts: Vec<Range<u64>>,
}

/// In a checkpoint, these hold what the series has `reached`.
const REACHED: [&str; 2] = ["series_iterations", "series_equidistribution"];

impl Track {
    fn all(mesh: &Mesh, ordered: &NaturalOrder) -> [Self; 3] {
        let nodes = ordered.node_rows(&ordered.originals()).map(|(first, rows)| first..first + rows.len() as u64);
        let cells = partition::Blocks::new(&mesh.part().comm, mesh.cells()).range();
        [
            Self {
                name: "series_coordinates",
                dimensions: &["time", "node", "axis"],
                attributes: vec![("long_name", Text("Cartesian coordinates of the moved nodes"))],
                parts: nodes.to_vec(),
            },
            Self {
                name: "series_monitor",
                dimensions: &["time", "node"],
                attributes: on_mesh("node", "monitor at the moved nodes").to_vec(),
                parts: nodes.to_vec(),
            },
            Self {
                name: "series_cell_area",
                dimensions: &["time", "cell"],
                attributes: on_mesh(ugrid::location(mesh.part().cells.shape), "area or volume of the moved cell")
                    .to_vec(),
                parts: vec![cells],
            },
        ]
    }

    /// Takes the `values` of each part at one time. Collective.
    fn write(&self, file: &mut Writer, time: usize, values: &[Vec<f64>]) -> Result<()> {
        let parts: Vec<_> = self.parts.iter().zip(values).map(|(rows, values)| (rows.start, &values[..])).collect();
        file.record(self.name, self.dimensions, &self.attributes, time as u64, &parts)
    }

    /// The verdict is this rank's alone.
    fn read(&self, file: &Dataset, time: usize) -> Result<Vec<Vec<f64>>> {
        let variable = file.require(self.name)?;
        let part = |rows: &Range<u64>| {
            let rest = variable.dimensions().into_iter().skip(2).map(|(_, length)| 0..length);
            variable.read(
                &[time..time + 1, rows.start as usize..rows.end as usize].into_iter().chain(rest).collect::<Vec<_>>(),
            )
        };
        self.parts.iter().map(part).collect()
    }
}

impl Output {
    fn time_attributes(&self) -> Vec<(&'static str, Attribute<'_>)> {
        let labels = self.time_labels.iter().map(|(name, value)| (*name, Text(value)));
        [("long_name", Text("time of each mesh in the series"))].into_iter().chain(labels).collect()
    }

    /// Starts an output that will hold `mesh` at each of `times`, which must increase. Collective.
    pub fn begin_series<'a>(&'a self, mesh: &'a Mesh, times: &[f64]) -> Result<Series<'a>> {
        if times.is_empty() || !times.iter().all(|time| time.is_finite()) || !times.is_sorted_by(|a, b| a < b) {
            return Err(Error::input("a series needs at least one time, and its times must increase"));
        }
        let ordered = NaturalOrder::new(mesh.part());
        let mut draft = self.begin(mesh, &ordered)?;
        let own = if mesh.part().comm.rank() == 0 { times } else { &[] };
        self.blame(draft.file.coordinate("time", times.len() as u64, &self.time_attributes(), own))?;
        let tracks = Track::all(mesh, &ordered);
        Ok(Series { output: self, draft, ordered, mesh, times: times.to_vec(), tracks, reached: Vec::new() })
    }
}

impl Series<'_> {
    /// Writes the mover's last valid mesh as the one for the next time. Collective.
    pub fn add(&mut self, mover: &Mover) -> Result<()> {
        let moved = Output::moved(mover)?;
        let time = self.reached.len();
        if time == self.times.len() || !std::ptr::eq(mover.part(), self.mesh.part()) {
            return Err(Error::input(format!(
                "the series takes {} meshes, all from the mesh that it was begun with",
                self.times.len()
            )));
        }
        let part = self.mesh.part();
        let ordered = &self.ordered;
        let coordinates = schema::cartesian(part.cells.domain, &ordered.coordinates(&moved.points));
        let areas = schema::cell_areas(mover, &moved.points);
        let monitor = ordered.at_nodes(&moved.monitor);
        let areas = [ordered.at_cells(&areas, 1)];
        for (track, values) in self.tracks.iter().zip([&coordinates[..], &monitor, &areas]) {
            self.output.blame(track.write(&mut self.draft.file, time, values))?;
        }
        self.reached.push((moved.report.iterations, moved.report.equidistribution));
        Ok(())
    }

    /// The nonlinear steps and the equidistribution of each mesh that it holds so far.
    pub fn reached(&self) -> &[(usize, f64)] {
        &self.reached
    }

    /// Takes over the meshes in a [checkpoint](crate::Snapshot::save) of this series, in place of any
    /// that it has. Any other output or checkpoint of the mesh has none. Collective.
    pub fn resume(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let part = self.mesh.part();
        let blame = |error: Error| error.about(path.display());
        let open = || {
            let file = Dataset::open(path)?;
            check_mesh(&file, part, &self.ordered)?;
            Ok((self.reached_in(&file)?, file))
        };
        let (reached, file) = agree(&part.comm, open()).map_err(blame)?;
        for time in 0..reached.len() {
            for track in &self.tracks {
                let values = agree(&part.comm, track.read(&file, time)).map_err(blame)?;
                self.output.blame(track.write(&mut self.draft.file, time, &values))?;
            }
        }
        self.reached = reached;
        Ok(())
    }

    fn reached_in(&self, file: &Dataset) -> Result<Vec<(usize, f64)>> {
        let Some((_, count)) = file.find(REACHED[0]).and_then(|steps| steps.dimensions().pop()) else {
            return Ok(Vec::new());
        };
        let column = |name: &str| file.require(name)?.read::<f64>(std::slice::from_ref(&(0..count)));
        if count >= self.times.len() || column("time")? != self.times[..count] {
            return Err(Error::input(format!(
                "it has the meshes for {count} times, but this series does not begin with those and go on; give the same {TIMES}"
            )));
        }
        Ok(column(REACHED[0])?.into_iter().map(|steps| steps as usize).zip(column(REACHED[1])?).collect())
    }

    /// Adds the meshes so far to a checkpoint. Collective.
    pub(crate) fn copy_into(&self, file: &mut Writer) -> Result<()> {
        let count = self.reached.len();
        if count == 0 {
            return Ok(());
        }
        let own = if self.mesh.part().comm.rank() == 0 { count } else { 0 };
        file.coordinate("time", count as u64, &self.output.time_attributes(), &self.times[..own])?;
        let columns: (Vec<f64>, Vec<f64>) =
            self.reached[..own].iter().map(|&(steps, spread)| (steps as f64, spread)).unzip();
        for (name, values) in REACHED.into_iter().zip([columns.0, columns.1]) {
            file.variable(name, &["time"], &[], &[(0, &values)])?;
        }
        for time in 0..count {
            for track in &self.tracks {
                let recall = |rows: &Range<u64>| self.draft.file.recall(track.name, time as u64, rows.clone());
                track.write(file, time, &track.parts.iter().map(recall).collect::<Result<Vec<_>>>()?)?;
            }
        }
        Ok(())
    }

    /// Adds all that [`Output::write`] would for the mover's last mesh, and returns what that does. Collective.
    pub fn finish(self, mover: &Mover) -> Result<Vec<String>> {
        if self.reached.len() < self.times.len() || !std::ptr::eq(mover.part(), self.mesh.part()) {
            return Err(Error::input(format!(
                "the series has {} of its {} meshes, or this mover is not its own",
                self.reached.len(),
                self.times.len()
            )));
        }
        self.output.complete(self.draft, &self.ordered, mover, &self.times)
    }
}
