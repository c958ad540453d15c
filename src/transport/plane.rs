//! The plane: x = ξ + g and r = det(I + σ), where σ is the symmetric Hessian (xx, xy, yy).

use super::law::{AreaRatio, Law, Stretch};
use crate::compute::simd::{Simd, SimdFloat, Vector, splat};
use crate::fem::PointMetric;
use crate::mesh::point::{Point, add};

pub(super) struct Plane;

impl Law<2, 3> for Plane {
    const CURVED: bool = false;

    #[inline(always)]
    fn displacement<V: Simd>(_: &PointMetric<V, 2>, gradient: [Vector<V>; 2]) -> [Vector<V>; 2] {
        gradient
    }

    #[inline(always)]
    fn displacement_change<V: Simd>(
        _: &PointMetric<V, 2>,
        _: [Vector<V>; 2],
        change: [Vector<V>; 2],
    ) -> [Vector<V>; 2] {
        change
    }

    #[inline(always)]
    fn outer<V: Simd>(a: [Vector<V>; 2], b: [Vector<V>; 2]) -> [Vector<V>; 3] {
        [a[0] * b[0], a[0].mul_add(b[1], a[1] * b[0]) * 0.5, a[1] * b[1]]
    }

    #[inline(always)]
    fn area_ratio<V: Simd>(
        at: &PointMetric<V, 2>,
        gradient: [Vector<V>; 2],
        sigma: [Vector<V>; 3],
    ) -> AreaRatio<V, 2, 3> {
        let [xx, xy, yy] = Self::stretch(at, gradient, sigma).tensor;
        AreaRatio {
            value: xx.mul_sub(yy, xy * xy),
            by_sigma: [yy, xy * -2.0, xx],
            by_gradient: [splat(xx.simd, 0.0); 2],
        }
    }

    #[inline(always)]
    fn stretch<V: Simd>(at: &PointMetric<V, 2>, _: [Vector<V>; 2], [xx, xy, yy]: [Vector<V>; 3]) -> Stretch<V> {
        Stretch { tensor: [xx + 1.0, xy, yy + 1.0], factor: splat(xx.simd, 1.0), duals: at.duals }
    }

    fn move_vertex(start: Point, gradient: Point) -> Point {
        add(start, gradient)
    }

    fn pull_back(_: Point, _: Point, slope: Point) -> Point {
        slope
    }
}
