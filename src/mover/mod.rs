//! The object that callers hold: it sets up once, and moves the mesh for each monitor.

mod axisymmetric;
mod correction;
mod failure;
mod fallbacks;
mod measures;
mod report;
mod restart;
mod solve;

pub use axisymmetric::AxisymmetricMap;
pub use report::{Report, StageReport};

use std::rc::Rc;
use std::time::Instant;

use crate::compute::Cores;
use crate::error::agree;
use crate::fem::Space;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::mesh::{BoundaryConstraints, Part, Point};
use crate::monge_ampere::State;
use crate::solver::{Guess, Solver};
use crate::{Format, Grid, Iteration, Mesh, Monitor, Quadrature, Result, Settings, Sizes};

/// A valid moved mesh.
pub(crate) struct Moved {
    /// Where optimal transport ended, whether or not the shape stage went on from there.
    state: State,
    /// Whether that was a solution.
    is_transported: bool,
    /// The space of its potential, which need not be that of the next solve.
    pub space: Rc<Space>,
    /// The visible vertices, in unit coordinates.
    pub points: Vec<Point>,
    /// At the owned ones, to the power of the report's strength.
    monitor: Vec<f64>,
    /// The monitor's integral over each moved cell, divided by the cell's share.
    pub densities: Vec<f64>,
    pub monitor_description: String,
    pub report: Report,
}

impl Moved {
    pub fn quadrature(&self) -> Quadrature {
        self.space.element.quadrature
    }

    /// At each node of each of this rank's cells. Collective among neighbours.
    pub fn potential(&self) -> Vec<f64> {
        self.space.by_cell(&self.state.potential)
    }

    /// The monitor at the owned vertices.
    pub fn monitor(&self) -> &[f64] {
        &self.monitor
    }
}

/// A solve that has succeeded, but has changed nothing in the mover yet.
pub(crate) struct Solved {
    pub moved: Moved,
    /// The solver that later solves should use, if it is another.
    solver: Option<Solver>,
}

/// A solve between two steps.
pub struct Snapshot<'a> {
    pub(crate) space: &'a Space,
    pub(crate) potential: &'a [f64],
}

type Watcher<'a> = dyn FnMut(&Iteration, &Snapshot) -> Result<()> + 'a;

/// Moves the vertices of one mesh so that cell areas follow a monitor.
pub struct Mover {
    pub(crate) settings: Settings,
    pub(crate) moved: Option<Moved>,
    solver: Solver,
    /// Those under which every side slides. The solver's may hold some.
    constraints: Rc<BoundaryConstraints>,
    /// The formats whose models' limits apply.
    destinations: Vec<Format>,
    /// The solution before the last, and the time between the two.
    earlier: Option<(State, f64)>,
    /// Where the next solve starts, if not from the last.
    restart: Option<Guess>,
    /// Each cell's area before times its reference density, if that is not 1.
    shares: Option<Rc<[f64]>>,
    last_report: Option<Report>,
    unreported_seconds: f64,
}

impl Mover {
    /// Sets up the finite elements. Collective.
    pub fn new(mesh: &Mesh, settings: &Settings) -> Result<Self> {
        let start = Instant::now();
        let part = mesh.part();
        let cores = settings
            .check()
            .and_then(|()| correction::check_limits(settings, part))
            .and_then(|()| Cores::new(settings.threads.unwrap_or_else(|| Cores::fair_share(&part.comm))));
        let quadrature = settings.quadrature.unwrap_or(Quadrature::fastest(part.cells.shape));
        let cores = agree(&part.comm, cores)?;
        let constraints = Rc::new(BoundaryConstraints::new(part));
        let solver = Solver::new(mesh, constraints.clone(), &cores, quadrature, settings.geometry, settings.method)?;
        let settings = settings.clone();
        let mut mover = Self {
            settings,
            moved: None,
            solver,
            constraints,
            destinations: Vec::new(),
            earlier: None,
            restart: None,
            shares: None,
            last_report: None,
            unreported_seconds: 0.0,
        };
        if mover.settings.sizes == Sizes::Absolute {
            mover.set_reference_density(&vec![1.0; part.cells.len()])?;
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
        self.solver.set_shares(self.shares.insert(shares.into_iter().map(|share| factor * share).collect()));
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
        let solved = self.solve(monitor, 0.0, true, &mut observer)?;
        let report = solved.moved.report.clone();
        self.commit(solved, 0.0);
        Ok(report)
    }

    /// Solves for a time `dt` after the last solution, which stays until [`Mover::commit`]. The mesh is
    /// measured only if diagnostics are on. Collective.
    pub(crate) fn advance(&mut self, monitor: &Monitor, dt: f64) -> Result<Solved> {
        self.solve(monitor, dt, self.settings.diagnostics, &mut |_, _| Ok(()))
    }

    pub(crate) fn commit(&mut self, Solved { moved, solver }: Solved, dt: f64) {
        if let Some(solver) = solver {
            self.solver = solver;
        }
        let quadrature = moved.quadrature();
        let is_alike = |last: &Moved| dt > 0.0 && last.is_transported && last.quadrature() == quadrature;
        self.earlier = self.moved.replace(moved).filter(is_alike).map(|last| (last.state, dt));
        self.restart = None;
    }

    /// Changes to Gauss quadrature, unless the settings name one. Collective.
    pub(crate) fn prefer_gauss(&mut self) -> Result<()> {
        if self.settings.quadrature.is_none() && self.solver.quadrature() != Quadrature::Gauss {
            self.solver = self.solver.with_gauss(self.shares.as_deref())?;
        }
        Ok(())
    }

    /// Makes the next solve start from a potential, given at each node of each of this rank's cells.
    pub(crate) fn start_from(&mut self, potential: &[f64]) {
        self.restart = Some(Guess::new(self.solver.space.join_cells(potential)));
    }

    pub(crate) fn constraints(&self) -> &BoundaryConstraints {
        &self.constraints
    }

    pub(crate) fn hierarchies(&self) -> usize {
        self.solver.hierarchies()
    }

    pub(crate) fn mesh(&self) -> &Mesh {
        &self.solver.space.mesh
    }

    pub(crate) fn part(&self) -> &Part {
        self.mesh().part()
    }

    pub(crate) fn cores(&self) -> &Cores {
        &self.solver.space.vectors.cores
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
        self.solver.quadrature()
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
