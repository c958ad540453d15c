//! The host's cells in the host's order: their areas or volumes, and the areas that their edges sweep.

use super::HostMesh;
use crate::mesh::point::{Point, add, sub};
use crate::mesh::{Domain, Polygon, Polytope, Shape};

pub(super) struct HostCells {
    domain: Domain,
    shape: Shape,
    count: usize,
    /// For each corner: its node, that node's global number, and the periods that put it beside the
    /// cell's first corner.
    corners: Vec<(u32, i64, Point)>,
}

impl HostCells {
    /// `points` are the host's nodes in unit coordinates, here and below.
    pub fn new(domain: Domain, shape: Shape, host: &HostMesh, slots: &[u32], points: &[Point]) -> Self {
        let period = domain.periods().map(|length| length / domain.length());
        let corner = |(corner, (&slot, &number)): (usize, (&u32, &i64))| {
            let apart = sub(points[slots[corner - corner % host.corners] as usize], points[slot as usize]);
            (
                slot,
                number,
                [0, 1, 2].map(|k| if period[k] > 0.0 { (apart[k] / period[k]).round() * period[k] } else { 0.0 }),
            )
        };
        Self {
            domain,
            shape,
            count: host.corners,
            corners: slots.iter().zip(&host.cell_nodes).enumerate().map(corner).collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.corners.len() / self.count
    }

    fn place(&self, corner: usize, points: &[Point]) -> Point {
        add(points[self.corners[corner].0 as usize], self.corners[corner].2)
    }

    /// In the user's units, and negative if the corners run clockwise.
    fn area(&self, corners: impl IntoIterator<Item = Point>) -> f64 {
        Polygon::new(self.domain, corners).area() * self.domain.length().powi(2)
    }

    fn signed_area(&self, cell: usize, points: &[Point]) -> f64 {
        let corners = (cell * self.count..).take(self.count).map(|corner| self.place(corner, points));
        Polytope::new(self.domain, self.shape, corners).measure()
            * self.domain.length().powi(self.shape.dimension() as i32)
    }

    pub fn areas(&self, points: &[Point]) -> Vec<f64> {
        (0..self.len()).map(|cell| self.signed_area(cell, points).abs()).collect()
    }

    /// What each cell of a surface gains across the edge from each of its corners to the next.
    pub fn swept_areas(&self, old: &[Point], new: &[Point]) -> Vec<f64> {
        let mut swept = Vec::with_capacity(self.corners.len());
        for cell in 0..self.len() {
            let first = cell * self.count;
            let sense = self.signed_area(cell, old).signum();
            for (from, to) in (0..self.count).map(|corner| (first + corner, first + (corner + 1) % self.count)) {
                // Both cells start from the same end, so that one gains exactly what the other loses.
                let (a, b, sense) =
                    if self.corners[from].1 < self.corners[to].1 { (from, to, sense) } else { (to, from, -sense) };
                swept.push(
                    sense * self.area([self.place(a, old), self.place(a, new), self.place(b, new), self.place(b, old)]),
                );
            }
        }
        swept
    }
}
