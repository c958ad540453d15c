//! The residual exactly as the paper writes it, with direct solves and flat sides. The fast kernels are tested
//! against this.

use crate::fem::Space;
use crate::fem::reference::{QuadraturePoint, Shapes, boundary_points, project, quadrature_points};
use crate::mesh::point::{Point, add, axpy, cross, dot, norm, scale, sub};

fn exponential(start: Point, tangent: Point) -> Point {
    let angle = norm(tangent).max(1e-300);
    axpy(angle.cos(), start, scale(angle.sin() / angle, tangent))
}

/// The vector F, and the moved vertices.
pub(crate) fn residual(space: &Space, potential: &[f64], monitor: impl Fn(Point) -> f64) -> (Vec<f64>, Vec<Point>) {
    let points = quadrature_points(space);
    let on_sphere = space.mesh.is_sphere();
    let n = potential.len();
    let moved = |start, gradient| if on_sphere { exponential(start, gradient) } else { add(start, gradient) };
    let recover =
        |family: fn(&QuadraturePoint) -> &Shapes, length, integrand: &dyn Fn(&QuadraturePoint, f64, Point) -> f64| {
            let mut moments = vec![0.0; length];
            points.iter().for_each(|point| {
                family(point).test(&mut moments, |value, gradient| point.weight * integrand(point, value, gradient))
            });
            project(&points, family, &moments)
        };

    let displacement =
        |point: &QuadraturePoint| sub(moved(point.position, point.quadratic.gradient(potential)), point.position);
    let sides = boundary_points(space);
    let component = |i: usize, j: usize| {
        let mut moments = vec![0.0; n];
        for point in &points {
            let flux = -point.weight * displacement(point)[i];
            point.quadratic.test(&mut moments, |_, gradient| flux * gradient[j]);
        }
        for point @ QuadraturePoint { normal, .. } in &sides {
            let along = axpy(-dot(displacement(point), *normal) / dot(*normal, *normal), *normal, displacement(point));
            point.quadratic.test(&mut moments, |value, _| value * along[i] * normal[j]);
        }
        project(&points, |point| &point.quadratic, &moments)
    };
    let sigma = [0, 1, 2].map(|i| [0, 1, 2].map(|j| component(i, j)));

    let starts = &space.mesh.part().points;
    let is_collocated = space.element.is_collocated();
    let integrand = |k: usize| move |point: &QuadraturePoint, value, _| value * point.quadratic.gradient(potential)[k];
    let projections = [0, 1, 2].map(|k| recover(|point| &point.quadratic, n, &integrand(k)));
    let gradients = [0, 1, 2].map(|k| {
        if on_sphere || is_collocated {
            space.vertex_dofs.iter().map(|&dof| projections[k][dof as usize]).collect()
        } else {
            recover(|point| &point.linear, starts.len(), &integrand(k))
        }
    });
    let periods = space.mesh.part().cells.domain.periods();
    let moved_on_walls = |start: Point, gradient: Point| {
        let along_walls =
            [0, 1, 2].map(|k| if periods[k] == 0.0 && start[k].fract() == 0.0 { 0.0 } else { gradient[k] });
        moved(start, if on_sphere { axpy(-dot(gradient, start), start, gradient) } else { along_walls })
    };
    let vertex = |(vertex, &start): (usize, &Point)| {
        moved_on_walls(start, gradients.each_ref().map(|component: &Vec<f64>| component[vertex]))
    };
    let vertices: Vec<Point> = starts.iter().enumerate().map(vertex).collect();
    // The test's meshes of quadrilaterals and hexahedra fill their domains.
    let is_nodal = is_collocated && !space.element.shape.is_simplex();
    let node =
        |(dof, start): (usize, Point)| moved_on_walls(start, projections.each_ref().map(|component| component[dof]));
    let sites =
        if is_nodal { space.node_points().into_iter().enumerate().map(node).collect() } else { vertices.clone() };
    let monitor: Vec<f64> = sites.into_iter().map(monitor).collect();

    let mut density = vec![0.0; n];
    let mut load = vec![0.0; n];
    for point in &points {
        let jacobian = [0, 1, 2].map(|i| [0, 1, 2].map(|j| f64::from(i == j) + point.quadratic.value(&sigma[i][j])));
        let rows = if on_sphere {
            // J P + x ξᵀ, with P = I − ξ ξᵀ.
            let recovered = projections.each_ref().map(|component| point.quadratic.value(component));
            let gradient = if is_collocated { recovered } else { point.quadratic.gradient(potential) };
            let start = point.position;
            let end = moved(point.position, gradient);
            [0, 1, 2].map(|i| axpy(end[i] - dot(jacobian[i], start), start, jacobian[i]))
        } else {
            [0, 1, 2].map(|i| [0, 1, 2].map(|j| (jacobian[i][j] + jacobian[j][i]) / 2.0))
        };
        let ratio = dot(rows[0], cross(rows[1], rows[2]));
        point.quadratic.test(&mut density, |value, _| {
            point.weight * value * if is_nodal { &point.quadratic } else { &point.linear }.value(&monitor) * ratio
        });
        point.quadratic.test(&mut load, |value, _| point.weight * value);
    }
    let theta = density.iter().sum::<f64>() / load.iter().sum::<f64>();
    (density.iter().zip(load).map(|(density, load)| density - theta * load).collect(), vertices)
}
