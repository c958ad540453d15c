//! One solve from end to end: optimal transport, any correction, the measures and the report.

use std::rc::Rc;
use std::time::Instant;

use super::accuracy::{Ascent, Carried};
use super::correction::{Correction, Uncorrected};
use super::failure::{explain, explain_shortfall};
use super::fallbacks::Transported;
use super::measures::{Diagnostics, Measures};
use super::potential::{Potential, Snapshot};
use super::report::StageReport;
use super::{Moved, Mover, Solved, Watcher};
use crate::fem::Space;
use crate::mesh::{BoundaryConstraints, Point};
use crate::monge_ampere::State;
use crate::solver::{Attempt, NonlinearReason, Solver, grid_sequencing};
use crate::{Error, ErrorKind, Iteration, Monitor, Report, Result};

/// A carried map is worth measuring beside the mesh's own if its estimate is below this share of that.
const BETTER: f64 = 0.97;

/// What all the stages share.
struct Task<'a, 'b> {
    monitor: &'a Monitor,
    dt: f64,
    /// Whether the mesh is to be measured even if nothing needs that.
    is_measured: bool,
    diagnostics: Diagnostics<'a>,
    observer: &'a mut Watcher<'b>,
    stages: Vec<StageReport>,
}

/// Optimal transport's mesh, and what became of it.
struct Draft {
    potential: Potential,
    points: Vec<Point>,
    at_vertices: Vec<f64>,
    measures: Option<Measures>,
    report: Report,
    correction: Option<Correction>,
    /// What to say if neither is a mesh to hand back.
    failure: (NonlinearReason, Option<String>),
    /// The solver that later solves should use, if it is another.
    solver: Option<Solver>,
}

/// Every method that does work is collective.
impl Mover {
    pub(super) fn solve(
        &mut self,
        monitor: &Monitor,
        dt: f64,
        is_measured: bool,
        observer: &mut Watcher,
    ) -> Result<Solved> {
        let start = Instant::now();
        self.last_report = None;
        let mesh = self.mesh.clone();
        let cores = self.cores.clone();
        let shares = self.shares.clone();
        monitor.check_domain(mesh.part().cells.domain)?;
        let diagnostics = Diagnostics::new(mesh.part(), &cores, monitor, shares.as_deref());
        let is_measured = is_measured || self.settings.accuracy.is_some();
        let mut task = Task { monitor, dt, is_measured, diagnostics, observer, stages: Vec::new() };
        let mut draft = match self.carried_accuracy() {
            Some(accuracy) => self.draft_to_accuracy(accuracy, &mut task)?,
            None => self.draft_on_own_mesh(&mut task)?,
        };
        draft.report.seconds =
            std::mem::take(&mut self.unreported_seconds) + start.elapsed().as_secs_f64() - task.diagnostics.seconds;
        self.finish(draft, task)
    }

    fn draft_to_accuracy(&mut self, accuracy: f64, task: &mut Task) -> Result<Draft> {
        let finest = match self.ascend(accuracy, task.monitor, &mut task.diagnostics, task.observer)? {
            Ascent::Reached(carried) => return self.draft_carried(*carried, task),
            Ascent::FellShort(finest) => finest,
        };
        self.set_up_solver()?;
        let is_cold = self.restart.is_none() && self.last_solution().is_none();
        if let Some(finest) = finest.as_ref().filter(|_| is_cold) {
            self.restart = Some(grid_sequencing::guess(Some(&finest.carrier), self.own_solver()));
        }
        let draft = self.draft_on_own_mesh(task);
        self.restart.take_if(|_| is_cold);
        let mut draft = draft?;
        if draft.report.converged && draft.correction.is_none() {
            let own = draft.measures.insert(task.diagnostics.measure(&draft.points)?).equidistribution;
            if let Some(finest) = finest.filter(|finest| own > accuracy && finest.estimate < BETTER * own) {
                let (carried, is_valid) = self.carry(*finest, &mut task.diagnostics)?;
                if is_valid && carried.measures.equidistribution < own {
                    task.stages.clear();
                    return self.draft_carried(carried, task);
                }
            }
        }
        Ok(draft)
    }

    fn draft_carried(
        &mut self,
        Carried { solution, jets, points, monitor, measures }: Carried,
        task: &mut Task,
    ) -> Result<Draft> {
        let potential = Potential::Carried(jets);
        task.stages.extend(StageReport::of_history(&solution.attempt.history));
        let snapshot = Snapshot {
            mesh: &self.mesh,
            quadrature: potential.quadrature(&self.mesh),
            potential: &|| potential.at_nodes(&self.mesh, &self.cores),
        };
        let uncorrected =
            Uncorrected { attempt: &solution.attempt, points: &points, constraints: &self.constraints, snapshot };
        let correction =
            self.correct(uncorrected, task.monitor, &mut task.diagnostics, &mut task.stages, task.observer)?;
        let report = self.report_on(&solution.attempt, solution.mesh.grid.cells());
        let failure = (solution.attempt.reason, None);
        self.coarse = Some((solution.mesh, solution.attempt.state));
        Ok(Draft {
            potential,
            points,
            at_vertices: monitor,
            measures: Some(measures),
            report,
            correction,
            failure,
            solver: None,
        })
    }

    fn draft_on_own_mesh(&mut self, task: &mut Task) -> Result<Draft> {
        self.set_up_solver()?;
        if task.monitor.is_at_vertices && self.own_solver().samples_nodes() {
            self.solver = Some(self.own_solver().with_vertex_sampling(self.shares.as_deref())?);
        }
        let measured = self.settings.diagnostics.then(|| self.constraints.clone());
        let mut transported =
            self.transport(task.monitor, task.dt, &mut observe(&mut task.diagnostics, &measured, task.observer))?;
        if task.is_measured {
            // What follows, and the writing that tends to follow that, would otherwise raise the peak.
            transported.solver.iter_mut().chain(&mut self.solver).for_each(Solver::release_workspace);
        }
        task.stages.extend(StageReport::of_history(&transported.attempt.history));
        let mut correction = self.correct_own(&transported, task)?;
        if correction.as_ref().is_some_and(|correction| !correction.will_do) && transported.has_untried() {
            let known = transported.attempt.history.len();
            transported = self.persevere(
                transported,
                task.monitor,
                task.dt,
                &mut observe(&mut task.diagnostics, &measured, task.observer),
            )?;
            task.stages.extend(StageReport::of_history(&transported.attempt.history[known..]));
            if transported.attempt.is_valid() {
                correction = self.correct_own(&transported, task)?;
            }
        }

        let Transported { attempt, solver, .. } = transported;
        let is_solution = attempt.is_valid();
        let report = self.report_on(&attempt, self.mesh.cells());
        let Attempt { reason, mut state, points, trouble, .. } = attempt;
        let space = solver.as_ref().unwrap_or(self.own_solver()).space.clone();
        Ok(Draft {
            at_vertices: std::mem::take(&mut state.monitor),
            potential: Potential::Own { space, state: Box::new(state), is_solution },
            points,
            measures: None,
            report,
            correction,
            failure: (reason, trouble),
            solver: solver.filter(|_| is_solution),
        })
    }

    fn correct_own(
        &self,
        Transported { attempt, solver, .. }: &Transported,
        task: &mut Task,
    ) -> Result<Option<Correction>> {
        let solver = solver.as_ref().unwrap_or(self.own_solver());
        let potential = &|| solver.space.by_cell(&attempt.state.potential);
        let snapshot = Snapshot { mesh: &self.mesh, quadrature: solver.quadrature(), potential };
        let uncorrected = Uncorrected { attempt, points: &attempt.points, constraints: &solver.constraints, snapshot };
        self.correct(uncorrected, task.monitor, &mut task.diagnostics, &mut task.stages, task.observer)
    }

    /// Takes the correction in, measures the mesh and completes the report.
    fn finish(&mut self, draft: Draft, mut task: Task) -> Result<Solved> {
        let Draft { potential, mut points, mut at_vertices, mut measures, mut report, correction, failure, solver } =
            draft;
        report.stages = task.stages;
        let is_corrected = correction.is_some();
        if let Some(correction) = correction {
            if let Some(shaped) = correction.shaped {
                points = shaped.points;
                at_vertices = shaped.monitor;
            }
            report = Report {
                converged: correction.will_do || self.settings.accept_partial,
                strength: if correction.will_do {
                    1.0
                } else {
                    task.diagnostics.strength(&points, &correction.measures.densities)
                },
                tangled_cells: 0,
                limits: correction.limits,
                equidistribution_before: Some(correction.equidistribution_before),
                equidistribution_without_limits: correction.equidistribution_without_limits,
                ..report
            };
            measures = Some(correction.measures);
        } else if task.is_measured && measures.is_none() {
            measures = Some(task.diagnostics.measure(&points)?);
        }
        if let Some(measures) = &measures {
            report.equidistribution = measures.equidistribution;
            report.vertex_error = task.diagnostics.vertex_error(&points);
        }
        self.last_report = Some(report.clone());
        if !report.converged {
            let message = match is_corrected {
                true => explain_shortfall(&self.mesh, self.limits(), &report),
                false => explain(&self.mesh, &self.settings, failure.0, &report, failure.1),
            };
            return Err(Error::new(ErrorKind::NoValidMesh, message));
        }
        if report.strength < 1.0 {
            at_vertices.iter_mut().for_each(|value| *value = value.powf(report.strength));
        }
        let densities = measures.map(|measures| measures.densities).unwrap_or_default();
        let monitor_description = task.monitor.description();
        Ok(Solved {
            moved: Moved { potential, points, monitor: at_vertices, densities, monitor_description, report },
            solver,
        })
    }

    /// What can be said of optimal transport on so many cells without measuring its mesh.
    fn report_on(&self, attempt: &Attempt, solved_cells: u64) -> Report {
        let history = &attempt.history;
        Report {
            converged: attempt.is_valid(),
            at_rounding_floor: attempt.is_valid() && attempt.reason == NonlinearReason::Rounding,
            strength: attempt.is_valid().into(),
            solved_cells,
            iterations: history.len() - 1,
            linear_iterations: history.iter().map(|iteration| iteration.linear_iterations).sum(),
            residual: attempt.state.residual_norm,
            theta: attempt.state.theta,
            equidistribution: f64::NAN,
            accuracy: self.settings.accuracy,
            equidistribution_before: None,
            equidistribution_without_limits: None,
            vertex_error: None,
            tangled_cells: attempt.tangled_cells,
            limits: self.limits(),
            stages: Vec::new(),
            seconds: 0.0,
            history: history.clone(),
        }
    }
}

/// Shows the caller each step on the mesh itself. The step's mesh is measured if there are constraints for it to be
/// `measured` under.
fn observe<'a>(
    diagnostics: &'a mut Diagnostics,
    measured: &'a Option<Rc<BoundaryConstraints>>,
    observer: &'a mut Watcher,
) -> impl FnMut(&mut Iteration, &Space, &State) -> Result<()> {
    move |iteration, space, state| {
        if let Some(constraints) = measured {
            diagnostics.complete(iteration, &state.mesh(space.mesh.part(), constraints))?;
        }
        let potential = &|| space.by_cell(&state.potential);
        observer(iteration, &Snapshot { mesh: &space.mesh, quadrature: space.element.quadrature, potential })
    }
}
