//! The direct solve on the coarsest level, which lies on one rank.

use crate::linalg::Csr;

/// What a symmetric, positive semi-definite matrix sends to zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NullSpace {
    /// Nothing: it is definite.
    Trivial,
    /// Constant vectors, as a Laplacian on a closed domain does.
    Constants,
}

/// A = L D Lᵀ. An unknown whose pivot vanishes is held at zero, which leaves a symmetric
/// generalised inverse.
pub(crate) struct DenseSolver {
    /// L below the diagonal, by rows.
    lower: Vec<f64>,
    inverse_pivots: Vec<f64>,
    null_space: NullSpace,
    solution: Vec<f64>,
}

impl DenseSolver {
    pub fn new(matrix: &Csr, null_space: NullSpace) -> Self {
        let n = matrix.height();
        let mut lower = vec![0.0; n * n];
        let mut inverse_pivots = vec![0.0; n];
        let mut scaled = vec![0.0; n];
        for i in 0..n {
            scaled.fill(0.0);
            matrix.row(i).for_each(|(j, value)| scaled[j as usize] = value);
            let diagonal = scaled[i];
            for j in 0..=i {
                scaled[j] -= (0..j).map(|k| scaled[k] * lower[j * n + k]).sum::<f64>();
                lower[i * n + j] = scaled[j] * inverse_pivots[j];
            }
            // Rounding hides the null space's zero pivot, so it is not left to the test.
            let pinned = null_space == NullSpace::Constants && i == n - 1;
            // A mesh in several pieces has more such pivots, and its entries were rounded to single precision.
            let negligible = if null_space == NullSpace::Constants { 1e-6 } else { 1e-13 };
            if !pinned && scaled[i] > negligible * diagonal.abs() {
                inverse_pivots[i] = scaled[i].recip();
            }
        }
        Self { lower, inverse_pivots, null_space, solution: vec![0.0; n] }
    }

    pub fn solve(&mut self, b: &[f64]) -> &[f64] {
        let x = &mut self.solution;
        let n = b.len();
        let null_space = self.null_space;
        let project = |x: &mut [f64]| {
            if null_space == NullSpace::Constants {
                let mean = x.iter().sum::<f64>() / n as f64;
                x.iter_mut().for_each(|x| *x -= mean);
            }
        };
        x.copy_from_slice(b);
        project(x);
        for i in 0..n {
            x[i] -= (0..i).map(|k| self.lower[i * n + k] * x[k]).sum::<f64>();
        }
        x.iter_mut().zip(&self.inverse_pivots).for_each(|(x, inverse)| *x *= inverse);
        for i in (0..n).rev() {
            let known = x[i];
            x[..i].iter_mut().zip(&self.lower[i * n..]).for_each(|(x, lower)| *x -= lower * known);
        }
        project(x);
        x
    }
}
