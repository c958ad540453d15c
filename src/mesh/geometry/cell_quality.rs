//! The centres of a cell, and how far it is from regular.

use std::array::from_fn;

use super::point::{Point, add, angle, axpy, cross, dot, norm, normalise, scale, sub};
use crate::mesh::{Polygon, Polytope, Shape};

/// What is known of a cell without its neighbours.
pub(crate) struct Form {
    /// The area or volume, negative if the cell is turned the other way.
    pub measure: f64,
    pub is_tangled: bool,
    /// The cosine of its smallest angle.
    pub sharpest: f64,
    pub aspect_ratio: f64,
    pub distortion: f64,
}

impl Polygon {
    /// The mean of the corners, brought back to the sphere.
    pub fn centre(&self) -> Point {
        let sum = self.corners().iter().fold([0.0; 3], |sum, &corner| add(sum, corner));
        if self.on_sphere { normalise(sum) } else { scale((self.count as f64).recip(), sum) }
    }

    /// The point that is equally far from the first three corners.
    pub fn circumcentre(&self) -> Point {
        let [a, b, c, _] = self.points;
        let u = sub(b, a);
        let v = sub(c, a);
        let normal = cross(u, v);
        if self.on_sphere {
            return normalise(scale(dot(normal, a).signum(), normal));
        }
        axpy(0.5 / dot(normal, normal), cross(sub(scale(dot(u, u), v), scale(dot(v, v), u)), normal), a)
    }

    /// The edges to the next corner and to the previous one, in the tangent plane at `corner`.
    #[inline]
    fn edges_at(&self, corner: usize) -> [Point; 2] {
        let here = self.points[corner];
        [1, self.count - 1].map(|step| {
            let edge = sub(self.points[self.after(corner, step)], here);
            if self.on_sphere { axpy(-dot(edge, here), here, edge) } else { edge }
        })
    }

    /// For each side of a triangle, the angle that faces it less the other two. It is positive if the
    /// circumcentre lies beyond that side, and its sum over the two triangles at an edge is positive if
    /// the edge is not Delaunay. Both hold on the sphere too.
    pub(crate) fn excesses(&self) -> [f64; 3] {
        let angles: [f64; 3] = from_fn(|corner| {
            let [next, previous] = self.edges_at(corner);
            angle(next, previous)
        });
        from_fn(|side| angles[(side + 2) % 3] - angles[side] - angles[(side + 1) % 3])
    }

    /// The largest ratio of the singular values of the map from a square or an equilateral triangle,
    /// over the corners.
    pub fn distortion(&self) -> f64 {
        condition_from((0..self.count).map(|corner| self.skewness(self.edges_at(corner))).fold(1.0, f64::max))
    }

    /// The square of the mean of that ratio and its inverse, at a corner with these edges.
    #[inline]
    fn skewness(&self, [u, v]: [Point; 2]) -> f64 {
        let v = if self.count == 3 { scale(3.0_f64.sqrt().recip(), axpy(2.0, v, scale(-1.0, u))) } else { v };
        let spanned = cross(u, v);
        let skewness = (dot(u, u) + dot(v, v)).powi(2) / (4.0 * dot(spanned, spanned));
        if skewness.is_nan() { f64::INFINITY } else { skewness }
    }

    /// The cosine of each corner's angle.
    pub fn cosines(&self) -> impl Iterator<Item = f64> {
        (0..self.count).map(|corner| {
            let [next, previous] = self.edges_at(corner);
            dot(next, previous) / (dot(next, next) * dot(previous, previous)).sqrt()
        })
    }
}

/// From [`Polygon::skewness`].
#[inline(always)]
pub(super) fn condition_from(skewness: f64) -> f64 {
    skewness.sqrt() + (skewness - 1.0).sqrt()
}

/// The largest over the smallest.
fn spread(lengths: impl Iterator<Item = f64>) -> f64 {
    let (low, high) = lengths.fold((f64::INFINITY, 0.0), |(low, high), length| (length.min(low), length.max(high)));
    if low > 0.0 { high / low } else { f64::INFINITY }
}

impl Polytope {
    /// For a solid. [`CellBatch::forms`](super::batch::CellBatch::forms) serves for surfaces.
    pub(crate) fn form(&self) -> Form {
        if self.shape.is_simplex() { tetrahedron(from_fn(|k| self.points[k])) } else { hexahedron(self) }
    }

    /// See [`Polygon::distortion`]. A solid is compared with a cube or a regular tetrahedron.
    pub fn distortion(&self) -> f64 {
        match self.shape {
            Shape::Triangle | Shape::Quadrilateral => self.polygon().distortion(),
            Shape::Tetrahedron => condition(cube_axes(from_fn(|k| sub(self.points[k + 1], self.points[0])))),
            Shape::Hexahedron => self.frames().map(condition).fold(1.0, f64::max),
        }
    }
}

/// Its angles are those between faces, at the corners.
fn hexahedron(cell: &Polytope) -> Form {
    let measure = cell.measure();
    let mut form = Form {
        measure,
        is_tangled: false,
        sharpest: -1.0,
        aspect_ratio: spread(
            Shape::Hexahedron.edges().iter().map(|ends| norm(sub(cell.points[ends[0]], cell.points[ends[1]]))),
        ),
        distortion: 1.0,
    };
    for frame @ [u, v, w] in cell.frames() {
        let normals = [cross(v, w), cross(w, u), cross(u, v)].map(normalise);
        form.is_tangled |= dot(cross(u, v), w) * measure <= 0.0;
        form.sharpest = (0..3).map(|k| -dot(normals[k], normals[(k + 1) % 3])).fold(form.sharpest, f64::max);
        form.distortion = form.distortion.max(condition(frame));
    }
    form
}

/// The ratio of the extreme singular values of the matrix with these columns.
fn condition(axes: [Point; 3]) -> f64 {
    let [least, most] = extreme_eigenvalues(axes.map(|a| axes.map(|b| dot(a, b))));
    if least > 0.0 { (most / least).sqrt() } else { f64::INFINITY }
}

/// The faces of a tetrahedron of positive volume, anticlockwise from outside.
const FACES: [[usize; 3]; 4] = [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]];

/// Its angles are those between faces, and its distortion is that of the map from a regular one.
fn tetrahedron(points: [Point; 4]) -> Form {
    let pairs = || (0..4).flat_map(|a| (0..a).map(move |b| (a, b)));
    let normals = FACES.map(|[a, b, c]| normalise(cross(sub(points[b], points[a]), sub(points[c], points[a]))));
    let [u, v, w] = [1, 2, 3].map(|corner| sub(points[corner], points[0]));
    let measure = dot(cross(u, v), w) / 6.0;
    Form {
        measure,
        is_tangled: measure == 0.0,
        sharpest: pairs().map(|(a, b)| -dot(normals[a], normals[b])).fold(-1.0, f64::max),
        aspect_ratio: spread(pairs().map(|(a, b)| norm(sub(points[a], points[b])))),
        distortion: condition(cube_axes([u, v, w])),
    }
}

/// The regular tetrahedron is alternate corners of a cube, whose axes join the middles of opposite edges. These are
/// those axes, from the edges at one corner.
fn cube_axes([u, v, w]: [Point; 3]) -> [Point; 3] {
    [sub(add(u, v), w), sub(add(v, w), u), sub(add(w, u), v)]
}

/// Of a symmetric matrix, by the trigonometric solution of its characteristic cubic.
fn extreme_eigenvalues(mut matrix: [Point; 3]) -> [f64; 2] {
    let mean = (matrix[0][0] + matrix[1][1] + matrix[2][2]) / 3.0;
    (0..3).for_each(|k| matrix[k][k] -= mean);
    let radius = (matrix.iter().map(|&row| dot(row, row)).sum::<f64>() / 6.0).sqrt();
    if radius <= 1e-14 * mean {
        return [mean; 2];
    }
    let third = (dot(matrix[0], cross(matrix[1], matrix[2])) / (2.0 * radius.powi(3))).clamp(-1.0, 1.0).acos() / 3.0;
    [third + std::f64::consts::TAU / 3.0, third].map(|turn| mean + 2.0 * radius * turn.cos())
}
