//! Quadrature on the unit square and on the triangle with corners (0, 0), (1, 0), (0, 1).

use std::f64::consts::PI;

use crate::mesh::Shape;
use crate::{Error, Result};

/// How integrals over a cell are taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quadrature {
    /// As in the paper: exact to degree 7 on plane quadrilaterals, and 8 or more otherwise.
    Gauss,
    /// At a quadrilateral's nine nodes. The mass matrix is then diagonal, which is much faster.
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
        match shape {
            Shape::Triangle => Self::Gauss,
            _ => Self::Lobatto,
        }
    }

    pub(crate) fn rule(self, shape: Shape, on_sphere: bool) -> Result<Rule> {
        match (self, shape) {
            (Self::Gauss, _) => Ok(Rule::gauss(shape, on_sphere)),
            (Self::Lobatto, Shape::Quadrilateral) => {
                Ok(Rule::product(&[(0.0, 1.0 / 6.0), (0.5, 4.0 / 6.0), (1.0, 1.0 / 6.0)]))
            }
            (Self::Lobatto, _) => Err(Error::input(
                "--quadrature lobatto needs quadrilaterals, but this mesh has triangles; use gauss, their default",
            )),
        }
    }
}

/// Points on the reference cell, with weights that sum to its area.
#[derive(Clone, Debug)]
pub(crate) struct Rule {
    pub points: Vec<[f64; 2]>,
    pub weights: Vec<f64>,
}

impl Rule {
    pub fn gauss(shape: Shape, curved: bool) -> Self {
        match shape {
            Shape::Triangle => Self::dunavant(),
            _ => Self::product(&gauss_legendre(if curved { 5 } else { 4 })),
        }
    }

    fn product(line: &[(f64, f64)]) -> Self {
        let pairs = line.iter().flat_map(|&(y, up)| line.iter().map(move |&(x, across)| ([x, y], across * up)));
        let (points, weights) = pairs.unzip();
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
                .map(move |point| (point, weight / 2.0))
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
