//! One solve from end to end: optimal transport, any correction, the measures and the report.

use std::rc::Rc;
use std::time::Instant;

use super::accuracy::{Ascent, Carried, CoarseSolution};
use super::correction::{Correction, Uncorrected};
use super::failure::{explain, explain_shortfall};
use super::fallbacks::{STEP, Transported};
use super::measures::{Diagnostics, Measures};
use super::potential::{Potential, Snapshot};
use super::report::StageReport;
use super::steps::Onward;
use super::{Moved, Mover, Solved, Watcher};
use crate::fem::Space;
use crate::mesh::{BoundaryConstraints, Point};
use crate::monge_ampere::State;
use crate::solver::carrier::at_nodes;
use crate::solver::grid_sequencing::CoarseMesh;
use crate::solver::patience::Patience;
use crate::solver::{Attempt, Guess, NonlinearReason, Solver, grid_sequencing};
use crate::{Error, ErrorKind, Iteration, Monitor, Quadrature, Report, Result};

/// A carried map is worth measuring beside the mesh's own if its estimate is below this share of that.
const BETTER: f64 = 0.97;

/// What a solve is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// A mesh that is measured, and may be written.
    Output,
    /// A host's mesh before its run.
    Placement,
    /// A host's mesh a little later than the last, at a bounded cost.
    Step,
}

impl Purpose {
    /// On each generated mesh.
    pub fn coarse_patience(self) -> Patience {
        if self == Self::Step { STEP } else { grid_sequencing::PATIENCE }
    }
}

/// What all the stages share.
pub(super) struct Task<'a, 'b> {
    pub monitor: &'a Monitor,
    pub purpose: Purpose,
    /// Whether the mesh is to be measured even if nothing needs that.
    pub is_measured: bool,
    pub diagnostics: Diagnostics<'a>,
    pub observer: &'a mut Watcher<'b>,
    stages: Vec<StageReport>,
}

/// Optimal transport's mesh, and what became of it.
pub(super) struct Draft {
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
    pub(super) fn solve(&mut self, monitor: &Monitor, purpose: Purpose, observer: &mut Watcher) -> Result<Solved> {
        let start = Instant::now();
        self.last_report = None;
        let mesh = self.mesh.clone();
        let cores = self.cores.clone();
        let shares = self.shares.clone();
        monitor.check_domain(mesh.part().cells.domain)?;
        let diagnostics = Diagnostics::new(mesh.part(), &cores, monitor, shares.as_deref());
        let is_measured = purpose == Purpose::Output || self.settings.diagnostics || self.settings.accuracy.is_some();
        let mut task = Task { monitor, purpose, is_measured, diagnostics, observer, stages: Vec::new() };
        let mut onward = if purpose == Purpose::Step { self.go_onward(&mut task)? } else { None };
        if let Some(moved) = onward.as_ref().and_then(|onward| self.at_rest(onward)) {
            return Ok(Solved { moved, solver: None, trend: None });
        }
        let trend = onward.as_mut().and_then(|onward| onward.trend.take());
        let (mut draft, went_onward) = self.draft(onward, &mut task)?;
        draft.report.seconds =
            std::mem::take(&mut self.unreported_seconds) + start.elapsed().as_secs_f64() - task.diagnostics.seconds;
        Ok(Solved { trend: trend.filter(|_| went_onward), ..self.finish(draft, task)? })
    }

    /// Also says whether it is the solution that the step `onward` reached.
    fn draft(&mut self, onward: Option<Onward>, task: &mut Task) -> Result<(Draft, bool)> {
        let is_valid = onward.as_ref().is_some_and(|onward| onward.attempt.is_valid());
        let mut warm = None;
        match onward {
            Some(Onward { attempt, is_coarse: false, .. }) => {
                return Ok((self.draft_on_own_mesh(Some(attempt), task)?, is_valid));
            }
            Some(Onward { attempt, .. }) if is_valid => {
                let mesh = self.coarse.take().expect("the step was on it");
                let carried = self.carry(CoarseSolution::new(mesh, attempt), task)?;
                if self.will_do(&carried) {
                    return Ok((self.draft_carried(carried, task)?, true));
                }
                warm = Some((carried.solution.mesh, carried.solution.attempt.state));
            }
            Some(_) => (),
            None => warm = self.take_coarse_solution()?,
        }
        if let Some(accuracy) = self.carried_accuracy() {
            return Ok((self.draft_to_accuracy(accuracy, warm, task)?, false));
        }
        let draft = match self.solve_smooth(warm, task)? {
            Some(carried) => self.draft_carried(carried, task),
            None => self.draft_on_own_mesh(None, task),
        };
        Ok((draft?, false))
    }

    fn draft_to_accuracy(
        &mut self,
        accuracy: f64,
        warm: Option<(CoarseMesh, State)>,
        task: &mut Task,
    ) -> Result<Draft> {
        let finest = match self.ascend(accuracy, warm, task)? {
            Ascent::Reached(carried) => return self.draft_carried(*carried, task),
            Ascent::FellShort(finest) => finest,
        };
        self.set_up_solver()?;
        let is_cold = self.restart.is_none() && self.last_solution().is_none();
        if let Some(finest) = finest.as_ref().filter(|_| is_cold) {
            self.restart = Some(grid_sequencing::guess(Some(&finest.carrier), self.own_solver()));
        }
        let draft = self.draft_on_own_mesh(None, task);
        self.restart.take_if(|_| is_cold);
        let mut draft = draft?;
        if draft.report.converged && draft.correction.is_none() {
            let own = draft.measures.insert(task.diagnostics.measure(&draft.points)?).equidistribution;
            if let Some(finest) = finest.filter(|finest| own > accuracy && finest.estimate < BETTER * own) {
                let carried = self.carry(*finest, task)?;
                if carried.is_valid && carried.equidistribution() < own {
                    task.stages.clear();
                    return self.draft_carried(carried, task);
                }
            }
        }
        Ok(draft)
    }

    fn draft_carried(
        &mut self,
        Carried { solution, jets, points, measures, .. }: Carried,
        task: &mut Task,
    ) -> Result<Draft> {
        let at_vertices =
            if task.purpose == Purpose::Output { task.diagnostics.monitor_at(&points)? } else { Vec::new() };
        let quadrature = Quadrature::fastest(self.part().cells.shape);
        task.stages.extend(StageReport::of_history(&solution.attempt.history));
        let snapshot = Snapshot {
            mesh: &self.mesh,
            quadrature,
            potential: &|| at_nodes(self.part(), &self.cores, quadrature, &jets),
        };
        let uncorrected =
            Uncorrected { attempt: &solution.attempt, points: &points, constraints: &self.constraints, snapshot };
        let correction =
            self.correct(uncorrected, task.monitor, &mut task.diagnostics, &mut task.stages, task.observer)?;
        let report = self.report_on(&solution.attempt, solution.mesh.grid.cells());
        let failure = (solution.attempt.reason, None);
        let potential = Potential::Carried {
            jets,
            cells: solution.mesh.grid.cells(),
            samples_nodes: solution.mesh.solver.samples_nodes(),
            state: Box::new(solution.attempt.state),
        };
        self.coarse = Some(solution.mesh);
        Ok(Draft { potential, points, at_vertices, measures, report, correction, failure, solver: None })
    }

    /// Makes the solver of the mesh itself ready for `monitor`.
    pub(super) fn set_up_solver_for(&mut self, monitor: &Monitor) -> Result<()> {
        self.set_up_solver()?;
        if monitor.smoothed_over.is_some() && self.own_solver().samples_nodes() {
            self.solver = Some(self.own_solver().with_vertex_sampling(self.shares.as_deref())?);
        }
        Ok(())
    }

    /// A step in time may have made its `first` attempt already.
    fn draft_on_own_mesh(&mut self, first: Option<Attempt>, task: &mut Task) -> Result<Draft> {
        self.set_up_solver_for(task.monitor)?;
        let measured = self.settings.diagnostics.then(|| self.constraints.clone());
        let mut transported = {
            let observer = &mut observe(&mut task.diagnostics, &measured, task.observer);
            match task.purpose {
                Purpose::Step => self.transport_briefly(first, task.monitor, observer),
                _ => self.transport(task.monitor, observer),
            }
        }?;
        if task.purpose != Purpose::Step {
            transported = self.prefer_better_sampling(transported, task)?;
        }
        if task.purpose == Purpose::Output {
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
        let Attempt { reason, state, points, monitor, trouble, .. } = attempt;
        let space = solver.as_ref().unwrap_or(self.own_solver()).space.clone();
        Ok(Draft {
            at_vertices: monitor,
            potential: Potential::Own { space, state: Box::new(state), is_solution },
            points,
            measures: None,
            report,
            correction,
            failure: (reason, trouble),
            solver: solver.filter(|_| is_solution),
        })
    }

    /// A monitor that is sharper than the cells may give a better mesh if it is taken at the vertices alone.
    fn prefer_better_sampling(&self, transported: Transported, task: &mut Task) -> Result<Transported> {
        /// The largest ratio of its values in one cell that counts as resolved.
        const RESOLVED: f64 = 12.0;
        let Transported { attempt, solver, .. } = &transported;
        let part = self.part();
        if solver.is_some() || !attempt.is_valid() || !self.has_safer_sampling() {
            return Ok(transported);
        }
        let values = part.vertices.append_ghosts(attempt.monitor.clone());
        let is_sharp = part.cells.vertices.chunks(part.cells.shape.corners()).any(|vertices| {
            let values = vertices.iter().map(|&vertex| values[vertex as usize]);
            values.clone().fold(0.0, f64::max) > RESOLVED * values.fold(f64::INFINITY, f64::min)
        });
        if part.comm.max([u8::from(is_sharp)]) == [0] {
            return Ok(transported);
        }
        let mut solver = self.own_solver().with_vertex_sampling(self.shares.as_deref())?;
        let guess = Guess { patience: STEP, ..Guess::new(attempt.state.potential.clone()) };
        let measured = self.settings.diagnostics.then(|| self.constraints.clone());
        let other = {
            let observer = &mut observe(&mut task.diagnostics, &measured, task.observer);
            solver.attempt(&self.settings, task.monitor, guess, attempt.history.clone(), observer)?
        };
        let mut measure =
            |attempt: &Attempt| task.diagnostics.measure(&attempt.points).map(|found| found.equidistribution);
        // Rounding, which differs with the ranks, must not settle a tie.
        let is_better = other.is_valid() && measure(&other)? < (1.0 - 1e-6) * measure(attempt)?;
        Ok(if is_better { transported.replaced_by(other, solver) } else { transported })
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
            trend: None,
        })
    }

    /// What can be said of optimal transport on so many cells without measuring its mesh.
    pub(super) fn report_on(&self, attempt: &Attempt, solved_cells: u64) -> Report {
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
            accuracy: self.settings.accuracy,
            tangled_cells: attempt.tangled_cells,
            limits: self.limits(),
            history: history.clone(),
            ..Report::blank()
        }
    }
}

/// Shows the caller each step on the mesh itself. The step's mesh is measured if there are constraints for it to be
/// `measured` under.
pub(super) fn observe<'a>(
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
