//! The paper's relaxation: each step solves K δφ = Δt F, with K the Laplacian's stiffness matrix.
//!
//! A step multiplies an error of short wavelength by 1 − Δt λ, for an eigenvalue λ of the tensor A in
//! δρ ≈ ∇·(A ∇δφ). Unless the caller fixes Δt, it follows that limit, Δt < 2 / λ, as A changes.

use super::iteration::{Ending, Run};
use crate::Result;
use crate::fem::StiffnessCycle;
use crate::linalg::{ConjugateGradient, Stop};
use crate::monge_ampere::Detail;

/// Steps without progress after which the solve has stalled.
const PATIENCE: usize = 500;

/// The largest Δt λ that the automatic step takes.
const BOLDEST: f64 = 1.6;

/// If even this Δt λ is unsafe, the length of the step is not the trouble.
const TIMIDEST: f64 = 1e-3;

/// After an unsafe step Δt is halved. Each safe one lets it grow back by this factor.
const RECOVERY: f64 = 1.02;

/// Poisson and mass solves that are this accurate take as many steps as exact ones.
const ACCURACY: f64 = 0.02;

/// The automatic step needs closer Poisson solves: on a fine mesh, what loose ones leave undone can wrinkle single cells
/// enough to fail its test.
const GUARDED_ACCURACY: f64 = 1e-3;

/// With a fixed Δt, a residual that grows by this factor will not come back.
const DIVERGENCE: f64 = 1e3;

pub(crate) fn solve(run: &mut Run) -> Result<Ending> {
    let space = run.space;
    let mut extremes = run.begin(Detail::Residual)?;
    let stiffness = run.equation.laplacian();
    let mut cycle = StiffnessCycle::new(&stiffness);
    let mut cg = ConjugateGradient::new(&space.vectors, space.dofs.owned());
    let mut direction = vec![0.0; space.dofs.owned()];
    let (mut boldness, mut accepted) = (BOLDEST, true);
    loop {
        if let Some(ending) = run.ending(if boldness < TIMIDEST { 0 } else { PATIENCE }) {
            return Ok(ending);
        }
        // After a rejected step the direction still holds.
        let mut linear_iterations = 0;
        if accepted {
            let tolerance = if run.settings.dt.is_some() { ACCURACY } else { GUARDED_ACCURACY };
            let stop = Stop { tolerance, max_iterations: 100 };
            let precondition = |b: &[f64], x: &mut [f64]| cycle.apply(&stiffness, b, x);
            linear_iterations = cg
                .solve(|x, y| stiffness.multiply(x, y), precondition, &run.state.imbalance, &mut direction, stop)
                .iterations;
        }

        run.try_step(&direction, run.settings.dt.unwrap_or(boldness / extremes.diffusion), ACCURACY, Detail::Residual)?;
        if run.settings.dt.is_none() {
            let verdict = run.judge_trial();
            (accepted, extremes) = (verdict.is_some(), verdict.unwrap_or(extremes));
            boldness = if accepted { (boldness * RECOVERY).min(BOLDEST) } else { boldness / 2.0 };
        } else if run.trial.residual > DIVERGENCE * run.history[0].residual {
            run.record(linear_iterations, false)?;
            return Ok(Ending::Diverged);
        }
        if accepted {
            run.accept(Detail::Residual)?;
        }
        run.record(linear_iterations, accepted)?;
    }
}
