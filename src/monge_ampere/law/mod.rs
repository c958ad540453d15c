//! What sets one domain apart from another: how a gradient moves a point, and what that does to
//! areas or volumes. A law is pointwise, and knows nothing of meshes, numbering or ranks.

pub(crate) mod flat;
pub(crate) mod pointwise;
pub(crate) mod sphere;

use crate::compute::simd::{Simd, SimdBase, SimdFloat, Vector};

/// The preconditioner raises W's smallest eigenvalue to this fraction of the largest.
const EIGENVALUE_FLOOR: f64 = 1e-3;

/// The ratio r of areas or volumes, and its partial derivatives.
pub(crate) struct AreaRatio<V: Simd, const GDIM: usize, const SIGMA: usize> {
    pub value: Vector<V>,
    pub by_sigma: [Vector<V>; SIGMA],
    pub by_gradient: [Vector<V>; GDIM],
}

/// What follows from the symmetric tensor W, which is positive while the map is convex.
pub(crate) struct Stretch<V: Simd, const GDIM: usize> {
    /// W's smallest eigenvalue.
    pub convexity: Vector<V>,
    /// A / m in δρ ≈ ∇·(A δg). It is a multiple of cof W, with W made positive.
    pub diffusion: [[Vector<V>; GDIM]; GDIM],
    /// The largest eigenvalue of that.
    pub largest: Vector<V>,
}

/// The multiple of I that makes W positive.
#[inline(always)]
pub(crate) fn lift<V: Simd>(smallest: Vector<V>, largest: Vector<V>) -> Vector<V> {
    (largest.abs() * EIGENVALUE_FLOOR - smallest).max(0.0)
}

impl<V: Simd> Stretch<V, 2> {
    /// From W's components 11, 12 and 22.
    #[inline(always)]
    pub fn of([xx, xy, yy]: [Vector<V>; 3]) -> Self {
        let mean = (xx + yy) * 0.5;
        let half_gap = (xx - yy) * 0.5;
        let radius = half_gap.mul_add(half_gap, xy * xy).sqrt();
        let convexity = mean - radius;
        let largest = mean + radius;
        let lift = lift(convexity, largest);
        Self { convexity, diffusion: [[yy + lift, -xy], [-xy, xx + lift]], largest }
    }
}

/// A domain whose points have `GDIM` coordinates, and on which σ has `SIGMA` components. A `normal` is the
/// point ξ on the sphere, and is not used elsewhere.
pub(crate) trait Law<const GDIM: usize, const SIGMA: usize>: 'static {
    /// Whether r depends on g as well as on σ.
    const CURVED: bool;

    /// The displacement x − ξ.
    fn displacement<V: Simd>(normal: [Vector<V>; GDIM], gradient: [Vector<V>; GDIM]) -> [Vector<V>; GDIM];

    /// The displacement's response to a `change` in the gradient.
    fn displacement_change<V: Simd>(
        normal: [Vector<V>; GDIM],
        gradient: [Vector<V>; GDIM],
        change: [Vector<V>; GDIM],
    ) -> [Vector<V>; GDIM];

    /// The components that σ keeps of the tensor aᵢ bⱼ.
    fn outer<V: Simd>(a: [Vector<V>; GDIM], b: [Vector<V>; GDIM]) -> [Vector<V>; SIGMA];

    fn area_ratio<V: Simd>(
        normal: [Vector<V>; GDIM],
        gradient: [Vector<V>; GDIM],
        sigma: [Vector<V>; SIGMA],
    ) -> AreaRatio<V, GDIM, SIGMA>;

    fn stretch<V: Simd>(
        normal: [Vector<V>; GDIM],
        gradient: [Vector<V>; GDIM],
        sigma: [Vector<V>; SIGMA],
    ) -> Stretch<V, GDIM>;

    /// Where the projected `gradient` takes the point at `start`.
    fn position<V: Simd>(start: [Vector<V>; GDIM], gradient: [Vector<V>; GDIM]) -> [Vector<V>; GDIM];

    /// Turns a function's `slope` at that position into its derivative by the projected `gradient`.
    fn pull_back<V: Simd>(
        start: [Vector<V>; GDIM],
        gradient: [Vector<V>; GDIM],
        slope: [Vector<V>; GDIM],
    ) -> [Vector<V>; GDIM];
}
