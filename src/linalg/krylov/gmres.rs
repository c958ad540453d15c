//! Restarted, flexible GMRES, preconditioned on the right so that it minimises the true residual.

use std::sync::Arc;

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
    /// If there is one, each of the operator's results loses the multiple of it that leaves a sum of zero. That takes no
    /// reduction of its own.
    pub balancing_load: Option<Arc<[f64]>>,
}

/// What is known of the basis vectors so far.
#[derive(Default)]
struct Basis {
    /// As estimated when each was made.
    norms: Vec<f64>,
    /// The exact squared norms, which come one reduction later. Projecting with the estimates would multiply their error
    /// in each iteration.
    squares: Vec<f64>,
    /// Each one's product with the balancing load; and that load's product with itself, and its sum.
    with_load: Vec<f64>,
    load: [f64; 2],
}

impl Gmres {
    pub fn new(vectors: &Vectors, restart: usize, weights: Option<Vec<f32>>) -> Self {
        Self { vectors: vectors.clone(), restart, weights, balancing_load: None }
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
            let mut known = Basis::default();
            let first = self.orthogonalise(storage, n, &mut known)[0];
            let target = *target.get_or_insert(stop.tolerance * first);
            let mut fit = LeastSquares::new(first);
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
                let column = self.orthogonalise(storage, n, &mut known);
                iterations += 1;
                if !fit.append(column.into_iter().map(|entry| entry / known.norms[k]).collect()) {
                    break Some(KrylovReason::Breakdown);
                }
            };
            let factors: Vec<f64> =
                fit.solution().into_iter().zip(known.norms).map(|(weight, norm)| weight / norm).collect();
            add_multiples(
                &self.vectors,
                &factors.into_iter().zip(storage[n..].chunks(2 * n.max(1))).collect::<Vec<_>>(),
                x,
            );
            if let Some(reason) = reason {
                return Outcome { reason, iterations };
            }
            operator(x, &mut storage[..n]);
            self.vectors.combine(b, &mut storage[..n], |b, product| b - product);
        }
    }

    /// Classical Gram–Schmidt on the next basis vector, which mostly takes one reduction however long the basis is.
    /// Returns its components along the `known` ones, then the norm of the rest.
    fn orthogonalise(&self, storage: &mut [f64], n: usize, known: &mut Basis) -> Vec<f64> {
        /// The rest's norm follows from Pythagoras, unless its square is below this share of the whole.
        const CANCELLATION: f64 = 1e-3;
        let vectors = &self.vectors;
        let weights = self.weights.as_deref();
        let load = self.balancing_load.as_deref().map(|load| &load[..n]);
        let k = known.norms.len();
        let (earlier, new) = storage[..(2 * k + 1) * n].split_at_mut(2 * k * n);
        let earlier: Vec<&[f64]> = (0..k).map(|j| &earlier[2 * j * n..][..n]).collect();
        let mut sums = local_products(vectors, weights, &[&earlier[..], &[&*new], load.as_slice()].concat(), new);
        if let Some(load) = load {
            sums.push(vectors.local_sum(new));
            if k == 0 {
                sums.extend([local_products(vectors, weights, &[load], load)[0], vectors.local_sum(load)]);
            }
        }
        sums.extend(earlier.last().map(|last| local_products(vectors, weights, &[last], last)[0]));
        let sums = vectors.comm.sum_slice(&sums);
        known.squares.extend(sums.last().filter(|_| k > 0));
        if let [_, _, _, square, sum] = sums[..]
            && k == 0
        {
            known.load = [square, sum];
        }
        let (with_load, excess) = if load.is_some() { (sums[k + 1], sums[k + 2] / known.load[1]) } else { (0.0, 0.0) };

        let factors: Vec<f64> = (0..k).map(|j| (excess * known.with_load[j] - sums[j]) / known.squares[j]).collect();
        let mut column: Vec<f64> = factors.iter().zip(&known.norms).map(|(factor, norm)| -factor * norm).collect();
        let terms = factors.iter().copied().zip(earlier).chain(load.map(|load| (-excess, load)));
        add_multiples(vectors, &terms.collect::<Vec<_>>(), new);
        let whole = sums[k] - excess * (2.0 * with_load - excess * known.load[0]);
        let removed: f64 = factors.iter().zip(&known.squares).map(|(factor, square)| factor * factor * square).sum();
        let mut rest = whole - removed;
        if rest < CANCELLATION * whole.max(sums[k]) {
            rest = vectors.comm.sum_slice(&local_products(vectors, weights, &[new], new))[0];
        }
        let inherited: f64 = factors.iter().zip(&known.with_load).map(|(factor, product)| factor * product).sum();
        known.with_load.push(with_load - excess * known.load[0] + inherited);
        known.norms.push(rest.sqrt());
        column.push(rest.sqrt());
        column
    }
}

fn reserve(storage: &mut Vec<f64>, length: usize) -> &mut [f64] {
    if storage.len() < length {
        storage.resize(length, 0.0);
    }
    &mut storage[..length]
}

/// This rank's part of the weighted inner products of `vector` with the `others`.
fn local_products(vectors: &Vectors, weights: Option<&[f32]>, others: &[&[f64]], vector: &[f64]) -> Vec<f64> {
    let count = others.len();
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
            for (sum, other) in sums.iter_mut().zip(others) {
                *sum += dot(simd, block, &other[start..][..block.len()]);
            }
        });
        sums
    });
    (0..count).map(|k| parts.iter().map(|sums| sums[k]).sum()).collect()
}

/// Adds the vector in each of the `terms`, times its factor, to `vector`.
fn add_multiples(vectors: &Vectors, terms: &[(f64, &[f64])], vector: &mut [f64]) {
    let isa = vectors.cores.isa;
    vectors.cores.update([vector], terms.len(), |range, [part]| {
        vectorized!(isa, _simd => for (start, block) in range.step_by(BLOCK).zip(part.chunks_mut(BLOCK)) {
            for (factor, other) in terms {
                for (value, other) in block.iter_mut().zip(&other[start..]) {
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
