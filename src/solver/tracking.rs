//! Follows a monitor that changes in time, with an error in proportion to each change.
//!
//! A solve that stopped at a fixed residual would stand still for many short steps and then jump, and the mesh's velocity
//! would be noise. So each step keeps what the last left undone, as a *defect*, and solves for the change alone. It also
//! removes as much of the defect as its own error may add, so the residual never passes the tolerance.

use super::Solver;
use super::iteration::{Guess, Target};
use crate::error::agree;
use crate::monge_ampere::{Recovered, State};
use crate::{Monitor, Result};

/// A step's error, as a share of the monitor's change.
const RELATIVE_ERROR: f64 = 0.08;

/// A change below this is rounding. So is a residual below the second, if nothing has changed.
const NO_CHANGE: f64 = 1e-14;
const AT_REST: f64 = 1e-9;

/// A guess goes at most this many of the last step ahead.
const FARTHEST_REACH: f64 = 2.0;

/// What one step did, for the next to repeat.
#[derive(Clone)]
pub(crate) struct Trend {
    pub potential: Vec<f64>,
    pub recovered: Recovered,
    /// The monitor's relative change at each owned vertex, less its mean.
    pub change: Vec<f64>,
}

/// The start of a step.
pub(crate) struct Departure {
    pub guess: Guess,
    /// As in a [`Trend`].
    pub change: Vec<f64>,
    pub is_at_rest: bool,
}

/// `a + factor · b`.
fn plus(a: &[f64], factor: f64, b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + factor * b).collect()
}

impl Trend {
    pub fn new(before: &State, after: &State, change: Vec<f64>) -> Self {
        let recovered = Recovered {
            quadratic: plus(&after.recovered.quadratic, -1.0, &before.recovered.quadratic),
            linear: plus(&after.recovered.linear, -1.0, &before.recovered.linear),
        };
        Self { potential: plus(&after.potential, -1.0, &before.potential), recovered, change }
    }
}

impl Solver {
    /// From the `last` solution towards that for `monitor`, whose residual may be `tolerance`. Collective.
    pub fn depart(&self, monitor: &Monitor, last: &State, trend: Option<&Trend>, tolerance: f64) -> Result<Departure> {
        let part = self.space.mesh.part();
        let vectors = &self.space.vectors;
        let count = part.vertices.total() as f64;
        let mut change = vec![0.0; last.vertices.len()];
        agree(&part.comm, monitor.sample(&vectors.cores, part.cells.domain, &last.vertices, &mut change, &mut []))?;
        change.iter_mut().zip(&last.monitor).for_each(|(value, before)| *value = (*value / before).ln());
        let mean = part.comm.sum([vectors.local_sum(&change)])[0] / count;
        change.iter_mut().for_each(|value| *value -= mean);

        // The last step is repeated as far as this change repeats its own. That needs no dt, and serves a monitor that
        // stops or turns back.
        let earlier = trend.map_or(&change, |trend| &trend.change);
        let [squares, shared, earlier_squares] =
            vectors.dots([(&change, &change), (&change, earlier), (earlier, earlier)]);
        let size = (squares / count).sqrt();
        let is_at_rest = size < NO_CHANGE;
        let mut guess = Guess::solved(State {
            potential: last.potential.clone(),
            recovered: last.recovered.clone(),
            ..State::default()
        });
        if let Some(trend) = trend.filter(|_| shared > 0.0 && !is_at_rest) {
            let reach = (shared / earlier_squares).min(FARTHEST_REACH);
            guess.reduction = 0.1;
            guess.state.potential = plus(&last.potential, reach, &trend.potential);
            guess.state.recovered = Recovered {
                quadratic: plus(&last.recovered.quadratic, reach, &trend.recovered.quadratic),
                linear: plus(&last.recovered.linear, reach, &trend.recovered.linear),
            };
        }

        let error = (RELATIVE_ERROR * size).min(tolerance);
        let left = (last.residual_norm.min(tolerance.max(AT_REST)) - error).max(0.0);
        let kept = if left > 0.0 { left / (last.residual_norm * last.theta) } else { 0.0 };
        guess.target = Some(Target {
            defect: last.residual.iter().map(|residual| kept * residual).collect(),
            distance: if is_at_rest { AT_REST } else { error },
        });
        Ok(Departure { guess, change, is_at_rest })
    }
}
