//! The object that callers hold: it sets up once, and moves the mesh for each monitor.

mod axisymmetric;
mod failure;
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
use crate::mesh::{BoundaryConstraints, Point};
use crate::monge_ampere::State;
use crate::solver::{Attempt, Guess, NonlinearReason, Solver, continuation, grid_sequencing};
use crate::{Error, ErrorKind, Geometry, Grid, Iteration, Mesh, Method, Monitor, Quadrature, Result, Settings, Sizes};

/// A valid moved mesh.
pub(crate) struct Moved {
    state: State,
    quadrature: Quadrature,
    /// The visible vertices, in unit coordinates.
    pub points: Vec<Point>,
    /// The monitor's integral over each moved cell, divided by the cell's share.
    pub densities: Vec<f64>,
    pub monitor_description: String,
    pub report: Report,
}

impl Moved {
    pub fn potential(&self) -> &[f64] {
        &self.state.potential
    }

    /// The monitor at the owned vertices.
    pub fn monitor(&self) -> &[f64] {
        &self.state.monitor
    }
}

/// A solve between two steps.
pub struct Snapshot<'a> {
    pub(crate) space: &'a Space,
    pub(crate) potential: &'a [f64],
}

type Watcher<'a> = dyn FnMut(&Iteration, &Snapshot) -> Result<()> + 'a;

/// Moves the vertices of one mesh so that cell areas follow a monitor.
pub struct Mover {
    pub(crate) space: Rc<Space>,
    pub(crate) settings: Settings,
    pub(crate) moved: Option<Moved>,
    solver: Solver,
    /// The solution before the last, and the time between the two.
    earlier: Option<(State, f64)>,
    /// Where the next solve starts, if not from the last.
    restart: Option<Guess>,
    /// Each cell's area before times its reference density, if that is not 1.
    shares: Option<Vec<f64>>,
    last_report: Option<Report>,
    unreported_seconds: f64,
}

/// A warm start reaches at most this many of the last steps ahead.
const FARTHEST_EXTRAPOLATION: f64 = 2.0;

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
        let solver = Solver::new(mesh, Rc::new(BoundaryConstraints::new(part)), &cores, quadrature, settings.geometry)?;
        let space = solver.space.clone();
        let settings = settings.clone();
        let mut mover = Self {
            space,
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
        let part = self.space.mesh.part();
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
        let moved = self.solve(monitor, 0.0, true, &mut observer)?;
        let report = moved.report.clone();
        self.commit(moved, 0.0);
        Ok(report)
    }

    /// Solves for a time `dt` after the last solution, which stays until [`Mover::commit`]. The mesh is
    /// measured only if diagnostics are on. Collective.
    pub(crate) fn advance(&mut self, monitor: &Monitor, dt: f64) -> Result<Moved> {
        self.solve(monitor, dt, self.settings.diagnostics, &mut |_, _| Ok(()))
    }

    pub(crate) fn commit(&mut self, moved: Moved, dt: f64) {
        let is_alike = |last: &Moved| dt > 0.0 && last.quadrature == self.space.element.quadrature;
        self.earlier = self.moved.replace(moved).filter(is_alike).map(|last| (last.state, dt));
        self.restart = None;
    }

    /// Changes to Gauss quadrature, unless the settings name one. Collective.
    pub(crate) fn prefer_gauss(&mut self) -> Result<()> {
        if self.settings.quadrature.is_none() && self.solver.quadrature() != Quadrature::Gauss {
            self.solver = self.solver.with_gauss(self.shares.as_deref())?;
            self.space = self.solver.space.clone();
            // A triangle's nodes change.
            (self.moved, self.earlier) = (None, None);
        }
        Ok(())
    }

    /// Makes the next solve start from a potential, given at each node of each of this rank's cells.
    pub(crate) fn start_from(&mut self, potential: &[f64]) {
        self.restart = Some(Guess::new(self.space.join_cells(potential)));
    }

    pub(crate) fn constraints(&self) -> &BoundaryConstraints {
        &self.solver.constraints
    }

    pub(crate) fn hierarchies(&self) -> usize {
        self.solver.hierarchies()
    }

    fn solve(&mut self, monitor: &Monitor, dt: f64, measured: bool, observer: &mut Watcher) -> Result<Moved> {
        let start = Instant::now();
        self.last_report = None;
        let mesh = self.space.mesh.clone();
        let cores = self.space.vectors.cores.clone();
        monitor.check_domain(mesh.part().cells.domain)?;
        let attempt = self.solve_with_fallbacks(monitor, dt, observer)?;
        let seconds = std::mem::take(&mut self.unreported_seconds) + start.elapsed().as_secs_f64();

        if measured {
            // Measuring, and the writing that tends to follow, would otherwise raise the peak.
            self.solver.release_workspace();
        }
        let converged = attempt.is_valid();
        let Attempt { reason, state, points, history, tangled_cells, trouble, strength } = attempt;
        let measures = measured
            .then(|| Diagnostics::new(mesh.part(), &cores, monitor, self.shares.as_deref()).measure(&points))
            .transpose()?;
        let report = Report {
            converged,
            at_rounding_floor: reason == NonlinearReason::Rounding,
            strength,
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
        let densities = measures.map(|measures| measures.densities).unwrap_or_default();
        Ok(Moved {
            state,
            quadrature: self.quadrature(),
            points,
            densities,
            monitor_description: monitor.description(),
            report,
        })
    }

    /// Tries the best guess, then safer ones, then a safer quadrature, and then a weaker monitor. The
    /// strength of a failure is the greatest that did not fail.
    fn solve_with_fallbacks(&mut self, monitor: &Monitor, dt: f64, observer: &mut Watcher) -> Result<Attempt> {
        let settings = &self.settings;
        let shares = &self.shares;
        let mesh = self.space.mesh.clone();
        let cores = self.space.vectors.cores.clone();
        let mut diagnostics = Diagnostics::new(mesh.part(), &cores, monitor, shares.as_deref());
        let mut measuring = 0.0;
        let mut observe = |iteration: &mut Iteration, space: &Space, state: &State| {
            if settings.diagnostics {
                let start = Instant::now();
                let measures = diagnostics.measure(&mesh.part().vertices.append_ghosts(state.vertices.clone()))?;
                (iteration.equidistribution, iteration.vertex_error) =
                    (Some(measures.equidistribution), measures.vertex_error);
                measuring += start.elapsed().as_secs_f64();
            }
            observer(iteration, &Snapshot { space, potential: &state.potential })
        };
        let last = self.moved.as_ref().filter(|moved| moved.quadrature == self.quadrature()).map(|moved| &moved.state);
        let trend = last.zip(self.earlier.as_ref()).filter(|_| dt > 0.0);
        let best = || {
            self.restart.clone().or_else(|| {
                trend.map(|(last, (earlier, gap))| extrapolate(last, earlier, (dt / gap).min(FARTHEST_EXTRAPOLATION)))
            })
        };
        let still = || last.map(|state| Guess::solved(state.clone()));
        // The coarse meshes know nothing of this mesh's reference density.
        let is_usual = settings.method == Method::Newton && settings.geometry == Geometry::Quadratic;
        let wants_coarse =
            settings.coarse_start && is_usual && shares.is_none() && last.is_none() && self.restart.is_none();
        let coarse = if wants_coarse {
            mesh.part().comm.phase("coarse_start", || grid_sequencing::guess(&self.solver, monitor))?
        } else {
            None
        };
        let mut guesses = coarse
            .into_iter()
            .chain([&best as &dyn Fn() -> Option<Guess>, &still].into_iter().filter_map(|guess| guess()));
        let mut history = Vec::new();
        let mut attempt = loop {
            let guess = guesses.next();
            let is_cold = guess.is_none();
            let attempt = self.solver.attempt(
                settings,
                monitor,
                guess.unwrap_or_else(|| self.solver.identity()),
                history,
                &mut observe,
            )?;
            if is_cold || !attempt.is_dead_end() {
                break attempt;
            }
            history = attempt.history;
        };
        // Lobatto's few points can miss a fold where the monitor is sharper than the cells.
        if attempt.is_dead_end()
            && is_usual
            && settings.quadrature.is_none()
            && self.solver.quadrature() == Quadrature::Lobatto
            && !mesh.part().cells.shape.is_solid()
            && self.solver.constraints.mobility.is_none()
            && self.solver.constraints.outline.is_none()
        {
            let mut solver = self.solver.with_gauss(shares.as_deref())?;
            attempt = solver.attempt(settings, monitor, solver.identity(), attempt.history, &mut observe)?;
            if attempt.is_valid() {
                (self.space, self.solver) = (solver.space.clone(), solver);
            }
        }
        if attempt.is_dead_end()
            && settings.method == Method::Newton
            && (mesh.part().is_bounded || settings.accept_partial)
        {
            attempt = match continuation::strongest(&mut self.solver, settings, monitor, attempt, &mut observe)? {
                (Some(best), _) if best.strength == 1.0 || settings.accept_partial => best,
                (best, failure) => Attempt { strength: best.map_or(0.0, |best| best.strength), ..failure },
            };
        } else if !attempt.is_valid() {
            attempt.strength = 0.0;
        }
        self.unreported_seconds -= measuring;
        Ok(attempt)
    }

    /// As [`Mesh::corner_coordinates`], for the last valid mesh.
    pub fn corner_coordinates(&self) -> Vec<[f64; 3]> {
        let part = self.space.mesh.part();
        part.corner_coordinates(self.moved.as_ref().map_or(&part.points, |moved| &moved.points))
    }

    /// The last valid mesh, or the mesh before any move, in the input's order. Collective.
    pub fn grid(&self) -> Grid {
        let part = self.space.mesh.part();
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
        self.space.vectors.cores.threads()
    }

    /// The vector instructions in use on this rank: `avx512`, `avx2` or `portable`.
    pub fn instruction_set(&self) -> &'static str {
        self.space.element.isa.name()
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
