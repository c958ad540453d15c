//! The places, areas and densities that grid files hold, for this rank's slices of a grid.

use crate::Grid;
use crate::io::format::rotated_pole::Rotation;
use crate::io::read::{Quantity, Site};
use crate::mesh::point::{add, axpy, lon_lat, norm, normalise, scale, sub};
use crate::mesh::{Cells, Domain, Point, Polytope};

/// Every method is collective.
pub(super) struct DerivedGeometry<'a> {
    pub grid: &'a Grid,
    cells: Cells,
    points: Vec<Point>,
    /// The node in each place of the file's lists of corners, and at each end of its edges.
    pub slots: &'a [u64],
    pub edges: Vec<u64>,
    pub rotation: Option<Rotation>,
}

impl<'a> DerivedGeometry<'a> {
    pub fn new(grid: &'a Grid) -> Self {
        let (cells, points) = grid.local_cells();
        Self { grid, cells, points, slots: &grid.corners, edges: Vec::new(), rotation: None }
    }

    pub fn cells(&self) -> impl Iterator<Item = Polytope> {
        (0..self.cells.len()).map(|cell| self.cells.polytope(cell, &self.points))
    }

    fn places(&self, site: Site) -> Vec<Point> {
        let Grid { domain, nodes, coordinates, .. } = self.grid;
        match site {
            Site::Node => coordinates.clone(),
            Site::Centre => self.cells().map(|cell| domain.to_user_inside(cell.centre())).collect(),
            Site::Circumcentre => {
                self.cells().map(|cell| domain.to_user_wrapped(cell.polygon().circumcentre())).collect()
            }
            Site::Corner if domain.is_periodic() => nodes
                .fetch(coordinates, &self.grid.corners)
                .into_iter()
                .zip(&self.grid.images)
                .map(|(node, &image)| add(node, domain.shift(image)))
                .collect(),
            Site::Corner => nodes.fetch(coordinates, self.slots),
            Site::Edge => {
                nodes.fetch(coordinates, &self.edges).chunks(2).map(|ends| middle(*domain, ends[0], ends[1])).collect()
            }
        }
    }

    /// Angles are in degrees, with longitudes from −180 to 180. Quantities of several axes give x, y and z for each site.
    pub fn values(&self, site: Site, quantity: Quantity) -> Vec<f64> {
        let of_places = |value: &dyn Fn(Point) -> f64| self.places(site).into_iter().map(value).collect();
        let areas = |unit: f64| self.cells().map(|cell| unit * cell.measure().abs()).collect();
        match quantity {
            Quantity::Longitude | Quantity::Latitude if !self.grid.domain.is_sphere() => of_places(&|_| 0.0),
            Quantity::Longitude => of_places(&|place| lon_lat(place)[0]),
            Quantity::Latitude => of_places(&|place| lon_lat(place)[1]),
            Quantity::Rotated(k) => {
                of_places(&|place| lon_lat(self.rotation.map_or(place, |pole| pole.to_rotated(place)))[k])
            }
            Quantity::Axis(k) => of_places(&|place| place[k]),
            Quantity::Direction(k) => of_places(&|place| place[k] / norm(place)),
            Quantity::Axes | Quantity::Tuple => self.places(site).into_flattened(),
            Quantity::SolidAngle => areas(1.0),
            Quantity::Area => areas(self.grid.domain.length().powi(self.grid.shape.dimension() as i32)),
            Quantity::Density => self.densities(),
        }
    }

    /// The spacing at a node is the root of the mean area of the cells around it.
    fn densities(&self) -> Vec<f64> {
        let Grid { comm, nodes, corners, shape, .. } = self.grid;
        let areas: Vec<f64> =
            self.cells().flat_map(|cell| std::iter::repeat_n(cell.measure().abs(), shape.corners())).collect();
        let (router, positions) = nodes.route(corners);
        let mut sums = vec![[0.0; 2]; nodes.range().count()];
        for (position, area) in positions.into_iter().zip(router.forward(&areas, 1)) {
            sums[position] = [sums[position][0] + 1.0, sums[position][1] + area];
        }
        let densities: Vec<f64> =
            sums.into_iter().map(|[count, area]| if count > 0.0 { (count / area).powi(2) } else { 0.0 }).collect();
        let [highest] = comm.max([densities.iter().copied().fold(0.0, f64::max)]);
        densities.into_iter().map(|density| density / highest).collect()
    }
}

/// The middle of the shortest way between two nodes.
fn middle(domain: Domain, from: Point, to: Point) -> Point {
    let mut step = sub(to, from);
    match domain {
        Domain::Sphere { radius } => return scale(radius, normalise(add(from, to))),
        Domain::Flat { .. } => {
            let periodic = step.iter_mut().zip(domain.periods()).filter(|&(_, period)| period > 0.0);
            periodic.for_each(|(step, period)| *step -= period * (*step / period).round());
        }
    }
    domain.to_user_inside(domain.to_unit(axpy(0.5, step, from)))
}
