//! A discretised equation with its workspace: it takes a first guess to a solution.

use std::rc::Rc;

use super::equation::{self, Equation, State};
use super::measures::tangled_cells;
use super::run::{Ending, Observer, Run};
use super::{Iteration, Method, Settings, newton, quasi_newton, relaxation};
use crate::compute::Cores;
use crate::fem::{Element, Space};
use crate::mesh::Point;
use crate::{Geometry, Mesh, Monitor, Quadrature, Result};

/// Every method that does work is collective.
pub(super) struct Solver {
    pub space: Rc<Space>,
    pub quadrature: Quadrature,
    equation: Box<dyn Equation>,
    newton: newton::Workspace,
    /// Kept for its memory alone.
    trial: State,
}

/// Where a solve starts.
#[derive(Clone)]
pub(super) struct Guess {
    pub state: State,
    /// The factor by which the error of its recovered field must shrink.
    pub reduction: f64,
}

impl Guess {
    /// A potential alone.
    pub fn new(potential: Vec<f64>) -> Self {
        Self { state: State { potential, ..State::default() }, reduction: 1e-13 }
    }
}

/// Where a solve ended.
pub(super) struct Attempt {
    pub ending: Ending,
    pub state: State,
    /// The visible vertices.
    pub points: Vec<Point>,
    pub history: Vec<Iteration>,
    pub tangled_cells: u64,
    pub tangled_example: Option<String>,
}

impl Attempt {
    pub fn is_valid(&self) -> bool {
        self.ending == Ending::Converged && self.tangled_cells == 0
    }

    /// Whether it failed for another reason than the tolerance or the iteration limit.
    pub fn is_dead_end(&self) -> bool {
        !self.is_valid() && !matches!(self.ending, Ending::OutOfIterations | Ending::Rounding)
    }
}

impl Solver {
    pub fn new(mesh: &Mesh, cores: &Cores, quadrature: Quadrature, geometry: Geometry) -> Result<Self> {
        let shape = mesh.0.cells.shape;
        let element = Element::new(cores.isa, shape, quadrature.rule(shape, mesh.is_sphere())?, geometry);
        let space = Rc::new(Space::new(mesh, element, cores));
        Ok(Self {
            equation: equation::for_space(&space),
            newton: newton::Workspace::new(&space),
            trial: State::default(),
            space,
            quadrature,
        })
    }

    /// The same equation under Gauss quadrature, with its unknowns numbered alike.
    pub fn with_gauss(&self, shares: Option<&[f64]>) -> Result<Self> {
        let mut solver =
            Self::new(&self.space.mesh, &self.space.vectors.cores, Quadrature::Gauss, self.space.element.geometry)?;
        shares.inspect(|shares| solver.set_shares(shares));
        Ok(solver)
    }

    /// Makes the reference density such that each cell stands for its share of the domain.
    pub fn set_shares(&mut self, shares: &[f64]) {
        let part = &*self.space.mesh.0;
        let density = |(cell, share): (usize, &f64)| share / part.cells.polygon(cell, &part.points).area();
        self.equation.set_reference_density(&shares.iter().enumerate().map(density).collect::<Vec<f64>>());
    }

    pub fn identity(&self) -> Guess {
        Guess { reduction: 1.0, ..Guess::new(vec![0.0; self.space.dofs.owned()]) }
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
        let (part, vectors) = (&*self.space.mesh.0, &self.space.vectors);
        let mut run = Run::new(&self.space, &mut *self.equation, settings, monitor, guess, history, observer);
        run.trial = std::mem::take(&mut self.trial);
        let ending = match settings.method {
            Method::Newton => newton::solve(&mut run, &mut self.newton),
            Method::QuasiNewton => quasi_newton::solve(&mut run),
            Method::Relaxation => relaxation::solve(&mut run),
        }?;
        let Run { mut state, trial, history, .. } = run;
        self.trial = trial;

        let load = self.equation.load_vector();
        let [integral, area] = part.comm.sum([vectors.local_dot(load, &state.potential), vectors.local_sum(load)]);
        state.potential.iter_mut().for_each(|value| *value -= integral / area);
        let points = part.vertices.append_ghosts(state.vertices.clone());
        let (tangled_cells, tangled_example) = tangled_cells(part, &vectors.cores, &points);
        Ok(Attempt { ending, state, points, history, tangled_cells, tangled_example })
    }
}
