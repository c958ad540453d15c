//! A cell of a surface as users get it: straight edges on the plane, great circles on the sphere.

use super::point::{Point, bounds, cross, dot, sub};
use crate::mesh::Domain;

/// A cell's corners, in unit coordinates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Polygon {
    pub(crate) points: [Point; 4],
    pub(crate) count: usize,
    pub(crate) on_sphere: bool,
}

impl Polygon {
    #[inline]
    pub fn corners(&self) -> &[Point] {
        &self.points[..self.count]
    }

    /// The corner that is so many `steps` on, for fewer than a whole turn.
    #[inline]
    pub(super) fn after(&self, corner: usize, steps: usize) -> usize {
        if corner + steps < self.count { corner + steps } else { corner + steps - self.count }
    }

    /// The outward normal at a corner.
    #[inline(always)]
    fn normal(&self, corner: usize) -> Point {
        if self.on_sphere { self.points[corner] } else { [0.0, 0.0, 1.0] }
    }

    /// The area, negative if the corners run clockwise.
    #[inline(always)]
    pub fn area(&self) -> f64 {
        let first = self.triangle(1);
        if self.count == 4 { first + self.triangle(2) } else { first }
    }

    /// The area between the first corner, another and the next.
    #[inline(always)]
    fn triangle(&self, second: usize) -> f64 {
        let [a, b, c] = [self.points[0], self.points[second], self.points[second + 1]];
        let volume = dot(self.normal(0), cross(sub(b, a), sub(c, a)));
        // On the sphere, the solid angle of Van Oosterom and Strackee (1983).
        if self.on_sphere { 2.0 * small_atan2(volume, 1.0 + dot(a, b) + dot(b, c) + dot(c, a)) } else { volume / 2.0 }
    }

    /// The lowest and the highest corner of a box that holds the cell, with room for rounding.
    pub fn bounds(&self) -> [Point; 2] {
        bounds(self.corners(), self.on_sphere)
    }

    #[inline]
    pub fn is_tangled(&self) -> bool {
        let corners = self.corners();
        let mut before = corners[self.count - 2];
        let mut here = self.count - 1;
        !corners.iter().enumerate().all(|(k, &after)| {
            let spanned = dot(self.normal(here), cross(sub(after, corners[here]), sub(before, corners[here])));
            (before, here) = (corners[here], k);
            spanned > 0.0
        })
    }
}

impl Polygon {
    /// From three or four `corners`.
    pub fn new(domain: Domain, corners: impl IntoIterator<Item = Point>) -> Self {
        let mut polygon = Self { points: [[0.0; 3]; 4], count: 0, on_sphere: domain.is_sphere() };
        for corner in corners {
            polygon.points[polygon.count] = corner;
            polygon.count += 1;
        }
        polygon
    }
}

/// `y.atan2(x)`, which for the small angles of most cells is a short series.
#[inline(always)]
pub(super) fn small_atan2(y: f64, x: f64) -> f64 {
    if y.abs() >= 1e-3 * x {
        return y.atan2(x);
    }
    let t = y / x;
    t * (1.0 - t * t * (1.0 / 3.0 - t * t * 0.2))
}
