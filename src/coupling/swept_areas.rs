//! The host's cells in the host's order: their areas or volumes, and the areas that their edges sweep.

use std::cell::OnceCell;
use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::HostMesh;
use crate::mesh::point::{Point, add, normalise, sub};
use crate::mesh::{Domain, Polygon, Polytope, Shape};

/// Every list of points here has the host's nodes, in unit coordinates.
pub(super) struct HostCells {
    domain: Domain,
    shape: Shape,
    count: usize,
    /// The nodes as they were given.
    pub reference: Vec<Point>,
    /// For each corner: its node, that node's global number, and the periods that put it beside the
    /// cell's first corner.
    corners: Vec<(u32, i64, Point)>,
    /// 1 for each cell that runs anticlockwise, and otherwise −1.
    senses: Vec<f64>,
    edges: OnceCell<Vec<Edge>>,
}

#[derive(Clone, Copy)]
struct Edge {
    /// Two corners of a cell. The lower node comes first on every rank, so that one cell gains exactly what the other loses.
    ends: [u32; 2],
    /// The corner at which each cell on this rank has it, and the sign of what that gains. A lone one is repeated.
    sides: [(u32, f32); 2],
}

impl HostCells {
    /// `slots` has the node at each corner.
    pub fn new(domain: Domain, shape: Shape, host: &HostMesh, slots: &[u32]) -> Self {
        let reference: Vec<Point> = host.points().map(|point| domain.to_unit(point)).collect();
        let period = domain.periods().map(|length| length / domain.length());
        let corner = |(corner, (&slot, &number)): (usize, (&u32, &i64))| {
            let apart = sub(reference[slots[corner - corner % host.corners] as usize], reference[slot as usize]);
            (
                slot,
                number,
                [0, 1, 2].map(|k| if period[k] > 0.0 { (apart[k] / period[k]).round() * period[k] } else { 0.0 }),
            )
        };
        let corners = slots.iter().zip(&host.cell_nodes).enumerate().map(corner).collect();
        let mut cells =
            Self { domain, shape, count: host.corners, reference, corners, senses: Vec::new(), edges: OnceCell::new() };
        cells.senses = (0..cells.len()).map(|cell| cells.polytope(cell, &cells.reference).measure().signum()).collect();
        cells
    }

    pub fn len(&self) -> usize {
        self.corners.len() / self.count
    }

    #[inline(always)]
    fn place(&self, corner: usize, points: &[Point]) -> Point {
        add(points[self.corners[corner].0 as usize], self.corners[corner].2)
    }

    fn polytope(&self, cell: usize, points: &[Point]) -> Polytope {
        Polytope::new(
            self.domain,
            self.shape,
            (cell * self.count..).take(self.count).map(|corner| self.place(corner, points)),
        )
    }

    /// Whether a cell as it was given would be untangled, either way round, with its corners in this `order`.
    pub fn is_valid_in(&self, cell: usize, order: &[usize]) -> bool {
        let mut mirrored = order.to_vec();
        self.shape.turn_over(&mut mirrored);
        [order, &mirrored].iter().any(|order| {
            let corners = order.iter().map(|corner| self.place(cell * self.count + corner, &self.reference));
            !Polytope::new(self.domain, self.shape, corners).is_tangled()
        })
    }

    /// In the user's units.
    pub fn areas(&self, points: &[Point]) -> Vec<f64> {
        let unit = self.domain.length().powi(self.shape.dimension() as i32);
        (0..self.len()).map(|cell| unit * self.polytope(cell, points).measure().abs()).collect()
    }

    /// The direction of the mean of each cell's corners, on the sphere.
    pub fn verticals(&self, points: &[Point]) -> Vec<Point> {
        let sum = |corners: &[(u32, i64, Point)]| {
            corners.iter().fold([0.0; 3], |sum, corner| add(sum, points[corner.0 as usize]))
        };
        self.corners.chunks(self.count).map(|corners| normalise(sum(corners))).collect()
    }

    /// What each cell of a surface gains across the edge from each of its corners to the next.
    pub fn swept_areas(&self, old: &[Point], new: &[Point]) -> Vec<f64> {
        let unit = self.domain.length().powi(2);
        let on_sphere = self.domain.is_sphere();
        let mut swept = vec![0.0; self.corners.len()];
        for &Edge { ends: [a, b], sides } in self.edges.get_or_init(|| self.find_edges()) {
            let [a, b] = [a as usize, b as usize];
            let points = [self.place(a, old), self.place(a, new), self.place(b, new), self.place(b, old)];
            if points[0] != points[1] || points[2] != points[3] {
                let area = unit * Polygon { points, count: 4, on_sphere }.area();
                sides.into_iter().for_each(|(side, sign)| swept[side as usize] = f64::from(sign) * area);
            }
        }
        swept
    }

    fn find_edges(&self) -> Vec<Edge> {
        let mut edges: Vec<Edge> = Vec::new();
        let mut unpaired: FxHashMap<[i64; 2], usize> = FxHashMap::default();
        for (cell, &sense) in self.senses.iter().enumerate() {
            for corner in 0..self.count {
                let [from, to] = [corner, (corner + 1) % self.count].map(|corner| cell * self.count + corner);
                let (ends, sign) =
                    if self.corners[from].1 < self.corners[to].1 { ([from, to], sense) } else { ([to, from], -sense) };
                let side = (from as u32, sign as f32);
                match unpaired.entry(ends.map(|end| self.corners[end].1)) {
                    Entry::Occupied(twin) => edges[twin.remove()].sides[1] = side,
                    Entry::Vacant(place) => {
                        place.insert(edges.len());
                        edges.push(Edge { ends: ends.map(|end| end as u32), sides: [side; 2] });
                    }
                }
            }
        }
        edges
    }
}
