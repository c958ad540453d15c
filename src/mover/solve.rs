//! One solve from end to end: optimal transport, any correction, the measures and the report.

use std::time::Instant;

use super::correction::Correction;
use super::failure::{explain, explain_shortfall};
use super::fallbacks::Transported;
use super::measures::Diagnostics;
use super::report::StageReport;
use super::{Moved, Mover, Snapshot, Solved, Watcher};
use crate::fem::Space;
use crate::monge_ampere::State;
use crate::solver::{Attempt, NonlinearReason, Solver};
use crate::{Error, ErrorKind, Iteration, Monitor, Report, Result};

impl Mover {
    /// The mesh is measured if it is to be `measured`, or if a correction needs that. Collective.
    pub(super) fn solve(
        &mut self,
        monitor: &Monitor,
        dt: f64,
        measured: bool,
        observer: &mut Watcher,
    ) -> Result<Solved> {
        let start = Instant::now();
        self.last_report = None;
        let mesh = self.mesh().clone();
        let part = mesh.part();
        let cores = self.cores().clone();
        let shares = self.shares.clone();
        monitor.check_domain(part.cells.domain)?;
        let mut diagnostics = Diagnostics::new(part, &cores, monitor, shares.as_deref());
        let measures_steps = self.settings.diagnostics;
        let mut transported =
            self.transport(monitor, dt, &mut observe(measures_steps.then_some(&mut diagnostics), observer))?;
        if measured {
            // What follows, and the writing that tends to follow that, would otherwise raise the peak.
            transported.solver.iter_mut().chain([&mut self.solver]).for_each(Solver::release_workspace);
        }
        let mut stages = StageReport::of_history(&transported.attempt.history);
        let mut correction = self.correct(&transported, monitor, &mut diagnostics, &mut stages, observer)?;
        if correction.as_ref().is_some_and(|correction| !correction.will_do) && transported.has_untried() {
            let known = transported.attempt.history.len();
            transported = self.persevere(
                transported,
                monitor,
                dt,
                &mut observe(measures_steps.then_some(&mut diagnostics), observer),
            )?;
            stages.extend(StageReport::of_history(&transported.attempt.history[known..]));
            if transported.attempt.is_valid() {
                correction = self.correct(&transported, monitor, &mut diagnostics, &mut stages, observer)?;
            }
        }
        let seconds =
            std::mem::take(&mut self.unreported_seconds) + start.elapsed().as_secs_f64() - diagnostics.seconds;

        let Transported { attempt, solver, .. } = transported;
        let is_transported = attempt.is_valid();
        let mut report = self.report_on(&attempt, stages, seconds);
        let Attempt { reason, mut state, mut points, trouble, .. } = attempt;
        let mut at_vertices = std::mem::take(&mut state.monitor);
        let is_corrected = correction.is_some();
        let measures = match correction {
            Some(Correction {
                shaped,
                limits,
                measures,
                will_do,
                equidistribution_before,
                equidistribution_without_limits,
            }) => {
                if let Some(shaped) = shaped {
                    (points, at_vertices) = (shaped.points, shaped.monitor);
                }
                report = Report {
                    converged: will_do || self.settings.accept_partial,
                    strength: if will_do { 1.0 } else { diagnostics.strength(&points, &measures.densities) },
                    tangled_cells: 0,
                    limits,
                    equidistribution_before: Some(equidistribution_before),
                    equidistribution_without_limits,
                    ..report
                };
                Some(measures)
            }
            None => measured.then(|| diagnostics.measure(&points)).transpose()?,
        };
        if let Some(measures) = &measures {
            report.equidistribution = measures.equidistribution;
            report.vertex_error = measures.vertex_error;
        }
        self.last_report = Some(report.clone());
        if !report.converged {
            let message = match is_corrected {
                true => explain_shortfall(&mesh, self.limits(), &report),
                false => explain(&mesh, &self.settings, reason, &report, trouble),
            };
            return Err(Error::new(ErrorKind::NoValidMesh, message));
        }
        if report.strength < 1.0 {
            at_vertices.iter_mut().for_each(|value| *value = value.powf(report.strength));
        }
        let moved = Moved {
            state,
            is_transported,
            space: solver.as_ref().unwrap_or(&self.solver).space.clone(),
            points,
            monitor: at_vertices,
            densities: measures.map(|measures| measures.densities).unwrap_or_default(),
            monitor_description: monitor.description(),
            report,
        };
        Ok(Solved { moved, solver: solver.filter(|_| is_transported) })
    }

    /// What can be said of optimal transport without measuring its mesh.
    fn report_on(&self, attempt: &Attempt, stages: Vec<StageReport>, seconds: f64) -> Report {
        let history = &attempt.history;
        Report {
            converged: attempt.is_valid(),
            at_rounding_floor: attempt.is_valid() && attempt.reason == NonlinearReason::Rounding,
            strength: attempt.is_valid().into(),
            iterations: history.len() - 1,
            linear_iterations: history.iter().map(|iteration| iteration.linear_iterations).sum(),
            residual: attempt.state.residual_norm,
            theta: attempt.state.theta,
            equidistribution: f64::NAN,
            equidistribution_before: None,
            equidistribution_without_limits: None,
            vertex_error: None,
            tangled_cells: attempt.tangled_cells,
            limits: self.limits(),
            stages,
            seconds,
            history: history.clone(),
        }
    }
}

/// Shows the caller each step of optimal transport, measured if there are `diagnostics`.
fn observe<'a>(
    mut diagnostics: Option<&'a mut Diagnostics>,
    observer: &'a mut Watcher,
) -> impl FnMut(&mut Iteration, &Space, &State) -> Result<()> {
    move |iteration, space, state| {
        if let Some(diagnostics) = &mut diagnostics {
            let measures = diagnostics.measure(&space.mesh.part().vertices.append_ghosts(state.vertices.clone()))?;
            iteration.equidistribution = Some(measures.equidistribution);
            iteration.vertex_error = measures.vertex_error;
        }
        observer(iteration, &Snapshot { space, potential: &state.potential })
    }
}
