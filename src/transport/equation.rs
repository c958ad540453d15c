//! The discrete Monge–Ampère equation as the solvers see it: its residual, and the exact derivative of that.

use std::rc::Rc;

use super::density::Extremes;
use super::flat::Flat;
use super::monge_ampere::MongeAmpere;
use super::recovery::Recovered;
use super::sphere::Sphere;
use crate::compute::simd::ShortLanes;
use crate::fem::{Space, Stiffness};
use crate::linalg::Outcome;
use crate::mesh::{Point, Walls};
use crate::{Monitor, Result};

/// A potential, and all that follows from it.
#[derive(Clone, Default)]
pub(super) struct State {
    pub potential: Vec<f64>,
    /// Empty unless it takes mass solves, or σ is free.
    pub recovered: Recovered,
    /// Present while σ is an unknown in its own right, rather than recovered from the potential.
    pub free_sigma: Option<FreeSigma>,
    /// The owned vertices, moved, and the monitor there.
    pub vertices: Vec<Point>,
    pub monitor: Vec<f64>,
    /// The vector F.
    pub imbalance: Vec<f64>,
    pub theta: f64,
    /// ‖F‖ / ‖⟨v, θ·m₂⟩‖, with σ's mismatch if it is free. It is infinite if anything has gone wrong with the numbers.
    /// An evaluation first reads it as that of the state that it came from.
    pub residual: f64,
    /// For each batch, a multiple of the mean of W's smallest eigenvalue over each cell.
    pub convexity: Vec<ShortLanes>,
    /// On this rank.
    pub extremes: Extremes,
}

#[derive(Clone)]
pub(super) struct FreeSigma {
    pub values: Vec<f64>,
    /// M σ minus the moments that it should have.
    pub mismatch: Vec<f64>,
}

/// What an evaluation prepares for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Detail {
    Residual,
    /// [`Equation::derivative`] and [`Equation::elliptic_part`].
    Derivative,
    /// [`Equation::mixed_step`].
    Blocks,
}

/// Every method that does work is collective.
pub(super) trait Equation {
    /// ⟨v, m₂⟩ for each unknown.
    fn load_vector(&self) -> &[f64];

    /// Sets m₂, which is 1 at first, in proportion to a value for each cell.
    fn set_reference_density(&mut self, by_cell: &[f64]);

    /// Makes the equation take the monitor to this power, which is 1 at first.
    fn set_strength(&mut self, strength: f64);

    /// Whether σ is recovered exactly, whatever `reduction` is asked for.
    fn is_exact(&self) -> bool;

    /// Lets the next evaluation of `to` start its mass solves from the solutions in `from`.
    fn copy_start(&self, from: &State, to: &mut State);

    /// Works out the rest of `state` from its potential. The error of the recovered field that it
    /// held is multiplied by `reduction`.
    fn evaluate(&mut self, monitor: &Monitor, state: &mut State, reduction: f64, detail: Detail) -> Result<()>;

    /// `result = (−F′ + shift·K) direction` at the state last evaluated in detail, where K is the
    /// Laplacian's stiffness matrix. Mass solves are accurate to `reduction`.
    fn derivative(&mut self, shift: f64, reduction: f64, direction: &[f64], result: &mut [f64]);

    /// Trades the memory that evaluations work in for `other`, since derivatives do not need it.
    fn swap_memory(&mut self, other: &mut Vec<f64>);

    /// Frees σ in `state`, which was the last to be evaluated in detail, and finds the quasi-Newton
    /// step from there: δφ, then δσ.
    fn mixed_step(&mut self, state: &mut State, step: &mut Vec<f64>) -> Outcome;

    /// The stiffness matrix with coefficient A + shift·I, which approximates that operator. It reads
    /// what the evaluation left in its memory.
    fn elliptic_part(&self, shift: f64) -> Stiffness;

    /// The matrix K.
    fn laplacian(&self) -> Stiffness;
}

/// Collective.
pub(super) fn for_space(space: &Rc<Space>, walls: &Rc<Walls>) -> Box<dyn Equation> {
    if space.mesh.is_sphere() {
        Box::new(MongeAmpere::<Sphere, 2, 3, 9, 12>::new(space, walls))
    } else if space.element.shape.is_solid() {
        Box::new(MongeAmpere::<Flat, 3, 3, 6, 9>::new(space, walls))
    } else if walls.outline.is_some() || walls.mobility.is_some() {
        Box::new(MongeAmpere::<Flat, 2, 2, 4, 6>::new(space, walls))
    } else {
        Box::new(MongeAmpere::<Flat, 2, 2, 3, 5>::new(space, walls))
    }
}
