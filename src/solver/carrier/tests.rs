use std::f64::consts::PI;

use super::spline::OVERLAP;
use super::{Carrier, Jet, at_nodes};
use crate::compute::Cores;
use crate::fem::{Element, Space};
use crate::mesh::point::{Point, axpy, dot, normalise};
use crate::mesh::{Domain, StructuredGrid};
use crate::ranks::on_ranks;
use crate::{Geometry, Quadrature};

/// Smooth on the sphere; elsewhere even about the walls, and periodic along x.
fn exact(domain: Domain, point @ [x, y, z]: Point) -> Jet {
    if domain.is_sphere() {
        let gradient = [2.0 * y * (2.0 * x).cos(), (2.0 * x).sin(), 3.0 * z * z];
        let [a, b, c] = axpy(-dot(gradient, point), point, gradient);
        return [y * (2.0 * x).sin() + z.powi(3), a, b, c];
    }
    let [(sx, cx), (sy, cy), (sz, cz)] = [2.0 * PI * x, PI * y, PI * z].map(f64::sin_cos);
    [cx * cy * cz, -2.0 * PI * sx * cy * cz, -PI * cx * sy * cz, -PI * cx * cy * sz]
}

#[test]
fn a_smooth_function_is_carried_with_its_gradient() {
    on_ranks("solver::carrier::tests::a_smooth_function_is_carried_with_its_gradient", |comm| {
        let cores = Cores::new(1).unwrap();
        let cube = Domain::Flat { origin: [0.0; 3], sides: [1.0; 3], periodic: 0 };
        for (domain, cells, tolerance) in [
            (Domain::plane([0.0; 2], [1.0; 2], 0b1), 1600.0, 1e-6),
            (cube, 5000.0, 1e-4),
            (Domain::Sphere { radius: 1.0 }, 9600.0, 1e-5),
        ] {
            let grid = StructuredGrid::new(domain, cells);
            let mesh = grid.mesh(&comm.0).unwrap();
            let part = mesh.part();
            let element =
                Element::new(cores.isa, part.cells.shape, Quadrature::Lobatto, mesh.is_sphere(), Geometry::Quadratic);
            let space = Space::new(&mesh, element.unwrap(), &cores);
            let potential: Vec<f64> = space.node_points().into_iter().map(|point| exact(domain, point)[0]).collect();

            let mut random = fastrand::Rng::with_seed(comm.rank() as u64);
            let mut draw = |_| match [(); 3].map(|()| random.f64()) {
                point if domain.is_sphere() => normalise(point.map(|x| x - 0.5)),
                [x, y, z] => [x, y, if domain.is_solid() { z } else { 0.0 }],
            };
            let points: Vec<Point> = (0..2000).map(&mut draw).chain(part.points.iter().copied()).collect();
            let carrier = Carrier::new(grid, &space, &potential);
            let jets = carrier.jets(&cores, &points);
            // One point takes only the nodes round it, and gets the same from them.
            let before = comm.0.traffic().bytes;
            points
                .iter()
                .zip(&jets)
                .take(40)
                .for_each(|(&point, &jet)| assert_eq!(carrier.jets(&cores, &[point]), [jet]));
            let [bytes] = comm.0.sum([comm.0.traffic().bytes - before]);
            let support = OVERLAP.pow(domain.dimension() as u32);
            assert!(bytes as usize <= 40 * comm.size() * 32 * support, "{domain:?}: {bytes}");
            for (jet, &point) in jets.iter().zip(&points) {
                let errors = jet.iter().zip(exact(domain, point)).map(|(found, exact)| (found - exact).abs());
                assert!(errors.fold(0.0, f64::max) < tolerance, "{domain:?} at {point:?}: {jet:?}");
            }
            let again = at_nodes(part, &cores, Quadrature::Lobatto, &jets[2000..]);
            assert!(
                again.iter().zip(space.by_cell(&potential)).all(|(a, b)| (a - b).abs() < 3.0 * tolerance.max(1e-5))
            );
        }
    });
}
