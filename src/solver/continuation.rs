//! Finds the strongest power of a monitor that gives a valid mesh, by raising it in steps.
//!
//! The power s turns a ratio of cell sizes R into Rˢ. Each solve starts from the last valid one, which often
//! reaches a mesh that a solve from rest does not.

use super::iteration::{Guess, Observer};
use super::settings::Settings;
use super::{Attempt, NonlinearReason, Solver};
use crate::{Monitor, Result};

/// The strength is found to within this.
const SHORTEST_STEP: f64 = 1.0 / 64.0;

/// A solve that takes more steps than this had better start from nearer.
const MOST_STEPS: usize = 25;

/// Goes on from a `failure` at full strength. Returns the strongest valid attempt if there is one, and
/// the last failure. Both have the whole history. Collective.
pub(crate) fn strongest(
    solver: &mut Solver,
    settings: &Settings,
    monitor: &Monitor,
    mut failure: Attempt,
    observer: &mut Observer,
) -> Result<(Option<Attempt>, Attempt)> {
    let mut best = None::<Attempt>;
    let mut step = 0.5;
    let mut history = std::mem::take(&mut failure.history);
    while step >= SHORTEST_STEP && history.len() <= settings.iteration_limit() {
        let reached = best.as_ref().map_or(0.0, |best| best.strength);
        if reached == 1.0 {
            break;
        }
        step = f64::min(step, 1.0 - reached);
        let guess = best.as_ref().map_or_else(|| solver.identity(), |best| Guess::solved(best.state.clone()));
        let limit = settings.iteration_limit().min(history.len() + MOST_STEPS);
        solver.set_strength(reached + step);
        let attempt = solver.attempt(
            &Settings { max_iterations: Some(limit), ..settings.clone() },
            monitor,
            guess,
            history,
            observer,
        );
        solver.set_strength(1.0);
        let mut attempt = attempt?;
        history = std::mem::take(&mut attempt.history);
        if attempt.reason == NonlinearReason::OutOfIterations && limit < settings.iteration_limit() {
            // It met the cap of this loop, which the caller cannot raise.
            attempt.reason = NonlinearReason::Stalled;
        }
        if attempt.is_valid() {
            best = Some(attempt);
        } else {
            (failure, step) = (attempt, step / 2.0);
        }
    }
    best.iter_mut().for_each(|best| best.history.clone_from(&history));
    failure.history = history;
    Ok((best, failure))
}
