//! The plane and the volume: x = ξ + g and r = det(I + σ).
//!
//! σ is a whole matrix, by rows, if it has GDIM² components, and otherwise its [`SYMMETRIC`] part. That is all
//! of it unless there are curved sides or a mobility.

use super::{AreaRatio, Law, Stretch, lift};
use crate::compute::simd::{Simd, SimdBase, SimdFloat, Vector, axpy, cross, dot, splat};
use crate::fem::SYMMETRIC;

pub(crate) struct Flat;

type Tensor<V> = [[Vector<V>; 3]; 3];

/// The row and the column of σ's component `k`.
#[inline(always)]
pub(crate) const fn place<const GDIM: usize, const SIGMA: usize>(k: usize) -> [usize; 2] {
    if SIGMA == GDIM * GDIM { [k / GDIM, k % GDIM] } else { SYMMETRIC[k] }
}

/// I + σ. On the plane the third row and column are not used.
#[inline(always)]
fn jacobian<V: Simd, const GDIM: usize, const SIGMA: usize>(sigma: [Vector<V>; SIGMA]) -> Tensor<V> {
    let mut rows = [[sigma[0]; 3]; 3];
    for k in 0..SIGMA {
        let [i, j] = place::<GDIM, SIGMA>(k);
        rows[i][j] = if i == j { sigma[k] + 1.0 } else { sigma[k] };
        if SIGMA < GDIM * GDIM {
            rows[j][i] = rows[i][j];
        }
    }
    rows
}

#[inline(always)]
fn cofactors<V: Simd>([a, b, c]: Tensor<V>) -> Tensor<V> {
    [cross(b, c), cross(c, a), cross(a, b)]
}

#[inline(always)]
fn shifted<V: Simd>(mut rows: Tensor<V>, shift: Vector<V>) -> Tensor<V> {
    for k in 0..3 {
        rows[k][k] += shift;
    }
    rows
}

/// cos(acos(r) / 3), to 2·10⁻⁶, by a polynomial in cos(acos(r) / 2).
#[inline(always)]
fn trisect<V: Simd>(r: Vector<V>) -> Vector<V> {
    const FIT: [f64; 6] = [0.004_120_803, -0.019_121_829, 0.047_634_507, -0.109_884_460, 0.577_250_405, 0.500_001_373];
    let half = (r + 1.0).max(0.0).sqrt() * std::f64::consts::FRAC_1_SQRT_2;
    let mut sum = splat(r.simd, FIT[0]);
    for k in 1..FIT.len() {
        sum = sum.mul_add(half, FIT[k]);
    }
    sum
}

/// Those of a symmetric matrix, ascending, by the trigonometric solution of the cubic.
#[inline(always)]
fn eigenvalues<V: Simd>(rows: Tensor<V>) -> [Vector<V>; 3] {
    let mean = (rows[0][0] + rows[1][1] + rows[2][2]) * (1.0 / 3.0);
    let [a, b, c] = shifted(rows, -mean);
    let squared = ((dot(a, a) + dot(b, b) + dot(c, c)) * (2.0 / 3.0)).max(1e-60);
    let spread = squared.sqrt();
    let r = dot(a, cross(b, c)) * 4.0 / (squared * spread);
    let below = spread * trisect(-r);
    let above = spread * trisect(r);
    [mean - below, mean + below - above, mean + above]
}

impl<const GDIM: usize, const SIGMA: usize> Law<GDIM, SIGMA> for Flat {
    const CURVED: bool = false;

    #[inline(always)]
    fn displacement<V: Simd>(_: [Vector<V>; GDIM], gradient: [Vector<V>; GDIM]) -> [Vector<V>; GDIM] {
        gradient
    }

    #[inline(always)]
    fn displacement_change<V: Simd>(
        _: [Vector<V>; GDIM],
        _: [Vector<V>; GDIM],
        change: [Vector<V>; GDIM],
    ) -> [Vector<V>; GDIM] {
        change
    }

    #[inline(always)]
    fn outer<V: Simd>(a: [Vector<V>; GDIM], b: [Vector<V>; GDIM]) -> [Vector<V>; SIGMA] {
        let mut product = [a[0]; SIGMA];
        for k in 0..SIGMA {
            let [i, j] = place::<GDIM, SIGMA>(k);
            product[k] =
                if SIGMA == GDIM * GDIM || i == j { a[i] * b[j] } else { a[i].mul_add(b[j], a[j] * b[i]) * 0.5 };
        }
        product
    }

    #[inline(always)]
    fn area_ratio<V: Simd>(
        zero: [Vector<V>; GDIM],
        _: [Vector<V>; GDIM],
        sigma: [Vector<V>; SIGMA],
    ) -> AreaRatio<V, GDIM, SIGMA> {
        let rows @ [[xx, xy, _], [yx, yy, _], last] = jacobian::<V, GDIM, SIGMA>(sigma);
        let cofactors = if GDIM == 2 { [[yy, -yx, xx], [-xy, xx, xx], last] } else { cofactors(rows) };
        let mut by_sigma = sigma;
        for k in 0..SIGMA {
            let [i, j] = place::<GDIM, SIGMA>(k);
            by_sigma[k] = if SIGMA == GDIM * GDIM || i == j { cofactors[i][j] } else { cofactors[i][j] * 2.0 };
        }
        let value = if GDIM == 2 { xx.mul_sub(yy, xy * yx) } else { dot(rows[0], cofactors[0]) };
        AreaRatio { value, by_sigma, by_gradient: zero }
    }

    #[inline(always)]
    fn stretch<V: Simd>(zero: [Vector<V>; GDIM], _: [Vector<V>; GDIM], sigma: [Vector<V>; SIGMA]) -> Stretch<V, GDIM> {
        let rows = jacobian::<V, GDIM, SIGMA>(sigma);
        let mut diffusion = [zero; GDIM];
        if GDIM == 2 {
            let plane = Stretch::of([rows[0][0], (rows[0][1] + rows[1][0]) * 0.5, rows[1][1]]);
            diffusion.as_flattened_mut().copy_from_slice(plane.diffusion.as_flattened());
            return Stretch { convexity: plane.convexity, diffusion, largest: plane.largest };
        }
        let [convexity, middle, largest] = eigenvalues(rows);
        diffusion.as_flattened_mut().copy_from_slice(cofactors(shifted(rows, lift(convexity, largest))).as_flattened());
        Stretch { convexity, diffusion, largest: middle * largest }
    }

    #[inline(always)]
    fn position<V: Simd>(start: [Vector<V>; GDIM], gradient: [Vector<V>; GDIM]) -> [Vector<V>; GDIM] {
        axpy(splat(start[0].simd, 1.0), gradient, start)
    }

    #[inline(always)]
    fn pull_back<V: Simd>(_: [Vector<V>; GDIM], _: [Vector<V>; GDIM], slope: [Vector<V>; GDIM]) -> [Vector<V>; GDIM] {
        slope
    }
}
