//! A discretised equation with its workspace: it takes a first guess to a solution.

pub(crate) mod carrier;
pub(crate) mod grid_sequencing;
mod iteration;
mod newton;
pub(crate) mod patience;
mod quasi_newton;
mod relaxation;
mod settings;
mod storage;
pub(crate) mod tracking;

pub(crate) use iteration::{Guess, NonlinearReason, Observer};
pub use iteration::{Iteration, Stage};
pub use settings::{Limit, Method, Settings, Sizes};

use std::rc::Rc;

use self::iteration::Run;
use crate::compute::Cores;
use crate::error::agree;
use crate::fem::{Degree, Element, Space};
use crate::linalg::Vectors;
use crate::mesh::{BoundaryConstraints, Point, tangled_cells};
use crate::monge_ampere::{self, Equation, Formulation, State};
use crate::{Geometry, Mesh, Monitor, Quadrature, Result};

/// Every method that does work is collective.
pub(crate) struct Solver {
    pub space: Rc<Space>,
    pub constraints: Rc<BoundaryConstraints>,
    pub equation: Box<dyn Equation>,
    newton: newton::Workspace,
    /// Kept for its memory alone.
    trial: State,
    method: Method,
}

/// Where a solve ended.
pub(crate) struct Attempt {
    pub reason: NonlinearReason,
    pub state: State,
    /// The visible vertices.
    pub points: Vec<Point>,
    /// At the owned ones.
    pub monitor: Vec<f64>,
    pub history: Vec<Iteration>,
    pub tangled_cells: u64,
    /// If it is not valid: a tangled cell, or else the place where the equation is furthest from holding.
    pub trouble: Option<String>,
}

impl Attempt {
    pub fn is_valid(&self) -> bool {
        matches!(self.reason, NonlinearReason::Converged | NonlinearReason::Rounding) && self.tangled_cells == 0
    }

    /// Whether it failed for another reason than a limit on its steps or its work.
    pub fn is_dead_end(&self) -> bool {
        !self.is_valid() && !matches!(self.reason, NonlinearReason::OutOfIterations | NonlinearReason::Abandoned)
    }
}

impl Solver {
    pub fn new(
        mesh: &Mesh,
        constraints: Rc<BoundaryConstraints>,
        cores: &Cores,
        quadrature: Quadrature,
        geometry: Geometry,
        method: Method,
    ) -> Result<Self> {
        let element = Element::new(cores.isa, mesh.part().cells.shape, quadrature, mesh.is_sphere(), geometry)?;
        Ok(Self::on(mesh, element, constraints, cores, method))
    }

    pub fn on(
        mesh: &Mesh,
        element: Element,
        constraints: Rc<BoundaryConstraints>,
        cores: &Cores,
        method: Method,
    ) -> Self {
        let formulation = if method == Method::QuasiNewton { Formulation::Mixed } else { Formulation::Primal };
        let space = Rc::new(Space::new(mesh, element, cores));
        Self {
            equation: monge_ampere::for_space(&space, &constraints, formulation),
            newton: newton::Workspace::new(&space),
            trial: State::default(),
            method,
            space,
            constraints,
        }
    }

    pub fn samples_nodes(&self) -> bool {
        self.equation.monitor_degree() == Degree::Quadratic
    }

    /// The same with the monitor at the vertices alone, which copes better with one that is sharper than the cells.
    pub fn with_vertex_sampling(&self, shares: Option<&[f64]>) -> Result<Self> {
        let Space { mesh, vectors: Vectors { cores, .. }, element, .. } = &*self.space;
        let mut element =
            Element::new(cores.isa, element.shape, element.quadrature, mesh.is_sphere(), element.geometry)?;
        element.monitor_degree = Degree::Linear;
        let mut solver = Self::on(mesh, element, self.constraints.clone(), cores, self.method);
        shares.inspect(|shares| solver.set_shares(shares));
        Ok(solver)
    }

    /// The same equation under another quadrature or other constraints.
    pub fn variant(
        &self,
        quadrature: Quadrature,
        constraints: Rc<BoundaryConstraints>,
        shares: Option<&[f64]>,
    ) -> Result<Self> {
        let Space { mesh, vectors, element, .. } = &*self.space;
        let mut solver = Self::new(mesh, constraints, &vectors.cores, quadrature, element.geometry, self.method)?;
        shares.inspect(|shares| solver.set_shares(shares));
        Ok(solver)
    }

    pub fn with_gauss(&self, shares: Option<&[f64]>) -> Result<Self> {
        self.variant(Quadrature::Gauss, self.constraints.clone(), shares)
    }

    pub fn quadrature(&self) -> Quadrature {
        self.space.element.quadrature
    }

    /// Makes the reference density such that each cell stands for its share of the domain.
    pub fn set_shares(&mut self, shares: &[f64]) {
        let part = self.space.mesh.part();
        let density = |(cell, share): (usize, &f64)| share / part.cells.polytope(cell, &part.points).measure();
        self.equation.set_reference_density(&shares.iter().enumerate().map(density).collect::<Vec<f64>>());
    }

    pub fn identity(&self) -> Guess {
        Guess { reduction: 1.0, ..Guess::new(vec![0.0; self.space.dofs.owned()]) }
    }

    /// Frees memory that only a solve needs.
    pub fn release_workspace(&mut self) {
        self.equation.give_memory(Vec::new());
        self.trial = State::default();
    }

    pub fn drop_preconditioner(&mut self) {
        self.newton.drop_preconditioner();
    }

    /// How many multigrid hierarchies Newton's method has made.
    pub fn hierarchies(&self) -> usize {
        self.newton.preconditioners
    }

    /// Solves from `guess`, and continues `history`.
    pub fn attempt(
        &mut self,
        settings: &Settings,
        monitor: &Monitor,
        guess: Guess,
        history: Vec<Iteration>,
        observer: &mut Observer,
    ) -> Result<Attempt> {
        let part = self.space.mesh.part();
        let vectors = &self.space.vectors;
        let has_defect = guess.target.is_some();
        let mut run = Run::new(&self.space, &mut *self.equation, settings, monitor, guess, history, observer);
        run.stage = if self.constraints.holds_concave_sides { Stage::HeldSides } else { Stage::Transport };
        run.trial = std::mem::take(&mut self.trial);
        let reason = match self.method {
            Method::Newton => newton::solve(&mut run, &mut self.newton),
            Method::QuasiNewton => quasi_newton::solve(&mut run),
            Method::Relaxation => relaxation::solve(&mut run),
        }?;
        let reason = run.explain(reason);
        let Run { mut state, trial, history, .. } = run;
        self.trial = trial;
        if has_defect {
            self.equation.clear_defect(&mut state);
        }

        let load = self.equation.load_vector();
        let [integral, area] = part.comm.sum([vectors.local_dot(load, &state.potential), vectors.local_sum(load)]);
        state.potential.iter_mut().for_each(|value| *value -= integral / area);
        let points = state.mesh(part, &self.constraints);
        let mut at_points = state.monitor.clone();
        if state.vertex_sigmas.is_some() {
            let owned = &points[..at_points.len()];
            agree(&part.comm, monitor.sample(&vectors.cores, part.cells.domain, owned, &mut at_points, &mut []))?;
        }
        let (tangled_cells, trouble) = tangled_cells(part, &vectors.cores, &points);
        let mut attempt = Attempt { reason, state, points, monitor: at_points, history, tangled_cells, trouble };
        if !attempt.is_valid() && attempt.trouble.is_none() {
            attempt.trouble = self.worst_place(&attempt.state);
        }
        Ok(attempt)
    }

    /// Where the vertex with the largest residual started.
    fn worst_place(&self, state: &State) -> Option<String> {
        let part = self.space.mesh.part();
        let load = self.equation.load_vector();
        let sizes = self.space.vertex_dofs.iter().map(|&dof| (state.residual[dof as usize] / load[dof as usize]).abs());
        let [largest] = part.comm.max([sizes.clone().fold(0.0, f64::max)]);
        let domain = part.cells.domain;
        let place = sizes
            .zip(&part.points)
            .find(|&(size, _)| size == largest)
            .map(|(_, &point)| domain.describe(domain.to_user(point)));
        part.comm.first_message(place.map(String::into_bytes)).map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
    }
}
