//! Shifted Newton: each step solves (−F′ + s K) δφ = F, with K the Laplacian's stiffness matrix.
//!
//! A large shift s makes this a relaxation step of size 1/s, which is safe far from the solution.
//! The shift falls with the residual, and the last steps converge quadratically.

use super::iteration::{NonlinearReason, Run};
use crate::Result;
use crate::fem::{Space, Stiffness, StiffnessCycle};
use crate::linalg::{Gmres, StoppingCriterion};
use crate::monge_ampere::EvaluationMode;

/// Steps without progress after which the solve has stalled.
const PATIENCE: usize = 30;

/// The relative tolerance of the early linear solves. What they leave undone wrinkles the mesh.
const LOOSEST: f64 = 0.05;

const RESTART: usize = 20;
const MOST_LINEAR_ITERATIONS: usize = 60;

/// A step that starts above this residual changes the operator too much to keep a preconditioner.
const KEEP_BELOW: f64 = 0.5;

/// Making a preconditioner costs about this many linear iterations.
const SET_UP_COST: f64 = 3.0;

/// What one solve leaves for the next.
pub(crate) struct Workspace {
    gmres: Gmres,
    step: Vec<f64>,
    preconditioner: Option<Preconditioner>,
    /// How many have been made.
    pub preconditioners: usize,
}

/// Multigrid for the operator at some earlier step.
struct Preconditioner {
    stiffness: Stiffness,
    cycle: StiffnessCycle,
    /// Iterations for each factor e in the residual, when it was new.
    iterations_per_e_fold: Option<f64>,
    /// The iterations that its age has cost since.
    excess_iterations: f64,
}

impl Workspace {
    pub fn new(space: &Space) -> Self {
        // GMRES sees each equation divided by the area of the cells around it. Otherwise it would neglect the
        // small cells of an uneven mesh, and fold them.
        let mean = space.mesh.part().measure / space.mesh.part().total_cells as f64;
        let weights = space.local_areas().into_iter().map(|area| (mean / area).powi(2) as f32).collect();
        let gmres = Gmres::new(&space.vectors, RESTART, Some(weights));
        Self { gmres, step: vec![0.0; space.dofs.owned()], preconditioner: None, preconditioners: 0 }
    }
}

pub(crate) fn solve(run: &mut Run, workspace: &mut Workspace) -> Result<NonlinearReason> {
    let Workspace { gmres, step, preconditioner, preconditioners } = workspace;
    let mut shift = run.begin(EvaluationMode::Derivative)?.density * run.state.residual_norm.min(1.0).powi(2);
    loop {
        if let Some(reason) = run.convergence_test(PATIENCE) {
            return Ok(reason);
        }
        // Tight enough for quadratic convergence, but no tighter than the tolerance needs.
        let residual = run.state.residual_norm;
        let forcing = (3.0 * residual).max(0.5 * run.tolerance / residual).min(LOOSEST);
        let Preconditioner { stiffness, cycle, iterations_per_e_fold, excess_iterations } = preconditioner
            .get_or_insert_with(|| {
                *preconditioners += 1;
                let stiffness = run.equation.elliptic_part(shift);
                Preconditioner {
                    cycle: StiffnessCycle::new(&stiffness),
                    stiffness,
                    iterations_per_e_fold: None,
                    excess_iterations: 0.0,
                }
            });
        run.equation.swap_memory(&mut gmres.storage);
        let outcome = gmres.solve(
            |direction, result| run.equation.derivative(shift, 0.3 * forcing, direction, result),
            |b, x| cycle.apply(stiffness, b, x),
            &run.state.residual,
            step,
            StoppingCriterion { tolerance: forcing, max_iterations: MOST_LINEAR_ITERATIONS },
        );
        run.equation.swap_memory(&mut gmres.storage);
        let iterations = outcome.iterations as f64;
        let depth = -forcing.ln();
        *excess_iterations += (iterations - depth * *iterations_per_e_fold.get_or_insert(iterations / depth)).max(0.0);
        let needs_rebuild = *excess_iterations >= SET_UP_COST || iterations > 2.0 * depth;

        run.try_step(step, 1.0, 0.03 * forcing, EvaluationMode::Derivative)?;
        let accepted = run.acceptance_test().is_some();
        if accepted {
            shift *= (run.trial.residual_norm / residual).min(0.5);
            run.accept(EvaluationMode::Derivative)?;
        } else {
            shift = (4.0 * shift).max(0.01 * run.state.theta);
            // The trial has overwritten the derivative's coefficients.
            run.refresh(0.1, EvaluationMode::Derivative)?;
        }
        if needs_rebuild || !accepted || residual > KEEP_BELOW {
            *preconditioner = None;
        }
        run.record(outcome.iterations, accepted)?;
        // This near the solution, a step that gains little has met rounding.
        if run.state.residual_norm > (0.5 * residual).max(run.tolerance) && run.is_near_floor() {
            return Ok(NonlinearReason::Rounding);
        }
    }
}
