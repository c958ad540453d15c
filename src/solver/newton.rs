//! Shifted Newton: each step solves (−F′ + s K) δφ = F, with K the Laplacian's stiffness matrix.
//!
//! A large shift s makes this a relaxation step of size 1/s, which is safe far from the solution.
//! The shift falls with the residual, and the last steps converge quadratically.

use std::rc::Rc;

use super::iteration::{NonlinearReason, Run};
use crate::Result;
use crate::fem::{Space, Stiffness, StiffnessCycle};
use crate::linalg::{Gmres, Outcome, StoppingCriterion};
use crate::mesh::distributed::records::{RecordReader, RecordWriter};
use crate::monge_ampere::EvaluationMode;

/// Steps without progress after which the solve has stalled.
const PATIENCE: usize = 30;

const RESTART: usize = 20;
const MOST_LINEAR_ITERATIONS: usize = 60;

/// Mass solves are accurate to these shares of the forcing term, in a derivative and in a residual.
const DERIVATIVE_ACCURACY: f64 = 0.3;
const RESIDUAL_ACCURACY: f64 = 0.03;

/// What one solve leaves for the next.
pub(super) struct Workspace {
    gmres: Gmres,
    step: Vec<f64>,
    preconditioner: Option<LaggedPreconditioner>,
    /// How many have been made.
    pub preconditioners: usize,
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

    pub fn drop_preconditioner(&mut self) {
        self.preconditioner = None;
    }

    /// Puts down the lagged preconditioner, on which the last bits of later solutions depend. Collective.
    pub fn store(&self, records: &mut RecordWriter, batch_keys: &[u64]) {
        if let Some(LaggedPreconditioner { stiffness, iterations_per_e_fold, excess_iterations, .. }) =
            &self.preconditioner
        {
            records.put_shared("lag", &[iterations_per_e_fold.unwrap_or(-1.0), *excess_iterations]);
            records.put("couplings", batch_keys, [&stiffness.couplings()]);
        }
    }

    /// Collective.
    pub fn load(&mut self, records: &RecordReader, space: &Rc<Space>, batch_keys: &[u64]) {
        let stored = records.get_shared("lag").zip(records.get("couplings", batch_keys));
        self.preconditioner = stored.map(|([rate, excess_iterations], [couplings])| LaggedPreconditioner {
            iterations_per_e_fold: (rate >= 0.0).then_some(rate),
            excess_iterations,
            ..LaggedPreconditioner::new(Stiffness::from_couplings(space, &couplings))
        });
    }

    /// Solves for the step from the current state, which was the last to be evaluated.
    fn solve_linear(&mut self, run: &mut Run, Shift(shift): Shift, forcing: f64) -> Outcome {
        let tensor = run.equation.take_diffusion().expect("each step follows an evaluation for derivatives");
        let preconditioner = self.preconditioner.get_or_insert_with(|| {
            self.preconditioners += 1;
            LaggedPreconditioner::new(run.equation.elliptic_part(&tensor, shift))
        });
        let mut memory = tensor.into_memory();
        self.gmres.balancing_load = run.equation.balancing_load();
        let outcome = self.gmres.solve(
            &mut memory,
            |direction, result| run.equation.derivative(shift, DERIVATIVE_ACCURACY * forcing, direction, result),
            |b, x| preconditioner.cycle.apply(&preconditioner.stiffness, b, x),
            &run.state.residual,
            &mut self.step,
            StoppingCriterion { tolerance: forcing, max_iterations: MOST_LINEAR_ITERATIONS },
        );
        run.equation.give_memory(memory);
        if preconditioner.needs_rebuild(outcome.iterations, forcing, run.state.residual_norm) {
            self.preconditioner = None;
        }
        outcome
    }
}

/// The relative tolerance of a step's linear solve: tight enough for quadratic convergence, but no tighter than the
/// nonlinear `tolerance` needs.
fn forcing_term(residual_norm: f64, tolerance: f64) -> f64 {
    /// What the early solves leave undone wrinkles the mesh.
    const LOOSEST: f64 = 0.05;
    const PER_RESIDUAL: f64 = 3.0;
    const SHARE_OF_TOLERANCE: f64 = 0.5;
    (PER_RESIDUAL * residual_norm).max(SHARE_OF_TOLERANCE * tolerance / residual_norm).min(LOOSEST)
}

/// The shift s.
#[derive(Clone, Copy)]
struct Shift(f64);

impl Shift {
    /// An accepted step multiplies it by the residual's own fall, and at most by this.
    const SLOWEST_FALL: f64 = 0.5;
    /// A rejected one multiplies it by this, and brings it to at least the second share of θ.
    const GROWTH: f64 = 4.0;
    const FLOOR: f64 = 0.01;

    fn first(largest_density: f64, residual_norm: f64) -> Self {
        Self(largest_density * residual_norm.min(1.0).powi(2))
    }

    fn after_acceptance(self, residual_ratio: f64) -> Self {
        Self(self.0 * residual_ratio.min(Self::SLOWEST_FALL))
    }

    fn after_rejection(self, theta: f64) -> Self {
        Self((Self::GROWTH * self.0).max(Self::FLOOR * theta))
    }
}

/// Multigrid for the operator at some earlier step.
struct LaggedPreconditioner {
    stiffness: Stiffness,
    cycle: StiffnessCycle,
    /// Linear iterations for each factor e in the residual, when it was new.
    iterations_per_e_fold: Option<f64>,
    /// The iterations beyond that rate which it has cost since.
    excess_iterations: f64,
}

impl LaggedPreconditioner {
    /// Making one costs about this many linear iterations.
    const SET_UP_COST: f64 = 3.0;
    /// One that needs more iterations than this for each factor e was poor from the start.
    const SLOWEST_RATE: f64 = 2.0;
    /// A step that starts above this residual changes the operator too much to keep one.
    const KEEP_BELOW: f64 = 0.5;

    fn new(stiffness: Stiffness) -> Self {
        Self { cycle: StiffnessCycle::new(&stiffness), stiffness, iterations_per_e_fold: None, excess_iterations: 0.0 }
    }

    /// Takes note of a linear solve to the tolerance `forcing`, in a step from `residual_norm`.
    fn needs_rebuild(&mut self, iterations: usize, forcing: f64, residual_norm: f64) -> bool {
        let iterations = iterations as f64;
        let e_folds = -forcing.ln();
        let expected = e_folds * *self.iterations_per_e_fold.get_or_insert(iterations / e_folds);
        self.excess_iterations += (iterations - expected).max(0.0);
        self.excess_iterations >= Self::SET_UP_COST
            || iterations > Self::SLOWEST_RATE * e_folds
            || residual_norm > Self::KEEP_BELOW
    }
}

pub(super) fn solve(run: &mut Run, workspace: &mut Workspace) -> Result<NonlinearReason> {
    let first = run.history.len();
    let mut shift = Shift::first(run.begin(EvaluationMode::Derivative)?.density, run.state.residual_norm);
    loop {
        if let Some(reason) = run.convergence_test(PATIENCE).or_else(|| run.patience.verdict(&run.history, first)) {
            return Ok(reason);
        }
        let before = run.state.residual_norm;
        let forcing = forcing_term(before, run.tolerance);
        let outcome = workspace.solve_linear(run, shift, forcing);
        run.note_linear_solve(outcome.reason);

        // A step that should be the last needs no derivative after it.
        let is_last = forcing.max(before) * before < run.tolerance;
        let mode = if is_last { EvaluationMode::Residual } else { EvaluationMode::Derivative };
        run.try_step(&workspace.step, 1.0, RESIDUAL_ACCURACY * forcing, mode)?;
        let accepted = run.is_step_safe();
        if accepted {
            shift = shift.after_acceptance(run.trial.residual_norm / before);
            run.accept(mode)?;
            if is_last && run.state.residual_norm > run.tolerance {
                run.refresh(0.1, EvaluationMode::Derivative)?;
            }
        } else {
            shift = shift.after_rejection(run.state.theta);
            workspace.preconditioner = None;
            // The trial has overwritten the derivative's coefficients.
            run.refresh(0.1, EvaluationMode::Derivative)?;
        }
        run.record(outcome.iterations, accepted)?;
        // This near the solution, a step that gains little has met rounding.
        if run.state.residual_norm > (0.5 * before).max(run.tolerance) && run.is_near_floor() {
            return Ok(NonlinearReason::Rounding);
        }
    }
}
