//! When Newton's method sees that it is leading nowhere, and how much work it may spend before it does.

use super::iteration::{Iteration, NonlinearReason};

/// A step costs about this many linear iterations, beside its own.
const STEP_COST: usize = 3;

/// A solve below this residual is in its last, quadratic steps.
const NEARLY_DONE: f64 = 1e-4;

/// A residual that stays within this factor for so many steps will stay there: a cell is about to fold, and the
/// shift has grown until nothing moves.
const FROZEN: (f64, usize) = (1.003, 5);

/// One that is below the first figure, and has not halved in so many steps, is on a plateau. Solves that go on from
/// there take long, and most end in a tangled or a very poor mesh.
const PLATEAU: (f64, usize) = (0.25, 12);

/// How long a solve may go on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patience {
    /// The most [`work`] in the whole history. An ordinary solve takes about 50.
    pub work: usize,
    pub crosses_plateaus: bool,
}

/// In linear iterations.
pub(crate) fn work(history: &[Iteration]) -> usize {
    history.iter().map(|iteration| STEP_COST + iteration.linear_iterations).sum()
}

impl Patience {
    pub const ENDLESS: Self = Self { work: usize::MAX, crosses_plateaus: true };

    /// What is left of it if a coarser mesh `has_failed`.
    pub fn after(self, has_failed: bool) -> Self {
        Self { crosses_plateaus: self.crosses_plateaus && !has_failed, ..self }
    }

    /// Why to stop, if at all. The present attempt began at step `first`.
    pub(super) fn verdict(self, history: &[Iteration], first: usize) -> Option<NonlinearReason> {
        let own = &history[first..];
        let residual = own.last()?.residual;
        let least = |steps: &[Iteration]| steps.iter().map(|step| step.residual).fold(f64::INFINITY, f64::min);
        // The steps up to so many ago, and those since.
        let split = |ago: usize| own.len().checked_sub(ago).filter(|&at| at > 0).map(|at| own.split_at(at));
        let is_frozen = split(FROZEN.1).is_some_and(|(earlier, since)| {
            let window = &own[earlier.len() - 1..];
            window.iter().all(|step| step.residual < FROZEN.0 * least(window))
                && since.iter().any(|step| !step.accepted)
        });
        let is_on_plateau = residual < PLATEAU.0
            && split(PLATEAU.1).is_some_and(|(earlier, since)| least(since) > 0.5 * least(earlier));
        if residual < NEARLY_DONE {
            None
        } else if is_frozen {
            Some(NonlinearReason::Stalled)
        } else {
            (work(history) > self.work || (is_on_plateau && !self.crosses_plateaus))
                .then_some(NonlinearReason::Abandoned)
        }
    }
}
