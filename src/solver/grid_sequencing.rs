//! Solves on coarser meshes, whose map is a first guess for the finest or, carried to its vertices, the answer.
//!
//! The optimal map depends on the domain and the monitor, and not on the mesh. So generated meshes serve
//! for any mesh that fills a rectangle, a box or the sphere.

use std::cell::OnceCell;
use std::rc::Rc;

use partition::Comm;

use super::carrier::{Carrier, LatticeValues, TileRecipe, at_nodes};
use super::iteration::{Guess, Observer};
use super::patience::Patience;
use super::settings::Settings;
use super::{Attempt, Solver};
use crate::compute::Cores;
use crate::error::agree;
use crate::fem::{Degree, Element};
use crate::mesh::{BoundaryConstraints, Part, StructuredGrid};
use crate::{Geometry, Method, Monitor, Quadrature, Result};

/// Coarser meshes than this miss too much of a typical monitor to help.
pub(crate) const FEWEST_CELLS: f64 = 200.0;

/// A coarse solve need be no closer to its solution than that is to the finer mesh's.
pub(crate) const TOLERANCE: f64 = 0.05;
/// That distance falls with the spacing, and so must the residual from each mesh to the next.
const LEAST_GAIN: f64 = 3.0;
const MOST_STEPS: usize = 60;

/// On each mesh, unless the caller has less.
pub(crate) const PATIENCE: Patience = Patience { work: 600, crosses_plateaus: true };

/// A mesh whose first residual was below this has resolved the monitor, so the next may be passed over.
const RESOLVED: f64 = 0.03;

/// A generated mesh of the domain, and its solver.
pub(crate) struct CoarseMesh {
    pub grid: StructuredGrid,
    pub solver: Solver,
    /// For the vertices of the mesh that it stands in for.
    pub recipe: OnceCell<TileRecipe>,
}

pub(crate) enum CoarseStart {
    /// The mesh is small already, or no generated one covers its domain.
    Unavailable,
    /// The coarser one found no valid mesh, which bodes ill.
    Failed,
    Found(Carrier),
}

/// The cells of a generated mesh with the spacing of `part`, if one can stand in for it.
pub(crate) fn matching_cells(part: &Part, constraints: &BoundaryConstraints) -> Option<f64> {
    let shape = part.cells.shape;
    let simplices = if shape.is_simplex() { [2.0, 6.0][shape.dimension() - 2] } else { 1.0 };
    let is_plain = part.fills_domain() && constraints.mobility.is_none() && part.pieces().count == 1;
    (is_plain && StructuredGrid::can_fill(part.cells.domain)).then(|| part.total_cells as f64 / simplices)
}

impl CoarseMesh {
    /// With about this many `cells`, for a `part` that has [`matching_cells`]. One that will have no first guess is the
    /// least likely to resolve the monitor, and should take it at the vertices alone. Collective.
    pub fn new(part: &Part, cores: &Cores, cells: f64, samples_nodes: bool) -> Result<Self> {
        Self::on(&part.comm, StructuredGrid::new(part.cells.domain, cells), cores, samples_nodes)
    }

    fn on(comm: &Comm, grid: StructuredGrid, cores: &Cores, samples_nodes: bool) -> Result<Self> {
        let mesh = grid.mesh(comm)?;
        let constraints = Rc::new(BoundaryConstraints::new(mesh.part()));
        let mut element = Element::new(
            cores.isa,
            mesh.part().cells.shape,
            Quadrature::Lobatto,
            mesh.is_sphere(),
            Geometry::Quadratic,
        )?;
        element.monitor_degree = if samples_nodes { Degree::Quadratic } else { Degree::Linear };
        Ok(Self {
            grid,
            solver: Solver::on(&mesh, element, constraints, cores, Method::Newton),
            recipe: OnceCell::new(),
        })
    }

    pub fn is(&self, cells: u64, samples_nodes: bool) -> bool {
        self.grid.cells() == cells && self.solver.samples_nodes() == samples_nodes
    }

    /// Collective.
    pub fn solve(
        &mut self,
        monitor: &Monitor,
        guess: Guess,
        tolerance: f64,
        patience: Patience,
        observer: &mut Observer,
    ) -> Result<Attempt> {
        let settings = Settings { tolerance, max_iterations: Some(MOST_STEPS), ..Settings::default() };
        self.solver.attempt(&settings, monitor, Guess { patience, ..guess }, Vec::new(), observer)
    }

    /// Collective.
    pub fn carrier(&self, attempt: &Attempt) -> Carrier {
        Carrier::new(self.grid, &self.solver.space, &attempt.state.potential)
    }
}

/// For the `solver`, from the map that a `carrier` has, or else the identity. Collective.
pub(crate) fn guess(carrier: Option<&Carrier>, solver: &Solver) -> Guess {
    let Some(carrier) = carrier else { return solver.identity() };
    let part = solver.space.mesh.part();
    let cores = &solver.space.vectors.cores;
    let jets = part.vertices.append_ghosts(carrier.jets(cores, &part.points[..part.vertices.owned()]));
    let potential = solver.space.join_cells(&at_nodes(part, cores, solver.quadrature(), &jets));
    // The first step is too inexact to notice what the mass solves leave undone.
    Guess { reduction: 1e-4, ..Guess::new(potential) }
}

/// Goes through meshes of twice the spacing of the next, up to that of the `fine` solver, with this `patience` on each.
/// Collective.
pub(crate) fn start(fine: &Solver, monitor: &Monitor, patience: Patience) -> Result<CoarseStart> {
    let part = fine.space.mesh.part();
    let coarser = |cells: &f64| Some(cells / f64::from(1 << part.cells.shape.dimension()));
    let finest = matching_cells(part, &fine.constraints).as_ref().and_then(coarser);
    let mut sizes: Vec<f64> =
        std::iter::successors(finest, coarser).take_while(|&cells| cells >= FEWEST_CELLS).collect();
    let world = &part.comm;
    let mut last: Option<Level> = None;
    let mut has_failed = false;
    while let Some(cells) = sizes.pop() {
        let grid = StructuredGrid::new(part.cells.domain, cells);
        // The ranks that hold it solve among themselves, unless the monitor needs the others.
        let holders = world.leading(if monitor.is_local() { grid.holders(world.size()) } else { world.size() });
        let solve = |comm: Comm| {
            let carrier = last.take().map(|last| last.carrier(&comm));
            let mut coarse = CoarseMesh::on(&comm, grid, &fine.space.vectors.cores, carrier.is_some())?;
            let first = Guess { least_gain: LEAST_GAIN, ..guess(carrier.as_ref(), &coarse.solver) };
            let attempt = coarse.solve(monitor, first, TOLERANCE, patience.after(has_failed), &mut |_, _, _| Ok(()))?;
            Ok((coarse, attempt))
        };
        let solved = holders.map(solve).transpose();
        let attempt = solved.as_ref().ok().and_then(Option::as_ref).map(|(_, attempt)| attempt);
        let is_resolved = attempt.is_some_and(|attempt| attempt.history[0].residual < RESOLVED);
        let verdicts = [solved.is_err(), attempt.is_some_and(Attempt::is_valid), is_resolved];
        let [is_error, is_valid, is_resolved] = world.max(verdicts.map(u8::from)).map(|verdict| verdict == 1);
        let solved = if is_error { agree(world, solved) } else { solved }?;
        has_failed = !is_valid;
        let values = solved
            .filter(|_| is_valid)
            .map(|(coarse, attempt)| LatticeValues::of(grid, &coarse.solver.space, &attempt.state.potential));
        last = is_valid.then(|| Level { grid, values: values.unwrap_or_default() });
        if is_valid && is_resolved && sizes.len() % 2 == 1 {
            sizes.pop();
        }
    }
    Ok(match last {
        Some(last) => CoarseStart::Found(last.carrier(world)),
        None if has_failed => CoarseStart::Failed,
        None => CoarseStart::Unavailable,
    })
}

/// A solution on a generated mesh, of which a rank may have no part.
struct Level {
    grid: StructuredGrid,
    values: LatticeValues,
}

impl Level {
    /// `comm` includes all that have a part. Collective.
    fn carrier(&self, comm: &Comm) -> Carrier {
        Carrier::among(comm, self.grid, &self.values)
    }
}
