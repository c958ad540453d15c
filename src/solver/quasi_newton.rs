//! The paper's quasi-Newton method: φ and σ are both unknowns, the Jacobian leaves out the monitor's
//! derivative, and a line search minimises the residual's l² norm. It converges linearly.

use super::iteration::{NonlinearReason, Run};
use crate::Result;
use crate::linalg::KrylovReason;
use crate::monge_ampere::EvaluationMode;

/// Steps without progress after which the solve has stalled.
const PATIENCE: usize = 30;

/// The line search stays within these lengths. The step need not lead downhill, so it has a floor.
const SHORTEST: f64 = 0.02;
const LONGEST: f64 = 1.05;

/// It refines its length this often at most, and stops once that changes by less than this share.
const REFINEMENTS: usize = 5;
const SETTLED: f64 = 0.02;

/// Mass solves that are this accurate take as many steps as exact ones.
const ACCURACY: f64 = 0.02;

pub(crate) fn solve(run: &mut Run) -> Result<NonlinearReason> {
    run.begin(EvaluationMode::Derivative)?;
    let mut step = Vec::new();
    loop {
        if let Some(reason) = run.convergence_test(PATIENCE) {
            return Ok(reason);
        }
        let outcome = run.equation.mixed_step(&mut run.state, &mut step);
        if outcome.reason != KrylovReason::Converged {
            // The map is no longer convex, and the linear problem no longer elliptic.
            run.record(outcome.iterations, false)?;
            return Ok(NonlinearReason::Stalled);
        }
        let length = search(run, &step)?;
        run.try_step(&step, length, ACCURACY, EvaluationMode::Derivative)?;
        run.accept(EvaluationMode::Derivative)?;
        run.record(outcome.iterations, true)?;
    }
}

/// Minimises the squared residual along `step`, by parabolas through the three best lengths so far.
fn search(run: &mut Run, step: &[f64]) -> Result<f64> {
    let mut known = vec![(0.0, run.state.residual_norm.powi(2))];
    let mut length = 0.5;
    for _ in 0..2 + REFINEMENTS {
        run.try_step(step, length, ACCURACY, EvaluationMode::Residual)?;
        known.push((length, run.trial.residual_norm.powi(2)));
        known.sort_by(|a, b| a.1.total_cmp(&b.1));
        let [(a, at_a), (b, at_b), (c, at_c), ..] = known[..] else {
            length = if run.trial.residual_norm < run.state.residual_norm { 1.0 } else { 0.25 };
            continue;
        };
        let slope = (at_b - at_a) / (b - a);
        let curvature = ((at_c - at_a) / (c - a) - slope) / (c - b);
        let vertex =
            if curvature > 0.0 && curvature.is_finite() { (a + b - slope / curvature) / 2.0 } else { (a + b) / 2.0 };
        length = vertex.clamp(SHORTEST, LONGEST);
        if known.iter().any(|(tried, _)| (length - tried).abs() < SETTLED * length) {
            break;
        }
    }
    Ok(known.iter().map(|&(length, _)| length).find(|&length| length > 0.0).unwrap_or(SHORTEST))
}
