//! L² projections: solves with a mass matrix, for several components at once and without any
//! global reduction.

use bytemuck::{Zeroable, zeroed_vec};

use super::{AtPoints, Degree, Metric, Space};
use crate::compute::Cores;
use crate::compute::simd::{LANES, Lanes};
use crate::linalg::{Chebyshev, Matrix, Refinement};

/// Where an iterative solve starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Start {
    Zero,
    /// From what the solution vector holds.
    Previous,
}

pub(crate) enum Mass {
    Diagonal {
        inverse: Vec<f64>,
        cores: Cores,
    },
    Consistent {
        matrix: Box<Matrix>,
        iteration: Chebyshev,
        moments: Vec<f64>,
        spare: Vec<f64>,
        /// See [`Mass::for_leading_components`].
        refinement: Option<Box<Refinement>>,
    },
}

impl Mass {
    /// Collective.
    pub fn new<const TDIM: usize, const GDIM: usize>(
        space: &Space,
        metric: &Metric<TDIM, GDIM>,
        degree: Degree,
    ) -> Self {
        if degree == Degree::Quadratic && space.element.is_collocated() {
            let inverse = metric.load_vector(space, None).into_iter().map(f64::recip).collect();
            return Self::Diagonal { inverse, cores: space.vectors.cores.clone() };
        }
        let matrix = Box::new(Self::matrix(space, metric, degree));
        let (lowest, highest) = spectrum(space, metric, degree);
        let scaling = matrix.diagonal().into_iter().map(f64::recip).collect();
        let iteration = Chebyshev { scaling, lowest: 0.99 * lowest, highest: 1.005 * highest };
        Self::Consistent { matrix, iteration, moments: Vec::new(), spare: Vec::new(), refinement: None }
    }

    /// Makes solves quicker, and leaves any components after the eighth unsolved.
    #[must_use]
    pub fn for_leading_components(mut self) -> Self {
        if let Self::Consistent { matrix, iteration, refinement, .. } = &mut self {
            *refinement = Some(Box::new(Refinement::new(matrix, iteration)));
        }
        self
    }

    /// The assembled mass matrix. Collective.
    pub fn matrix<const TDIM: usize, const GDIM: usize>(
        space: &Space,
        metric: &Metric<TDIM, GDIM>,
        degree: Degree,
    ) -> Matrix {
        let basis = space.basis(degree);
        let element = &space.element;
        let nodes = basis.nodes;
        let table = basis.mass();
        let mut entries: Vec<[Lanes; 1]> = zeroed_vec(space.batches() * nodes * nodes);
        space.for_batches(&mut entries, |batch, entries, (geometry, weights): &mut (_, AtPoints<1>)| {
            metric.weights(element, batch, geometry, weights);
            table.apply(weights, entries);
        });
        space.assemble(degree, |cell, a, b| entries[(cell / LANES * nodes + a) * nodes + b][0][cell % LANES])
    }

    /// `y = M x` for `WIDTH` interleaved components. Collective among neighbours.
    pub fn multiply<const WIDTH: usize>(&self, x: &[f64], y: &mut [f64]) {
        match self {
            Self::Diagonal { inverse, cores } => {
                cores.update([y.as_chunks_mut::<WIDTH>().0], WIDTH, |range, [rows]| {
                    range.zip(rows).for_each(|(i, row)| *row = std::array::from_fn(|k| x[i * WIDTH + k] / inverse[i]));
                })
            }
            Self::Consistent { matrix, .. } => matrix.multiply_into::<WIDTH>(
                x,
                y,
                #[inline(always)]
                |_, product, row| *row = product,
            ),
        }
    }

    /// Solves M x = b for `WIDTH` interleaved components, where `integrate` writes b. The error is at
    /// most about `reduction` times that of the `start`. Collective among neighbours.
    pub fn solve<const WIDTH: usize>(
        &mut self,
        x: &mut Vec<f64>,
        start: Start,
        reduction: f64,
        integrate: impl FnOnce(&mut [f64]),
    ) {
        match self {
            Self::Diagonal { inverse, cores } => {
                integrate(x);
                cores.update([x.as_chunks_mut::<WIDTH>().0], WIDTH, |range, [rows]| {
                    rows.iter_mut()
                        .zip(&inverse[range])
                        .for_each(|(row, inverse)| *row = row.map(|value| value * inverse));
                });
            }
            Self::Consistent { matrix, iteration, moments, spare, refinement } => {
                moments.resize(x.len(), 0.0);
                spare.resize(x.len(), 0.0);
                integrate(moments);
                if let Some(refinement) = refinement {
                    return refinement.improve::<WIDTH>(
                        (matrix, iteration),
                        reduction,
                        start == Start::Zero,
                        moments,
                        x,
                        spare,
                    );
                }
                let steps = iteration.steps_for(reduction);
                match start {
                    Start::Zero => iteration.solve::<WIDTH>(&**matrix, &matrix.vectors(), steps, moments, x, spare),
                    Start::Previous => {
                        // A diverged trial may have left values here that are not finite.
                        spare.fill(0.0);
                        iteration.improve::<WIDTH>(&**matrix, steps, moments, x, spare);
                    }
                }
            }
        }
    }
}

/// Bounds on the eigenvalues of D⁻¹M, with D the diagonal. They lie within those of the cells' own
/// matrices (Wathen, 1987), which spread as a cell's area element gets less even. Collective.
fn spectrum<const TDIM: usize, const GDIM: usize>(
    space: &Space,
    metric: &Metric<TDIM, GDIM>,
    degree: Degree,
) -> (f64, f64) {
    let basis = space.basis(degree);
    let rule = &space.element.cell.rule.weights;
    let (mut geometry, mut weights): (_, AtPoints<1>) = Zeroable::zeroed();
    // Lane 0 stays a parallelogram or a flat triangle, and lane 1 becomes the least even cell.
    let mut extremes: Vec<[Lanes; 1]> = rule.iter().map(|&weight| [Lanes([weight; LANES])]).collect();
    let mut worst = 1.0;
    for batch in 0..space.batches() {
        metric.weights(&space.element, batch, &mut geometry, &mut weights);
        for lane in 0..LANES {
            let elements = weights.iter().zip(rule).map(|([weights], weight)| weights[lane] / weight);
            let (least, most) =
                elements.fold((f64::MAX, 0.0), |(least, most), element| (element.min(least), element.max(most)));
            if most > worst * least {
                worst = most / least;
                extremes.iter_mut().zip(&weights).for_each(|([extreme], [weights])| extreme[1] = weights[lane]);
            }
        }
    }
    let n = basis.nodes;
    let mut entries = zeroed_vec(basis.nodes * basis.nodes);
    basis.mass().apply::<1>(&extremes, &mut entries);
    let bounds = [0, 1].map(|lane| {
        let entry = |a: usize, b: usize| entries[a * n + b][0][lane];
        let scaled = |a, b| entry(a, b) / (entry(a, a) * entry(b, b)).sqrt();
        let highest = largest_eigenvalue(n, scaled);
        [largest_eigenvalue(n, |a, b| f64::from(a == b) * highest - scaled(a, b)) - highest, highest]
    });
    let [negated, highest] = space.vectors.comm.max([0, 1].map(|k| bounds[0][k].max(bounds[1][k])));
    (-negated, highest)
}

/// By the power method, for a small matrix that is symmetric and not negative.
fn largest_eigenvalue(n: usize, entry: impl Fn(usize, usize) -> f64) -> f64 {
    let matrix: Vec<f64> = (0..n * n).map(|k| entry(k / n, k % n)).collect();
    let mut vector: Vec<f64> = (1..=n).map(|i| (i as f64).sin()).collect();
    let mut norm: f64 = 1.0;
    for _ in 0..100 {
        vector = matrix.chunks(n).map(|row| row.iter().zip(&vector).map(|(entry, x)| entry * x / norm).sum()).collect();
        norm = vector.iter().map(|x| x * x).sum::<f64>().sqrt();
    }
    norm
}
