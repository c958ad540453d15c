//! What sets one surface apart from another: how a gradient moves a point, and what that does to
//! areas. A law is pointwise, and knows nothing of meshes, numbering or ranks.

use crate::compute::simd::{Simd, Vector};
use crate::fem::PointMetric;
use crate::mesh::Point;

/// The area ratio r, and its partial derivatives.
pub(super) struct AreaRatio<V: Simd, const D: usize, const S: usize> {
    pub value: Vector<V>,
    pub by_sigma: [Vector<V>; S],
    pub by_gradient: [Vector<V>; D],
}

/// The tensor W, which is positive while the map is convex, in an orthonormal tangent frame. The
/// density responds to the potential as δρ ≈ ∇·(m · `factor` · cof W ∇δφ).
pub(super) struct Stretch<V: Simd> {
    /// Symmetrised: the 11, 12 and 22 components.
    pub tensor: [Vector<V>; 3],
    pub factor: Vector<V>,
    /// The gradients of the two reference coordinates, in that frame.
    pub duals: [[Vector<V>; 2]; 2],
}

/// A surface in `D` dimensions, on which σ has `S` components.
pub(super) trait Law<const D: usize, const S: usize>: 'static {
    /// Whether r depends on g as well as on σ.
    const CURVED: bool;

    /// The displacement x − ξ.
    fn displacement<V: Simd>(at: &PointMetric<V, D>, gradient: [Vector<V>; D]) -> [Vector<V>; D];

    /// The displacement's response to a `change` in the gradient.
    fn displacement_change<V: Simd>(
        at: &PointMetric<V, D>,
        gradient: [Vector<V>; D],
        change: [Vector<V>; D],
    ) -> [Vector<V>; D];

    /// The components that σ keeps of the tensor aᵢ bⱼ.
    fn outer<V: Simd>(a: [Vector<V>; D], b: [Vector<V>; D]) -> [Vector<V>; S];

    fn area_ratio<V: Simd>(
        at: &PointMetric<V, D>,
        gradient: [Vector<V>; D],
        sigma: [Vector<V>; S],
    ) -> AreaRatio<V, D, S>;

    fn stretch<V: Simd>(at: &PointMetric<V, D>, gradient: [Vector<V>; D], sigma: [Vector<V>; S]) -> Stretch<V>;

    /// Where the projected `gradient` takes the vertex at `start`.
    fn move_vertex(start: Point, gradient: Point) -> Point;

    /// Turns a function's `slope` at the moved vertex into its derivative by the projected `gradient`.
    fn pull_back(start: Point, gradient: Point, slope: Point) -> Point;
}
