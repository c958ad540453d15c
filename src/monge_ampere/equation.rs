//! The discrete Monge–Ampère equation as the solvers see it: its residual, and the exact derivative of that.

use std::sync::Arc;

use super::memory::DiffusionTensor;
use super::state::{EvaluationMode, State};
use crate::fem::{Degree, Stiffness};
use crate::linalg::Outcome;
use crate::{Monitor, Result};

/// What the unknowns are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Formulation {
    /// φ alone, from which σ is recovered.
    Primal,
    /// φ and σ, as [`Equation::mixed_step`] needs.
    Mixed,
}

/// Every method that does work is collective.
pub(crate) trait Equation {
    /// ⟨v, m₂⟩ for each unknown.
    fn load_vector(&self) -> &[f64];

    /// Sets m₂, which is 1 at first, in proportion to a value for each cell.
    fn set_reference_density(&mut self, by_cell: &[f64]);

    /// Makes the residual F − θ·`defect`, so that a solve leaves that much undone. An empty one is zero.
    fn set_defect(&mut self, defect: Vec<f64>);

    /// Removes the defect, from later evaluations and from the residual of `state`.
    fn clear_defect(&mut self, state: &mut State);

    /// That of the monitor's interpolant.
    fn monitor_degree(&self) -> Degree;

    /// Whether σ is recovered exactly, whatever `reduction` is asked for.
    fn is_exact(&self) -> bool;

    /// Lets the next evaluation of `to` start its mass solves from the solutions in `from`.
    fn copy_start(&self, from: &State, to: &mut State);

    /// Works out the rest of `state` from its potential. The error of the recovered field that it
    /// held is multiplied by `reduction`.
    fn evaluate(&mut self, monitor: &Monitor, state: &mut State, reduction: f64, mode: EvaluationMode) -> Result<()> {
        self.evaluate_and_test(monitor, state, reduction, mode, &|_| false).map(drop)
    }

    /// Also says whether `test` holds for the new state on any rank, which takes no reduction of its own.
    fn evaluate_and_test(
        &mut self,
        monitor: &Monitor,
        state: &mut State,
        reduction: f64,
        mode: EvaluationMode,
        test: &dyn Fn(&State) -> bool,
    ) -> Result<bool>;

    /// `result = (−F′ + shift·K) direction` at the state last evaluated for derivatives, where K is the
    /// Laplacian's stiffness matrix. Mass solves are accurate to `reduction`.
    /// It holds θ fixed if there is a [`Equation::balancing_load`].
    fn derivative(&mut self, shift: f64, reduction: f64, direction: &[f64], result: &mut [f64]);

    /// On a mesh in one piece, θ's change takes the multiple of this from a derivative that leaves a sum of zero. That is
    /// left to the caller, who can do it within a reduction of its own.
    fn balancing_load(&self) -> Option<Arc<[f64]>>;

    /// The tensor A, if the last evaluation prepared for derivatives and it has not been taken since. Its memory is
    /// free for other work, since derivatives do not need it.
    fn take_diffusion(&mut self) -> Option<DiffusionTensor>;

    /// Replaces the memory that evaluations work in.
    fn give_memory(&mut self, memory: Vec<f64>);

    /// Frees σ in `state`, which was the last to be evaluated for derivatives, and finds the quasi-Newton
    /// step from there: δφ, then δσ.
    fn mixed_step(&mut self, state: &mut State, step: &mut Vec<f64>) -> Outcome;

    /// The stiffness matrix with coefficient A + shift·I, which approximates the derivative.
    fn elliptic_part(&self, tensor: &DiffusionTensor, shift: f64) -> Stiffness;

    /// The matrix K.
    fn laplacian(&self) -> Stiffness;
}
