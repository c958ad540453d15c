//! Chooses what part of the sphere a picture shows. Every function is collective.

use partition::Comm;

use super::View;
use super::projection::{Projection, WORLD};
use crate::mesh::Polygon;
use crate::mesh::point::{Point, axpy, dot, from_lon_lat, lon_lat, normalise};

/// A region that reaches no farther from the middle of the globe, as a share of its radius, fills the frame.
const WIDEST_REGION: f64 = 0.85;

/// The room left around a region.
const MARGIN: f64 = 1.04;

pub(super) fn choose<I: Iterator<Item = Polygon>>(comm: &Comm, view: View, cells: impl Fn() -> I) -> Projection {
    let most = |measure: &dyn Fn(Point) -> f64| {
        let of_cell = |cell: Polygon| cell.corners().iter().copied().map(measure).fold(f64::MIN, f64::max);
        comm.max([cells().map(of_cell).fold(f64::MIN, f64::max)])[0]
    };
    // The radius of the disc that holds the mesh, if that is small enough to be worth enlarging.
    let reach = |facing: Point| {
        let cosine = -most(&|corner| -dot(corner, facing));
        Some(MARGIN * (1.0 - cosine * cosine).sqrt()).filter(|&sine| cosine > 0.0 && sine > 0.0 && sine < WIDEST_REGION)
    };
    let middle = normalise(comm.sum(cells().fold([0.0; 3], |sum, cell| axpy(cell.area().abs(), cell.centre(), sum))));
    let middle = if middle[0].is_finite() { middle } else { [1.0, 0.0, 0.0] };
    match (view, reach(middle)) {
        (View::Facing([lon, lat]), _) => {
            Projection::globe(from_lon_lat(lon, lat), reach(from_lon_lat(lon, lat)).unwrap_or(1.0))
        }
        // Around a pole every longitude is needed.
        (View::Map, Some(sine)) if middle[2].abs() < (1.0 - sine * sine).sqrt() => {
            let centre = lon_lat(middle);
            let offset = |corner: Point, k: usize| (lon_lat(corner)[k] - centre[k] + 180.0).rem_euclid(360.0) - 180.0;
            let [low, high] =
                [-1.0, 1.0].map(|sign| [0, 1].map(|k| sign * MARGIN * most(&|corner| sign * offset(corner, k))));
            Projection::Map([[0, 1].map(|k| centre[k] + low[k]), [0, 1].map(|k| high[k] - low[k])])
        }
        (View::Map, _) => Projection::Map(WORLD),
        (_, Some(sine)) => Projection::globe(middle, sine),
        (_, None) => Projection::globe(finest_place(comm, cells()), 1.0),
    }
}

/// The middle of the fine cells around the smallest.
fn finest_place(comm: &Comm, cells: impl Iterator<Item = Polygon>) -> Point {
    let cells: Vec<(f64, Point)> = cells.map(|cell| (cell.area().abs().max(1e-30), cell.centre())).collect();
    let [smallest] = comm.max([-cells.iter().fold(f64::MAX, |least, cell| cell.0.min(least))]).map(|area| -area);
    let first =
        cells.iter().find(|cell| cell.0 <= smallest * (1.0 + 1e-4)).map(|cell| bytemuck::bytes_of(&cell.1).to_vec());
    let mut place: Point =
        comm.first_message(first).map_or([1.0, 0.0, 0.0], |bytes| bytemuck::pod_read_unaligned(&bytes));
    for _ in 0..4 {
        let near = cells.iter().filter(|cell| dot(cell.1, place) > 0.5);
        place = normalise(comm.sum(near.fold([0.0; 3], |sum, cell| axpy((smallest / cell.0).powi(2), cell.1, sum))));
    }
    if place[0].is_finite() { place } else { [1.0, 0.0, 0.0] }
}
