//! L² projections: solves with a mass matrix, for several components at once and without any
//! global reduction.

use bytemuck::zeroed_vec;

use super::{AtPoints, Degree, Metric, Space};
use crate::compute::Cores;
use crate::compute::simd::{LANES, Lanes};
use crate::linalg::{Chebyshev, Matrix};
use crate::mesh::Shape;

/// Where an iterative solve starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Start {
    Zero,
    /// From what the solution vector holds.
    Previous,
}

pub(crate) enum Mass {
    Diagonal { inverse: Vec<f64>, cores: Cores },
    Consistent { matrix: Box<Matrix>, iteration: Chebyshev, moments: Vec<f64>, spare: Vec<f64> },
}

impl Mass {
    /// Collective.
    pub fn new<const D: usize>(space: &Space, metric: &Metric<D>, degree: Degree) -> Self {
        if degree == Degree::Quadratic && space.element.is_collocated() {
            let inverse = metric.load_vector(space).into_iter().map(f64::recip).collect();
            return Self::Diagonal { inverse, cores: space.vectors.cores.clone() };
        }
        let matrix = Box::new(Self::matrix(space, metric, degree));
        // The spectrum of D⁻¹M lies within that of one cell (Wathen, 1987). These are the bounds for
        // a parallelogram or a flat triangle, widened below for cells that are not.
        let (lowest, highest) = match (space.element.shape, degree) {
            (Shape::Triangle, Degree::Linear) => (0.5, 2.0),
            (Shape::Triangle, Degree::Quadratic) => (0.392, 2.06),
            (Shape::Quadrilateral, Degree::Linear) => (0.25, 2.25),
            (Shape::Quadrilateral, Degree::Quadratic) => (0.25, 1.5625),
        };
        let scaling = matrix.diagonal().into_iter().map(f64::recip).collect();
        let iteration = Chebyshev { scaling, lowest: 0.98 * lowest, highest: 1.01 * highest };
        Self::Consistent { matrix, iteration, moments: Vec::new(), spare: Vec::new() }
    }

    /// The assembled mass matrix. Collective.
    pub fn matrix<const D: usize>(space: &Space, metric: &Metric<D>, degree: Degree) -> Matrix {
        let basis = space.basis(degree);
        let nodes = basis.nodes;
        let mut entries: Vec<[Lanes; 1]> = zeroed_vec(space.batches() * nodes * nodes);
        space.for_batches(&mut entries, |batch, entries, weights: &mut AtPoints<1>| {
            metric.weights(batch, weights);
            basis.mass.apply(weights, entries);
        });
        space.assemble(degree, |cell, a, b| entries[(cell / LANES * nodes + a) * nodes + b][0][cell % LANES])
    }

    /// Whether [`Mass::solve`] is exact, whatever it is asked for.
    pub fn is_exact(&self) -> bool {
        matches!(self, Self::Diagonal { .. })
    }

    /// Solves M x = b for `W` interleaved components, where `integrate` writes b. The error is at
    /// most about `reduction` times that of the `start`. Collective among neighbours.
    pub fn solve<const W: usize>(
        &mut self,
        x: &mut Vec<f64>,
        start: Start,
        reduction: f64,
        integrate: impl FnOnce(&mut [f64]),
    ) {
        match self {
            Self::Diagonal { inverse, cores } => {
                integrate(x);
                cores.update([x.as_chunks_mut::<W>().0], W, |range, [rows]| {
                    rows.iter_mut()
                        .zip(&inverse[range])
                        .for_each(|(row, inverse)| *row = row.map(|value| value * inverse));
                });
            }
            Self::Consistent { matrix, iteration, moments, spare } => {
                moments.resize(x.len(), 0.0);
                spare.resize(x.len(), 0.0);
                integrate(moments);
                let steps = iteration.steps_for(reduction);
                match start {
                    Start::Zero => iteration.solve::<W>(&**matrix, &matrix.vectors(), steps, moments, x, spare),
                    Start::Previous => {
                        // A diverged trial may have left values here that are not finite.
                        spare.fill(0.0);
                        iteration.improve::<W>(&**matrix, steps, moments, x, spare);
                    }
                }
            }
        }
    }
}
