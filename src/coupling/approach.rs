//! Shortens a move that is too long for one step.

use crate::mesh::point::{Point, dot, sub};
use crate::mesh::{BoundaryConstraints, Part};

/// A move as it is made.
pub(super) struct Approach {
    /// The visible vertices.
    pub points: Vec<Point>,
    /// How much of the way to the target that is.
    pub share: f64,
    /// The farthest that a vertex has moved, in lengths of its shortest edge.
    pub largest_move: f64,
}

/// Goes from `old` towards `target` until a vertex has moved `limit` times its shortest edge. Collective.
pub(super) fn approach(
    part: &Part,
    constraints: &BoundaryConstraints,
    old: &[Point],
    target: &[Point],
    limit: f64,
) -> Approach {
    let mut points = target.to_vec();
    let mut share = 1.0;
    loop {
        let largest_move = largest_move(part, old, &points);
        if largest_move <= limit {
            return Approach { points, share, largest_move };
        }
        // On the sphere or a curve the move is not quite linear in the share, so this may take a second round.
        share *= 0.999 * limit / largest_move;
        points = constraints.between(part, old, target, share);
        if share < f64::EPSILON {
            return Approach { points: old.to_vec(), share: 0.0, largest_move: 0.0 };
        }
    }
}

fn largest_move(part: &Part, old: &[Point], new: &[Point]) -> f64 {
    let cells = &part.cells;
    let edges = cells.shape.edges();
    let square = |from: Point, to: Point| dot(sub(to, from), sub(to, from));
    let moves: Vec<f64> = old.iter().zip(new).map(|(&old, &new)| square(old, new)).collect();
    let mut largest = 0.0;
    for (cell, vertices) in cells.vertices.chunks(cells.shape.corners()).enumerate() {
        let corners = cells.polytope(cell, old).points;
        for ends in edges {
            let length = square(corners[ends[0]], corners[ends[1]]);
            let farthest = moves[vertices[ends[0]] as usize].max(moves[vertices[ends[1]] as usize]);
            if farthest > largest * length {
                largest = farthest / length;
            }
        }
    }
    part.comm.max([largest])[0].sqrt()
}
