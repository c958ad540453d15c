//! The nearest point of a cell's edge or face.

use super::point::{Point, axpy, cross, dot, normalise, sub};
use crate::mesh::Polytope;

impl Polytope {
    /// The point of a facet that is nearest to `point`. A face is taken to be flat and convex.
    pub(crate) fn nearest_on(&self, facet: usize, point: Point) -> Point {
        let corners = self.shape.facets()[facet];
        let ends = |k: usize| [k, (k + 1) % corners.len()].map(|end| self.points[corners[end]]);
        if self.shape.is_solid() {
            let normal = normalise(self.normal(facet));
            let is_within = |[from, to]: [Point; 2]| dot(cross(sub(to, from), sub(point, from)), normal) >= 0.0;
            if (0..corners.len()).map(ends).all(is_within) {
                return axpy(dot(sub(ends(0)[0], point), normal), normal, point);
            }
        }
        let on_edge = |[from, to]: [Point; 2]| {
            let along = sub(to, from);
            axpy((dot(sub(point, from), along) / dot(along, along)).clamp(0.0, 1.0), along, from)
        };
        let squared = |other: &Point| dot(sub(*other, point), sub(*other, point));
        let candidates = (0..corners.len()).map(ends).map(on_edge);
        let nearest = candidates.min_by(|a, b| squared(a).total_cmp(&squared(b))).unwrap_or(point);
        if self.on_sphere { normalise(nearest) } else { nearest }
    }
}
