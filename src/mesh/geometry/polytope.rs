//! A cell of any shape as users get it. A hexahedron is the trilinear one through its corners.

use super::point::{Point, add, blend, bounds, cross, dot, normalise, scale, sub};
use crate::mesh::{Domain, Polygon, Shape};

/// A cell's corners, in unit coordinates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Polytope {
    pub(crate) points: [Point; 8],
    pub(crate) shape: Shape,
    pub(crate) on_sphere: bool,
}

impl Polytope {
    #[inline]
    pub fn corners(&self) -> &[Point] {
        &self.points[..self.shape.corners()]
    }

    /// For a cell of a surface.
    #[inline]
    pub fn polygon(&self) -> Polygon {
        debug_assert!(!self.shape.is_solid());
        let [a, b, c, d, ..] = self.points;
        Polygon { points: [a, b, c, d], count: self.shape.corners(), on_sphere: self.on_sphere }
    }

    /// The three edges that leave each corner of a solid, right-handed.
    pub fn frames(&self) -> impl Iterator<Item = [Point; 3]> {
        let neighbours = self.shape.neighbours();
        self.points.iter().zip(neighbours).map(|(&corner, ends)| ends.map(|end| sub(self.points[end], corner)))
    }

    /// The area or the volume, negative if the cell is turned over.
    #[inline]
    pub fn measure(&self) -> f64 {
        if self.shape.is_solid() { self.volume() } else { self.polygon().area() }
    }

    fn volume(&self) -> f64 {
        let from_first = |corner: usize| sub(self.points[corner], self.points[0]);
        // The cone from the first corner to a face. That of a warped face is the mean over its two splits.
        let cone = |face: &&[usize]| match **face {
            [a, b, c, d] => {
                let [a, b, c, d] = [a, b, c, d].map(from_first);
                dot(add(add(a, b), add(c, d)), cross(sub(c, a), sub(d, b))) / 24.0
            }
            _ => dot(from_first(face[0]), cross(from_first(face[1]), from_first(face[2]))) / 6.0,
        };
        self.shape.facets().iter().map(cone).sum()
    }

    /// Whether a corner spans no positive area or volume.
    #[inline]
    pub fn is_tangled(&self) -> bool {
        if self.shape.is_solid() {
            !self.frames().all(|[u, v, w]| dot(cross(u, v), w) > 0.0)
        } else {
            self.polygon().is_tangled()
        }
    }

    /// The point with these shares of the corners, brought back to the sphere.
    #[inline]
    pub fn point(&self, shares: &[f64]) -> Point {
        let flat = blend(shares, self.corners());
        if self.on_sphere { normalise(flat) } else { flat }
    }

    pub fn centre(&self) -> Point {
        self.point(&[(self.shape.corners() as f64).recip(); 8])
    }

    /// A facet's outward normal, times its length or area. That of an arc lies along the sphere.
    pub fn normal(&self, facet: usize) -> Point {
        let corner = |k: usize| self.points[k];
        match *self.shape.facets()[facet] {
            [from, to] => {
                cross(sub(corner(to), corner(from)), if self.on_sphere { corner(from) } else { [0.0, 0.0, 1.0] })
            }
            ref face => {
                let last = face[face.len() - 1];
                scale(0.5, cross(sub(corner(face[2]), corner(face[0])), sub(corner(last), corner(face[1]))))
            }
        }
    }

    /// The lowest and the highest corner of a box that holds the cell, with room for rounding.
    pub fn bounds(&self) -> [Point; 2] {
        bounds(self.corners(), self.on_sphere)
    }
}

impl Polytope {
    pub fn new(domain: Domain, shape: Shape, corners: impl IntoIterator<Item = Point>) -> Self {
        let mut polytope = Self { points: [[0.0; 3]; 8], shape, on_sphere: domain.is_sphere() };
        polytope.points.iter_mut().zip(corners).for_each(|(point, corner)| *point = corner);
        polytope
    }
}
