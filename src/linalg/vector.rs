//! Arithmetic on distributed vectors.

use partition::Comm;

use crate::compute::Cores;
use crate::compute::simd::{LANES, Simd, SimdBase, SimdFloat, Vector, splat, vectorized};

/// The ranks and threads among which vectors are spread. Krylov methods communicate through this
/// and through their operators alone.
#[derive(Clone, Debug)]
pub(crate) struct Vectors {
    pub comm: Comm,
    pub cores: Cores,
}

impl Vectors {
    /// This rank's part of an inner product.
    pub fn local_dot(&self, a: &[f64], b: &[f64]) -> f64 {
        let isa = self.cores.isa;
        let part = |range: std::ops::Range<usize>| vectorized!(isa, simd => dot(simd, &a[range.clone()], &b[range]));
        self.cores.map(a.len(), 1, part).into_iter().sum()
    }

    /// This rank's part of the sum of a vector's entries.
    pub fn local_sum(&self, a: &[f64]) -> f64 {
        let isa = self.cores.isa;
        self.cores.map(a.len(), 1, |range| vectorized!(isa, simd => sum(simd, &a[range]))).into_iter().sum()
    }

    /// Several inner products in one reduction. Collective.
    pub fn dots<const N: usize>(&self, pairs: [(&[f64], &[f64]); N]) -> [f64; N] {
        self.comm.sum(pairs.map(|(a, b)| self.local_dot(a, b)))
    }

    /// The l² norm. Collective.
    pub fn norm(&self, a: &[f64]) -> f64 {
        self.dots([(a, a)])[0].sqrt()
    }

    /// Sets each `y[i]` to `formula(x[i], y[i])`.
    pub fn combine(&self, x: &[f64], y: &mut [f64], formula: impl Fn(f64, f64) -> f64 + Sync) {
        assert_eq!(x.len(), y.len());
        self.cores.update([y], 1, |range, [y]| {
            for (y, &x) in y.iter_mut().zip(&x[range]) {
                *y = formula(x, *y);
            }
        });
    }

    /// `y += factor · x`.
    pub fn axpy(&self, factor: f64, x: &[f64], y: &mut [f64]) {
        self.combine(x, y, move |x, y| y + factor * x);
    }
}

#[inline(always)]
pub(super) fn dot<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let (a, a_rest) = a.as_chunks::<LANES>();
    let (b, b_rest) = b.as_chunks::<LANES>();
    let mut total = splat(simd, 0.0);
    for (a, b) in a.iter().zip(b) {
        total = Vector::load_array_ref(simd, a).mul_add(Vector::load_array_ref(simd, b), total);
    }
    total.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

#[inline(always)]
fn sum<S: Simd>(simd: S, a: &[f64]) -> f64 {
    let (a, rest) = a.as_chunks::<LANES>();
    let mut total = splat(simd, 0.0);
    for a in a {
        total += Vector::load_array_ref(simd, a);
    }
    total.iter().chain(rest).sum()
}
