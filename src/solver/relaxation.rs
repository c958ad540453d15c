//! The paper's relaxation: each step solves K δφ = Δt F, with K the Laplacian's stiffness matrix.
//!
//! A step multiplies an error of short wavelength by 1 − Δt λ, for an eigenvalue λ of the tensor A in
//! δρ ≈ ∇·(A ∇δφ). Unless the caller fixes Δt, it follows that limit, Δt < 2 / λ, as A changes.

use super::iteration::{NonlinearReason, Run};
use crate::Result;
use crate::fem::StiffnessCycle;
use crate::linalg::{ConjugateGradient, StoppingCriterion};
use crate::monge_ampere::EvaluationMode;

/// Steps without progress after which the solve has stalled.
const PATIENCE: usize = 500;

/// The largest Δt λ that the automatic step takes.
const MAX_CFL: f64 = 1.6;

/// If even this Δt λ is unsafe, the length of the step is not the trouble.
const MIN_CFL: f64 = 1e-3;

/// After an unsafe step Δt is halved. Each safe one lets it grow back by this factor.
const RECOVERY: f64 = 1.02;

/// Poisson and mass solves that are this accurate take as many steps as exact ones.
const ACCURACY: f64 = 0.02;

/// The automatic step needs closer Poisson solves: on a fine mesh, what loose ones leave undone can wrinkle single cells
/// enough to fail its test.
const GUARDED_ACCURACY: f64 = 1e-3;

/// With a fixed Δt, a residual that grows by this factor will not come back.
const DIVERGENCE: f64 = 1e3;

pub(crate) fn solve(run: &mut Run) -> Result<NonlinearReason> {
    let space = run.space;
    let mut extremes = run.begin(EvaluationMode::Residual)?;
    let stiffness = run.equation.laplacian();
    let mut cycle = StiffnessCycle::new(&stiffness);
    let mut cg = ConjugateGradient::new(&space.vectors, space.dofs.owned());
    let mut direction = vec![0.0; space.dofs.owned()];
    let mut cfl = MAX_CFL;
    let mut accepted = true;
    loop {
        if let Some(reason) = run.convergence_test(if cfl < MIN_CFL { 0 } else { PATIENCE }) {
            return Ok(reason);
        }
        // After a rejected step the direction still holds.
        let mut linear_iterations = 0;
        if accepted {
            let tolerance = if run.settings.dt.is_some() { ACCURACY } else { GUARDED_ACCURACY };
            let stop = StoppingCriterion { tolerance, max_iterations: 100 };
            let precondition = |b: &[f64], x: &mut [f64]| cycle.apply(&stiffness, b, x);
            let outcome =
                cg.solve(|x, y| stiffness.multiply(x, y), precondition, &run.state.residual, &mut direction, stop);
            run.note_linear_solve(outcome.reason);
            linear_iterations = outcome.iterations;
        }

        run.try_step(
            &direction,
            run.settings.dt.unwrap_or(cfl / extremes.diffusion),
            ACCURACY,
            EvaluationMode::Residual,
        )?;
        if run.settings.dt.is_none() {
            accepted = run.is_step_safe();
            extremes = if accepted { run.extremes(&run.trial) } else { extremes };
            cfl = if accepted { (cfl * RECOVERY).min(MAX_CFL) } else { cfl / 2.0 };
        } else if run.trial.residual_norm > DIVERGENCE * run.history[0].residual {
            run.record(linear_iterations, false)?;
            return Ok(NonlinearReason::Diverged);
        }
        if accepted {
            run.accept(EvaluationMode::Residual)?;
        }
        run.record(linear_iterations, accepted)?;
    }
}
