//! Restarted, flexible GMRES, preconditioned on the right so that it minimises the true residual.

use crate::compute::simd::vectorized;
use crate::linalg::vector::dot;
use crate::linalg::{KrylovReason, Outcome, StoppingCriterion, Vectors};

/// Vectors are combined in blocks of this many entries, which stay in the cache.
const BLOCK: usize = 512;

/// The method's parameters.
pub(crate) struct Gmres {
    vectors: Vectors,
    restart: usize,
    /// Each equation's weight in the squared norm, if that is not 1.
    weights: Option<Vec<f32>>,
}

impl Gmres {
    pub fn new(vectors: &Vectors, restart: usize, weights: Option<Vec<f32>>) -> Self {
        Self { vectors: vectors.clone(), restart, weights }
    }

    /// Solves `A x = b` from zero. `operator` and `preconditioner` write their result into their
    /// second argument. `storage` grows as needed, and holds a basis vector, its preconditioned image, the next
    /// basis vector and so on, none of them normalised. Collective.
    pub fn solve(
        &self,
        storage: &mut Vec<f64>,
        mut operator: impl FnMut(&[f64], &mut [f64]),
        mut preconditioner: impl FnMut(&[f64], &mut [f64]),
        b: &[f64],
        x: &mut [f64],
        stop: StoppingCriterion,
    ) -> Outcome {
        let n = b.len();
        let mut target = None;
        let mut iterations = 0;
        x.fill(0.0);
        reserve(storage, n).copy_from_slice(b);
        loop {
            let mut norms = vec![self.orthogonalise(storage, n, 0, &[])[0]];
            let target = *target.get_or_insert(stop.tolerance * norms[0]);
            let mut fit = LeastSquares::new(norms[0]);
            let reason = loop {
                let k = fit.columns.len();
                if !fit.residual().is_finite() {
                    break Some(KrylovReason::Breakdown);
                } else if fit.residual() <= target {
                    break Some(KrylovReason::Converged);
                } else if iterations == stop.max_iterations {
                    break Some(KrylovReason::OutOfIterations);
                } else if k == self.restart {
                    break None;
                }
                let (basis, rest) = reserve(storage, (2 * k + 3) * n)[2 * k * n..].split_at_mut(n);
                let (image, next) = rest.split_at_mut(n);
                preconditioner(basis, image);
                operator(image, next);
                let column = self.orthogonalise(storage, n, k + 1, &norms);
                norms.push(column[k + 1]);
                iterations += 1;
                if !fit.append(column.into_iter().map(|entry| entry / norms[k]).collect()) {
                    break Some(KrylovReason::Breakdown);
                }
            };
            let factors: Vec<f64> = fit.solution().into_iter().zip(norms).map(|(weight, norm)| weight / norm).collect();
            add_multiples(&self.vectors, &factors, &storage[n..], x);
            if let Some(reason) = reason {
                return Outcome { reason, iterations };
            }
            operator(x, &mut storage[..n]);
            self.vectors.combine(b, &mut storage[..n], |b, product| b - product);
        }
    }

    /// Classical Gram–Schmidt on basis vector `k`, which mostly takes one reduction however long the basis is.
    /// Returns its components along the earlier vectors, which have these `norms`, then the norm of the rest.
    fn orthogonalise(&self, storage: &mut [f64], n: usize, k: usize, norms: &[f64]) -> Vec<f64> {
        /// The rest's norm follows from Pythagoras, unless its square is below this share of the whole.
        const CANCELLATION: f64 = 1e-3;
        let vectors = &self.vectors;
        let weights = self.weights.as_deref();
        let mut column = products(vectors, weights, k + 1, storage, &storage[2 * k * n..][..n]);
        let whole = column.pop().expect("the last is its product with itself");
        column.iter_mut().zip(norms).for_each(|(product, norm)| *product /= norm);
        let factors: Vec<f64> = column.iter().zip(norms).map(|(component, norm)| -component / norm).collect();
        let (earlier, new) = storage[..(2 * k + 1) * n].split_at_mut(2 * k * n);
        add_multiples(vectors, &factors, earlier, new);
        let rest = whole - column.iter().map(|component| component * component).sum::<f64>();
        column.push(if rest < CANCELLATION * whole { products(vectors, weights, 1, new, new)[0] } else { rest }.sqrt());
        column
    }
}

fn reserve(storage: &mut Vec<f64>, length: usize) -> &mut [f64] {
    if storage.len() < length {
        storage.resize(length, 0.0);
    }
    &mut storage[..length]
}

/// The weighted inner products of `vector` with `count` others, which are every second one in `others`. Collective.
fn products(vectors: &Vectors, weights: Option<&[f32]>, count: usize, others: &[f64], vector: &[f64]) -> Vec<f64> {
    let n = vector.len();
    let isa = vectors.cores.isa;
    let parts = vectors.cores.map(n, count + 1, |range| {
        let mut sums = vec![0.0; count];
        let mut weighted = [0.0; BLOCK];
        vectorized!(isa, simd => for start in range.clone().step_by(BLOCK) {
            let mut block = &vector[start..range.end.min(start + BLOCK)];
            if let Some(weights) = weights {
                for ((weighted, value), weight) in weighted.iter_mut().zip(block).zip(&weights[start..]) {
                    *weighted = value * f64::from(*weight);
                }
                block = &weighted[..block.len()];
            }
            for (k, sum) in sums.iter_mut().enumerate() {
                *sum += dot(simd, block, &others[2 * k * n + start..][..block.len()]);
            }
        });
        sums
    });
    vectors.comm.sum_slice(&(0..count).map(|k| parts.iter().map(|sums| sums[k]).sum()).collect::<Vec<f64>>())
}

/// Adds every second vector in `others`, times its factor, to `vector`.
fn add_multiples(vectors: &Vectors, factors: &[f64], others: &[f64], vector: &mut [f64]) {
    let n = vector.len();
    let isa = vectors.cores.isa;
    vectors.cores.update([vector], factors.len(), |range, [part]| {
        vectorized!(isa, _simd => for (start, block) in range.step_by(BLOCK).zip(part.chunks_mut(BLOCK)) {
            for (k, factor) in factors.iter().enumerate() {
                for (value, other) in block.iter_mut().zip(&others[2 * k * n + start..]) {
                    *value += factor * other;
                }
            }
        });
    });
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
        let cos = column[k] / pivot;
        let sin = column[k + 1] / pivot;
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
