//! What the solvers share: trying a step, keeping the history, and deciding when to stop.

use super::patience::Patience;
use super::settings::Settings;
use crate::fem::Space;
use crate::linalg::KrylovReason;
use crate::monge_ampere::{Equation, EvaluationMode, Extremes, State};
use crate::{Monitor, Result};

/// A way of making the mesh. Each is tried only if those before it fall short.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Optimal transport.
    Transport,
    /// The same, with the vertices held on curved sides that are not convex.
    HeldSides,
    /// Moves the vertices directly, to equidistribute within limits on the cells' shapes.
    Shape,
}

impl Stage {
    /// The name that the summary and the output use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Transport => "transport",
            Self::HeldSides => "held-sides",
            Self::Shape => "shape",
        }
    }
}

/// One line of a solve's history. Number 0 is the state before any step.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iteration {
    /// The stage that took it.
    pub stage: Stage,
    /// Steps tried so far. The shape stage counts its own, from 1.
    pub number: usize,
    /// The residual after this step; unchanged if the step was rejected. That of the shape stage is its estimate of
    /// the equidistribution.
    pub residual: f64,
    /// Krylov iterations in this step.
    pub linear_iterations: usize,
    /// Whether the step was taken.
    pub accepted: bool,
    /// As in the [`Report`](crate::Report), if [`Settings::diagnostics`] asks for it.
    pub equidistribution: Option<f64>,
    /// Likewise, if there is also an exact map.
    pub vertex_error: Option<f64>,
}

/// Completes an iteration's measures from its state, and shows it to the caller. Collective.
pub(crate) type Observer<'a> = dyn FnMut(&mut Iteration, &Space, &State) -> Result<()> + 'a;

/// Why a solver stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NonlinearReason {
    Converged,
    OutOfIterations,
    Stalled,
    /// Out of [`Patience`], though it might still get there.
    Abandoned,
    /// At a residual that rounding keeps from falling, which is as good as converged.
    Rounding,
    Diverged,
    /// Stalled or diverged, after a linear solve that ended in this way.
    LinearSolveFailed(KrylovReason),
}

/// Where a solve starts.
#[derive(Clone)]
pub(crate) struct Guess {
    pub state: State,
    /// The factor by which the error of its recovered field must shrink.
    pub reduction: f64,
    /// The factor by which its residual must fall, even if it is below the tolerance already.
    pub least_gain: f64,
    /// How long Newton's method may take from there.
    pub patience: Patience,
    /// A residual that will do, even if it is above the tolerance.
    pub enough: f64,
    /// For a step in time, which needs neither of those.
    pub target: Option<Target>,
}

/// Where a step in time should end: within `distance` of leaving the residual θ·`defect`.
#[derive(Clone)]
pub(crate) struct Target {
    pub defect: Vec<f64>,
    pub distance: f64,
}

impl Guess {
    /// A potential alone.
    pub fn new(potential: Vec<f64>) -> Self {
        Self { reduction: 1e-13, ..Self::solved(State { potential, ..State::default() }) }
    }

    /// Where an earlier solve ended.
    pub fn solved(state: State) -> Self {
        Self { state, reduction: 1.0, least_gain: 0.0, patience: Patience::ENDLESS, enough: 0.0, target: None }
    }
}

/// A step is safe if the residual grows by less than this factor, …
const RESIDUAL_GROWTH: f64 = 1.05;

/// … and if every cell keeps this share of its convexity. A guard on the determinant instead would
/// let both eigenvalues turn negative, and converge to a tangled mesh.
const CONVEXITY_KEPT: f32 = 0.1;

/// A first guess may have cells that are not convex. It is enough that those get no worse.
fn loses_convexity(before: f32, after: f32) -> bool {
    after < before.min(CONVEXITY_KEPT * before)
}

/// A solve has stalled when the residual has not fallen below this share of its best for a while.
const PROGRESS: f64 = 0.98;

/// A solve that stalls below this residual has met rounding, whatever the mesh.
const ROUNDING: f64 = 1e-9;

/// The floor under the residual is at most this many times the rounding of φ, differenced twice.
const AMPLIFICATION: f64 = 300.0;

/// No floor is as high as this.
const HIGHEST_FLOOR: f64 = 1e-4;

/// A solve under way. Every method that does work is collective.
pub(crate) struct Run<'a> {
    pub space: &'a Space,
    pub equation: &'a mut dyn Equation,
    pub settings: &'a Settings,
    pub state: State,
    pub trial: State,
    pub history: Vec<Iteration>,
    pub stage: Stage,
    /// The residual at which to stop.
    pub tolerance: f64,
    pub patience: Patience,
    least_gain: f64,
    first_reduction: f64,
    monitor: &'a Monitor,
    observer: &'a mut Observer<'a>,
    /// In the last step that was tried.
    has_lost_convexity: bool,
    /// The last step that made progress.
    best: Option<Iteration>,
    /// How the last linear solve ended, if it broke down.
    breakdown: Option<KrylovReason>,
}

impl<'a> Run<'a> {
    pub fn new(
        space: &'a Space,
        equation: &'a mut dyn Equation,
        settings: &'a Settings,
        monitor: &'a Monitor,
        guess: Guess,
        history: Vec<Iteration>,
        observer: &'a mut Observer<'a>,
    ) -> Self {
        let tolerance = guess.target.as_ref().map_or(settings.tolerance.max(guess.enough), |target| target.distance);
        equation.set_defect(guess.target.map(|target| target.defect).unwrap_or_default());
        Self {
            space,
            equation,
            settings,
            state: guess.state,
            tolerance,
            patience: guess.patience,
            least_gain: guess.least_gain,
            first_reduction: guess.reduction,
            trial: State::default(),
            history,
            stage: Stage::Transport,
            monitor,
            observer,
            has_lost_convexity: false,
            best: None,
            breakdown: None,
        }
    }

    /// Evaluates the current state again, sharpening its recovered field by `reduction`.
    pub fn refresh(&mut self, reduction: f64, mode: EvaluationMode) -> Result<()> {
        self.equation.evaluate(self.monitor, &mut self.state, reduction, mode)
    }

    /// Evaluates the first state, and records it.
    pub fn begin(&mut self, mode: EvaluationMode) -> Result<Extremes> {
        self.refresh(self.first_reduction, mode)?;
        if self.least_gain > 0.0 {
            self.tolerance = self.tolerance.min(self.state.residual_norm / self.least_gain).max(ROUNDING);
        }
        self.record(0, true)?;
        Ok(self.extremes(&self.state))
    }

    /// Evaluates the trial state, `length` along `direction` from the current one. The direction
    /// holds δφ, and then δσ if σ is free.
    pub fn try_step(&mut self, direction: &[f64], length: f64, reduction: f64, mode: EvaluationMode) -> Result<()> {
        self.trial.potential.clone_from(&self.state.potential);
        self.trial.residual_norm = self.state.residual_norm;
        self.equation.copy_start(&self.state, &mut self.trial);
        let (potential, sigma) = direction.split_at(self.state.potential.len());
        self.space.vectors.axpy(length, potential, &mut self.trial.potential);
        if let Some(free) = &mut self.trial.free_sigma {
            self.space.vectors.axpy(length, sigma, &mut free.values);
        }
        let before = &self.state.convexity;
        let test = |trial: &State| {
            let cells = before.iter().zip(&trial.convexity).flat_map(|(before, after)| before.0.iter().zip(&after.0));
            cells.fold(false, |lost, (before, after)| lost | loses_convexity(*before, *after))
        };
        self.has_lost_convexity =
            self.equation.evaluate_and_test(self.monitor, &mut self.trial, reduction, mode, &test)?;
        Ok(())
    }

    /// The one to the trial state.
    pub fn is_step_safe(&self) -> bool {
        self.trial.residual_norm < RESIDUAL_GROWTH * self.state.residual_norm && !self.has_lost_convexity
    }

    /// Over all ranks.
    pub fn extremes(&self, state: &State) -> Extremes {
        let [density, diffusion] = self.space.vectors.comm.max([state.extremes.density, state.extremes.diffusion]);
        Extremes { density, diffusion }
    }

    /// Makes the trial state the current one.
    pub fn accept(&mut self, mode: EvaluationMode) -> Result<()> {
        std::mem::swap(&mut self.state, &mut self.trial);
        if self.state.residual_norm <= self.tolerance
            && (self.state.free_sigma.take().is_some() || !self.equation.is_exact())
        {
            // Convergence must not rest on a free σ, nor on what the mass solves have left undone.
            self.refresh(1e-3, mode)?;
        }
        Ok(())
    }

    /// An inexact step is still a step, so only a breakdown is kept.
    pub fn note_linear_solve(&mut self, reason: KrylovReason) {
        self.breakdown =
            Some(reason).filter(|reason| !matches!(reason, KrylovReason::Converged | KrylovReason::OutOfIterations));
    }

    /// A breakdown is the better explanation of a solve that has gone nowhere.
    pub fn explain(&self, reason: NonlinearReason) -> NonlinearReason {
        match (reason, self.breakdown) {
            (NonlinearReason::Stalled | NonlinearReason::Diverged, Some(cause)) => {
                NonlinearReason::LinearSolveFailed(cause)
            }
            _ => reason,
        }
    }

    pub fn record(&mut self, linear_iterations: usize, accepted: bool) -> Result<()> {
        let number = self.history.len();
        let residual = self.state.residual_norm;
        let mut iteration = Iteration {
            stage: self.stage,
            number,
            residual,
            linear_iterations,
            accepted,
            equidistribution: None,
            vertex_error: None,
        };
        (self.observer)(&mut iteration, self.space, &self.state)?;
        if self.best.is_none_or(|best| residual < PROGRESS * best.residual) {
            self.best = Some(iteration);
        }
        self.history.push(iteration);
        Ok(())
    }

    /// Why to stop now, if at all. A solver may take `patience` steps without progress.
    pub fn convergence_test(&self, patience: usize) -> Option<NonlinearReason> {
        let steps = self.history.len() - 1;
        if self.state.residual_norm <= self.tolerance {
            Some(NonlinearReason::Converged)
        } else if self.state.residual_norm.is_infinite() {
            Some(NonlinearReason::Diverged)
        } else if steps >= self.settings.iteration_limit() {
            Some(NonlinearReason::OutOfIterations)
        } else {
            let has_stalled = self.best.is_some_and(|best| steps >= best.number + patience);
            has_stalled.then(|| {
                if self.state.residual_norm < ROUNDING || self.is_near_floor() {
                    NonlinearReason::Rounding
                } else {
                    NonlinearReason::Stalled
                }
            })
        }
    }

    /// Whether rounding in φ could explain the residual. It grows fourfold as the spacing halves.
    pub fn is_near_floor(&self) -> bool {
        if self.state.residual_norm > HIGHEST_FLOOR {
            return false;
        }
        let load = self.equation.load_vector();
        let is_solid = self.space.element.shape.is_solid();
        let noise = |(value, load): (&f64, &f64)| (value * if is_solid { load.cbrt() } else { 1.0 }).powi(2);
        let squares =
            [self.state.potential.iter().zip(load).map(noise).sum(), self.space.vectors.local_dot(load, load)];
        let [noise, load] = self.space.vectors.comm.sum(squares);
        self.state.residual_norm < AMPLIFICATION * f64::EPSILON * (1.0 + (noise / load).sqrt())
    }
}

#[test]
fn a_cell_that_is_not_convex_need_only_get_no_worse() {
    assert!(!loses_convexity(1.0, 0.2) && loses_convexity(1.0, 0.05));
    assert!(!loses_convexity(-1.0, -0.9) && loses_convexity(-1.0, -1.1));
}
