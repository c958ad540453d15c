use std::rc::Rc;

use super::basis::quadratic_basis;
use super::reference::{assert_close, every_space, project, quadrature_points, random_vector};
use super::*;
use crate::compute::Cores;
use crate::compute::simd::Isa;
use crate::linalg::{ConjugateGradient, KrylovReason, StoppingCriterion};
use crate::mesh::Shape;
use crate::mesh::point::dot;
use crate::ranks::on_ranks;
use crate::{Communicator, Grid, Mesh};

#[test]
fn rules_integrate_monomials_up_to_their_degree() {
    use Quadrature::{Gauss, Lobatto};
    use Shape::{Hexahedron, Quadrilateral, Tetrahedron, Triangle};

    let factorial = |n: i32| (1..=n).map(f64::from).product::<f64>();
    for (quadrature, shape, curved, degree) in [
        (Gauss, Quadrilateral, false, 7),
        (Gauss, Quadrilateral, true, 9),
        (Gauss, Triangle, false, 8),
        (Gauss, Hexahedron, false, 5),
        (Gauss, Tetrahedron, false, 5),
        (Lobatto, Quadrilateral, false, 3),
        (Lobatto, Triangle, false, 3),
        (Lobatto, Hexahedron, false, 3),
    ] {
        let rule = quadrature.rule(shape, curved).unwrap();
        let powers = (0..1000).map(|n| [n % 10, n / 10 % 10, n / 100]);
        for [i, j, k] in powers.filter(|&[i, j, k]| i + j + k <= degree && (k == 0 || shape.is_solid())) {
            let term = |([x, y, z], weight): (&[f64; 3], &f64)| weight * x.powi(i) * y.powi(j) * z.powi(k);
            let found: f64 = rule.points.iter().zip(&rule.weights).map(term).sum();
            let exact = if shape.is_simplex() {
                factorial(i) * factorial(j) * factorial(k) / factorial(i + j + k + shape.dimension() as i32)
            } else {
                1.0 / f64::from((i + 1) * (j + 1) * (k + 1))
            };
            assert!((found - exact).abs() < 1e-14, "{quadrature:?}, {shape:?}: x^{i} y^{j} z^{k}");
        }
    }
}

#[test]
fn shape_functions_reproduce_a_quadratic_and_its_gradient() {
    let function = |[x, y, z]: [f64; 3]| 1.0 + 2.0 * x - y + 3.0 * x * x - 4.0 * x * y + 5.0 * y * y + z * (x - y + z);
    for shape in [Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron, Shape::Hexahedron] {
        let up = f64::from(shape.is_solid());
        let at @ [x, y, z] = [0.3, 0.2, 0.1 * up];
        let exact = [function(at), 2.0 + 6.0 * x - 4.0 * y + z, -1.0 - 4.0 * x + 10.0 * y - z, up * (x - y + 2.0 * z)];
        for lumped in [false, shape == Shape::Triangle] {
            let mut found = [0.0; 4];
            for (sample, node) in quadratic_basis(shape, lumped, at).iter().zip(node_positions(shape, lumped)) {
                let parts = std::iter::once(sample.value).chain(sample.gradient);
                found.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part * function(node));
            }
            assert_close(&found, &exact, 1e-14, shape.name());
        }
    }
}

#[test]
fn fast_stiffness_and_mass_match_the_plain_ones() {
    fn check<const TDIM: usize, const GDIM: usize>(case: &str, space: &Rc<Space>) {
        let metric = Metric::<TDIM, GDIM>::new(space, None);
        let points = quadrature_points(space);
        let n = space.dofs.owned();
        let x = random_vector(2, n, 1.0);
        let mut fast = vec![0.0; n];
        let mut plain = vec![0.0; n];
        Stiffness::laplacian(space, &metric).multiply(&x, &mut fast);
        for point in &points {
            point.quadratic.test(&mut plain, |_, gradient| point.weight * dot(gradient, point.quadratic.gradient(&x)));
        }
        assert_close(&fast, &plain, 1e-6, case);

        Mass::new(space, &metric, Degree::Quadratic)
            .solve::<1>(&mut fast, Start::Zero, 1e-14, |moments| moments.copy_from_slice(&x));
        assert_close(&fast, &project(&points, |point| &point.quadratic, &x), 1e-10, case);
    }
    for (case, space) in every_space() {
        match space.element.shape.dimension() {
            3 => check::<3, 3>(&case, &space),
            _ if space.mesh.is_sphere() => check::<2, 3>(&case, &space),
            _ => check::<2, 2>(&case, &space),
        }
    }
}

#[test]
fn multigrid_iterations_do_not_grow_with_the_mesh() {
    on_ranks("fem::tests::multigrid_iterations_do_not_grow_with_the_mesh", solve_on_spheres);
}

fn solve_on_spheres(comm: &Communicator) {
    for name in ["cubed-sphere:8", "cubed-sphere:64", "icosahedral:4", "icosahedral:32"] {
        let mesh = Mesh::partition(Grid::generate(comm, name).unwrap()).unwrap();
        let element =
            Element::new(Isa::available()[0], mesh.part().cells.shape, Quadrature::Gauss, true, Geometry::Quadratic)
                .unwrap();
        let space = Rc::new(Space::new(&mesh, element, &Cores::new(2).unwrap()));
        let stiffness = Stiffness::laplacian(&space, &Metric::<2, 3>::new(&space, None));
        let n = space.dofs.owned();
        let exact = random_vector(3, n, 1.0);
        let mut b = vec![0.0; n];
        let mut x = vec![0.0; n];
        let matrix = stiffness.matrix(Degree::Quadratic);
        matrix.multiply(&exact, &mut b);
        let mut cycle = StiffnessCycle::new(&stiffness);
        // The error that a residual hides varies with the partition, so the second solve is the one to compare.
        for (tolerance, max_iterations) in [(1e-8, 14), (1e-10, 18)] {
            let outcome = ConjugateGradient::new(&space.vectors, n).solve(
                |x, y| matrix.multiply(x, y),
                |b, x| cycle.apply(&stiffness, b, x),
                &b,
                &mut x,
                StoppingCriterion { tolerance, max_iterations },
            );
            assert_eq!(outcome.reason, KrylovReason::Converged, "{name}");
        }
        // The constant in x is arbitrary. Each rank would find a slightly different one from its own entries.
        let [difference, count] = comm.0.sum([exact.iter().zip(&x).map(|(exact, x)| exact - x).sum::<f64>(), n as f64]);
        let offset = difference / count;
        assert_close(&x.iter().map(|x| x + offset).collect::<Vec<_>>(), &exact, 1e-7, name);
    }
}
