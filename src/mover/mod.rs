//! The object that callers hold: it sets up once, and moves the mesh for each monitor.

mod accuracy;
mod axisymmetric;
mod correction;
mod failure;
mod fallbacks;
mod integrals;
mod measures;
mod potential;
mod report;
mod restart;
mod solve;
mod steps;
mod storage;

pub use axisymmetric::AxisymmetricMap;
pub use potential::Snapshot;
pub use report::{Report, StageReport};

use std::cell::OnceCell;
use std::rc::Rc;
use std::time::Instant;

use self::potential::Potential;
use self::solve::Purpose;
use crate::compute::Cores;
use crate::error::agree;
use crate::io::read::potential::StoredPotential;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::mesh::{BoundaryConstraints, Part, Point};
use crate::solver::grid_sequencing::CoarseMesh;
use crate::solver::tracking::Trend;
use crate::solver::{Guess, Solver};
use crate::{Format, Grid, Iteration, Mesh, Monitor, Quadrature, Result, Settings, Sizes};

/// A valid moved mesh.
#[derive(Clone)]
pub(crate) struct Moved {
    potential: Potential,
    /// The visible vertices, in unit coordinates.
    pub points: Vec<Point>,
    /// At the owned ones, to the power of the report's strength. A step in time may leave it out.
    pub monitor: Vec<f64>,
    /// The monitor's integral over each moved cell, divided by the cell's share.
    pub densities: Vec<f64>,
    pub monitor_description: String,
    pub report: Report,
}

/// A solve that has succeeded, but has changed nothing in the mover yet.
pub(crate) struct Solved {
    pub moved: Moved,
    /// The solver that later solves should use, if it is another.
    solver: Option<Solver>,
    trend: Option<Trend>,
}

type Watcher<'a> = dyn FnMut(&Iteration, &Snapshot) -> Result<()> + 'a;

/// Moves the vertices of one mesh so that cell areas follow a monitor.
pub struct Mover {
    pub(crate) settings: Settings,
    pub(crate) moved: Option<Moved>,
    mesh: Mesh,
    cores: Cores,
    /// That of the mesh itself, unless every solve so far was carried from a coarser one.
    solver: Option<Solver>,
    /// The generated mesh that was last solved on.
    coarse: Option<CoarseMesh>,
    /// See [`Mover::cells_for_smooth`].
    uniform_cells: OnceCell<Option<f64>>,
    /// Those under which every side slides. The solver's may hold some.
    constraints: Rc<BoundaryConstraints>,
    /// The formats whose models' limits apply.
    formats: Vec<Format>,
    /// What the last solve did, if it was a step in time from the one before.
    trend: Option<Trend>,
    /// Where the next solve starts, if not from the last.
    restart: Option<Guess>,
    /// The same as it was read, until there is a solver for it.
    stored: Option<StoredPotential>,
    /// Each cell's area before times its reference density, if that is not 1.
    shares: Option<Rc<[f64]>>,
    last_report: Option<Report>,
    unreported_seconds: f64,
}

impl Mover {
    /// Sets up the finite elements, unless [`Settings::accuracy`] may spare them. Collective.
    pub fn new(mesh: &Mesh, settings: &Settings) -> Result<Self> {
        let start = Instant::now();
        let part = mesh.part();
        let cores = settings
            .check()
            .and_then(|()| correction::check_limits(settings, part))
            .and_then(|()| Cores::new(settings.threads.unwrap_or_else(|| Cores::fair_share(&part.comm))));
        let cores = agree(&part.comm, cores)?;
        let settings = settings.clone();
        let mut mover = Self {
            settings,
            moved: None,
            mesh: mesh.clone(),
            cores,
            solver: None,
            coarse: None,
            stored: None,
            constraints: Rc::new(BoundaryConstraints::new(part)),
            formats: Vec::new(),
            trend: None,
            uniform_cells: OnceCell::new(),
            restart: None,
            shares: None,
            last_report: None,
            unreported_seconds: 0.0,
        };
        if mover.settings.sizes == Sizes::Absolute {
            mover.set_reference_density(&vec![1.0; part.cells.len()])?;
        }
        mover.quadrature().rule(part.cells.shape, mesh.is_sphere())?;
        if mover.carried_accuracy().is_none() {
            mover.set_up_solver()?;
        }
        mover.unreported_seconds = start.elapsed().as_secs_f64();
        Ok(mover)
    }

    /// Makes later solves give each of this rank's cells an area that is `density` times larger than
    /// they otherwise would: this is m₂ in m₁(x)·det J = m₂(ξ). Only its ratios matter. Collective.
    pub fn set_reference_density(&mut self, density: &[f64]) -> Result<()> {
        let mesh = self.mesh().clone();
        let part = mesh.part();
        agree(&part.comm, part.check_positive(density, &[1], "reference density"))?;
        let size = |cell| {
            if self.settings.sizes == Sizes::Absolute { 1.0 } else { part.cells.polytope(cell, &part.points).measure() }
        };
        let shares: Vec<f64> = density.iter().enumerate().map(|(cell, density)| density * size(cell)).collect();
        let factor = part.measure / part.comm.sum([shares.iter().sum::<f64>()])[0];
        let shares = self.shares.insert(shares.into_iter().map(|share| factor * share).collect());
        self.solver.iter_mut().for_each(|solver| solver.set_shares(shares));
        Ok(())
    }

    /// Moves the mesh so that cell areas are inversely proportional to `monitor`, in the sense of
    /// [`Settings::sizes`]. A later call starts from the last valid mesh. Collective.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Input`](crate::ErrorKind::Input) if the monitor is not positive and finite wherever it is evaluated, and
    /// [`ErrorKind::NoValidMesh`](crate::ErrorKind::NoValidMesh) if no stage reaches a valid mesh that follows it. The last valid mesh then stays.
    pub fn adapt(&mut self, monitor: &Monitor) -> Result<Report> {
        self.adapt_with_progress(monitor, |_| ())
    }

    /// As [`Mover::adapt`], and shows each iteration to `observer` as it ends.
    pub fn adapt_with_progress(&mut self, monitor: &Monitor, mut observer: impl FnMut(&Iteration)) -> Result<Report> {
        self.adapt_with_snapshots(monitor, |iteration, _| {
            observer(iteration);
            Ok(())
        })
    }

    /// As [`Mover::adapt_with_progress`], where `observer` may also [save](Snapshot::save) the solve. An
    /// error from it, which all ranks must return together, ends the solve.
    pub fn adapt_with_snapshots(
        &mut self,
        monitor: &Monitor,
        mut observer: impl FnMut(&Iteration, &Snapshot) -> Result<()>,
    ) -> Result<Report> {
        let solved = self.solve(monitor, Purpose::Output, &mut observer)?;
        let report = solved.moved.report.clone();
        self.commit(solved);
        Ok(report)
    }

    /// Solves for a host, whose mesh `is_running` in time or else is placed afresh. The last solution stays until
    /// [`Mover::commit`]. `checkpoint` is called after each iteration, and an error from it ends the solve. Collective.
    pub(crate) fn advance(
        &mut self,
        monitor: &Monitor,
        is_running: bool,
        mut checkpoint: impl FnMut() -> Result<()>,
    ) -> Result<Solved> {
        let purpose = if is_running && self.moved.is_some() { Purpose::Step } else { Purpose::Placement };
        // Only the preconditioner of the last solution's own solver is part of a stored state, so no other may count.
        if self.last_solution().is_none() {
            self.solver.iter_mut().for_each(Solver::drop_preconditioner);
        }
        self.solve(monitor, purpose, &mut |_, _| checkpoint())
    }

    pub(crate) fn commit(&mut self, Solved { moved, solver, trend }: Solved) {
        self.solver = solver.or(self.solver.take());
        self.moved = Some(moved);
        self.trend = trend;
        self.restart = None;
        self.stored = None;
    }

    /// Makes the solver of the mesh itself if there is none, and gives it any potential that was read. Collective.
    fn set_up_solver(&mut self) -> Result<()> {
        if self.solver.is_none() {
            let Settings { geometry, method, .. } = self.settings;
            let mut solver =
                Solver::new(&self.mesh, self.constraints.clone(), &self.cores, self.quadrature(), geometry, method)?;
            self.shares.iter().for_each(|shares| solver.set_shares(shares));
            self.solver = Some(solver);
        }
        self.stored.take().map_or(Ok(()), |stored| self.start_from(&stored))
    }

    fn own_solver(&self) -> &Solver {
        self.solver.as_ref().expect("it is set up before it is used")
    }

    /// At each node of each of this rank's cells. Collective among neighbours.
    pub(crate) fn potential_of(&self, moved: &Moved) -> Vec<f64> {
        moved.potential.at_nodes(&self.mesh, &self.cores)
    }

    pub(crate) fn quadrature_of(&self, moved: &Moved) -> Quadrature {
        moved.potential.quadrature(&self.mesh)
    }

    pub(crate) fn constraints(&self) -> &BoundaryConstraints {
        &self.constraints
    }

    pub(crate) fn hierarchies(&self) -> usize {
        let solvers = self.solver.iter().chain(self.coarse.as_ref().map(|coarse| &coarse.solver));
        solvers.map(Solver::hierarchies).sum()
    }

    pub(crate) fn mesh(&self) -> &Mesh {
        &self.mesh
    }

    pub(crate) fn part(&self) -> &Part {
        self.mesh().part()
    }

    pub(crate) fn cores(&self) -> &Cores {
        &self.cores
    }

    /// As [`Mesh::corner_coordinates`], for the last valid mesh.
    pub fn corner_coordinates(&self) -> Vec<[f64; 3]> {
        let part = self.part();
        part.corner_coordinates(self.moved.as_ref().map_or(&part.points, |moved| &moved.points))
    }

    /// The last valid mesh, or the mesh before any move, in the input's order. Collective.
    pub fn grid(&self) -> Grid {
        let part = self.part();
        NaturalOrder::new(part).grid(self.moved.as_ref().map_or(&part.points, |moved| &moved.points))
    }

    /// The report of the last solve that ran to an end, whether or not it reached a valid mesh.
    pub fn last_report(&self) -> Option<&Report> {
        self.last_report.as_ref()
    }

    /// The quadrature in use.
    pub fn quadrature(&self) -> Quadrature {
        let first = self.settings.quadrature.unwrap_or(Quadrature::fastest(self.part().cells.shape));
        self.solver.as_ref().map_or(first, Solver::quadrature)
    }

    /// The number of threads on this rank.
    pub fn threads(&self) -> usize {
        self.cores().threads()
    }

    /// The vector instructions in use on this rank: `avx512`, `avx2` or `portable`.
    pub fn instruction_set(&self) -> &'static str {
        self.cores().isa.name()
    }
}
