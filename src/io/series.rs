//! A mesh for each of several times, in one output.

use super::hdf5::Attribute::Text;
use super::layout::{self, on_mesh};
use super::ordered::Ordered;
use super::output::Draft;
use crate::{Error, Mesh, Mover, Output, Result};

/// An output that is being written, one time after another. Dropping it leaves no file, and is collective.
pub struct Series<'a> {
    output: &'a Output,
    draft: Draft,
    ordered: Ordered<'a>,
    mesh: &'a Mesh,
    times: Vec<f64>,
    written: usize,
}

impl Output {
    /// Starts an output that will hold `mesh` at each of `times`, which must increase. Collective.
    pub fn begin_series<'a>(&'a self, mesh: &'a Mesh, times: &[f64]) -> Result<Series<'a>> {
        if times.is_empty() || !times.iter().all(|time| time.is_finite()) || !times.is_sorted_by(|a, b| a < b) {
            return Err(Error::input("a series needs at least one time, and its times must increase"));
        }
        let ordered = Ordered::new(&mesh.0);
        let mut draft = self.begin(mesh, &ordered)?;
        let own = if mesh.0.comm.rank() == 0 { times } else { &[] };
        self.blame(draft.file.coordinate(
            "time",
            times.len() as u64,
            &[("long_name", Text("time of each mesh in the series"))],
            own,
        ))?;
        Ok(Series { output: self, draft, ordered, mesh, times: times.to_vec(), written: 0 })
    }
}

impl Series<'_> {
    /// Writes the mover's last valid mesh as the one for the next time. Collective.
    pub fn add(&mut self, mover: &Mover) -> Result<()> {
        let moved = Output::moved(mover)?;
        if self.written == self.times.len() || !std::rc::Rc::ptr_eq(&mover.space.mesh.0, &self.mesh.0) {
            return Err(Error::input(format!(
                "the series takes {} meshes, all from the mesh that it was begun with",
                self.times.len()
            )));
        }
        let (part, ordered, file, time) = (&*self.mesh.0, &self.ordered, &mut self.draft.file, self.written as u64);
        let coordinates = layout::cartesian(part.cells.domain, &ordered.coordinates(&moved.points));
        let areas: Vec<f64> = (0..part.cells.len()).map(|cell| layout::cell_area(part, cell, &moved.points)).collect();
        let (monitor, areas) = (ordered.at_nodes(moved.monitor()), ordered.at_cells(&areas, 1));
        let mut write = || {
            let meaning = [("long_name", Text("Cartesian coordinates of the moved nodes"))];
            file.record(
                "series_coordinates",
                &["time", "node", "axis"],
                &meaning,
                time,
                &ordered.node_rows(&coordinates),
            )?;
            let meaning = on_mesh("node", "monitor at the moved nodes");
            file.record("series_monitor", &["time", "node"], &meaning, time, &ordered.node_rows(&monitor))?;
            file.record(
                "series_cell_area",
                &["time", "cell"],
                &on_mesh("face", "area of the moved cell"),
                time,
                &[(ordered.first_cell, &areas)],
            )
        };
        self.output.blame(write())?;
        self.written += 1;
        Ok(())
    }

    /// Adds all that [`Output::write`] would for the mover's last mesh, and returns what that does. Collective.
    pub fn finish(self, mover: &Mover) -> Result<Vec<String>> {
        if self.written < self.times.len() || !std::rc::Rc::ptr_eq(&mover.space.mesh.0, &self.mesh.0) {
            return Err(Error::input(format!(
                "the series has {} of its {} meshes, or this mover is not its own",
                self.written,
                self.times.len()
            )));
        }
        self.output.complete(self.draft, &self.ordered, mover, &self.times)
    }
}
