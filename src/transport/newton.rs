//! Shifted Newton: each step solves (−F′ + s K) δφ = F, with K the Laplacian's stiffness matrix.
//!
//! A large shift s makes this a relaxation step of size 1/s, which is safe far from the solution.
//! The shift falls with the residual, and the last steps converge quadratically.

use super::equation::Detail;
use super::run::{Ending, Run};
use crate::Result;
use crate::fem::StiffnessCycle;
use crate::linalg::{Gmres, Stop};

/// Steps without progress after which the solve has stalled.
const PATIENCE: usize = 30;

const RESTART: usize = 20;
const MOST_LINEAR_ITERATIONS: usize = 60;

pub(super) fn solve(run: &mut Run) -> Result<Ending> {
    let space = run.space;
    let mut shift = run.begin(Detail::Derivative)?.density * run.state.residual.min(1.0);
    let mut gmres = Gmres::new(&space.vectors, space.dofs.owned(), RESTART);
    let mut step = vec![0.0; space.dofs.owned()];
    loop {
        if let Some(ending) = run.ending(PATIENCE) {
            return Ok(ending);
        }
        // Tight enough for quadratic convergence, but no tighter than the tolerance needs.
        let residual = run.state.residual;
        let forcing = residual.max(0.3 * run.settings.tolerance / residual).min(0.1);
        let outcome = {
            let stiffness = run.equation.elliptic_part(space, shift);
            let mut cycle = StiffnessCycle::new(&stiffness);
            gmres.solve(
                |direction, result| run.equation.derivative(shift, 0.3 * forcing, direction, result),
                |b, x| cycle.apply(&stiffness, b, x),
                &run.state.imbalance,
                &mut step,
                Stop { tolerance: forcing, max_iterations: MOST_LINEAR_ITERATIONS },
            )
        };

        run.try_step(&step, 1.0, 0.03 * forcing, Detail::Derivative)?;
        let accepted = run.judge_trial().is_some();
        if accepted {
            shift *= (run.trial.residual / residual).min(0.5);
            run.accept(Detail::Derivative)?;
        } else {
            shift = (4.0 * shift).max(0.01 * run.state.theta);
            // The trial has overwritten the derivative's coefficients.
            run.refresh(0.1, Detail::Derivative)?;
        }
        run.record(outcome.iterations, accepted)?;
    }
}
