//! One rank's cells: their vertices, and their shapes wherever those lie.

use super::point::{Point, axpy};
use super::{Domain, Image, Polygon, Polytope, Shape};
use crate::{Error, Result};

/// One rank's cells, anticlockwise, in an order that keeps neighbours close.
#[derive(Debug)]
pub(crate) struct Cells {
    pub domain: Domain,
    pub shape: Shape,
    /// The input's number for each cell.
    pub numbers: Vec<u64>,
    /// The vertex at each corner, and which periodic copy of it.
    pub vertices: Vec<u32>,
    pub images: Vec<Image>,
}

impl Cells {
    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    #[inline]
    fn place(&self, cell: usize, points: &[Point], corners: &mut [Point]) {
        let count = self.shape.corners();
        for (corner, point) in (cell * count..).zip(&mut corners[..count]) {
            *point = points[self.vertices[corner] as usize];
            if self.images[corner] != 0 {
                *point = axpy(self.domain.length().recip(), self.domain.shift(self.images[corner]), *point);
            }
        }
    }

    /// A cell as it lies when the visible vertices are at `points`.
    #[inline]
    pub fn polytope(&self, cell: usize, points: &[Point]) -> Polytope {
        let mut polytope = Polytope { points: [[0.0; 3]; 8], shape: self.shape, on_sphere: self.domain.is_sphere() };
        self.place(cell, points, &mut polytope.points);
        polytope
    }

    /// The same for a cell of a surface.
    #[inline]
    pub fn polygon(&self, cell: usize, points: &[Point]) -> Polygon {
        debug_assert!(!self.shape.is_solid());
        let mut polygon =
            Polygon { points: [[0.0; 3]; 4], count: self.shape.corners(), on_sphere: self.domain.is_sphere() };
        self.place(cell, points, &mut polygon.points);
        polygon
    }

    /// The vertices of a facet, which is numbered as in [`Part::boundary`](super::Part::boundary).
    pub fn facet_vertices(&self, side: usize) -> impl Iterator<Item = u32> {
        let facets = self.shape.facets();
        let count = self.shape.corners();
        facets[side % facets.len()].iter().map(move |corner| self.vertices[side / facets.len() * count + corner])
    }

    /// Names a cell in a message.
    pub fn describe(&self, cell: usize, points: &[Point]) -> String {
        let place = self.domain.describe(self.domain.to_user_inside(self.polytope(cell, points).points[0]));
        format!("cell {} (counting from 0; near {place})", self.numbers[cell])
    }

    /// Turns cells that are mirrored over, and returns the cells' total area or volume.
    pub(super) fn orient(&mut self, points: &[Point]) -> Result<f64> {
        let count = self.shape.corners();
        let mut total = 0.0;
        for cell in 0..self.len() {
            let mut polytope = self.polytope(cell, points);
            let measure = polytope.measure();
            if measure < 0.0 {
                self.shape.turn_over(&mut self.vertices[cell * count..]);
                self.shape.turn_over(&mut self.images[cell * count..]);
                self.shape.turn_over(&mut polytope.points);
            }
            if polytope.scaled_jacobian() <= 0.0 {
                let cell = self.describe(cell, points);
                return Err(Error::input(format!(
                    "{cell} is already tangled: it is flat, twisted or not convex; mend its corners"
                )));
            }
            total += measure.abs();
        }
        Ok(total)
    }
}
