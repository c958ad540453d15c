//! The unit sphere: x = cos(a) ξ + (sin a / a) g with a = |g|, the exponential map.
//!
//! σ has nine components, by rows. With J = I + σ, the paper's r = det(J P + x ξᵀ) equals xᵀ cof(J) ξ,
//! in which the projector P no longer appears.

use super::{AreaRatio, Law, Stretch};
use crate::compute::simd::{Simd, SimdBase, SimdFloat, Vector, axpy, cross, dot, scale, splat};

pub(crate) struct Sphere;

/// Enough Taylor terms for full precision up to a = π, the farthest that a point can move.
const TERMS: usize = 13;

/// The coefficients (−1)ᵏ / (2k + first)!.
const fn series(first: usize) -> [f64; TERMS] {
    let mut coefficients = [0.0; TERMS];
    let mut factorial = 1.0;
    let mut n = 1;
    while n < 2 * TERMS + first - 1 {
        factorial *= n as f64;
        if n >= first && (n - first).is_multiple_of(2) {
            coefficients[(n - first) / 2] = if (n - first).is_multiple_of(4) { 1.0 } else { -1.0 } / factorial;
        }
        n += 1;
    }
    coefficients
}

const SECOND: [f64; TERMS] = series(2);
const THIRD: [f64; TERMS] = series(3);

/// Functions of the angle a as polynomials in a², which need no root and no care at a = 0.
struct AngleSeries<T> {
    squared: T,
    /// (1 − cos a) / a².
    second: T,
    /// (a − sin a) / a³.
    third: T,
    /// sin a / a.
    sinc: T,
}

impl<V: Simd> AngleSeries<Vector<V>> {
    #[inline(always)]
    fn of(gradient: [Vector<V>; 3]) -> Self {
        let squared = dot(gradient, gradient);
        let mut second = splat(squared.simd, SECOND[TERMS - 1]);
        let mut third = splat(squared.simd, THIRD[TERMS - 1]);
        for k in (0..TERMS - 1).rev() {
            (second, third) = (second.mul_add(squared, SECOND[k]), third.mul_add(squared, THIRD[k]));
        }
        Self { squared, second, third, sinc: (-third).mul_add(squared, 1.0) }
    }

    #[inline(always)]
    fn displacement(&self, normal: [Vector<V>; 3], gradient: [Vector<V>; 3]) -> [Vector<V>; 3] {
        axpy(-self.squared * self.second, normal, scale(self.sinc, gradient))
    }

    /// The vector u in δx = sinc·δg + (g·δg) u.
    #[inline(always)]
    fn bend(&self, normal: [Vector<V>; 3], gradient: [Vector<V>; 3]) -> [Vector<V>; 3] {
        axpy(-self.sinc, normal, scale(self.third - self.second, gradient))
    }
}

#[inline(always)]
fn jacobian<V: Simd>(s: [Vector<V>; 9]) -> [[Vector<V>; 3]; 3] {
    [[s[0] + 1.0, s[1], s[2]], [s[3], s[4] + 1.0, s[5]], [s[6], s[7], s[8] + 1.0]]
}

#[inline(always)]
fn times<V: Simd>(rows: [[Vector<V>; 3]; 3], vector: [Vector<V>; 3]) -> [Vector<V>; 3] {
    [dot(rows[0], vector), dot(rows[1], vector), dot(rows[2], vector)]
}

/// Two orthonormal tangents, without a branch (Duff and others, 2017).
#[inline(always)]
fn frame<V: Simd>([x, y, z]: [Vector<V>; 3]) -> [[Vector<V>; 3]; 2] {
    let sign = splat(z.simd, 1.0).copysign(z);
    let inverse = splat(z.simd, -1.0) / (sign + z);
    let mixed = x * y * inverse;
    [[(sign * x * x).mul_add(inverse, 1.0), sign * mixed, -sign * x], [mixed, (y * y).mul_add(inverse, sign), -y]]
}

#[inline(always)]
fn tangential<V: Simd>(normal: [Vector<V>; 3], vector: [Vector<V>; 3]) -> [Vector<V>; 3] {
    axpy(-dot(normal, vector), normal, vector)
}

impl Law<3, 9> for Sphere {
    const CURVED: bool = true;

    #[inline(always)]
    fn displacement<V: Simd>(normal: [Vector<V>; 3], gradient: [Vector<V>; 3]) -> [Vector<V>; 3] {
        AngleSeries::of(gradient).displacement(normal, gradient)
    }

    #[inline(always)]
    fn displacement_change<V: Simd>(
        normal: [Vector<V>; 3],
        gradient: [Vector<V>; 3],
        change: [Vector<V>; 3],
    ) -> [Vector<V>; 3] {
        let angle = AngleSeries::of(gradient);
        axpy(dot(gradient, change), angle.bend(normal, gradient), scale(angle.sinc, change))
    }

    #[inline(always)]
    fn outer<V: Simd>(a: [Vector<V>; 3], b: [Vector<V>; 3]) -> [Vector<V>; 9] {
        let mut product = [a[0]; 9];
        for k in 0..9 {
            product[k] = a[k / 3] * b[k % 3];
        }
        product
    }

    #[inline(always)]
    fn area_ratio<V: Simd>(
        normal: [Vector<V>; 3],
        gradient: [Vector<V>; 3],
        sigma: [Vector<V>; 9],
    ) -> AreaRatio<V, 3, 9> {
        let angle = AngleSeries::of(gradient);
        let rows = jacobian(sigma);
        let x = axpy(splat(normal[0].simd, 1.0), normal, angle.displacement(normal, gradient));
        let turned = [cross(rows[0], normal), cross(rows[1], normal), cross(rows[2], normal)];
        let mut by_x = x;
        let mut by_sigma = sigma;
        for i in 0..3 {
            let j = (i + 1) % 3;
            let k = (i + 2) % 3;
            by_x[i] = dot(rows[j], turned[k]);
            by_sigma[3 * i..][..3].copy_from_slice(&axpy(-x[j], turned[k], scale(x[k], turned[j])));
        }
        let by_gradient = axpy(dot(by_x, angle.bend(normal, gradient)), gradient, scale(angle.sinc, by_x));
        AreaRatio { value: dot(x, by_x), by_sigma, by_gradient }
    }

    #[inline(always)]
    fn stretch<V: Simd>(normal: [Vector<V>; 3], gradient: [Vector<V>; 3], sigma: [Vector<V>; 9]) -> Stretch<V, 3> {
        let angle = AngleSeries::of(gradient);
        let rows = jacobian(sigma);
        let [first, second] = frame(normal);
        let one = splat(normal[0].simd, 1.0);
        // A tangent t is carried to x as t / sinc + (t·g) `turn`: along the geodesic it turns with
        // the sphere, and across it it grows to undo the meeting of neighbouring geodesics.
        let growth = one / angle.sinc;
        let along = (angle.squared * angle.second).mul_sub(angle.third, angle.second + angle.third) * growth;
        let turn = axpy(-angle.sinc, normal, scale(along, gradient));
        let carried = [
            axpy(dot(first, gradient), turn, scale(growth, first)),
            axpy(dot(second, gradient), turn, scale(growth, second)),
        ];
        let mapped = [times(rows, first), times(rows, second)];
        let mixed = (dot(carried[0], mapped[1]) + dot(carried[1], mapped[0])) * 0.5;
        let Stretch { convexity, diffusion: [along, across], largest } =
            Stretch::of([dot(carried[0], mapped[0]), mixed, dot(carried[1], mapped[1])]);
        let factor = angle.sinc.abs();
        let along = scale(factor, axpy(along[0], first, scale(along[1], second)));
        let across = scale(factor, axpy(across[0], first, scale(across[1], second)));
        let mut diffusion = rows;
        for k in 0..3 {
            diffusion[k] = axpy(first[k], along, scale(second[k], across));
        }
        Stretch { convexity, diffusion, largest: angle.sinc * largest }
    }

    #[inline(always)]
    fn position<V: Simd>(start: [Vector<V>; 3], gradient: [Vector<V>; 3]) -> [Vector<V>; 3] {
        let one = splat(start[0].simd, 1.0);
        let end = axpy(one, Self::displacement(start, tangential(start, gradient)), start);
        // Normalising changes nothing up to a = π, and keeps a wild trial step on the sphere.
        scale(one / dot(end, end).sqrt(), end)
    }

    #[inline(always)]
    fn pull_back<V: Simd>(start: [Vector<V>; 3], gradient: [Vector<V>; 3], slope: [Vector<V>; 3]) -> [Vector<V>; 3] {
        let gradient = tangential(start, gradient);
        let angle = AngleSeries::of(gradient);
        axpy(dot(slope, angle.bend(start, gradient)), gradient, scale(angle.sinc, tangential(start, slope)))
    }
}
