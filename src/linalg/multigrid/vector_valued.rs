//! Multigrid for K ⊗ I + R: a scalar matrix K acts on each component of a vector field, and a tensor R at each node
//! couples the components. One scalar hierarchy serves them all, and R is lumped on every level.

use std::array::from_fn;

use super::aggregation::coarsen;
use super::dense::DenseSolver;
use super::{MOST_LEVELS, NullSpace, SMOOTHER, fits_one_rank};
use crate::linalg::{ChebyshevStep, Csr, Matrix, Transfer};

/// Symmetric and positive semi-definite.
pub(crate) type Tensor<const WIDTH: usize> = [[f64; WIDTH]; WIDTH];

/// A level with at most this many nodes is solved directly.
const DIRECT_NODES: u64 = 16;

/// Chebyshev steps before, and again after, the coarse correction.
const SMOOTHING_STEPS: usize = 2;

/// A V-cycle for vectors of `WIDTH` interleaved components.
pub(crate) struct VectorMultigrid<const WIDTH: usize> {
    levels: Vec<VectorLevel<WIDTH>>,
    /// None if coarsening has stalled.
    coarsest: Option<DenseSolver>,
}

struct VectorLevel<const WIDTH: usize> {
    matrix: Matrix,
    /// R at each node, and the inverse of R plus the l¹ norm of K's row.
    tensors: Vec<[[[f32; WIDTH]; WIDTH]; 2]>,
    transfer: Transfer,
    solution: Vec<f64>,
    spare: Vec<f64>,
    coarse_rhs: Vec<f64>,
}

impl<const WIDTH: usize> VectorMultigrid<WIDTH> {
    /// The sum must be definite. Collective.
    pub fn new(mut matrix: Matrix, mut reactions: Vec<Tensor<WIDTH>>) -> Self {
        let mut levels = Vec::new();
        while !fits_one_rank(&matrix, DIRECT_NODES) {
            if levels.len() == MOST_LEVELS {
                return Self { levels, coarsest: None };
            }
            let (transfer, coarse) = coarsen(&matrix);
            let lumped = restrict_tensors(&transfer, &reactions);
            levels.push(VectorLevel::new(matrix, &reactions, transfer));
            (matrix, reactions) = (coarse, lumped);
        }
        let scalar = matrix.rows();
        let size = WIDTH * scalar.height();
        let expanded = Csr::build(&matrix.vectors().cores, size, size, |i, row| {
            let node = i / WIDTH;
            let component = i % WIDTH;
            scalar.row(node).for_each(|(j, value)| row.add(j * WIDTH as u32 + component as u32, value));
            (0..WIDTH).for_each(|k| row.add((node * WIDTH + k) as u32, reactions[node][component][k]));
        });
        Self { levels, coarsest: Some(DenseSolver::new(&expanded, NullSpace::Trivial)) }
    }

    /// Approximates the solution by one symmetric cycle. Collective, but it makes no global reduction.
    pub fn cycle<'a>(&'a mut self, b: &'a [f64]) -> &'a [f64] {
        descend(&mut self.levels, &mut self.coarsest, b)
    }
}

fn descend<'a, const WIDTH: usize>(
    levels: &'a mut [VectorLevel<WIDTH>],
    coarsest: &'a mut Option<DenseSolver>,
    b: &[f64],
) -> &'a [f64] {
    let Some((level, below)) = levels.split_first_mut() else {
        return coarsest.as_mut().map_or(&[], |solver| solver.solve(b));
    };
    level.smooth_from_zero(b);
    if !below.is_empty() || coarsest.is_some() {
        level.restrict_residual(b);
        let correction = descend(below, coarsest, &level.coarse_rhs);
        level.transfer.prolong::<WIDTH, true>(SMOOTHER.overcorrection, correction, &mut level.solution);
    }
    smoothing_steps().for_each(|step| level.relax(step, b));
    &level.solution
}

fn smoothing_steps() -> impl Iterator<Item = ChebyshevStep> {
    ChebyshevStep::sequence(SMOOTHER.eigenvalue_range).take(SMOOTHING_STEPS)
}

impl<const WIDTH: usize> VectorLevel<WIDTH> {
    fn new(matrix: Matrix, reactions: &[Tensor<WIDTH>], transfer: Transfer) -> Self {
        let pair = |(reaction, row_norm): (&Tensor<WIDTH>, f64)| {
            let bound = from_fn(|i| from_fn(|k| reaction[i][k] + if i == k { row_norm } else { 0.0 }));
            [*reaction, inverse(bound)].map(|tensor| tensor.map(|row| row.map(|entry| entry as f32)))
        };
        Self {
            tensors: reactions.iter().zip(matrix.row_norms()).map(pair).collect(),
            solution: vec![0.0; WIDTH * reactions.len()],
            spare: vec![0.0; WIDTH * reactions.len()],
            coarse_rhs: vec![0.0; WIDTH * transfer.coarse_rows()],
            matrix,
            transfer,
        }
    }

    fn smooth_from_zero(&mut self, b: &[f64]) {
        let mut steps = smoothing_steps();
        let gain = steps.next().expect("at least one step").gain;
        let rows = b.as_chunks::<WIDTH>().0;
        let tensors = &self.tensors;
        let iterates = [self.solution.as_chunks_mut::<WIDTH>().0, self.spare.as_chunks_mut().0];
        self.matrix.vectors().cores.update(iterates, WIDTH * WIDTH, |range, [x, before]| {
            range.zip(x).for_each(|(i, x)| *x = times(&tensors[i][1], rows[i].map(|b| gain * b)));
            before.fill([0.0; WIDTH]);
        });
        steps.for_each(|step| self.relax(step, b));
    }

    fn relax(&mut self, step: ChebyshevStep, b: &[f64]) {
        let b = b.as_chunks::<WIDTH>().0;
        let x = self.solution.as_chunks::<WIDTH>().0;
        let tensors = &self.tensors;
        self.matrix.multiply_into::<WIDTH>(
            &self.solution,
            &mut self.spare,
            #[inline(always)]
            |i, product, other| {
                let [reaction, scaling] = &tensors[i];
                let scaled = times(scaling, residual(b[i], product, times(reaction, x[i])));
                for k in 0..WIDTH {
                    other[k] = step.next(x[i][k], other[k], scaled[k]);
                }
            },
        );
        std::mem::swap(&mut self.solution, &mut self.spare);
    }

    fn restrict_residual(&mut self, b: &[f64]) {
        let b = b.as_chunks::<WIDTH>().0;
        let x = self.solution.as_chunks::<WIDTH>().0;
        let tensors = &self.tensors;
        self.matrix.multiply_into::<WIDTH>(
            &self.solution,
            &mut self.spare,
            #[inline(always)]
            |i, product, result| *result = residual(b[i], product, times(&tensors[i][0], x[i])),
        );
        self.transfer.restrict::<WIDTH, WIDTH>(&self.spare, &mut self.coarse_rhs);
    }
}

#[inline(always)]
fn residual<const WIDTH: usize>(mut b: [f64; WIDTH], diffusion: [f64; WIDTH], reaction: [f64; WIDTH]) -> [f64; WIDTH] {
    for k in 0..WIDTH {
        b[k] -= diffusion[k] + reaction[k];
    }
    b
}

#[inline(always)]
fn times<const WIDTH: usize>(tensor: &[[f32; WIDTH]; WIDTH], vector: [f64; WIDTH]) -> [f64; WIDTH] {
    let mut product = [0.0; WIDTH];
    for i in 0..WIDTH {
        for k in 0..WIDTH {
            product[i] += f64::from(tensor[i][k]) * vector[k];
        }
    }
    product
}

/// By Gauss and Jordan's method, which needs no pivoting on a definite matrix.
fn inverse<const WIDTH: usize>(mut tensor: Tensor<WIDTH>) -> Tensor<WIDTH> {
    for i in 0..WIDTH {
        let pivot = std::mem::replace(&mut tensor[i][i], 1.0);
        let row = tensor[i].map(|entry| if pivot > 0.0 { entry / pivot } else { 0.0 });
        for other in (0..WIDTH).filter(|&other| other != i) {
            let factor = std::mem::take(&mut tensor[other][i]);
            (0..WIDTH).for_each(|k| tensor[other][k] -= factor * row[k]);
        }
        tensor[i] = row;
    }
    tensor
}

/// Pᵀ R, entry by entry. Collective among neighbours.
fn restrict_tensors<const WIDTH: usize>(transfer: &Transfer, fine: &[Tensor<WIDTH>]) -> Vec<Tensor<WIDTH>> {
    let rows: [Vec<[f64; WIDTH]>; WIDTH] = from_fn(|i| {
        let row: Vec<[f64; WIDTH]> = fine.iter().map(|tensor| tensor[i]).collect();
        let mut coarse = vec![[0.0; WIDTH]; transfer.coarse_rows()];
        transfer.restrict::<WIDTH, WIDTH>(row.as_flattened(), coarse.as_flattened_mut());
        coarse
    });
    (0..transfer.coarse_rows()).map(|node| from_fn(|i| rows[i][node])).collect()
}
