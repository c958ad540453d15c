//! Solves on ever finer generated meshes, until the map that is carried from one gives the user's cells their accuracy.

use super::Mover;
use super::measures::Measures;
use super::potential::{Potential, Snapshot};
use super::solve::{Purpose, Task};
use crate::fem::Space;
use crate::mesh::{Point, tangled_cells};
use crate::monge_ampere::State;
use crate::solver::carrier::{Carrier, Jet, at_nodes, destination};
use crate::solver::grid_sequencing::{self, CoarseMesh, FEWEST_CELLS, matching_cells};
use crate::solver::{Attempt, Guess};
use crate::{Iteration, Quadrature, Result};

/// The next mesh is chosen to reach the first share of the accuracy, at fourth order. A map whose estimate is below
/// the second is carried to all the vertices.
const AIM: f64 = 0.85;
const PROMISING: f64 = 0.97;
const ORDER: i32 = 4;

/// The spacing falls by a factor in this range from one mesh to the next.
const REFINEMENT: [f64; 2] = [1.25, 2.5];

/// Each solve goes to this share of the equidistribution that is expected of its mesh.
pub(super) const TOLERANCE: f64 = 0.3;

/// On the user's own mesh, this share of the accuracy is as good as zero.
pub(super) const OWN_TOLERANCE: f64 = 0.03;

/// The estimate has met the error of the user's own straight cells if a finer mesh leaves this share of it.
const PLATEAU: f64 = 0.85;

/// A generated mesh may have this share of the user's resolution in cells. Simplices cost more and are less accurate,
/// so for those it may have the second.
const MOST_CELLS: [f64; 2] = [0.6, 1.0];

/// A solve on a generated mesh.
pub(super) struct CoarseSolution {
    pub mesh: CoarseMesh,
    pub attempt: Attempt,
    pub carrier: Carrier,
    /// Of the equidistribution that it gives the user's mesh.
    pub estimate: f64,
}

impl CoarseSolution {
    /// With no estimate. Collective.
    pub fn new(mesh: CoarseMesh, attempt: Attempt) -> Self {
        Self { carrier: mesh.carrier(&attempt), mesh, attempt, estimate: f64::INFINITY }
    }
}

/// The user's mesh under such a map.
pub(super) struct Carried {
    pub solution: CoarseSolution,
    /// At the visible vertices.
    pub jets: Vec<Jet>,
    pub points: Vec<Point>,
    /// Whether no cell is tangled.
    pub is_valid: bool,
    /// If the task needs them.
    pub measures: Option<Measures>,
}

impl Carried {
    /// It is not a number if it was not measured.
    pub fn equidistribution(&self) -> f64 {
        self.measures.as_ref().map_or(f64::NAN, |measures| measures.equidistribution)
    }
}

pub(super) enum Ascent {
    Reached(Box<Carried>),
    /// With the finest solution, if there is any.
    FellShort(Option<Box<CoarseSolution>>),
}

/// Every method that does work is collective.
impl Mover {
    /// The accuracy, if generated meshes can serve to reach it.
    pub(super) fn carried_accuracy(&self) -> Option<f64> {
        self.settings.accuracy.filter(|_| self.may_carry())
    }

    /// Whether a generated mesh can stand in for this one.
    pub(super) fn may_carry(&self) -> bool {
        let is_plain = self.is_default_method() && self.settings.coarse_start && self.shares.is_none();
        let is_default_scheme = self.settings.quadrature != Some(Quadrature::Gauss);
        is_plain && is_default_scheme && matching_cells(self.part(), &self.constraints).is_some()
    }

    pub(super) fn will_do(&self, carried: &Carried) -> bool {
        carried.is_valid && self.settings.accuracy.is_none_or(|accuracy| carried.equidistribution() <= accuracy)
    }

    /// The generated mesh that the last solution was carried from, if it was, and the solution there.
    pub(super) fn take_coarse_solution(&mut self) -> Result<Option<(CoarseMesh, State)>> {
        let kept = self.coarse.take();
        let Some(Potential::Carried { cells, samples_nodes, state, .. }) =
            self.moved.as_ref().map(|moved| &moved.potential)
        else {
            return Ok(None);
        };
        // A solve that failed may have left another.
        let mesh = match kept.filter(|kept| kept.is(*cells, *samples_nodes)) {
            Some(mesh) => mesh,
            None => CoarseMesh::new(self.part(), &self.cores, *cells as f64, *samples_nodes)?,
        };
        Ok(Some((mesh, State::clone(state))))
    }

    /// It begins from a `warm` solution, if there is one.
    pub(super) fn ascend(
        &self,
        accuracy: f64,
        mut warm: Option<(CoarseMesh, State)>,
        task: &mut Task,
    ) -> Result<Ascent> {
        let part = self.part();
        let dimension = part.cells.shape.dimension() as i32;
        let most = matching_cells(part, &self.constraints).unwrap_or(0.0)
            * MOST_CELLS[usize::from(part.cells.shape.is_simplex())];
        let mut cells = FEWEST_CELLS * 1.3;
        let mut tolerance = grid_sequencing::TOLERANCE;
        let mut last: Option<CoarseSolution> = None;
        let mut has_failed = false;
        while cells <= most {
            let is_warm = warm.is_some();
            let (mut mesh, guess) = match warm.take() {
                Some((mesh, state)) => (mesh, Guess::solved(state)),
                None => {
                    let carrier = last.as_ref().filter(|_| !has_failed).map(|last| &last.carrier);
                    let mesh = CoarseMesh::new(part, &self.cores, cells, carrier.is_some())?;
                    let guess = grid_sequencing::guess(carrier, &mesh.solver);
                    (mesh, guess)
                }
            };
            let grid = mesh.grid;
            let mut observe = |iteration: &mut Iteration, space: &Space, state: &State| {
                let jets = || self.jets(&Carrier::new(grid, space, &state.potential));
                if self.settings.diagnostics {
                    task.diagnostics.complete(iteration, &self.destinations_of(&jets()))?;
                }
                let quadrature = Quadrature::fastest(part.cells.shape);
                let potential = &|| at_nodes(part, &self.cores, quadrature, &jets());
                (task.observer)(iteration, &Snapshot { mesh: &self.mesh, quadrature, potential })
            };
            let goal = if is_warm { TOLERANCE * accuracy } else { tolerance };
            let patience = task.purpose.coarse_patience().after(has_failed);
            let attempt =
                mesh.solve(task.monitor, guess, goal.min(grid_sequencing::TOLERANCE), patience, &mut observe)?;
            if !attempt.is_valid() {
                // After a warm start, it begins again from the coarsest.
                has_failed = !is_warm;
                cells *= if is_warm { 1.0 } else { 2.0_f64.powi(dimension) };
                continue;
            }
            has_failed = false;

            let mut solution = CoarseSolution::new(mesh, attempt);
            solution.estimate = task.diagnostics.estimate(|points| {
                let ends = solution.carrier.jets(&self.cores, points).into_iter().zip(points);
                ends.map(|(jet, &point)| destination(part.cells.domain, point, jet)).collect()
            })?;
            if solution.estimate < PROMISING * accuracy {
                let carried = self.carry(solution, task)?;
                if self.will_do(&carried) {
                    return Ok(Ascent::Reached(Box::new(carried)));
                }
                solution = CoarseSolution { estimate: carried.equidistribution().max(accuracy), ..carried.solution };
            }

            let estimate = solution.estimate;
            let is_resolved =
                solution.attempt.history[0].residual < 3.0 * estimate && estimate < grid_sequencing::TOLERANCE;
            let is_stuck = is_resolved && last.as_ref().is_some_and(|last| estimate > PLATEAU * last.estimate);
            let wanted = (estimate / (AIM * accuracy)).powf(f64::from(ORDER).recip());
            // The last refinement should be a whole one, since a mesh costs as much as all before it.
            let refinement = if wanted > REFINEMENT[1] { (wanted / 2.0).min(2.0) } else { wanted }.max(REFINEMENT[0]);
            let solved = grid.cells() as f64;
            cells = solved * refinement.powi(dimension);
            if part.cells.shape.is_simplex() && solved * REFINEMENT[0].powi(dimension) < most {
                cells = cells.min(most);
            }
            tolerance = TOLERANCE * accuracy.max(estimate / refinement.powi(ORDER));
            last = Some(solution);
            if is_stuck {
                break;
            }
        }
        Ok(Ascent::FellShort(last.map(Box::new)))
    }

    pub(super) fn carry(&self, solution: CoarseSolution, task: &mut Task) -> Result<Carried> {
        let part = self.part();
        let owned = &part.points[..part.vertices.owned()];
        let recipe = solution.mesh.recipe.get_or_init(|| {
            let recipe = solution.carrier.recipe(&self.cores, owned);
            if task.purpose == Purpose::Output { recipe } else { recipe.keeping_charts(owned) }
        });
        let jets = part.vertices.append_ghosts(solution.carrier.jets_by(recipe, &self.cores, owned));
        let points = self.destinations_of(&jets);
        let is_valid = tangled_cells(part, &self.cores, &points).0 == 0;
        let measures = task.is_measured.then(|| task.diagnostics.measure(&points)).transpose()?;
        Ok(Carried { solution, jets, points, is_valid, measures })
    }

    /// At the visible vertices.
    pub(super) fn jets(&self, carrier: &Carrier) -> Vec<Jet> {
        let part = self.part();
        part.vertices.append_ghosts(carrier.jets(&self.cores, &part.points[..part.vertices.owned()]))
    }

    fn destinations_of(&self, jets: &[Jet]) -> Vec<Point> {
        let part = self.part();
        let domain = part.cells.domain;
        let starts = &part.points;
        let mut points = vec![[0.0; 3]; part.vertices.owned()];
        self.cores.update([&mut points], 16, |range, [points]| {
            range.zip(points).for_each(|(vertex, point)| *point = destination(domain, starts[vertex], jets[vertex]));
        });
        self.constraints.settle(part, points)
    }
}
