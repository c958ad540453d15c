//! Finite elements one cell and one number at a time, on one rank, as a textbook gives them. The fast
//! kernels are tested against these.

use std::rc::Rc;

use super::element::{Sample, linear_basis, quadratic_basis};
use super::{Element, Geometry, Quadrature, Space};
use crate::compute::Cores;
use crate::compute::simd::Isa;
use crate::mesh::point::{Point, add, blend, cross, dot, norm, normalise, scale};
use crate::{Communicator, Grid, Mesh};

/// One family of shape functions at one quadrature point.
pub(crate) struct Shapes {
    pub unknowns: Vec<usize>,
    pub values: Vec<f64>,
    pub gradients: Vec<Point>,
}

impl Shapes {
    pub fn value(&self, function: &[f64]) -> f64 {
        self.unknowns.iter().zip(&self.values).map(|(&i, value)| function[i] * value).sum()
    }

    pub fn gradient(&self, function: &[f64]) -> Point {
        blend(&self.unknowns.iter().map(|&i| function[i]).collect::<Vec<_>>(), &self.gradients)
    }

    /// Adds `integrand(value, gradient)` of each shape function to its entry of `vector`.
    pub fn test(&self, vector: &mut [f64], integrand: impl Fn(f64, Point) -> f64) {
        for (a, &i) in self.unknowns.iter().enumerate() {
            vector[i] += integrand(self.values[a], self.gradients[a]);
        }
    }
}

pub(crate) struct QuadraturePoint {
    pub position: Point,
    pub weight: f64,
    pub quadratic: Shapes,
    pub linear: Shapes,
}

pub(crate) fn quadrature_points(space: &Space) -> Vec<QuadraturePoint> {
    let (part, element) = (&space.mesh.0, &space.element);
    let onto_surface = |point| if space.mesh.is_sphere() { normalise(point) } else { point };
    let mut points = Vec::new();
    for cell in 0..part.cells.len() {
        let polygon = part.cells.polygon(cell, &part.points);
        let nodes: Vec<Point> =
            element.corner_weights.iter().map(|weights| onto_surface(blend(weights, polygon.corners()))).collect();
        for (&at, &weight) in element.rule.points.iter().zip(&element.rule.weights) {
            let basis = quadratic_basis(element.shape, at);
            let combine = |part: &dyn Fn(&Sample) -> f64| blend(&basis.iter().map(part).collect::<Vec<_>>(), &nodes);
            let (u, v) = (combine(&|sample| sample.slope[0]), combine(&|sample| sample.slope[1]));
            let normal = cross(u, v);
            let gradient = |[du, dv]: [f64; 2]| {
                scale(dot(normal, normal).recip(), add(scale(du, cross(v, normal)), scale(dv, cross(normal, u))))
            };
            let shapes = |basis: &[Sample], map: &super::space::CellMap| Shapes {
                unknowns: (0..basis.len()).map(|node| map.index(cell, node) as usize).collect(),
                values: basis.iter().map(|sample| sample.value).collect(),
                gradients: basis.iter().map(|sample| gradient(sample.slope)).collect(),
            };
            points.push(QuadraturePoint {
                position: onto_surface(combine(&|sample| sample.value)),
                weight: weight * norm(normal),
                quadratic: shapes(&basis, &space.cell_dofs),
                linear: shapes(&linear_basis(element.shape, at), &space.cell_vertices),
            });
        }
    }
    points
}

/// Solves M x = `moments` by Gaussian elimination, with the mass matrix of `family`.
pub(crate) fn project(
    points: &[QuadraturePoint],
    family: fn(&QuadraturePoint) -> &Shapes,
    moments: &[f64],
) -> Vec<f64> {
    let n = moments.len();
    let (mut mass, mut x) = (vec![vec![0.0; n]; n], moments.to_vec());
    for point in points {
        let shapes = family(point);
        for (&i, row_value) in shapes.unknowns.iter().zip(&shapes.values) {
            shapes.test(&mut mass[i], |value, _| point.weight * row_value * value);
        }
    }
    for k in 0..n {
        let pivot = mass[k].clone();
        for i in (0..n).filter(|&i| i != k) {
            let factor = mass[i][k] / pivot[k];
            mass[i].iter_mut().zip(&pivot).for_each(|(entry, pivot)| *entry -= factor * pivot);
            x[i] -= factor * x[k];
        }
    }
    (0..n).map(|i| x[i] / mass[i][i]).collect()
}

/// Small, uneven meshes of every kind, with each quadrature and each instruction set.
pub(crate) fn every_space() -> Vec<(String, Rc<Space>)> {
    let mut spaces = Vec::new();
    let kinds = [
        ("periodic-square:5", false),
        ("periodic-square:3", true),
        ("cubed-sphere:2", false),
        ("icosahedral:1", false),
    ];
    for (name, split) in kinds {
        let mut grid = Grid::generate(&Communicator::solo(), name).unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let axes = grid.domain.axes();
        grid.coordinates.iter_mut().flat_map(|point| &mut point[..axes]).for_each(|x| *x += 0.02 * random.f64());
        let mesh = Mesh::partition(if split { grid.into_simplices() } else { grid }).unwrap();
        for quadrature in [Quadrature::Gauss, Quadrature::Lobatto] {
            let Ok(rule) = quadrature.rule(mesh.0.cells.shape, mesh.is_sphere()) else { continue };
            for isa in Isa::available() {
                let mut cores = Cores::new(1).unwrap();
                cores.isa = isa;
                let space =
                    Space::new(&mesh, Element::new(isa, mesh.0.cells.shape, rule.clone(), Geometry::Quadratic), &cores);
                spaces.push((format!("{name}, {quadrature:?}, {}", isa.name()), Rc::new(space)));
            }
        }
    }
    spaces
}

pub(crate) fn random_vector(seed: u64, length: usize, size: f64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..length).map(|_| size * (2.0 * random.f64() - 1.0)).collect()
}

#[track_caller]
pub(crate) fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, case: &str) {
    assert_eq!(found.len(), expected.len(), "{case}");
    let squares = |values: &mut dyn Iterator<Item = f64>| values.map(|value| value * value).sum::<f64>();
    let error =
        (squares(&mut found.iter().zip(expected).map(|(a, b)| a - b)) / squares(&mut expected.iter().copied())).sqrt();
    assert!(error <= tolerance, "{case}: relative error {error:e}");
}
