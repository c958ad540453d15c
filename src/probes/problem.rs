//! A solved problem, whose parts the benchmarks time one by one.

use std::rc::Rc;

use crate::compute::Cores;
use crate::fem::Stiffness;
use crate::mesh::Walls;
use crate::monge_ampere::{Detail, State};
use crate::solver::{Solver, grid_sequencing};
use crate::{Geometry, Mesh, Monitor, Quadrature, Result, Settings};

/// Every method is collective.
pub(crate) struct Specimen {
    solver: Solver,
    state: State,
}

impl Specimen {
    pub fn new(mesh: &Mesh, cores: &Cores, monitor: &Monitor) -> Result<Self> {
        let mut solver =
            Solver::new(mesh, Rc::new(Walls::new(&mesh.0)), cores, Quadrature::Lobatto, Geometry::Quadratic)?;
        let guess = grid_sequencing::guess(&solver, monitor)?.unwrap_or_else(|| solver.identity());
        let state = solver.attempt(&Settings::default(), monitor, guess, Vec::new(), &mut |_, _, _| Ok(()))?.state;
        Ok(Self { solver, state })
    }

    pub fn residual(&mut self, monitor: &Monitor) -> Result<()> {
        self.solver.equation.evaluate(monitor, &mut self.state, 1.0, Detail::Residual)
    }

    /// The elliptic part of the last Newton step's operator.
    pub fn stiffness(&mut self, monitor: &Monitor) -> Result<Stiffness> {
        self.solver.equation.evaluate(monitor, &mut self.state, 1.0, Detail::Derivative)?;
        Ok(self.solver.equation.elliptic_part(0.0))
    }
}
