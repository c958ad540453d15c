//! Starts a solve from the potential in an earlier output.

use std::path::Path;

use partition::Blocks;

use super::dataset::Dataset;
use super::layout::FORMAT_VERSION;
use super::ordered::Ordered;
use super::spread::rows;
use crate::error::agree;
use crate::mesh::Part;
use crate::mesh::point::{norm, sub};
use crate::{Error, Mover, Quadrature, Result};

/// Unit coordinates that differ by more than this are of another mesh.
const SAME_PLACE: f64 = 1e-6;

impl Mover {
    /// Makes the next solve start from the mesh in an earlier output of the same grid, which any number
    /// of ranks may have written. The monitor need not be the same. Collective.
    pub fn restart_from(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let (path, mesh, nodes) = (path.as_ref(), self.space.mesh.clone(), self.space.element.quadratic.nodes);
        let (part, cells) = (&*mesh.0, Blocks::new(&mesh.0.comm, mesh.cells()));
        let ordered = Ordered::new(part);
        let read = || {
            let file = Dataset::open(path)?;
            check_mesh(&file, part, &ordered, &cells)?;
            let potential: Vec<f64> = file.require("potential")?.read_unpacked(&[rows(&cells), 0..nodes])?;
            if potential.iter().any(|value| value.is_nan()) {
                return Err(Error::input("its potential has missing values; make it again, without --restart"));
            }
            Ok((potential, file.text("quadrature").is_some_and(|name| name == Quadrature::Gauss.name())))
        };
        let (block, used_gauss) = agree(&part.comm, read()).map_err(|error| error.about(path.display()))?;
        let (router, positions) = cells.route(&part.cells.numbers);
        let replies: Vec<f64> =
            positions.into_iter().flat_map(|cell| &block[cell * nodes..][..nodes]).copied().collect();
        self.start_from(&router.backward(&replies, nodes), used_gauss)
    }
}

/// The verdict is this rank's alone.
fn check_mesh(file: &Dataset, part: &Part, ordered: &Ordered, cells: &Blocks) -> Result<()> {
    match file.number("format_version").filter(|_| file.find("potential").is_some()) {
        None => {
            return Err(Error::input(
                "it is not an output of otmesh-mpi, so it has no potential; --restart takes a file written with -o",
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
    } else if table.read::<u64>(&[rows(cells), 0..corners])? != ordered.cell_nodes {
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
