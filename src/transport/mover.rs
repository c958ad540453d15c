//! The object that callers hold: it sets up once, and moves the mesh for each monitor.

use std::rc::Rc;
use std::time::Instant;

use super::equation::{self, Equation, State};
use super::run::{Ending, Run};
use super::{Iteration, Method, Settings, measures, newton, relaxation};
use crate::compute::Cores;
use crate::error::agree;
use crate::fem::{Element, Space};
use crate::mesh::Point;
use crate::{Error, ErrorKind, Mesh, Monitor, Quadrature, Result};

/// What a solve did. It is the same on every rank, apart from the time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// Whether the residual reached the tolerance with no cell tangled.
    pub converged: bool,
    /// Nonlinear steps, rejected ones included.
    pub iterations: usize,
    /// Krylov iterations in all steps together.
    pub linear_iterations: usize,
    /// ‖⟨v, ρ − θ⟩‖ / ‖⟨v, θ⟩‖, where ρ is the monitor times the area ratio.
    pub residual: f64,
    /// The mean of ρ.
    pub theta: f64,
    /// The coefficient of variation, over the cells, of the monitor's integral over the moved cell
    /// divided by the cell's area before. Zero is perfect.
    pub equidistribution: f64,
    /// Cells with a corner whose signed area is not positive.
    pub tangled_cells: u64,
    /// From the partitioned mesh to the moved and checked vertices. The first solve includes the
    /// mover's set-up.
    pub seconds: f64,
    /// The first state, then each step.
    pub history: Vec<Iteration>,
}

/// A valid moved mesh.
pub(crate) struct Moved {
    state: State,
    /// The visible vertices, in unit coordinates.
    pub points: Vec<Point>,
    /// The monitor's integral over each moved cell, divided by the cell's area before.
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

/// Moves the vertices of one mesh so that cell areas follow a monitor.
pub struct Mover {
    pub(crate) space: Rc<Space>,
    pub(crate) settings: Settings,
    pub(crate) moved: Option<Moved>,
    equation: Box<dyn Equation>,
    quadrature: Quadrature,
    last_report: Option<Report>,
    unreported_seconds: f64,
}

impl Mover {
    /// Sets up the finite elements. Collective.
    pub fn new(mesh: &Mesh, settings: &Settings) -> Result<Self> {
        let start = Instant::now();
        let (comm, shape) = (&mesh.0.comm, mesh.0.cells.shape);
        let quadrature = settings.quadrature.unwrap_or(Quadrature::fastest(shape));
        let prepare = || {
            settings.check()?;
            Ok((
                quadrature.rule(shape, mesh.is_sphere())?,
                Cores::new(settings.threads.unwrap_or_else(|| Cores::fair_share(comm)))?,
            ))
        };
        let (rule, cores) = agree(comm, prepare())?;
        let space = Rc::new(Space::new(mesh, Element::new(cores.isa, shape, rule), &cores));
        let equation = equation::for_space(&space);
        let unreported_seconds = start.elapsed().as_secs_f64();
        Ok(Self {
            space,
            settings: settings.clone(),
            moved: None,
            equation,
            quadrature,
            last_report: None,
            unreported_seconds,
        })
    }

    /// Moves the mesh so that each cell's area, relative to its area in the original mesh, is
    /// inversely proportional to `monitor`. A later call starts from the last valid mesh. Collective.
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
        let start = Instant::now();
        self.last_report = None;
        let (part, vectors) = (&*self.space.mesh.0, &self.space.vectors);
        monitor.check_domain(part.cells.domain)?;
        let identity = || State { potential: vec![0.0; self.space.dofs.owned()], ..State::default() };
        let first = self.moved.as_ref().map_or_else(identity, |moved| moved.state.clone());
        let mut run = Run::new(&self.space, &mut *self.equation, &self.settings, monitor, first, &mut observer);
        let ending = match self.settings.method {
            Method::Newton => newton::solve(&mut run),
            Method::Relaxation => relaxation::solve(&mut run),
        }?;
        let Run { mut state, history, .. } = run;

        let load = self.equation.load_vector();
        let [integral, area] = part.comm.sum([vectors.local_dot(load, &state.potential), vectors.local_sum(load)]);
        state.potential.iter_mut().for_each(|value| *value -= integral / area);
        let points = part.vertices.append_ghosts(state.vertices.clone());
        let (tangled_cells, example) = measures::tangled_cells(part, &vectors.cores, &points);
        let seconds = std::mem::take(&mut self.unreported_seconds) + start.elapsed().as_secs_f64();

        let densities = measures::densities(part, &vectors.cores, monitor, &points)?;
        let report = Report {
            converged: ending == Ending::Converged && tangled_cells == 0,
            iterations: history.len() - 1,
            linear_iterations: history.iter().map(|iteration| iteration.linear_iterations).sum(),
            residual: state.residual,
            theta: state.theta,
            equidistribution: measures::variation(part, &densities),
            tangled_cells,
            seconds,
            history,
        };
        self.last_report = Some(report.clone());
        if !report.converged {
            return Err(Error::new(ErrorKind::NoValidMesh, self.explain(ending, &report, example)));
        }
        self.moved = Some(Moved {
            state,
            points,
            densities,
            monitor_description: monitor.description(),
            report: report.clone(),
        });
        Ok(report)
    }

    /// The report of the last solve that ran to an end, whether or not it reached a valid mesh.
    pub fn last_report(&self) -> Option<&Report> {
        self.last_report.as_ref()
    }

    /// The quadrature in use.
    pub fn quadrature(&self) -> Quadrature {
        self.quadrature
    }

    /// The number of threads on this rank.
    pub fn threads(&self) -> usize {
        self.space.vectors.cores.threads()
    }

    /// The vector instructions in use on this rank: `avx512`, `avx2` or `portable`.
    pub fn instruction_set(&self) -> &'static str {
        self.space.element.isa.name()
    }

    /// What went wrong, and what to try.
    #[cold]
    fn explain(&self, ending: Ending, report: &Report, tangled: Option<String>) -> String {
        const GENTLER: &str = "the monitor is too sharp or too strong for this mesh: use a finer mesh, a smoother monitor (--smooth, for data) or a lower contrast (--ratio)";
        let (method, steps, residual) = (self.settings.method.name(), report.iterations, report.residual);
        let after = format!("after {steps} iterations, at residual {residual:.1e}");
        match (ending, self.settings.dt) {
            (Ending::Converged, _) => {
                format!(
                    "the moved mesh has {} tangled cells, among them {}; {GENTLER}",
                    report.tangled_cells,
                    tangled.unwrap_or_default()
                )
            }
            (Ending::OutOfIterations, _) => {
                format!("{method} had not converged {after}; raise --max-iterations, or --tol if that is close enough")
            }
            (Ending::Stalled, _) if residual < 1e-9 => {
                format!("{method} stalled {after}, where rounding takes over; raise --tol")
            }
            (Ending::Stalled | Ending::Diverged, Some(dt)) => {
                format!(
                    "{method} with --dt {dt} is unstable: it stopped {after}; lower --dt, leave it out, or use --method newton"
                )
            }
            (Ending::Stalled | Ending::Diverged, None) => {
                let seam =
                    if self.space.mesh.is_sphere() { "" } else { ". On a periodic mesh it must be periodic too" };
                format!("{method} stalled {after}; {GENTLER}{seam}")
            }
        }
    }
}
