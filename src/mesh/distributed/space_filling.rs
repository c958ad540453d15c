//! A space-filling curve over the domain. Cells that are close on it are close in space, which
//! serves both the partitioner and the cache.

use std::cmp::Reverse;
use std::ops::Range;

use crate::mesh::{Domain, Point};

const BITS: u32 = 20;

/// The place of a user's point along the curve.
pub(crate) fn place(domain: Domain, point: Point) -> u64 {
    match domain {
        Domain::Flat { origin, sides, .. } => {
            let [x, y, z] = [0, 1, 2].map(|k| (point[k] - origin[k]) / sides[0].max(sides[1]).max(sides[2]));
            if domain.is_solid() { morton([x, y, z]) } else { hilbert(x, y) }
        }
        // One square after another, for the faces of the enclosing cube.
        Domain::Sphere { .. } => {
            let axis = (0..3).max_by(|&a, &b| point[a].abs().total_cmp(&point[b].abs())).unwrap_or(0);
            let face = axis as u64 + if point[axis] < 0.0 { 3 } else { 0 };
            let across = |turn: usize| 0.5 + 0.5 * point[(axis + turn) % 3] / point[axis].abs();
            (face << (2 * BITS)) | hilbert(across(1), across(2))
        }
    }
}

/// The cells of a square or a cube with `n` along each side that lie at the `wanted` positions on the curve, by their steps
/// along each axis. It costs little more than those cells.
pub(crate) fn lattice_cells(n: u64, dimension: usize, wanted: Range<u64>) -> Vec<[u64; 3]> {
    let mut cells = Vec::new();
    let mut position = 0;
    let whole = [0, 1, 2].map(|k| if k < dimension { 0..n } else { 0..1 });
    // Each box is halved along every axis, and stands for a square of this side and corner in the unit one.
    let mut stack = vec![(whole, 1.0, [0.0; 3])];
    while let Some((ranges, side, corner)) = stack.pop().filter(|_| position < wanted.end) {
        let count: u64 = ranges.iter().map(|range| range.end - range.start).product();
        if count > 1 && position + count > wanted.start {
            let child = |child: usize| {
                let half = |k: usize| {
                    let Range { start, end } = ranges[k];
                    if child >> k & 1 == 0 { start..(start + end).div_ceil(2) } else { (start + end).div_ceil(2)..end }
                };
                ([0, 1, 2].map(half), side / 2.0, [0, 1, 2].map(|k| corner[k] + (child >> k & 1) as f64 * side / 2.0))
            };
            let first = stack.len();
            stack.extend((0..1 << dimension).map(child));
            stack[first..].sort_by_cached_key(|&(_, _, [x, y, z])| {
                Reverse(if dimension == 3 { morton([x, y, z]) } else { hilbert(x, y) })
            });
        } else {
            cells.extend((count == 1 && position >= wanted.start).then(|| ranges.map(|range| range.start)));
            position += count;
        }
    }
    cells
}

fn digits(t: f64) -> u64 {
    ((t * f64::from(1 << BITS)) as u64).min((1 << BITS) - 1)
}

/// The distance along Morton's curve through the unit cube. It jumps, but fills one box after another.
fn morton(point: Point) -> u64 {
    let [x, y, z] = point.map(digits);
    (0..BITS)
        .fold(0, |distance, bit| distance | (x >> bit & 1 | (y >> bit & 1) << 1 | (z >> bit & 1) << 2) << (3 * bit))
}

/// The distance along Hilbert's curve through the unit square.
fn hilbert(x: f64, y: f64) -> u64 {
    let [x, y] = [x, y].map(digits);
    // The sub-square is the whole one, perhaps with its axes swapped and both reversed.
    let mut swapped = 0;
    let mut reversed = 0;
    let mut distance = 0;
    for bit in (0..BITS).rev() {
        let x = (x >> bit & 1) ^ reversed;
        let y = (y >> bit & 1) ^ reversed;
        let exchange = (x ^ y) & swapped;
        let right = x ^ exchange;
        let upper = y ^ exchange;
        distance = (distance << 2) | (right << 1) | (right ^ upper);
        swapped ^= upper ^ 1;
        reversed ^= right & (upper ^ 1);
    }
    distance
}

#[test]
fn the_curve_steps_between_neighbours() {
    let centre = |i: i32| (f64::from(i) + 0.5) / 16.0;
    let mut squares: Vec<(i32, i32)> = (0..256).map(|k| (k % 16, k / 16)).collect();
    squares.sort_by_key(|&(i, j)| hilbert(centre(i), centre(j)));
    assert!(squares.windows(2).all(|pair| (pair[0].0 - pair[1].0).abs() + (pair[0].1 - pair[1].1).abs() == 1));
}

#[test]
fn pieces_of_a_lattice_hold_each_cell_once() {
    for (n, dimension, total) in [(11, 2, 121), (5, 3, 125), (1, 2, 1)] {
        let bounds = [0, total / 3, total / 2, total];
        let mut cells: Vec<_> =
            bounds.windows(2).flat_map(|ends| lattice_cells(n, dimension, ends[0]..ends[1])).collect();
        assert_eq!(cells, lattice_cells(n, dimension, 0..total));
        cells.sort_unstable();
        cells.dedup();
        assert!(cells.len() as u64 == total && cells.as_flattened().iter().all(|&step| step < n));
    }
}
