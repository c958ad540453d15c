//! A potential and all that follows from it, as the equation and the solvers pass it between them.

use crate::compute::simd::LanesF32;
use crate::mesh::Point;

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
