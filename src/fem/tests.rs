use std::rc::Rc;

use super::element::{node_positions, quadratic_basis};
use super::plain::{assert_close, every_space, project, quadrature_points, random_vector};
use super::*;
use crate::compute::Cores;
use crate::compute::simd::{Isa, store, vectorized};
use crate::linalg::{ConjugateGradient, End, Stop};
use crate::mesh::Shape;
use crate::mesh::point::dot;
use crate::{Communicator, Grid, Mesh};

fn laplacian<const D: usize>(space: &Rc<Space>, metric: &Metric<D>) -> Stiffness {
    let (isa, points) = (space.element.isa, space.element.points());
    Stiffness::new(space, |batch, tensors| {
        vectorized!(isa, simd => for q in 0..points {
            store(&mut tensors[q], metric.at(simd, batch, q).identity());
        });
    })
}

#[test]
fn rules_integrate_monomials_up_to_their_degree() {
    let factorial = |n: i32| (1..=n).map(f64::from).product::<f64>();
    for (shape, curved, degree) in
        [(Shape::Quadrilateral, false, 7), (Shape::Quadrilateral, true, 9), (Shape::Triangle, false, 8)]
    {
        let rule = Rule::gauss(shape, curved);
        for (i, j) in (0..=degree).flat_map(|i| (0..=degree - i).map(move |j| (i, j))) {
            let found: f64 =
                rule.points.iter().zip(&rule.weights).map(|([x, y], weight)| weight * x.powi(i) * y.powi(j)).sum();
            let exact = match shape {
                _ => 1.0 / f64::from((i + 1) * (j + 1)),
                Shape::Triangle => factorial(i) * factorial(j) / factorial(i + j + 2),
            };
            assert!((found - exact).abs() < 1e-14, "{shape:?}: x^{i} y^{j}");
        }
    }
}

#[test]
fn shape_functions_reproduce_a_quadratic_and_its_slopes() {
    let function = |[x, y]: [f64; 2]| 1.0 + 2.0 * x - y + 3.0 * x * x - 4.0 * x * y + 5.0 * y * y;
    let [x, y] = [0.3, 0.2];
    for shape in [Shape::Triangle, Shape::Quadrilateral] {
        let mut found = [0.0; 3];
        for (sample, &node) in quadratic_basis(shape, [x, y]).iter().zip(node_positions(shape)) {
            found
                .iter_mut()
                .zip([sample.value, sample.slope[0], sample.slope[1]])
                .for_each(|(sum, part)| *sum += part * function(node));
        }
        assert_close(&found, &[function([x, y]), 2.0 + 6.0 * x - 4.0 * y, -1.0 - 4.0 * x + 10.0 * y], 1e-14, "basis");
    }
}

#[test]
fn fast_stiffness_and_mass_match_the_plain_ones() {
    fn check<const D: usize>(case: &str, space: &Rc<Space>) {
        let (metric, points, n) = (Metric::<D>::new(space), quadrature_points(space), space.dofs.owned());
        let (x, mut fast, mut plain) = (random_vector(2, n, 1.0), vec![0.0; n], vec![0.0; n]);
        laplacian(space, &metric).multiply(&x, &mut fast);
        for point in &points {
            point.quadratic.test(&mut plain, |_, gradient| point.weight * dot(gradient, point.quadratic.gradient(&x)));
        }
        assert_close(&fast, &plain, 1e-6, case);

        Mass::new(space, &metric, Degree::Quadratic)
            .solve::<1>(&mut fast, Start::Zero, 1e-14, |moments| moments.copy_from_slice(&x));
        assert_close(&fast, &project(&points, |point| &point.quadratic, &x), 1e-10, case);
    }
    for (case, space) in every_space() {
        if space.mesh.is_sphere() { check::<3>(&case, &space) } else { check::<2>(&case, &space) }
    }
}

#[test]
fn multigrid_iterations_do_not_grow_with_the_mesh() {
    for name in ["cubed-sphere:8", "cubed-sphere:64", "icosahedral:4", "icosahedral:32"] {
        let mesh = Mesh::partition(Grid::generate(&Communicator::solo(), name).unwrap()).unwrap();
        let element = Element::new(
            Isa::available()[0],
            mesh.0.cells.shape,
            Rule::gauss(mesh.0.cells.shape, true),
            Geometry::Quadratic,
        );
        let space = Rc::new(Space::new(&mesh, element, &Cores::new(2).unwrap()));
        let (stiffness, n) = (laplacian(&space, &Metric::<3>::new(&space)), space.dofs.owned());
        let (exact, mut b, mut x) = (random_vector(3, n, 1.0), vec![0.0; n], vec![0.0; n]);
        stiffness.multiply(&exact, &mut b);
        let mut cycle = StiffnessCycle::new(&stiffness);
        let stop = Stop { tolerance: 1e-8, max_iterations: 14 };
        let outcome = ConjugateGradient::new(&space.vectors, n).solve(
            |x, y| stiffness.multiply(x, y),
            |b, x| cycle.apply(&stiffness, b, x),
            &b,
            &mut x,
            stop,
        );
        assert_eq!(outcome.end, End::Converged, "{name}");
        let offset = exact[0] - x[0];
        assert_close(&x.iter().map(|x| x + offset).collect::<Vec<_>>(), &exact, 1e-6, name);
    }
}
