//! Which cell of a generated square, box or cubed sphere holds a point. It takes no search.

use std::array::from_fn;

use partition::Comm;

use super::generators::equiangular_planes;
use crate::Communicator;
use crate::mesh::{Domain, Grid, Point};

/// A generated mesh of quadrilaterals or hexahedra that fills a domain.
pub(crate) struct StructuredGrid {
    domain: Domain,
    /// Cells along a side.
    n: u64,
    /// On the sphere, the coordinate of each lattice plane on the cube.
    planes: Vec<f64>,
}

impl StructuredGrid {
    /// With about this many `cells`.
    pub fn new(domain: Domain, cells: f64) -> Self {
        let each = if domain.is_sphere() { cells / 6.0 } else { cells };
        let n = each.powf((domain.dimension() as f64).recip()).round() as u64;
        Self { domain, n, planes: if domain.is_sphere() { equiangular_planes(n) } else { Vec::new() } }
    }

    /// Nothing if no generator is periodic along the domain's axes. Collective.
    pub fn grid(&self, comm: &Comm) -> Option<Grid> {
        let kind = match self.domain {
            Domain::Sphere { .. } => "cubed-sphere",
            Domain::Flat { periodic, .. } => match (self.domain.is_solid(), periodic) {
                (false, 0) => "square",
                (false, 0b1) => "channel",
                (false, 0b11) => "periodic-square",
                (true, 0) => "box",
                (true, 0b111) => "periodic-box",
                _ => return None,
            },
        };
        let mut grid = Grid::generate(&Communicator(comm.clone()), &format!("{kind}:{}", self.n)).ok()?;
        grid.domain = self.domain;
        for point in &mut grid.coordinates {
            *point = match self.domain {
                Domain::Flat { origin, sides, .. } => from_fn(|k| origin[k] + point[k] * sides[k]),
                Domain::Sphere { .. } => self.domain.to_user(*point),
            };
        }
        Some(grid)
    }

    /// Gives the number of the cell around a point in unit coordinates, and the place on the reference cell.
    pub fn finder(&self) -> impl Fn(Point) -> (u64, Point) + Sync {
        let n = self.n;
        let length = self.domain.length();
        let dimension = self.domain.dimension();
        move |point| {
            let Domain::Flat { sides, periodic, .. } = self.domain else { return self.find_on_sphere(point) };
            let mut number = 0;
            let mut at = [0.0; 3];
            for k in (0..dimension).rev() {
                let mut along = point[k] * length / sides[k];
                if periodic >> k & 1 == 1 && !(0.0..1.0).contains(&along) {
                    along -= along.floor();
                }
                let index = ((along * n as f64) as u64).min(n - 1);
                (number, at[k]) = (number * n + index, along * n as f64 - index as f64);
            }
            (number, at)
        }
    }

    fn find_on_sphere(&self, point: Point) -> (u64, Point) {
        let axis = (1..3).fold(0, |best, k| if point[k].abs() > point[best].abs() { k } else { best });
        let (panel, turns) = if point[axis] > 0.0 { (axis, [1, 2]) } else { (axis + 3, [2, 1]) };
        let [(i, xs, s), (j, ys, t)] = turns.map(|turn| {
            let along = point[(axis + turn) % 3] / point[axis].abs();
            let index = self.planes[1..self.n as usize].partition_point(|&plane| plane <= along);
            let ends = [self.planes[index], self.planes[index + 1]];
            (index as u64, ends, (along - ends[0]) / (ends[1] - ends[0]))
        });
        // A cell blends corners of length 1, which gives each of those on the cube this weight.
        let [[a, b], [c, d]] = xs.map(|x| ys.map(|y| (1.0 + x * x + y * y).sqrt().recip()));
        let blend = |share: f64, low: f64, high: f64| low + share * (high - low);
        let undo = |share: f64, low: f64, high: f64| share * low / blend(share, high, low);
        let at = [undo(s, blend(t, a, b), blend(t, c, d)), undo(t, blend(s, a, c), blend(s, b, d)), 0.0];
        ((panel as u64 * self.n + j) * self.n + i, at)
    }
}

#[test]
fn the_cell_that_is_found_holds_the_point() {
    use crate::mesh::point::{norm, sub};

    let comm = Comm::solo();
    let mut random = fastrand::Rng::with_seed(1);
    let solid = Domain::Flat { origin: [1.0, 2.0, 3.0], sides: [2.0, 1.0, 4.0], periodic: 0 };
    for domain in [Domain::Sphere { radius: 3.0 }, Domain::plane([-1.0, 0.0], [4.0, 1.0], 0b11), solid] {
        let structured = StructuredGrid::new(domain, 2000.0);
        let mesh = crate::Mesh::partition(structured.grid(&comm).unwrap()).unwrap();
        let part = mesh.part();
        for cell in 0..part.cells.len() {
            let shares = |at| part.cells.shape.shares(at)[0];
            let at = from_fn(|k| if k < domain.dimension() { 0.01 + 0.98 * random.f64() } else { 0.0 });
            let (number, found) = structured.finder()(part.cells.polytope(cell, &part.points).point(&shares(at)));
            assert_eq!(number, part.cells.numbers[cell], "{domain:?}");
            assert!(norm(sub(found, at)) < 1e-4, "{domain:?}: {found:?} for {at:?}");
        }
    }
}
