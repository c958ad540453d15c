//! Finite elements one cell and one number at a time, on one rank, as a textbook gives them. The fast
//! kernels are tested against these.

use std::rc::Rc;

use super::basis::{Sample, linear_basis, quadratic_basis};
use super::{Element, Geometry, Quadrature, Rule, Space};
use crate::compute::Cores;
use crate::compute::simd::Isa;
use crate::mesh::point::{Point, blend, cross, dot, normalise, scale};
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
    /// On the boundary, the outward normal times the length or area that the point stands for.
    pub normal: Point,
    pub quadratic: Shapes,
    pub linear: Shapes,
}

pub(crate) fn quadrature_points(space: &Space) -> Vec<QuadraturePoint> {
    (0..space.mesh.part().cells.len())
        .flat_map(|cell| points_of(space, cell, &space.element.cell.rule, [0.0; 3]))
        .collect()
}

pub(crate) fn boundary_points(space: &Space) -> Vec<QuadraturePoint> {
    let facets = &space.element.facets;
    let on_side = |&side: &u32| {
        let (tabulation, outward) = &facets[side as usize % facets.len()];
        points_of(space, side as usize / facets.len(), &tabulation.rule, *outward)
    };
    space.mesh.part().boundary.iter().flat_map(on_side).collect()
}

fn points_of(space: &Space, cell: usize, rule: &Rule, outward: Point) -> Vec<QuadraturePoint> {
    let part = space.mesh.part();
    let element = &space.element;
    let polytope = part.cells.polytope(cell, &part.points);
    let nodes: Vec<Point> = element.corner_weights.iter().map(|weights| polytope.point(weights)).collect();
    let point = |(&at, &weight): (&Point, &f64)| {
        let basis = quadratic_basis(element.shape, element.is_collocated(), at);
        let combine = |part: &dyn Fn(&Sample) -> f64| blend(&basis.iter().map(part).collect::<Vec<_>>(), &nodes);
        let [u, v, w] = [0, 1, 2].map(|k| combine(&|sample| sample.gradient[k]));
        let w = if element.shape.is_solid() { w } else { normalise(cross(u, v)) };
        let volume = dot(u, cross(v, w));
        let gradient =
            |gradient: Point| scale(volume.recip(), blend(&gradient, &[cross(v, w), cross(w, u), cross(u, v)]));
        let shapes = |basis: &[Sample], map: &super::dofmap::DofMap| Shapes {
            unknowns: (0..basis.len()).map(|node| map.index(cell, node) as usize).collect(),
            values: basis.iter().map(|sample| sample.value).collect(),
            gradients: basis.iter().map(|sample| gradient(sample.gradient)).collect(),
        };
        let position = combine(&|sample| sample.value);
        QuadraturePoint {
            position: if space.mesh.is_sphere() { normalise(position) } else { position },
            weight: weight * volume,
            normal: scale(weight * volume, gradient(outward)),
            quadratic: shapes(&basis, &space.cell_dofs),
            linear: shapes(&linear_basis(element.shape, at), &space.cell_vertices),
        }
    };
    rule.points.iter().zip(&rule.weights).map(point).collect()
}

/// Solves M x = `moments` by Gaussian elimination, with the mass matrix of `family`.
pub(crate) fn project(
    points: &[QuadraturePoint],
    family: fn(&QuadraturePoint) -> &Shapes,
    moments: &[f64],
) -> Vec<f64> {
    let n = moments.len();
    let mut mass = vec![vec![0.0; n]; n];
    let mut x = moments.to_vec();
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

/// A generated mesh, split if its name ends in `s`, with the vertices off its boundary shaken.
pub(crate) fn uneven_grid(name: &str) -> Grid {
    let mut grid = Grid::generate(&Communicator::solo(), name.trim_end_matches('s')).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let axes = grid.domain.axes();
    let periods = grid.domain.periods();
    for (k, x) in grid.coordinates.iter_mut().flat_map(|point| point[..axes].iter_mut().enumerate()) {
        if grid.domain.is_sphere() || periods[k] > 0.0 || x.fract() != 0.0 {
            *x += 0.02 * random.f64();
        }
    }
    if name.ends_with('s') { grid.into_simplices() } else { grid }
}

/// With each quadrature and each instruction set.
pub(crate) fn spaces_on(grid: Grid) -> Vec<(String, Rc<Space>)> {
    let mesh = Mesh::partition(grid).unwrap();
    let mut spaces = Vec::new();
    let shape = mesh.part().cells.shape;
    for quadrature in [Quadrature::Gauss, Quadrature::Lobatto] {
        for isa in Isa::available() {
            let Ok(element) = Element::new(isa, shape, quadrature, mesh.is_sphere(), Geometry::Quadratic) else {
                continue;
            };
            let mut cores = Cores::new(1).unwrap();
            cores.isa = isa;
            let case = format!("{}, {shape:?}, {quadrature:?}, {}", mesh.part().name, isa.name());
            spaces.push((case, Rc::new(Space::new(&mesh, element, &cores))));
        }
    }
    spaces
}

/// On small meshes of every kind whose sides are flat. The last is even.
pub(crate) fn every_space() -> Vec<(String, Rc<Space>)> {
    let closed = ["periodic-square:5", "periodic-square:3s", "cubed-sphere:2", "icosahedral:1", "periodic-box:2"];
    let grids = closed.into_iter().chain(["square:3", "channel:3s", "box:2", "box:2s"]).map(uneven_grid);
    grids.chain(Grid::generate(&Communicator::solo(), "square:4")).flat_map(spaces_on).collect()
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
