//! A host's steps in time: onward from the last solution, and on a coarser mesh if the monitor is smooth enough.

use super::accuracy::{self, Carried, CoarseSolution, OWN_TOLERANCE};
use super::fallbacks::STEP;
use super::potential::Potential;
use super::solve::{Purpose, Task, observe};
use super::{Moved, Mover, Report};
use crate::mesh::StructuredGrid;
use crate::monge_ampere::State;
use crate::solver::grid_sequencing::{self, CoarseMesh, CoarseStart, FEWEST_CELLS, matching_cells};
use crate::solver::tracking::{Departure, Trend};
use crate::solver::{Attempt, Guess};
use crate::{Monitor, Result};

/// A generated mesh resolves a monitor if its spacing is at most this many standard deviations of the smoothing. It is
/// then good for a tolerance no tighter than the second figure.
const SPACING: f64 = 1.9;
const TIGHTEST_TOLERANCE: f64 = 5e-3;

/// Carrying the map pays if the generated mesh has at most this share of the cells.
const WORTH_CARRYING: f64 = 0.4;

/// A step's first attempt, from the last solution and on its mesh.
pub(super) struct Onward {
    pub attempt: Attempt,
    /// Whether that is the generated mesh that the mover keeps.
    pub is_coarse: bool,
    pub trend: Option<Trend>,
    is_at_rest: bool,
}

/// Every method that does work is collective.
impl Mover {
    /// There is none if the last mesh was no solution, or lies on a mesh that does not suit this monitor.
    pub(super) fn go_onward(&mut self, task: &mut Task) -> Result<Option<Onward>> {
        let accuracy = self.carried_accuracy();
        let mut settings = self.settings.clone();
        let is_coarse = match self.moved.as_ref().map(|moved| &moved.potential) {
            Some(Potential::Own { .. }) => false,
            Some(Potential::Carried { cells, .. })
                if accuracy.is_some() || self.cells_for_smooth(task.monitor).is_some_and(|least| *cells >= least) =>
            {
                true
            }
            _ => return Ok(None),
        };
        if is_coarse {
            self.coarse = self.take_coarse_solution()?.map(|(mesh, _)| mesh);
            settings.tolerance = accuracy.map_or(settings.tolerance, |accuracy| accuracy::TOLERANCE * accuracy);
            settings.tolerance = settings.tolerance.min(grid_sequencing::TOLERANCE);
        } else {
            self.set_up_solver_for(task.monitor)?;
            settings.tolerance = settings.tolerance.max(OWN_TOLERANCE * accuracy.unwrap_or(0.0));
        }
        let quadrature = self.quadrature();
        let patience = self.patience_or(STEP);
        let (solver, last) = match (self.moved.as_ref().map(|moved| &moved.potential), &mut self.coarse) {
            (Some(Potential::Carried { state, .. }), Some(coarse)) => (Some(&mut coarse.solver), Some(&**state)),
            (potential, _) => (self.solver.as_mut(), potential.and_then(|potential| potential.solution(quadrature))),
        };
        let Some((solver, last)) = solver.zip(last) else { return Ok(None) };
        let Departure { guess, change, is_at_rest } =
            solver.depart(task.monitor, last, self.trend.as_ref(), settings.tolerance)?;
        let observer = &mut observe(&mut task.diagnostics, &None, task.observer);
        let attempt = solver.attempt(&settings, task.monitor, Guess { patience, ..guess }, Vec::new(), observer)?;
        let trend = attempt.is_valid().then(|| Trend::new(last, &attempt.state, change));
        Ok(Some(Onward { attempt, is_coarse, trend, is_at_rest }))
    }

    /// The very same mesh as the last, with any correction that it had, if nothing has changed.
    pub(super) fn at_rest(&self, Onward { attempt, is_at_rest, .. }: &Onward) -> Option<Moved> {
        let last = self.moved.as_ref().filter(|_| *is_at_rest && attempt.is_valid() && attempt.history.len() == 1)?;
        let Report { strength, equidistribution, solved_cells, .. } = last.report;
        let report = Report { strength, equidistribution, ..self.report_on(attempt, solved_cells) };
        Some(Moved { report, ..last.clone() })
    }

    /// The cells of a generated mesh that will do for `monitor`, if there is one that saves time. They depend on the
    /// options alone, so that the mesh does not jump between steps.
    fn cells_for_smooth(&self, monitor: &Monitor) -> Option<u64> {
        let part = self.part();
        let spacing = SPACING * monitor.smoothed_over.filter(|_| self.settings.tolerance >= TIGHTEST_TOLERANCE)?;
        // The smallest cell counts, since the smoothing is shortest there.
        let uniform_cells = *self.uniform_cells.get_or_init(|| {
            let matching = matching_cells(part, &self.constraints).filter(|_| self.may_carry())?;
            let least = part.cells.measures(&self.cores, &part.points).into_iter().fold(f64::INFINITY, f64::min);
            Some(matching * part.measure / (part.total_cells as f64 * -part.comm.max([-least])[0]))
        });
        let cells = (uniform_cells? / spacing.powi(part.cells.shape.dimension() as i32)).max(3.0 * FEWEST_CELLS);
        let is_worthwhile = cells <= WORTH_CARRYING * matching_cells(part, &self.constraints)?;
        is_worthwhile.then(|| StructuredGrid::new(part.cells.domain, cells).cells())
    }

    /// Solves on that mesh, if there is one and it gives a valid mesh. A placement may start from a `warm` solution.
    pub(super) fn solve_smooth(&self, warm: Option<(CoarseMesh, State)>, task: &mut Task) -> Result<Option<Carried>> {
        let Some(cells) = self.cells_for_smooth(task.monitor) else { return Ok(None) };
        let (mut mesh, guess) = match warm.filter(|(mesh, _)| mesh.grid.cells() == cells) {
            Some((mesh, state)) if task.purpose == Purpose::Placement => (mesh, Guess::solved(state)),
            // The step has just had this solution, and its mesh was tangled.
            Some(_) => return Ok(None),
            None => {
                let mesh = CoarseMesh::new(self.part(), &self.cores, cells as f64, true)?;
                let guess = match grid_sequencing::start(&mesh.solver, task.monitor, task.purpose.coarse_patience())? {
                    CoarseStart::Found(carrier) => grid_sequencing::guess(Some(&carrier), &mesh.solver),
                    _ => mesh.solver.identity(),
                };
                (mesh, guess)
            }
        };
        let mut settings = self.settings.clone();
        settings.tolerance = settings.tolerance.min(grid_sequencing::TOLERANCE);
        let attempt = {
            let observer = &mut observe(&mut task.diagnostics, &None, task.observer);
            mesh.solver.attempt(&settings, task.monitor, Guess { patience: STEP, ..guess }, Vec::new(), observer)?
        };
        let carried = attempt.is_valid().then(|| self.carry(CoarseSolution::new(mesh, attempt), task)).transpose()?;
        Ok(carried.filter(|carried| carried.is_valid))
    }
}
