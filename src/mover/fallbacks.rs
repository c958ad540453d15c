//! The order in which a solve is tried: the best guess, safer guesses, a safer quadrature, and a weaker monitor.

use super::{Mover, Resolution};
use crate::monge_ampere::State;
use crate::solver::{Attempt, Guess, Observer, continuation, grid_sequencing};
use crate::{Geometry, Method, Monitor, Quadrature, Result};

/// A warm start reaches at most this many of the last steps ahead.
const FARTHEST_EXTRAPOLATION: f64 = 2.0;

/// The first guesses, from the boldest to the safest.
#[derive(Clone, Copy, PartialEq, Eq)]
enum GuessSource {
    CoarseMeshes,
    Restart,
    Extrapolation,
    LastSolution,
}

impl Mover {
    /// Collective.
    pub(super) fn solve_with_fallbacks(
        &mut self,
        monitor: &Monitor,
        dt: f64,
        observer: &mut Observer,
    ) -> Result<Resolution> {
        let mut attempt = self.try_guesses(monitor, dt, observer)?;
        let mut solver = None;
        if attempt.is_dead_end() && self.gauss_may_help() {
            let mut gauss = self.solver.with_gauss(self.shares.as_deref())?;
            attempt = gauss.attempt(&self.settings, monitor, gauss.identity(), attempt.history, observer)?;
            solver = attempt.is_valid().then_some(gauss);
        }
        let may_weaken = self.solver.space.mesh.part().is_bounded || self.settings.accept_partial;
        if attempt.is_dead_end() && self.settings.method == Method::Newton && may_weaken {
            return self.try_weaker_monitors(monitor, attempt, observer);
        }
        Ok(Resolution { valid_strength: f64::from(attempt.is_valid()), attempt, solver })
    }

    /// Ends with the unmoved mesh, if every other guess is a dead end.
    fn try_guesses(&mut self, monitor: &Monitor, dt: f64, observer: &mut Observer) -> Result<Attempt> {
        let mut history = Vec::new();
        for start in
            [GuessSource::CoarseMeshes, GuessSource::Restart, GuessSource::Extrapolation, GuessSource::LastSolution]
        {
            if let Some(guess) = self.guess(start, monitor, dt)? {
                let attempt = self.solver.attempt(&self.settings, monitor, guess, history, observer)?;
                if !attempt.is_dead_end() {
                    return Ok(attempt);
                }
                history = attempt.history;
            }
        }
        self.solver.attempt(&self.settings, monitor, self.solver.identity(), history, observer)
    }

    fn guess(&self, start: GuessSource, monitor: &Monitor, dt: f64) -> Result<Option<Guess>> {
        let last =
            self.moved.as_ref().filter(|moved| moved.quadrature() == self.quadrature()).map(|moved| &moved.state);
        Ok(match start {
            GuessSource::CoarseMeshes => {
                // The coarse meshes know nothing of this mesh's reference density.
                let is_cold = last.is_none() && self.restart.is_none();
                if !(is_cold && self.settings.coarse_start && self.is_default_method() && self.shares.is_none()) {
                    return Ok(None);
                }
                self.part().comm.phase("coarse_start", || grid_sequencing::guess(&self.solver, monitor))?
            }
            GuessSource::Restart => self.restart.clone(),
            GuessSource::Extrapolation => {
                let trend = last.zip(self.earlier.as_ref()).filter(|_| dt > 0.0 && self.restart.is_none());
                trend.map(|(last, (earlier, gap))| extrapolate(last, earlier, (dt / gap).min(FARTHEST_EXTRAPOLATION)))
            }
            GuessSource::LastSolution => last.cloned().map(Guess::solved),
        })
    }

    fn is_default_method(&self) -> bool {
        self.settings.method == Method::Newton && self.settings.geometry == Geometry::Quadratic
    }

    /// Lobatto's few points can miss a fold where the monitor is sharper than the cells. Gauss's are too slow in a
    /// volume, and no better at curved sides and pins.
    fn gauss_may_help(&self) -> bool {
        let constraints = &self.solver.constraints;
        let may_change = self.settings.quadrature.is_none() && self.quadrature() == Quadrature::Lobatto;
        let is_plain_surface =
            !self.part().cells.shape.is_solid() && constraints.mobility.is_none() && constraints.outline.is_none();
        self.is_default_method() && may_change && is_plain_surface
    }

    fn try_weaker_monitors(
        &mut self,
        monitor: &Monitor,
        failure: Attempt,
        observer: &mut Observer,
    ) -> Result<Resolution> {
        let (best, failure) = continuation::strongest(&mut self.solver, &self.settings, monitor, failure, observer)?;
        let valid_strength = best.as_ref().map_or(0.0, |best| best.strength);
        let attempt = best.filter(|_| valid_strength == 1.0 || self.settings.accept_partial).unwrap_or(failure);
        Ok(Resolution { attempt, valid_strength, solver: None })
    }
}

/// `last + reach · (last − earlier)`.
fn extrapolate(last: &State, earlier: &State, reach: f64) -> Guess {
    let ahead = |last: &[f64], earlier: &[f64]| {
        last.iter().zip(earlier).map(|(last, earlier)| last + reach * (last - earlier)).collect()
    };
    let mut guess = Guess { reduction: 0.1, ..Guess::new(ahead(&last.potential, &earlier.potential)) };
    guess.state.recovered.quadratic = ahead(&last.recovered.quadratic, &earlier.recovered.quadratic);
    guess.state.recovered.linear = ahead(&last.recovered.linear, &earlier.recovered.linear);
    guess
}
