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

    pub fn is_tangled(&self) -> bool {
        self.scaled_jacobian() <= 0.0
    }
}
