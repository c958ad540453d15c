//! Looks for the usual mistakes in a host's mesh that has been refused, since their symptoms do not name them.

use partition::{Comm, Router, mix};

use super::HostMesh;
use super::swept_areas::HostCells;
use crate::error::agree;
use crate::{Error, Result};

/// Collective.
pub(super) fn diagnose(comm: &Comm, host: &HostMesh, cells: &HostCells) -> Result<()> {
    agree(comm, check_corner_order(comm, host, cells))?;
    agree(comm, check_halo_cells(comm, host))
}

fn check_corner_order(comm: &Comm, host: &HostMesh, cells: &HostCells) -> Result<()> {
    let order: &[usize] = match (host.period.len(), host.corners) {
        (3, 8) => &[0, 1, 3, 2, 4, 5, 7, 6],
        (0 | 2, 4) => &[0, 1, 3, 2],
        _ => return Ok(()),
    };
    let as_given: Vec<usize> = (0..host.corners).collect();
    let is_mended = |&cell: &usize| !cells.is_valid_in(cell, &as_given) && cells.is_valid_in(cell, order);
    if 2 * (0..cells.len()).filter(is_mended).count() <= cells.len() {
        return Ok(());
    }
    Err(Error::input(format!(
        "the cells of rank {} list their corners in tensor order, as DOLFINx and deal.II do, but they must go round each cell; take them in the order {order:?}, counting from 0",
        comm.rank()
    )))
}

/// Each cell goes to a rank that follows from its nodes, which so meets every copy. Collective.
fn check_halo_cells(comm: &Comm, host: &HostMesh) -> Result<()> {
    let key = |nodes: &[i64]| nodes.iter().map(|&node| mix(&[node as u64])).fold(0, u64::wrapping_add);
    let rows: Vec<[u64; 3]> = (0..)
        .zip(host.cell_nodes.chunks(host.corners))
        .map(|(cell, nodes)| [key(nodes), comm.rank() as u64, cell])
        .collect();
    let homes: Vec<u32> = rows.iter().map(|row| (row[0] % comm.size() as u64) as u32).collect();
    let mut met = Router::new(comm, &homes).forward(&rows, 1);
    met.sort_unstable();
    match met.windows(2).find(|pair| pair[0][0] == pair[1][0] && pair[0][1] != pair[1][1]) {
        Some(&[[_, rank, cell], [_, other_rank, other_cell]]) => Err(Error::input(format!(
            "cell {cell} of rank {rank} is also cell {other_cell} of rank {other_rank} (counting from 0); leave out halo cells, and give each cell on the rank that owns it alone"
        ))),
        _ => Ok(()),
    }
}
