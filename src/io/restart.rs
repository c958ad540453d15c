//! Starts a solve from the potential in an earlier output or a checkpoint.

use std::ops::RangeInclusive;
use std::path::Path;

use partition::Blocks;

use super::dataset::Dataset;
use super::layout::FORMAT_VERSION;
use super::ordered::Ordered;
use super::spread::rows;
use crate::error::agree;
use crate::mesh::point::{norm, sub};
use crate::mesh::{Part, Shape};
use crate::{Error, Mover, Quadrature, Result};

/// Unit coordinates that differ by more than this are of another mesh.
const SAME_PLACE: f64 = 1e-6;

impl Mover {
    /// Makes the next solve start from the mesh in an earlier output or a checkpoint of the same grid, which any number
    /// of ranks may have written. The monitor need not be the same. If Gauss quadrature made it, that is kept unless the
    /// settings name another. Collective.
    pub fn restart_from(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let (path, mesh) = (path.as_ref(), self.space.mesh.clone());
        let (part, cells) = (&*mesh.0, Blocks::new(&mesh.0.comm, mesh.cells()));
        let (ordered, blame) = (Ordered::new(part), |error: Error| error.about(path.display()));
        let open = || Dataset::open(path).and_then(|file| check_mesh(&file, part, &ordered).map(|()| file));
        let file = agree(&part.comm, open()).map_err(blame)?;
        if file.text("quadrature").is_some_and(|name| name == Quadrature::Gauss.name()) {
            self.prefer_gauss()?;
        }
        let nodes = self.space.element.nodes();
        // Whether a triangle has a node at its centre depends on the quadrature.
        let fitting = if part.cells.shape == Shape::Triangle { 6..=7 } else { nodes..=nodes };
        let (block, stored) = agree(&part.comm, read_potential(&file, &cells, fitting)).map_err(blame)?;
        let (router, positions) = cells.route(&part.cells.numbers);
        let at_nodes = |cell: usize| {
            let values = &block[cell * stored..][..stored];
            (0..nodes).map(|node| values.get(node).copied().unwrap_or_else(|| at_centre(values)))
        };
        self.start_from(&router.backward(&positions.into_iter().flat_map(at_nodes).collect::<Vec<f64>>(), nodes));
        Ok(())
    }
}

/// The quadratic through a triangle's corners and the middles of its edges, at its centre.
fn at_centre(values: &[f64]) -> f64 {
    (4.0 * values[3..].iter().sum::<f64>() - values[..3].iter().sum::<f64>()) / 9.0
}

/// The potential in this rank's block of `cells`, and the nodes that each has. The verdict is this rank's alone.
fn read_potential(file: &Dataset, cells: &Blocks, fitting: RangeInclusive<usize>) -> Result<(Vec<f64>, usize)> {
    let damaged = |how: &str| Error::input(format!("its potential {how}; make it again, without --restart"));
    let variable = file.require("potential")?;
    let nodes = match variable.dimensions()[..] {
        [(_, length), (_, nodes)] if length as u64 == cells.total() && fitting.contains(&nodes) => nodes,
        _ => return Err(damaged("does not fit its cells")),
    };
    let potential: Vec<f64> = variable.read_unpacked(&[rows(cells), 0..nodes])?;
    if potential.iter().all(|value| value.is_finite()) {
        Ok((potential, nodes))
    } else {
        Err(damaged("has missing values"))
    }
}

/// The verdict is this rank's alone.
pub(super) fn check_mesh(file: &Dataset, part: &Part, ordered: &Ordered) -> Result<()> {
    match file.number("format_version").filter(|_| file.find("potential").is_some()) {
        None => {
            return Err(Error::input(
                "it is not an output of otmesh-mpi, so it has no potential; --restart takes a file written with -o or --checkpoint",
            ));
        }
        Some(version) if version > FORMAT_VERSION.into() => {
            return Err(Error::input(format!("it has format version {version}; use a newer otmesh-mpi")));
        }
        Some(_) => (),
    }
    let other = |how: String| {
        let source = file.text("input_mesh").unwrap_or_default();
        Err(Error::input(format!(
            "it is of another mesh than {}: {how}; it was made from {source}, so give that with --mesh",
            part.name
        )))
    };
    let (domain, corners) = (part.cells.domain, part.cells.shape.corners());
    let (table, points) = (file.require("cell_nodes")?, file.require("reference_coordinates")?);
    let lengths: Vec<u64> =
        [&table, &points].iter().flat_map(|variable| variable.dimensions()).map(|(_, length)| length as u64).collect();
    if lengths != [part.total_cells, corners as u64, ordered.total_nodes, domain.axes() as u64] {
        return other(format!(
            "it has {} cells against {}, or other nodes",
            lengths.first().unwrap_or(&0),
            part.total_cells
        ));
    } else if table.read::<u64>(&[rows(&Blocks::new(&part.comm, part.total_cells)), 0..corners])? != ordered.cell_nodes
    {
        return other("its cells join other nodes".to_owned());
    }
    let theirs: Vec<f64> = points.read(&[rows(&part.nodes), 0..domain.axes()])?;
    let is_near = |(theirs, &ours): (&[f64], _)| {
        let theirs = [theirs[0], theirs[1], theirs.get(2).copied().unwrap_or(0.0)];
        theirs == ours || norm(sub(domain.to_unit(theirs), domain.to_unit(ours))) < SAME_PLACE
    };
    if theirs.chunks(domain.axes()).zip(&part.node_coordinates).all(is_near) {
        Ok(())
    } else {
        other("its nodes started in other places".to_owned())
    }
}
