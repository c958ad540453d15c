//! Reads the potential in an earlier output or a checkpoint.

use std::ops::RangeInclusive;
use std::path::Path;

use partition::Blocks;

use crate::error::agree;
use crate::io::format::netcdf::Dataset;
use crate::mesh::Part;
use crate::mesh::distributed::blocks::rows;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::mesh::point::{norm, sub};
use crate::setting::{MESH, RESTART};
use crate::{Error, Result};

/// That of the outputs and checkpoints that are written, and the newest that can be read.
pub(crate) const FORMAT_VERSION: i32 = 1;

/// Unit coordinates that differ by more than this are of another mesh.
const SAME_PLACE: f64 = 1e-6;

/// The potential on each of this rank's cells.
pub(crate) struct StoredPotential {
    /// Cell by cell, at each of its `nodes`.
    pub values: Vec<f64>,
    pub nodes: usize,
    pub is_gauss: bool,
}

/// Refuses a file of another mesh, or one whose cells do not have a `fitting` number of nodes. Collective.
pub(crate) fn read_potential(path: &Path, part: &Part, fitting: RangeInclusive<usize>) -> Result<StoredPotential> {
    let cells = Blocks::new(&part.comm, part.total_cells);
    let ordered = NaturalOrder::new(part);
    let file =
        agree(&part.comm, Dataset::open(path).and_then(|file| check_mesh(&file, part, &ordered).map(|()| file)))?;
    let (block, nodes) = agree(&part.comm, read_block(&file, &cells, fitting))?;
    let (router, positions) = cells.route(&part.cells.numbers);
    let replies: Vec<f64> = positions.into_iter().flat_map(|cell| &block[cell * nodes..][..nodes]).copied().collect();
    let is_gauss = file.text("quadrature").is_some_and(|name| name == "gauss");
    Ok(StoredPotential { values: router.backward(&replies, nodes), nodes, is_gauss })
}

/// The potential in this rank's block of `cells`, and the nodes that each has. The verdict is this rank's alone.
fn read_block(file: &Dataset, cells: &Blocks, fitting: RangeInclusive<usize>) -> Result<(Vec<f64>, usize)> {
    let damaged = |how: &str| Error::input(format!("its potential {how}; make it again, without {RESTART}"));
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
pub(crate) fn check_mesh(file: &Dataset, part: &Part, ordered: &NaturalOrder) -> Result<()> {
    match file.number("format_version").filter(|_| file.find("potential").is_some()) {
        None => {
            return Err(Error::input(format!(
                "it is not an output of otmesh-mpi, so it has no potential; {RESTART} takes an output or a checkpoint"
            )));
        }
        Some(version) if version > FORMAT_VERSION.into() => {
            return Err(Error::input(format!("it has format version {version}; use a newer otmesh-mpi")));
        }
        Some(_) => (),
    }
    let other = |how: String| {
        let source = file.text("input_mesh").unwrap_or_default();
        Err(Error::input(format!(
            "it is of another mesh than {}: {how}; it was made from {source}, so give that with {MESH}",
            part.name
        )))
    };
    let domain = part.cells.domain;
    let corners = part.cells.shape.corners();
    let table = file.require("cell_nodes")?;
    let points = file.require("reference_coordinates")?;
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
