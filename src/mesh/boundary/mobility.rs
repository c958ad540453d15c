//! The mobility w in x = ξ + w ∇φ.
//!
//! The optimal map slides past a blunt or re-entrant corner, and tears the cells of a vertex that is held
//! there. A mobility that falls as the square of the distance brings the whole map to rest at such a pin,
//! with bounded strain. The map still equidistributes, but is no longer the shortest that does.

use rstar::RTree;

use super::constraint::Constraint;
use crate::mesh::point::{Point, add, dot, sub};
use crate::mesh::{Domain, Part};

/// The distance at which the mobility is a half, as a share of the domain's width.
const REACH: f64 = 0.15;

/// Distances are blurred by this share of a cell's width, so that every unknown keeps an equation.
const BLUR: f64 = 0.25;

/// The axes whose seams must stay straight.
fn straight_seams(part: &Part) -> impl Iterator<Item = usize> {
    let are_straight = part.source.as_ref().is_some_and(|source| source.has_straight_seams);
    let periods = part.cells.domain.periods();
    (0..3).filter(move |&k| are_straight && periods[k] > 0.0)
}

/// The owned vertices on a seam that must stay straight, once for each such seam.
pub(crate) fn seams(part: &Part) -> Vec<(u32, Constraint)> {
    let on_seam = |k: usize| {
        let is_on = move |&vertex: &u32| {
            from_seam(part.cells.domain, part.points[vertex as usize], k) < 1e-4 * part.cell_width()
        };
        let normal = std::array::from_fn(|axis| f64::from(axis == k));
        (0..part.vertices.owned() as u32).filter(is_on).map(move |vertex| (vertex, Constraint::Plane(normal)))
    };
    straight_seams(part).flat_map(on_seam).collect()
}

/// A smooth distance from the seam across axis `k`.
fn from_seam(domain: Domain, point: Point, k: usize) -> f64 {
    let radius = domain.periods()[k] / domain.length() / std::f64::consts::PI;
    radius * (point[k] / radius).sin().abs()
}

/// The root of w along each axis at each visible vertex, unless it is 1. `pins` are this rank's. Collective.
pub(crate) fn roots(part: &Part, pins: &[Point]) -> Option<Vec<Point>> {
    let pins = if part.is_bounded {
        part.share_rows(&pins.iter().map(|&pin| [pin]).collect::<Vec<_>>()).0
    } else {
        Vec::new()
    };
    if pins.is_empty() && straight_seams(part).count() == 0 {
        return None;
    }
    let domain = part.cells.domain;
    let tree = RTree::bulk_load(pins.into_flattened());
    let reach = REACH * part.measure.powf((domain.dimension() as f64).recip());
    let root = |squared: f64| (squared / (squared + reach * reach)).sqrt();
    let floor = (BLUR * part.cell_width()).powi(2);
    let at = |&point: &Point| {
        let around = [point.map(|x| x - 3.0 * reach), point.map(|x| x + 3.0 * reach)];
        let squared = |shift| {
            let point = add(point, shift);
            tree.nearest_neighbor(point).map(|&pin| dot(sub(pin, point), sub(pin, point)))
        };
        let nearest = domain.shifts_inside(around).filter_map(squared).reduce(f64::min);
        let mut roots = [nearest.map_or(1.0, |squared| root(squared + floor)); 3];
        straight_seams(part).for_each(|k| roots[k] *= root(from_seam(domain, point, k).powi(2)));
        roots
    };
    Some(part.points.iter().map(at).collect())
}
