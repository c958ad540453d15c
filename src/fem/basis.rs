//! Linear and quadratic shape functions on the four kinds of cell.
//!
//! A cell's nodes are its corners, the middles of its edges, those of a hexahedron's faces, and then its
//! centre. Simplices have no centre, except the triangle whose mass matrix is diagonal.

use std::array::from_fn;

use crate::mesh::Shape;
use crate::mesh::point::{Point, axpy, blend, scale};

/// A shape function's value, and its derivatives on the reference cell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub value: f64,
    pub gradient: Point,
}

impl Sample {
    fn times(self, other: Self) -> Self {
        Self {
            value: self.value * other.value,
            gradient: axpy(self.value, other.gradient, scale(other.value, self.gradient)),
        }
    }

    /// `factor · self + other`.
    fn axpy(self, factor: f64, other: Self) -> Self {
        Self { value: factor * self.value + other.value, gradient: axpy(factor, self.gradient, other.gradient) }
    }

    fn constant(value: f64) -> Self {
        Self { value, gradient: [0.0; 3] }
    }
}

/// Where the nodes are on the reference cell. A triangle has its centre if it is `lumped`.
pub(crate) fn node_positions(shape: Shape, lumped: bool) -> Vec<Point> {
    let corners = shape.reference();
    let middle = |ends: &&[usize]| {
        blend(&[(ends.len() as f64).recip(); 8], &ends.iter().map(|&end| corners[end]).collect::<Vec<_>>())
    };
    let faces = if shape == Shape::Hexahedron { shape.facets() } else { &[] };
    let centre = (lumped || !shape.is_simplex()).then(|| blend(&[(corners.len() as f64).recip(); 8], corners));
    corners.iter().copied().chain(shape.edges().iter().chain(faces).map(middle)).chain(centre).collect()
}

/// The shape function of each corner.
pub(crate) fn linear_basis(shape: Shape, at: Point) -> Vec<Sample> {
    let shares = shape.shares(at);
    (0..shape.corners()).map(|a| Sample { value: shares[0][a], gradient: from_fn(|k| shares[k + 1][a]) }).collect()
}

/// The shape function of each node.
pub(crate) fn quadratic_basis(shape: Shape, lumped: bool, at: Point) -> Vec<Sample> {
    if !shape.is_simplex() {
        let line = |node: &Point, k: usize| {
            let which = (2.0 * node[k]) as usize;
            let mut gradient = [0.0; 3];
            gradient[k] = [4.0 * at[k] - 3.0, 4.0 - 8.0 * at[k], 4.0 * at[k] - 1.0][which];
            Sample { value: parabolas(at[k])[which], gradient }
        };
        let product = |node| (0..shape.dimension()).fold(Sample::constant(1.0), |all, k| all.times(line(node, k)));
        return node_positions(shape, lumped).iter().map(product).collect();
    }
    let linear = linear_basis(shape, at);
    let corner = |share: &Sample| share.times(share.axpy(2.0, Sample::constant(-1.0)));
    let edge = |ends: &&[usize]| linear[ends[0]].times(linear[ends[1]]).times(Sample::constant(4.0));
    let mut basis: Vec<Sample> = linear.iter().map(corner).chain(shape.edges().iter().map(edge)).collect();
    if lumped {
        // The bubble is 1 at the centre, where the others must now vanish.
        let bubble = linear.iter().fold(Sample::constant(27.0), |all, &share| all.times(share));
        basis.iter_mut().zip(AT_CENTRE).for_each(|(sample, value)| *sample = bubble.axpy(-value, *sample));
        basis.push(bubble);
    }
    basis
}

/// The six quadratic shape functions of a triangle, at its centre.
const AT_CENTRE: [f64; 6] = [-1.0 / 9.0, -1.0 / 9.0, -1.0 / 9.0, 4.0 / 9.0, 4.0 / 9.0, 4.0 / 9.0];

/// The quadratic with these `values` at a triangle's corners and the middles of its edges, at its centre.
pub(crate) fn triangle_centre(values: &[f64]) -> f64 {
    values.iter().zip(AT_CENTRE).map(|(value, weight)| value * weight).sum()
}

/// The three quadratics that are 1 at 0, ½ and 1.
#[inline]
fn parabolas(t: f64) -> [f64; 3] {
    [(1.0 - t) * (1.0 - 2.0 * t), 4.0 * t * (1.0 - t), t * (2.0 * t - 1.0)]
}
