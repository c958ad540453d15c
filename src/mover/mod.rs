//! The object that callers hold: it sets up once, and moves the mesh for each monitor.

mod axisymmetric;
mod failure;
mod fallbacks;
mod measures;
mod report;
mod restart;

pub use axisymmetric::AxisymmetricMap;
pub use report::Report;

use std::rc::Rc;
use std::time::Instant;

use self::failure::explain;
use self::measures::Diagnostics;
use crate::compute::Cores;
use crate::error::agree;
use crate::fem::Space;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::mesh::{BoundaryConstraints, Part, Point};
use crate::monge_ampere::State;
use crate::solver::{Attempt, Guess, NonlinearReason, Solver};
use crate::{Error, ErrorKind, Grid, Iteration, Mesh, Monitor, Quadrature, Result, Settings, Sizes};

/// A valid moved mesh.
pub(crate) struct Moved {
    state: State,
    /// The space of its potential, which need not be that of the next solve.
    pub space: Rc<Space>,
    /// The visible vertices, in unit coordinates.
    pub points: Vec<Point>,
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
        &self.state.monitor
    }
}

/// A solve that has succeeded, but has changed nothing in the mover yet.
pub(crate) struct Solved {
    pub moved: Moved,
    /// The solver that later solves should use, if it is another.
    solver: Option<Solver>,
}

/// Where the last fallback ended.
struct Resolution {
    attempt: Attempt,
    /// The greatest power of the monitor that gave a valid mesh, or 0.
    valid_strength: f64,
    /// The solver that reached it, if that is not the mover's own.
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
            .and_then(|()| Cores::new(settings.threads.unwrap_or_else(|| Cores::fair_share(&part.comm))));
        let quadrature = settings.quadrature.unwrap_or(Quadrature::fastest(part.cells.shape));
        let cores = agree(&part.comm, cores)?;
        let solver = Solver::new(
            mesh,
            Rc::new(BoundaryConstraints::new(part)),
            &cores,
            quadrature,
            settings.geometry,
            settings.method,
        )?;
        let settings = settings.clone();
        let mut mover = Self {
            settings,
            moved: None,
            solver,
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
    /// [`ErrorKind::Input`] if the monitor is not positive and finite wherever it is evaluated, and
    /// [`ErrorKind::NoValidMesh`] if the solve stalls or a cell tangles. The last valid mesh then stays.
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
        let is_alike = |last: &Moved| dt > 0.0 && last.quadrature() == quadrature;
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
        &self.solver.constraints
    }

    pub(crate) fn hierarchies(&self) -> usize {
        self.solver.hierarchies()
    }

    fn solve(&mut self, monitor: &Monitor, dt: f64, measured: bool, observer: &mut Watcher) -> Result<Solved> {
        let start = Instant::now();
        self.last_report = None;
        let mesh = self.mesh().clone();
        let part = mesh.part();
        let cores = self.cores().clone();
        let shares = self.shares.clone();
        monitor.check_domain(part.cells.domain)?;
        let mut diagnostics = Diagnostics::new(part, &cores, monitor, shares.as_deref());
        let measures_steps = self.settings.diagnostics;
        let mut measuring = 0.0;
        let mut observe = |iteration: &mut Iteration, space: &Space, state: &State| {
            if measures_steps {
                let start = Instant::now();
                let measures = diagnostics.measure(&part.vertices.append_ghosts(state.vertices.clone()))?;
                iteration.equidistribution = Some(measures.equidistribution);
                iteration.vertex_error = measures.vertex_error;
                measuring += start.elapsed().as_secs_f64();
            }
            observer(iteration, &Snapshot { space, potential: &state.potential })
        };
        let Resolution { attempt, valid_strength, mut solver } =
            self.solve_with_fallbacks(monitor, dt, &mut observe)?;
        let seconds = std::mem::take(&mut self.unreported_seconds) + start.elapsed().as_secs_f64() - measuring;

        if measured {
            // Measuring, and the writing that tends to follow, would otherwise raise the peak.
            solver.iter_mut().chain([&mut self.solver]).for_each(Solver::release_workspace);
        }
        let converged = attempt.is_valid();
        let Attempt { reason, state, points, history, tangled_cells, trouble, .. } = attempt;
        let measures = measured.then(|| diagnostics.measure(&points)).transpose()?;
        let report = Report {
            converged,
            at_rounding_floor: reason == NonlinearReason::Rounding,
            strength: valid_strength,
            iterations: history.len() - 1,
            linear_iterations: history.iter().map(|iteration| iteration.linear_iterations).sum(),
            residual: state.residual_norm,
            theta: state.theta,
            equidistribution: measures.as_ref().map_or(f64::NAN, |measures| measures.equidistribution),
            vertex_error: measures.as_ref().and_then(|measures| measures.vertex_error),
            tangled_cells,
            seconds,
            history,
        };
        self.last_report = Some(report.clone());
        if !converged {
            return Err(Error::new(ErrorKind::NoValidMesh, explain(&mesh, &self.settings, reason, &report, trouble)));
        }
        let moved = Moved {
            state,
            space: solver.as_ref().unwrap_or(&self.solver).space.clone(),
            points,
            densities: measures.map(|measures| measures.densities).unwrap_or_default(),
            monitor_description: monitor.description(),
            report,
        };
        Ok(Solved { moved, solver })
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
