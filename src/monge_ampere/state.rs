//! A potential and all that follows from it, as the equation and the solvers pass it between them.

use crate::compute::simd::LanesF32;
use crate::fem::SYMMETRIC;
use crate::mesh::point::{Point, axpy, dot, sub};
use crate::mesh::{BoundaryConstraints, Part};

/// A potential, and all that follows from it.
#[derive(Clone, Default)]
pub(crate) struct State {
    pub potential: Vec<f64>,
    /// Empty unless it takes mass solves, or σ is free.
    pub recovered: Recovered,
    /// Present while σ is an unknown in its own right, rather than recovered from the potential.
    pub free_sigma: Option<FreeSigma>,
    /// The owned vertices, moved, and the monitor there.
    pub vertices: Vec<Point>,
    pub monitor: Vec<f64>,
    /// σ there, in the order of [`SYMMETRIC`], if [`State::mesh`] is to correct them.
    pub vertex_sigmas: Option<Vec<[f32; 6]>>,
    /// The vector F.
    pub residual: Vec<f64>,
    pub theta: f64,
    /// ‖F‖ / ‖⟨v, θ·m₂⟩‖, with σ's mismatch if it is free. It is infinite if anything has gone wrong with the numbers.
    /// An evaluation first reads it as that of the state that it came from.
    pub residual_norm: f64,
    /// For each batch, a multiple of the mean of W's smallest eigenvalue over each cell.
    pub convexity: Vec<LanesF32>,
    /// On this rank.
    pub extremes: Extremes,
}

impl State {
    /// The visible vertices of the moved mesh. Collective among neighbours.
    ///
    /// Where φ is accurate to fourth order, its projected gradient is not: at a vertex it is short by h²/12 of its own
    /// second derivative along each edge. That follows from how far the edge departs from what σ predicts.
    pub fn mesh(&self, part: &Part, constraints: &BoundaryConstraints) -> Vec<Point> {
        let points = part.vertices.append_ghosts(self.vertices.clone());
        let Some(sigmas) = &self.vertex_sigmas else { return points };
        let sigmas = part.vertices.append_ghosts(sigmas.clone());
        let cells = &part.cells;
        let count = cells.shape.corners();
        // The departures along the edges at each vertex, and the number of its cells.
        let mut sums = vec![[0.0; 4]; points.len()];
        for (cell, vertices) in cells.vertices.chunks(count).enumerate() {
            let before = cells.polytope(cell, &part.points).points;
            let displacement =
                |corner: usize| sub(points[vertices[corner] as usize], part.points[vertices[corner] as usize]);
            for (corner, ends) in cells.shape.neighbours().iter().enumerate() {
                let sigma = sigmas[vertices[corner] as usize];
                let [sum @ .., cells_around] = &mut sums[vertices[corner] as usize];
                *cells_around += 1.0;
                for &end in &ends[..cells.shape.dimension()] {
                    let edge = sub(before[end], before[corner]);
                    let term = |(&[i, j], entry): (&[usize; 2], f32)| {
                        f64::from(entry) * edge[i] * edge[j] * if i == j { 1.0 } else { 2.0 }
                    };
                    let predicted: f64 = SYMMETRIC.iter().zip(sigma).map(term).sum();
                    let departure = dot(sub(displacement(end), displacement(corner)), edge) - predicted;
                    *sum = axpy(departure / dot(edge, edge), edge, *sum);
                }
            }
        }
        let halo = part.vertices.start_scatter_reverse(sums.split_off(self.vertices.len()).into_flattened(), 4);
        part.vertices.finish_scatter_reverse(halo, sums.as_flattened_mut(), 4);
        let corrected =
            |([sum @ .., cells_around], &point): ([f64; 4], &Point)| axpy((6.0 * cells_around).recip(), sum, point);
        constraints.settle(part, sums.into_iter().zip(&self.vertices).map(corrected).collect())
    }
}

#[derive(Clone)]
pub(crate) struct FreeSigma {
    pub values: Vec<f64>,
    /// M σ minus the moments that it should have.
    pub mismatch: Vec<f64>,
}

/// What an evaluation prepares for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EvaluationMode {
    Residual,
    /// Derivatives and preconditioners too.
    Derivative,
}

/// The recovered field of `SIGMA + GDIM` components, and the `GDIM` components of g's linear projection if
/// that is in use.
#[derive(Clone, Default)]
pub(crate) struct Recovered {
    pub quadratic: Vec<f64>,
    pub linear: Vec<f64>,
}

/// The largest values over some points, for the rules that choose a step.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Extremes {
    pub density: f64,
    /// The largest eigenvalue of A.
    pub diffusion: f64,
}

impl Extremes {
    pub fn join(self, other: Self) -> Self {
        Self { density: self.density.max(other.density), diffusion: self.diffusion.max(other.diffusion) }
    }
}
