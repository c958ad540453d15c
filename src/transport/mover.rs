//! The object that callers hold: it sets up once, and moves the mesh for each monitor.

use std::rc::Rc;
use std::time::Instant;

use super::equation::{self, Equation, State};
use super::failure::explain;
use super::measures::{Gauge, tangled_cells};
use super::run::{Ending, Run};
use super::{Iteration, Method, Settings, Sizes, newton, quasi_newton, relaxation};
use crate::compute::Cores;
use crate::error::agree;
use crate::fem::{Element, Space};
use crate::mesh::Point;
use crate::{Error, ErrorKind, Geometry, Mesh, Monitor, Quadrature, Result};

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
    /// divided by the cell's area before, and by its reference density. Zero is perfect.
    pub equidistribution: f64,
    /// The root mean square angle, in radians, from each vertex to where the exact map takes it. There
    /// is one if the monitor depends only on the distance to one place on the sphere, as `x4` does.
    pub vertex_error: Option<f64>,
    /// Cells with a corner whose signed area is not positive.
    pub tangled_cells: u64,
    /// From the partitioned mesh to the moved and checked vertices. The first solve includes the
    /// mover's set-up. Measuring the mesh is left out.
    pub seconds: f64,
    /// The first state, then each step.
    pub history: Vec<Iteration>,
}

/// A valid moved mesh.
pub(crate) struct Moved {
    state: State,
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

/// Moves the vertices of one mesh so that cell areas follow a monitor.
pub struct Mover {
    pub(crate) space: Rc<Space>,
    pub(crate) settings: Settings,
    pub(crate) moved: Option<Moved>,
    equation: Box<dyn Equation>,
    quadrature: Quadrature,
    /// Each cell's area before times its reference density, if that is not 1.
    shares: Option<Vec<f64>>,
    last_report: Option<Report>,
    unreported_seconds: f64,
}

/// Where one run of a solver ended.
struct Attempt {
    ending: Ending,
    state: State,
    points: Vec<Point>,
    history: Vec<Iteration>,
    tangled_cells: u64,
    tangled_example: Option<String>,
}

impl Attempt {
    /// Whether the discrete problem is at fault, rather than the tolerance or the iteration limit.
    fn is_dead_end(&self) -> bool {
        match self.ending {
            Ending::Converged => self.tangled_cells > 0,
            Ending::Stalled | Ending::Diverged => true,
            Ending::OutOfIterations | Ending::Rounding => false,
        }
    }
}

fn discretise(
    mesh: &Mesh,
    cores: &Cores,
    quadrature: Quadrature,
    geometry: Geometry,
) -> Result<(Rc<Space>, Box<dyn Equation>)> {
    let shape = mesh.0.cells.shape;
    let element = Element::new(cores.isa, shape, quadrature.rule(shape, mesh.is_sphere())?, geometry);
    let space = Rc::new(Space::new(mesh, element, cores));
    Ok((space.clone(), equation::for_space(&space)))
}

impl Mover {
    /// Sets up the finite elements. Collective.
    pub fn new(mesh: &Mesh, settings: &Settings) -> Result<Self> {
        let (start, part) = (Instant::now(), &*mesh.0);
        let cores = settings
            .check()
            .and_then(|()| Cores::new(settings.threads.unwrap_or_else(|| Cores::fair_share(&part.comm))));
        let quadrature = settings.quadrature.unwrap_or(Quadrature::fastest(part.cells.shape));
        let (space, equation) = discretise(mesh, &agree(&part.comm, cores)?, quadrature, settings.geometry)?;
        let settings = settings.clone();
        let mut mover = Self {
            space,
            settings,
            moved: None,
            equation,
            quadrature,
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
        let part = &*self.space.mesh.0;
        agree(&part.comm, part.check_positive(density, &[1], "reference density"))?;
        let size = |cell| {
            if self.settings.sizes == Sizes::Absolute { 1.0 } else { part.cells.polygon(cell, &part.points).area() }
        };
        let shares: Vec<f64> = density.iter().enumerate().map(|(cell, density)| density * size(cell)).collect();
        let factor = part.cells.domain.unit_area() / part.comm.sum([shares.iter().sum::<f64>()])[0];
        self.shares = Some(shares.into_iter().map(|share| factor * share).collect());
        self.apply_shares();
        Ok(())
    }

    fn apply_shares(&mut self) {
        let part = &*self.space.mesh.0;
        if let Some(shares) = &self.shares {
            let density = |(cell, share): (usize, &f64)| share / part.cells.polygon(cell, &part.points).area();
            self.equation.set_reference_density(&shares.iter().enumerate().map(density).collect::<Vec<f64>>());
        }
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
        let start = Instant::now();
        self.last_report = None;
        let (mesh, cores) = (self.space.mesh.clone(), self.space.vectors.cores.clone());
        monitor.check_domain(mesh.0.cells.domain)?;
        let mut attempt = self.attempt(monitor, Vec::new(), &mut observer)?;
        // Lobatto's few points can miss a fold where the monitor is sharper than the cells.
        let is_default = self.settings.method == Method::Newton
            && self.settings.quadrature.is_none()
            && self.settings.geometry == Geometry::Quadratic;
        if attempt.is_dead_end() && is_default && self.quadrature == Quadrature::Lobatto {
            self.quadrature = Quadrature::Gauss;
            (self.space, self.equation) = discretise(&mesh, &cores, self.quadrature, self.settings.geometry)?;
            self.apply_shares();
            attempt = self.attempt(monitor, attempt.history, &mut observer)?;
        }
        let seconds = std::mem::take(&mut self.unreported_seconds) + start.elapsed().as_secs_f64();

        let Attempt { ending, state, points, history, tangled_cells, tangled_example } = attempt;
        let measures = Gauge::new(&mesh.0, &cores, monitor, self.shares.as_deref()).measure(&points)?;
        let report = Report {
            converged: ending == Ending::Converged && tangled_cells == 0,
            iterations: history.len() - 1,
            linear_iterations: history.iter().map(|iteration| iteration.linear_iterations).sum(),
            residual: state.residual,
            theta: state.theta,
            equidistribution: measures.equidistribution,
            vertex_error: measures.vertex_error,
            tangled_cells,
            seconds,
            history,
        };
        self.last_report = Some(report.clone());
        if !report.converged {
            return Err(Error::new(
                ErrorKind::NoValidMesh,
                explain(&mesh, &self.settings, ending, &report, tangled_example),
            ));
        }
        let (densities, monitor_description) = (measures.densities, monitor.description());
        self.moved = Some(Moved { state, points, densities, monitor_description, report: report.clone() });
        Ok(report)
    }

    /// Runs the solver from the last valid mesh, and continues `history`.
    fn attempt(
        &mut self,
        monitor: &Monitor,
        history: Vec<Iteration>,
        observer: &mut dyn FnMut(&Iteration),
    ) -> Result<Attempt> {
        let (part, vectors) = (&*self.space.mesh.0, &self.space.vectors);
        let identity = || State { potential: vec![0.0; self.space.dofs.owned()], ..State::default() };
        let first = self.moved.as_ref().map_or_else(identity, |moved| moved.state.clone());
        let mut gauge = Gauge::new(part, &vectors.cores, monitor, self.shares.as_deref());
        let mut observe = |iteration: &mut Iteration, vertices: &[Point]| {
            if self.settings.diagnostics {
                let start = Instant::now();
                let measures = gauge.measure(&part.vertices.append_ghosts(vertices.to_vec()))?;
                (iteration.equidistribution, iteration.vertex_error) =
                    (Some(measures.equidistribution), measures.vertex_error);
                self.unreported_seconds -= start.elapsed().as_secs_f64();
            }
            observer(iteration);
            Ok(())
        };
        let mut run = Run::new(&self.space, &mut *self.equation, &self.settings, monitor, first, history, &mut observe);
        let ending = match self.settings.method {
            Method::Newton => newton::solve(&mut run),
            Method::QuasiNewton => quasi_newton::solve(&mut run),
            Method::Relaxation => relaxation::solve(&mut run),
        }?;
        let Run { mut state, history, .. } = run;

        let load = self.equation.load_vector();
        let [integral, area] = part.comm.sum([vectors.local_dot(load, &state.potential), vectors.local_sum(load)]);
        state.potential.iter_mut().for_each(|value| *value -= integral / area);
        let points = part.vertices.append_ghosts(state.vertices.clone());
        let (tangled_cells, tangled_example) = tangled_cells(part, &vectors.cores, &points);
        Ok(Attempt { ending, state, points, history, tangled_cells, tangled_example })
    }

    /// As [`Mesh::corner_coordinates`], for the last valid mesh.
    pub fn corner_coordinates(&self) -> Vec<[f64; 3]> {
        let part = &self.space.mesh.0;
        part.corner_coordinates(self.moved.as_ref().map_or(&part.points, |moved| &moved.points))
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
}
