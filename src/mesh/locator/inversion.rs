//! From a point to its reference coordinates in a cell.

use std::array::from_fn;

use crate::mesh::point::{Point, axpy, blend, cross, dot, scale, sub, tangents};
use crate::mesh::{Domain, Shape};

/// Where a point lies in one of this rank's cells.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hit {
    pub cell: usize,
    /// Each corner's share in a linear interpolant, and the gradient of that share.
    pub weights: [f64; 8],
    pub gradients: [Point; 8],
}

/// A point to be found. Cells of a surface are seen along the normal there. On the sphere that is through the centre,
/// so the point is inside a cell just if it is within the great circles between the corners.
pub(super) struct Probe {
    point: Point,
    shape: Shape,
    on_sphere: bool,
    frame: [Point; 2],
}

type Pair = [f64; 2];

/// A point is not worth inverting if it spans this share of a cell's area with an edge, on the wrong side.
const CLEARLY_OUTSIDE: f64 = 1e-3;

#[inline(always)]
fn wedge(a: Pair, b: Pair) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

#[inline(always)]
fn along(start: Pair, direction: Pair, t: f64) -> Pair {
    [start[0] + t * direction[0], start[1] + t * direction[1]]
}

impl Probe {
    #[inline(always)]
    pub fn new(domain: Domain, shape: Shape, point: Point) -> Self {
        let on_sphere = domain.is_sphere();
        let frame = if on_sphere { tangents(point) } else { [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]] };
        Self { point, shape, on_sphere, frame }
    }

    /// How far the point is outside the cell, in reference coordinates, and what those are. It is negative inside.
    #[inline(always)]
    pub fn invert(&self, corners: &[Point]) -> Option<(f64, Point)> {
        let at = if self.shape.is_solid() { self.in_solid(corners) } else { self.on_surface(corners) }?;
        let [u, v, w] = at;
        let far = if self.shape.is_simplex() { u + v + w } else { u.max(v).max(w) };
        let near = if self.shape.is_solid() { u.min(v).min(w) } else { u.min(v) };
        (u + v + w).is_finite().then_some(((far - 1.0).max(-near), at))
    }

    /// The cell is a + b u + c v + d u v about the point, so u is the root of a quadratic at which it is not mirrored.
    #[inline(always)]
    fn on_surface(&self, corners: &[Point]) -> Option<Point> {
        let seen = |corner: usize| {
            let offset = sub(corners[corner], self.point);
            [dot(self.frame[0], offset), dot(self.frame[1], offset)]
        };
        let [a, second, third, last] = [seen(0), seen(1), seen(2), seen(corners.len() - 1)];
        let spans = [wedge(a, second), wedge(second, third), wedge(third, last), wedge(last, a)];
        let least = -CLEARLY_OUTSIDE * (spans[0] + spans[1] + spans[2] + spans[3]);
        // This also refuses a cell on the far side of the sphere, which is seen mirrored.
        if (spans[0] < least) | (spans[1] < least) | (spans[2] < least) | (spans[3] < least) {
            return None;
        }
        let b = along(second, a, -1.0);
        let c = along(last, a, -1.0);
        let d = if corners.len() == 3 { [0.0; 2] } else { along(along(third, second, -1.0), c, -1.0) };
        let [square, linear, constant] = [wedge(b, d), wedge(a, d) + wedge(b, c), wedge(a, c)];
        let root = (linear * linear - 4.0 * square * constant).sqrt();
        let u = if linear > 0.0 { -2.0 * constant / (linear + root) } else { (root - linear) / (2.0 * square) };
        let [start, direction] = [along(a, b, u), along(c, d, u)];
        let v = -(start[0] * direction[0] + start[1] * direction[1]) / (direction[0].powi(2) + direction[1].powi(2));
        Some([u, v, 0.0])
    }

    /// By Newton's method.
    fn in_solid(&self, corners: &[Point]) -> Option<Point> {
        let offsets: [Point; 8] = from_fn(|k| corners.get(k).map_or([0.0; 3], |&corner| sub(corner, self.point)));
        let mut at = [0.5; 3];
        for round in 0..20 {
            let [miss, u, v, w] = self.shape.shares(at).map(|shares| blend(&shares, &offsets[..corners.len()]));
            let step = duals(u, v, w).map(|dual| dot(dual, miss));
            at = sub(at, step);
            // In a very small cell, rounding in the corners sets the limit.
            if step.iter().map(|step| step.abs()).sum::<f64>() < if round < 8 { 1e-12 } else { 1e-9 } {
                return Some(at);
            }
        }
        None
    }

    /// For a cell with these `corners`, in which the point lies `at` some reference coordinates.
    #[inline(always)]
    pub fn hit(&self, cell: usize, corners: &[Point], at @ [u, v, _]: Point) -> Hit {
        let mut hit = Hit { cell, weights: [0.0; 8], gradients: [[0.0; 3]; 8] };
        if self.shape.is_solid() {
            let shares = self.shape.shares(at);
            let [u, v, w] = [1, 2, 3].map(|row| blend(&shares[row], corners));
            let duals = duals(u, v, w);
            hit.weights = shares[0];
            hit.gradients = from_fn(|corner| blend(&[1, 2, 3].map(|row| shares[row][corner]), &duals));
            return hit;
        }
        let [weights, by_u, by_v] = match corners.len() {
            3 => [[1.0 - u - v, u, v, 0.0], [-1.0, 1.0, 0.0, 0.0], [-1.0, 0.0, 1.0, 0.0]],
            _ => [
                [(1.0 - u) * (1.0 - v), u * (1.0 - v), u * v, (1.0 - u) * v],
                [v - 1.0, 1.0 - v, v, -v],
                [u - 1.0, -u, u, 1.0 - u],
            ],
        };
        let corners = [corners[0], corners[1], corners[2], corners[corners.len() - 1]];
        // The flat cell lies below the sphere, where lengths are shorter.
        let up = if self.on_sphere { self.point } else { [0.0, 0.0, 1.0] };
        let depth = if self.on_sphere { dot(up, blend(&weights, &corners)) } else { 1.0 };
        let [first, second, _] = duals(blend(&by_u, &corners), blend(&by_v, &corners), up);
        for corner in 0..4 {
            hit.weights[corner] = weights[corner];
            hit.gradients[corner] = axpy(depth * by_u[corner], first, scale(depth * by_v[corner], second));
        }
        hit
    }
}

/// The rows of the inverse of the matrix with these columns.
#[inline(always)]
fn duals(u: Point, v: Point, w: Point) -> [Point; 3] {
    let inverse = dot(cross(u, v), w).recip();
    [scale(inverse, cross(v, w)), scale(inverse, cross(w, u)), scale(inverse, cross(u, v))]
}
