//! Quadrature on the reference cells and on their facets.

use std::f64::consts::PI;

use super::basis::node_positions;
use crate::mesh::Shape;
use crate::mesh::point::{Point, axpy, cross, sub};
use crate::setting::QUADRATURE;
use crate::{Error, Result};

/// How integrals over a cell are taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quadrature {
    /// As in the paper: exact to degree 7 on plane quadrilaterals, and 8 or more on other surfaces.
    /// In solids it is exact to degree 5.
    Gauss,
    /// At the element's nodes, to which a triangle adds its centre. The mass matrix is then diagonal,
    /// which is much faster. Tetrahedra have no such rule.
    Lobatto,
}

impl Quadrature {
    /// The name that the command line and the output use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Gauss => "gauss",
            Self::Lobatto => "lobatto",
        }
    }

    pub(crate) fn fastest(shape: Shape) -> Self {
        if shape == Shape::Tetrahedron { Self::Gauss } else { Self::Lobatto }
    }

    /// The number of nodes in a cell.
    pub(crate) fn nodes(self, shape: Shape) -> usize {
        node_positions(shape, self == Self::Lobatto).len()
    }

    pub(crate) fn rule(self, shape: Shape, on_sphere: bool) -> Result<Rule> {
        match (self, shape) {
            (Self::Gauss, _) => Ok(Rule::gauss(shape, on_sphere)),
            (_, Shape::Tetrahedron) => Err(Error::input(format!(
                "{} has no rule for this mesh's tetrahedra; use gauss, their default",
                QUADRATURE.set_to("lobatto")
            ))),
            _ => Ok(Rule::nodal(shape)),
        }
    }

    /// A rule on a facet, and the outward normal that turns its weights into lengths or areas.
    pub(super) fn facet_rule(self, shape: Shape, facet: usize) -> (Rule, Point) {
        let corners: Vec<Point> = shape.facets()[facet].iter().map(|&corner| shape.reference()[corner]).collect();
        let line =
            if self == Self::Lobatto { SIMPSON.to_vec() } else { gauss_legendre(5 - usize::from(shape.is_solid())) };
        let mut rule = if corners.len() == 3 { Rule::dunavant() } else { Rule::product(&line, shape.dimension() - 1) };
        let along = sub(corners[1], corners[0]);
        let across = if shape.is_solid() { sub(corners[corners.len() - 1], corners[0]) } else { [0.0, 0.0, 1.0] };
        rule.points.iter_mut().for_each(|at| *at = axpy(at[0], along, axpy(at[1], across, corners[0])));
        (rule, cross(along, across))
    }
}

const SIMPSON: [(f64, f64); 3] = [(0.0, 1.0 / 6.0), (0.5, 4.0 / 6.0), (1.0, 1.0 / 6.0)];

/// Points on the reference cell, with weights that sum to its area or volume.
#[derive(Clone, Debug)]
pub(crate) struct Rule {
    pub points: Vec<Point>,
    pub weights: Vec<f64>,
}

impl Rule {
    pub fn gauss(shape: Shape, curved: bool) -> Self {
        match shape {
            Shape::Triangle => Self::dunavant(),
            Shape::Quadrilateral => Self::product(&gauss_legendre(if curved { 5 } else { 4 }), 2),
            Shape::Tetrahedron => Self::walkington(),
            Shape::Hexahedron => Self::product(&gauss_legendre(3), 3),
        }
    }

    /// With a point near each corner. It is exact to degree 3, or on simplices to degree 2.
    pub fn few_points(shape: Shape) -> Self {
        if !shape.is_simplex() {
            return Self::product(&gauss_legendre(2), shape.dimension());
        }
        let (far, measure) =
            if shape.is_solid() { ((5.0 - 5.0_f64.sqrt()) / 20.0, 1.0 / 6.0) } else { (1.0 / 6.0, 0.5) };
        let count = shape.corners();
        let near = |corner: &Point| {
            std::array::from_fn(|k| if k + 1 < count { far + (1.0 - count as f64 * far) * corner[k] } else { 0.0 })
        };
        Self { points: shape.reference().iter().map(near).collect(), weights: vec![measure / count as f64; count] }
    }

    /// Exact to degree 3. That of the triangle is from Cohen, Joly, Roberts and Tordjman (2001).
    fn nodal(shape: Shape) -> Self {
        let points = node_positions(shape, true);
        let weight = |(node, at): (usize, &Point)| match shape {
            Shape::Triangle => [1.0 / 40.0, 1.0 / 15.0, 9.0 / 40.0][node / 3],
            _ => at[..shape.dimension()].iter().map(|t| SIMPSON[(2.0 * t) as usize].1).product(),
        };
        Self { weights: points.iter().enumerate().map(weight).collect(), points }
    }

    fn product(line: &[(f64, f64)], dimension: usize) -> Self {
        let point = |index: usize| {
            let factor =
                |k: usize| if k < dimension { line[index / line.len().pow(k as u32) % line.len()] } else { (0.0, 1.0) };
            ([0, 1, 2].map(|k| factor(k).0), (0..3).map(|k| factor(k).1).product::<f64>())
        };
        let (points, weights) = (0..line.len().pow(dimension as u32)).map(point).unzip();
        Self { points, weights }
    }

    /// The symmetric rule of degree 5 with 14 points, from Walkington (2000).
    fn walkington() -> Self {
        let near_corners = |(a, weight): (f64, f64)| {
            let b = 1.0 - 3.0 * a;
            [[a, a, a], [b, a, a], [a, b, a], [a, a, b]].map(|point| (point, weight))
        };
        let orbits =
            [(0.310_885_919_263_300_6, 0.018_781_320_953_002_64), (0.092_735_250_310_891_23, 0.012_248_840_519_393_66)];
        let a = 0.045_503_704_125_649_65;
        let weight = 0.007_091_003_462_846_911;
        let b = 0.5 - a;
        let near_edges =
            [[a, a, b], [a, b, a], [b, a, a], [a, b, b], [b, a, b], [b, b, a]].map(|point| (point, weight));
        let (points, weights) = orbits.into_iter().flat_map(near_corners).chain(near_edges).unzip();
        Self { points, weights }
    }

    /// The symmetric rule of degree 8 with 16 points, from Dunavant (1985).
    fn dunavant() -> Self {
        let twice = |a: f64| (a, a);
        let orbits = [
            (1, twice(1.0 / 3.0), 0.144_315_607_677_787_2),
            (3, twice(0.459_292_588_292_723_2), 0.095_091_634_267_284_6),
            (3, twice(0.170_569_307_751_760_2), 0.103_217_370_534_718_2),
            (3, twice(0.050_547_228_317_031_0), 0.032_458_497_623_198_1),
            (6, (0.263_112_829_634_638_1, 0.728_492_392_955_404_3), 0.027_230_314_174_435_0),
        ];
        let spread = |(count, (a, b), weight): (usize, (f64, f64), f64)| {
            let c = 1.0 - a - b;
            [[a, b], [b, c], [c, a], [b, a], [c, b], [a, c]]
                .into_iter()
                .take(count)
                .map(move |[u, v]| ([u, v, 0.0], weight / 2.0))
        };
        let (points, weights) = orbits.into_iter().flat_map(spread).unzip();
        Self { points, weights }
    }
}

/// The `n` points and weights on `0..1`, by Newton's method on the Legendre polynomial.
fn gauss_legendre(n: usize) -> Vec<(f64, f64)> {
    let legendre = |x: f64| {
        let step = |(before, value): (f64, f64), k: usize| {
            (value, ((2 * k + 1) as f64 * x * value - k as f64 * before) / (k + 1) as f64)
        };
        let (before, value) = (1..n).fold((1.0, x), step);
        (value, n as f64 * (before - x * value) / (1.0 - x * x))
    };
    let root = |i: usize| {
        let x =
            (0..8).fold(-(PI * (i as f64 + 0.75) / (n as f64 + 0.5)).cos(), |x, _| x - legendre(x).0 / legendre(x).1);
        ((1.0 + x) / 2.0, 1.0 / ((1.0 - x * x) * legendre(x).1.powi(2)))
    };
    (0..n).map(root).collect()
}
