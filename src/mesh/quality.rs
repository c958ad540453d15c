//! Measures of one cell as users get it: straight edges on the plane, great circles on the sphere.

use super::point::{Point, cross, dot, norm, sub};

/// A cell's corners, in unit coordinates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Polygon {
    pub(super) points: [Point; 4],
    pub(super) count: usize,
    pub(super) on_sphere: bool,
}

impl Polygon {
    #[inline]
    pub fn corners(&self) -> &[Point] {
        &self.points[..self.count]
    }

    /// The outward normal at a corner.
    fn normal(&self, corner: usize) -> Point {
        if self.on_sphere { self.points[corner] } else { [0.0, 0.0, 1.0] }
    }

    /// The area, negative if the corners run clockwise.
    pub fn area(&self) -> f64 {
        let triangle = |pair: &[Point]| {
            let (a, b, c) = (self.points[0], pair[0], pair[1]);
            let volume = dot(self.normal(0), cross(sub(b, a), sub(c, a)));
            // On the sphere, the solid angle of Van Oosterom and Strackee (1983).
            if self.on_sphere { 2.0 * volume.atan2(1.0 + dot(a, b) + dot(b, c) + dot(c, a)) } else { volume / 2.0 }
        };
        self.corners()[1..].windows(2).map(triangle).sum()
    }

    /// The smallest sine of a corner's angle: 1 for a rectangle, and not positive if the cell is tangled.
    pub fn scaled_jacobian(&self) -> f64 {
        let sine = |corner: usize| {
            let normal = self.normal(corner);
            // Crossing with the normal turns an edge into the tangent plane, and keeps angles there.
            let edge = |step: usize| cross(normal, sub(self.points[(corner + step) % self.count], self.points[corner]));
            let (next, previous) = (edge(1), edge(self.count - 1));
            let sine = dot(normal, cross(next, previous)) / (norm(next) * norm(previous));
            if sine.is_nan() { 0.0 } else { sine }
        };
        (0..self.count).map(sine).fold(f64::INFINITY, f64::min)
    }

    /// The lowest and the highest corner of a box that holds the cell, with room for rounding.
    pub fn bounds(&self) -> [Point; 2] {
        let extreme = |pick: fn(f64, f64) -> f64| {
            self.corners().iter().fold(self.points[0], |a, b| [0, 1, 2].map(|k| pick(a[k], b[k])))
        };
        let (low, high) = (extreme(f64::min), extreme(f64::max));
        let diagonal = norm(sub(high, low));
        // A cell of the sphere bulges out between its corners.
        let margin = 1e-6 * diagonal + if self.on_sphere { diagonal * diagonal / 4.0 } else { 0.0 };
        [low.map(|x| x - margin), high.map(|x| x + margin)]
    }

    pub fn is_tangled(&self) -> bool {
        self.scaled_jacobian() <= 0.0
    }
}
