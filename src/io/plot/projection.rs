//! From cells on the domain to outlines in a frame that runs from 0 to 1, rightwards and upwards.

use crate::mesh::Domain;
use crate::mesh::point::{Point, add, axpy, cross, dot, from_lon_lat, lon_lat, norm, normalise, scale, sub};

#[derive(Clone, Copy)]
pub(super) enum Projection {
    Plane(Domain),
    /// Orthographic, with the directions to the east, to the north and to the viewer, and half the frame's width.
    Globe([Point; 3], f64),
    /// The lowest longitude and latitude, and their ranges.
    Map([[f64; 2]; 2]),
}

pub(super) const WORLD: [[f64; 2]; 2] = [[-180.0, -90.0], [360.0, 180.0]];

/// Takes an outline, and how many of its points lie on the cell's edge: the rest only close it.
pub(super) type Pen<'a> = &'a mut dyn FnMut(&[[f64; 2]], usize);

impl Projection {
    pub fn globe(facing: Point, reach: f64) -> Self {
        let east = from_lon_lat(lon_lat(facing)[0] + 90.0, 0.0);
        Self::Globe([east, cross(facing, east), facing], reach)
    }

    /// The coordinates of the frame's lower left corner, and its sides.
    pub fn frame(self) -> [[f64; 2]; 2] {
        match self {
            Self::Plane(domain) => domain.rectangle().unwrap_or_default(),
            Self::Globe(..) => [[-1.0; 2], [2.0; 2]],
            Self::Map(window) => window,
        }
    }

    /// Draws each visible copy of a cell, whose `corners` are in unit coordinates.
    pub fn trace(self, corners: &[Point], pen: Pen) {
        let mut closed = |mut outline: Vec<[f64; 2]>| {
            outline.push(outline[0]);
            pen(&outline, outline.len());
        };
        match self {
            Self::Plane(domain) => {
                let sides = self.frame()[1].map(|side| side / domain.length());
                let extreme = |pick: fn(f64, f64) -> f64| {
                    corners.iter().fold(corners[0], |a, b| [0, 1, 2].map(|k| pick(a[k], b[k])))
                };
                for shift in domain.shifts_inside([extreme(f64::min), extreme(f64::max)]).take(9) {
                    closed(corners.iter().map(|corner| [0, 1].map(|k| (corner[k] + shift[k]) / sides[k])).collect());
                }
            }
            Self::Globe([east, north, viewer], reach) => {
                let edge = bend(corners, &|a, b| norm(sub(a, b)) > 0.04 * reach);
                if edge.iter().any(|&point| dot(point, viewer) > 0.0) {
                    // What lies beyond the horizon is drawn on it.
                    let visible = |point: Point| normalise(axpy(-dot(point, viewer).min(0.0), viewer, point));
                    closed(
                        edge.into_iter()
                            .map(|point| [east, north].map(|axis| 0.5 + 0.5 / reach * dot(axis, visible(point))))
                            .collect(),
                    );
                }
            }
            Self::Map(window) => trace_on_map(corners, window, pen),
        }
    }
}

/// Points along the great circles between `corners`, which are halved while a piece `is_long`.
fn bend(corners: &[Point], is_long: &dyn Fn(Point, Point) -> bool) -> Vec<Point> {
    fn halve(from: Point, to: Point, depth: usize, is_long: &dyn Fn(Point, Point) -> bool, points: &mut Vec<Point>) {
        if depth == 0 || !is_long(from, to) {
            return points.push(from);
        }
        let middle = normalise(add(from, to));
        halve(from, middle, depth - 1, is_long, points);
        halve(middle, to, depth - 1, is_long, points);
    }
    let mut points = Vec::with_capacity(corners.len() + 1);
    (0..corners.len()).for_each(|k| halve(corners[k], corners[(k + 1) % corners.len()], 24, is_long, &mut points));
    points
}

fn trace_on_map(corners: &[Point], window: [[f64; 2]; 2], pen: Pen) {
    // A pole has no longitude, so the cell is shrunk until its edge misses the poles.
    let centre = normalise(corners.iter().fold([0.0; 3], |sum, &corner| add(sum, corner)));
    let corners: Vec<Point> = corners.iter().map(|&corner| normalise(add(corner, scale(1e-4, centre)))).collect();
    let turns_far = |a: Point, b: Point| a[0] * b[0] + a[1] * b[1] < 0.9995 * a[0].hypot(a[1]) * b[0].hypot(b[1]);
    let edge = bend(&corners, &turns_far);
    let mut outline: Vec<[f64; 2]> = Vec::with_capacity(edge.len() + 3);
    for &point in edge.iter().chain(&edge[..1]) {
        let [lon, lat] = lon_lat(point);
        let x = 0.5 + lon / 360.0;
        outline.push([x + outline.last().map_or(0.0, |last| (last[0] - x).round()), 0.5 + lat / 180.0]);
    }
    let stroked = outline.len();
    let first = outline[0][0];
    let last = outline[outline.len() - 1][0];
    if (last - first).abs() > 0.5 {
        // It goes round a pole.
        let top = if centre[2] > 0.0 { 1.0 } else { 0.0 };
        outline.extend([[last, top], [first, top]]);
    }
    let (west, east) =
        outline.iter().fold((first, first), |(west, east), point| (point[0].min(west), point[0].max(east)));
    let [start, size] = [[0, 1].map(|k| window[0][k] - WORLD[0][k]), window[1]].map(|[x, y]| [x / 360.0, y / 180.0]);
    for turn in
        (-2..=2).map(|turn| f64::from(turn) - start[0]).filter(|turn| west + turn < size[0] && east + turn > 0.0)
    {
        pen(
            &outline.iter().map(|&[x, y]| [(x + turn) / size[0], (y - start[1]) / size[1]]).collect::<Vec<_>>(),
            stroked,
        );
    }
}
