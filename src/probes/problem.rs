//! A solved problem, whose parts the benchmarks time one by one.

use std::rc::Rc;

use crate::compute::Cores;
use crate::fem::Stiffness;
use crate::mesh::BoundaryConstraints;
use crate::monge_ampere::{EvaluationMode, State};
use crate::solver::{Solver, grid_sequencing};
use crate::{Geometry, Mesh, Method, Monitor, Quadrature, Result, Settings};

/// Every method is collective.
pub(crate) struct BenchmarkProblem {
    solver: Solver,
    state: State,
}

impl BenchmarkProblem {
    pub fn new(mesh: &Mesh, cores: &Cores, monitor: &Monitor) -> Result<Self> {
        let mut solver = Solver::new(
            mesh,
            Rc::new(BoundaryConstraints::new(mesh.part())),
            cores,
            Quadrature::Lobatto,
            Geometry::Quadratic,
            Method::Newton,
        )?;
        let guess = match grid_sequencing::start(&solver, monitor, grid_sequencing::PATIENCE)? {
            grid_sequencing::CoarseStart::Found(carrier) => grid_sequencing::guess(Some(&carrier), &solver),
            _ => solver.identity(),
        };
        let state = solver.attempt(&Settings::default(), monitor, guess, Vec::new(), &mut |_, _, _| Ok(()))?.state;
        Ok(Self { solver, state })
    }

    pub fn residual(&mut self, monitor: &Monitor) -> Result<()> {
        self.solver.equation.evaluate(monitor, &mut self.state, 1.0, EvaluationMode::Residual)
    }

    /// The elliptic part of the last Newton step's operator.
    pub fn stiffness(&mut self, monitor: &Monitor) -> Result<Stiffness> {
        self.solver.equation.evaluate(monitor, &mut self.state, 1.0, EvaluationMode::Derivative)?;
        let tensor = self.solver.equation.take_diffusion().expect("evaluated for derivatives");
        Ok(self.solver.equation.elliptic_part(&tensor, 0.0))
    }
}
