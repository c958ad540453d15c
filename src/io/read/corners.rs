//! Finds the nodes of a mesh whose file lists each cell's corners separately, and equal only roughly.
//!
//! Space is cut into bins much wider than the tolerance. A corner goes to the rank of its bin, and of
//! any other bin within the tolerance, and learns the first corner that lies that close to it.

use bytemuck::{Pod, Zeroable};
use partition::{Blocks, Comm, Router, mix};

use crate::error::agree;
use crate::mesh::distributed::blocks::{into_block, look_up, position};
use crate::mesh::point::{Point, norm, sub};
use crate::{Error, Result};

/// Corners are one node if they are this close, as shares of the smallest cell's width and of the radius.
const OF_CELL: f64 = 0.02;
const OF_RADIUS: f64 = 1e-4;

const TOLERANCES_PER_BIN: f64 = 32.0;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Corner {
    bin: u64,
    number: u64,
    place: Point,
}

/// Returns the node at each of this rank's `corners`, and the nodes with this rank's block of them.
/// Nodes are numbered as they first appear, on any number of ranks. Collective.
pub(super) fn merge(
    comm: &Comm,
    corners: &[Point],
    width: usize,
    first_cell: u64,
) -> Result<(Vec<u64>, Blocks, Vec<Point>)> {
    let span = |cell: &[Point]| cell.iter().map(|&corner| norm(sub(corner, cell[0]))).fold(0.0, f64::max);
    let limits = corners
        .chunks(width)
        .map(|cell| (OF_CELL * span(cell)).clamp(1e-12 * norm(cell[0]), OF_RADIUS * norm(cell[0])));
    let tolerance = -comm.max([-limits.fold(f64::MAX, f64::min)])[0];
    // The offset keeps the bins' walls off the equator and the meridians, where nodes crowd.
    let bin = |x: f64| (x / (TOLERANCES_PER_BIN * tolerance) + 0.37).floor() as i64;
    let first = first_cell * width as u64;
    let mut sent = Vec::with_capacity(corners.len() * 5 / 4);
    let mut visitors = Vec::new();
    for (number, &place) in (first..).zip(corners) {
        let home = place.map(bin);
        let [xs, ys, zs] = place.map(|x| bin(x - tolerance)..=bin(x + tolerance));
        for near in
            xs.flat_map(|x| ys.clone().map(move |y| [x, y])).flat_map(|[x, y]| zs.clone().map(move |z| [x, y, z]))
        {
            let corner = Corner { bin: mix(&near.map(|i| i as u64)), number, place };
            if near == home { &mut sent } else { &mut visitors }.push(corner);
        }
    }
    sent.extend(visitors);
    let router =
        Router::new(comm, &sent.iter().map(|corner| (corner.bin % comm.size() as u64) as u32).collect::<Vec<_>>());
    let arrivals = router.forward(&std::mem::take(&mut sent), 1);
    let mut order: Vec<(u64, u64, usize)> =
        arrivals.iter().enumerate().map(|(i, corner)| (corner.bin, corner.number, i)).collect();
    order.sort_unstable();
    let mut replies = vec![0; arrivals.len()];
    for group in order.chunk_by(|a, b| a.0 == b.0) {
        for &(_, own, i) in group {
            let is_close =
                |other: &&(u64, u64, usize)| norm(sub(arrivals[other.2].place, arrivals[i].place)) <= tolerance;
            replies[i] = group.iter().find(is_close).map_or(own, |other| other.1);
        }
    }
    drop((arrivals, order));
    let mut leaders = router.backward(&replies, 1);
    leaders.truncate(corners.len());

    let own: Vec<usize> = (0..corners.len()).filter(|&i| leaders[i] == first + i as u64).collect();
    let (start, total) = position(comm, own.len());
    let entries: Vec<[u64; 2]> = (start..).zip(&own).map(|(node, &i)| [leaders[i], node]).collect();
    let unclear = |i: usize| {
        let cell = first_cell + (i / width) as u64;
        Error::input(format!(
            "a corner of cell {cell} (counting from 0) only nearly meets its neighbours'; save the corners with more digits"
        ))
    };
    let slots =
        look_up(comm, &entries, &leaders).into_iter().enumerate().map(|(i, node)| node.ok_or_else(|| unclear(i)));
    let slots = agree(comm, slots.collect())?;
    let nodes = Blocks::new(comm, total);
    let (numbers, places): (Vec<u64>, Vec<Point>) = (start..).zip(own.iter().map(|&i| corners[i])).unzip();
    let coordinates = into_block(&nodes, &numbers, &places, [0.0; 3]);
    Ok((slots, nodes, coordinates))
}
