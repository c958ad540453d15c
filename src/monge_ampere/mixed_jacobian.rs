//! The paper's approximate Jacobian of the mixed problem, and its linear solver.
//!
//! The unknowns are φ and σ, and the residual is F / θ together with G = M σ − moments(φ). With the
//! monitor held fixed, a step solves
//!
//! ```text
//! [ −E  −B ] [δφ]   [ F/θ ]      B = ∂F/∂σ / θ,   E = ∂F/∂φ / θ, which is zero on the plane,
//! [ −C   M ] [δσ] = [ −G  ]      C = ∂moments/∂φ.
//! ```

use std::rc::Rc;

use super::kernels::cellwise::Linearisation;
use super::kernels::moments::{KernelScratch, Kernels, LinearisationPoint};
use super::law::Law;
use super::state::{FreeSigma, State};
use crate::fem::{Degree, Mass, Metric, Pattern, RieszCycle, Space, Start, Stiffness, Table};
use crate::linalg::{Gmres, Outcome, StoppingCriterion};

const RESTART: usize = 30;

/// The paper asks for 10⁻⁵. The outer iteration converges linearly, and takes as many steps with this.
const STOP: StoppingCriterion = StoppingCriterion { tolerance: 1e-3, max_iterations: 300 };

/// How far the preconditioner solves with the mass matrix.
const MASS_REDUCTION: f64 = 0.05;

pub(crate) struct MixedJacobian<const SIGMA: usize> {
    pattern: Pattern,
    /// From weights to a cell's mass matrix.
    products: Table,
    /// Each entry of E, of B and of C.
    by_potential: Vec<[f32; 1]>,
    by_sigma: Vec<[f32; SIGMA]>,
    moments: Vec<[f32; SIGMA]>,
    riesz: RieszCycle,
    gmres: Gmres,
    krylov_basis: Vec<f64>,
}

/// What the linear solve borrows from the equation.
pub(crate) struct MixedContext<'a> {
    pub space: &'a Space,
    pub load_vector: &'a [f64],
    pub area: f64,
}

impl<const SIGMA: usize> MixedJacobian<SIGMA> {
    /// Collective.
    pub fn new<const TDIM: usize, const GDIM: usize>(space: &Rc<Space>, metric: &Metric<TDIM, GDIM>) -> Self {
        Self {
            pattern: Pattern::new(space),
            products: space.element.cell.quadratic.mass(),
            by_potential: Vec::new(),
            by_sigma: Vec::new(),
            moments: Vec::new(),
            riesz: RieszCycle::new(
                &Stiffness::laplacian(space, metric),
                [Degree::Quadratic, Degree::Linear].map(|degree| Mass::matrix(space, metric, degree)),
            ),
            gmres: Gmres::new(&space.vectors, RESTART, None),
            krylov_basis: Vec::new(),
        }
    }

    pub fn assemble<Map: Law<GDIM, SIGMA>, const TDIM: usize, const GDIM: usize, const FIELDS: usize>(
        &mut self,
        space: &Space,
        kernels: &Kernels<Map, TDIM, GDIM, SIGMA, FIELDS>,
        linearisation_point: &LinearisationPoint<GDIM>,
        linearisation: &[Linearisation<GDIM, SIGMA>],
        theta: f64,
    ) {
        let pattern = &self.pattern;
        let products = &self.products;
        let scale = theta.recip();
        pattern.assemble(
            space,
            &mut self.by_sigma,
            |batch, matrices, scratch: &mut KernelScratch<TDIM, GDIM, SIGMA>| {
                kernels.density_by_sigma(batch, linearisation, scale, scratch);
                products.apply(&scratch.sigma, matrices);
            },
        );
        // In a flat domain with straight sides C is constant.
        if Map::CURVED || kernels.outline.is_some() || self.moments.is_empty() {
            pattern.assemble(space, &mut self.moments, |batch, matrices, scratch| {
                kernels.moments_by_potential(batch, linearisation_point, matrices, scratch)
            });
        }
        if Map::CURVED {
            pattern.assemble(space, &mut self.by_potential, |batch, matrices, scratch| {
                kernels.density_by_potential(batch, linearisation, scale, matrices, scratch)
            });
        }
    }

    /// Writes δφ, then δσ, into `step`. The preconditioner is block Gauss–Seidel with the Riesz map in
    /// place of the diagonal blocks. Collective.
    pub fn solve(
        &mut self,
        context: &MixedContext,
        mass: &mut Mass,
        curved: bool,
        state: &State,
        step: &mut Vec<f64>,
    ) -> Outcome {
        let Self { pattern, by_potential, by_sigma, moments, riesz, gmres, krylov_basis, .. } = self;
        let space = context.space;
        let vectors = &context.space.vectors;
        let n = context.space.dofs.owned();
        let FreeSigma { mismatch, .. } = state.free_sigma.as_ref().expect("σ is an unknown");
        let rhs: Vec<f64> =
            state.residual.iter().map(|entry| entry / state.theta).chain(mismatch.iter().map(|entry| -entry)).collect();
        step.resize(rhs.len(), 0.0);
        let times_moments = |potential: &[f64], result: &mut [f64]| {
            pattern.multiply::<SIGMA, 1, SIGMA>(
                space,
                moments,
                potential,
                result,
                #[inline(always)]
                |entry, [x], sum| (0..SIGMA).for_each(|k| sum[k] += f64::from(entry[k]) * x),
            );
        };
        let mass = std::cell::RefCell::new(mass);
        let mut scalar = vec![0.0; n];
        let mut tensor = vec![0.0; n * SIGMA];
        let mut solved = vec![0.0; n * SIGMA];

        let operator = |x: &[f64], y: &mut [f64]| {
            let (potential, sigma) = x.split_at(n);
            let (density, mismatch) = y.split_at_mut(n);
            pattern.multiply::<SIGMA, SIGMA, 1>(
                space,
                by_sigma,
                sigma,
                density,
                #[inline(always)]
                |entry, x, [sum]| *sum -= (0..SIGMA).map(|k| f64::from(entry[k]) * x[k]).sum::<f64>(),
            );
            if curved {
                pattern.multiply::<1, 1, 1>(
                    space,
                    by_potential,
                    potential,
                    &mut scalar,
                    #[inline(always)]
                    |[entry], [x], [sum]| *sum += f64::from(*entry) * x,
                );
                vectors.axpy(-1.0, &scalar, density);
            }
            // θ changes so that F still sums to zero, without which there is no solution.
            let [total] = vectors.comm.sum([vectors.local_sum(density)]);
            vectors.axpy(-total / context.area, context.load_vector, density);
            times_moments(potential, &mut tensor);
            mass.borrow().multiply::<SIGMA>(sigma, mismatch);
            vectors.axpy(-1.0, &tensor, mismatch);
        };
        let preconditioner = |b: &[f64], x: &mut [f64]| {
            let (density, mismatch) = b.split_at(n);
            let (potential, sigma) = x.split_at_mut(n);
            riesz.apply(space, density, potential);
            mass.borrow_mut().solve::<SIGMA>(&mut solved, Start::Zero, MASS_REDUCTION, |moments| {
                times_moments(potential, moments);
                vectors.axpy(1.0, mismatch, moments);
            });
            sigma.copy_from_slice(&solved);
        };
        gmres.solve(krylov_basis, operator, preconditioner, &rhs, step, STOP)
    }
}
