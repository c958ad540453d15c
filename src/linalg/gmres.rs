//! Restarted, flexible GMRES, preconditioned on the right so that it minimises the true residual.

use super::{End, Outcome, Stop, Vectors};

/// The method's workspace. The basis grows as far as a solve needs, and is kept for the next.
pub(crate) struct Gmres {
    vectors: Vectors,
    restart: usize,
    basis: Vec<Vec<f64>>,
    preconditioned: Vec<Vec<f64>>,
}

impl Gmres {
    pub fn new(vectors: &Vectors, length: usize, restart: usize) -> Self {
        Self { vectors: vectors.clone(), restart, basis: vec![vec![0.0; length]], preconditioned: Vec::new() }
    }

    /// Solves `A x = b` from zero. `operator` and `preconditioner` write their result into their
    /// second argument. Collective.
    pub fn solve(
        &mut self,
        mut operator: impl FnMut(&[f64], &mut [f64]),
        mut preconditioner: impl FnMut(&[f64], &mut [f64]),
        b: &[f64],
        x: &mut [f64],
        stop: Stop,
    ) -> Outcome {
        x.fill(0.0);
        self.basis[0].copy_from_slice(b);
        let mut norm = self.vectors.norm(b);
        let target = stop.tolerance * norm;
        let mut iterations = 0;
        loop {
            let mut fit = LeastSquares::new(norm);
            let end = loop {
                let k = fit.columns.len();
                if !fit.residual().is_finite() {
                    break Some(End::Breakdown);
                } else if fit.residual() <= target {
                    break Some(End::Converged);
                } else if iterations == stop.max_iterations {
                    break Some(End::OutOfIterations);
                } else if k == self.restart {
                    break None;
                }
                if self.preconditioned.len() == k {
                    self.basis.push(vec![0.0; b.len()]);
                    self.preconditioned.push(vec![0.0; b.len()]);
                }
                self.vectors
                    .cores
                    .update([&mut self.basis[k]], 1, |_, [part]| part.iter_mut().for_each(|v| *v *= norm.recip()));
                preconditioner(&self.basis[k], &mut self.preconditioned[k]);
                operator(&self.preconditioned[k], &mut self.basis[k + 1]);
                let column = self.orthogonalise(k + 1);
                norm = column[k + 1];
                iterations += 1;
                if !fit.append(column) {
                    break Some(End::Breakdown);
                }
            };
            for (weight, direction) in fit.solution().into_iter().zip(&self.preconditioned) {
                self.vectors.axpy(weight, direction, x);
            }
            if let Some(end) = end {
                return Outcome { end, iterations };
            }
            operator(x, &mut self.basis[0]);
            self.vectors.combine(b, &mut self.basis[0], |b, product| b - product);
            norm = self.vectors.norm(&self.basis[0]);
        }
    }

    /// Classical Gram–Schmidt on basis vector `k`, which takes two reductions however long the
    /// basis is. Returns its components along the earlier vectors, then the norm of the rest.
    fn orthogonalise(&mut self, k: usize) -> Vec<f64> {
        let (earlier, [new, ..]) = self.basis.split_at_mut(k) else { unreachable!("the basis has grown to k") };
        let local: Vec<f64> = earlier.iter().map(|old| self.vectors.local_dot(old, new)).collect();
        let mut column = self.vectors.comm.sum_slice(&local);
        for (&component, old) in column.iter().zip(&*earlier) {
            self.vectors.axpy(-component, old, new);
        }
        column.push(self.vectors.norm(new));
        column
    }
}

/// The small Hessenberg problem, kept triangular by Givens rotations.
struct LeastSquares {
    columns: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    rhs: Vec<f64>,
}

impl LeastSquares {
    fn new(norm: f64) -> Self {
        Self { columns: Vec::new(), rotations: Vec::new(), rhs: vec![norm] }
    }

    fn residual(&self) -> f64 {
        self.rhs[self.columns.len()].abs()
    }

    /// Returns false, and changes nothing, if the column would make the problem singular.
    fn append(&mut self, mut column: Vec<f64>) -> bool {
        let k = self.columns.len();
        for (i, &(cos, sin)) in self.rotations.iter().enumerate() {
            (column[i], column[i + 1]) = (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
        }
        let pivot = column[k].hypot(column[k + 1]);
        if !pivot.is_normal() {
            return false;
        }
        let (cos, sin) = (column[k] / pivot, column[k + 1] / pivot);
        column[k] = pivot;
        self.rhs.push(-sin * self.rhs[k]);
        self.rhs[k] *= cos;
        self.rotations.push((cos, sin));
        self.columns.push(column);
        true
    }

    fn solution(mut self) -> Vec<f64> {
        self.rhs.pop();
        for (k, column) in self.columns.iter().enumerate().rev() {
            self.rhs[k] /= column[k];
            for i in 0..k {
                self.rhs[i] -= column[i] * self.rhs[k];
            }
        }
        self.rhs
    }
}
