//! The residual exactly as the paper writes it, with direct solves. The fast kernels are tested
//! against this.

use crate::fem::Space;
use crate::fem::plain::{QuadraturePoint, Shapes, project, quadrature_points};
use crate::mesh::point::{Point, add, axpy, cross, dot, norm, scale, sub};

fn exponential(start: Point, tangent: Point) -> Point {
    let angle = norm(tangent).max(1e-300);
    axpy(angle.cos(), start, scale(angle.sin() / angle, tangent))
}

/// The vector F, and the moved vertices.
pub(super) fn imbalance(space: &Space, potential: &[f64], monitor: impl Fn(Point) -> f64) -> (Vec<f64>, Vec<Point>) {
    let (points, on_sphere, n) = (quadrature_points(space), space.mesh.is_sphere(), potential.len());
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
    let sigma = [0, 1, 2].map(|i| {
        [0, 1, 2]
            .map(|j| recover(|point| &point.quadratic, n, &|point, _, gradient| -displacement(point)[i] * gradient[j]))
    });

    let starts = &space.mesh.0.points;
    let gradients = [0, 1, 2].map(|k| {
        let integrand = |point: &QuadraturePoint, value, _| value * point.quadratic.gradient(potential)[k];
        if on_sphere {
            let projection = recover(|point| &point.quadratic, n, &integrand);
            space.vertex_dofs.iter().map(|&dof| projection[dof as usize]).collect()
        } else {
            recover(|point| &point.linear, starts.len(), &integrand)
        }
    });
    let vertex = |(vertex, &start): (usize, &Point)| {
        let gradient = gradients.each_ref().map(|component: &Vec<f64>| component[vertex]);
        moved(start, if on_sphere { axpy(-dot(gradient, start), start, gradient) } else { gradient })
    };
    let vertices: Vec<Point> = starts.iter().enumerate().map(vertex).collect();
    let monitor: Vec<f64> = vertices.iter().copied().map(monitor).collect();

    let (mut density, mut load) = (vec![0.0; n], vec![0.0; n]);
    for point in &points {
        let jacobian = [0, 1, 2].map(|i| [0, 1, 2].map(|j| f64::from(i == j) + point.quadratic.value(&sigma[i][j])));
        let ratio = if on_sphere {
            // det(J P + x ξᵀ), with P = I − ξ ξᵀ.
            let (start, end) = (point.position, add(point.position, displacement(point)));
            let rows = [0, 1, 2].map(|i| axpy(end[i] - dot(jacobian[i], start), start, jacobian[i]));
            dot(rows[0], cross(rows[1], rows[2]))
        } else {
            jacobian[0][0] * jacobian[1][1] - (jacobian[0][1] + jacobian[1][0]).powi(2) / 4.0
        };
        point.quadratic.test(&mut density, |value, _| point.weight * value * point.linear.value(&monitor) * ratio);
        point.quadratic.test(&mut load, |value, _| point.weight * value);
    }
    let theta = density.iter().sum::<f64>() / load.iter().sum::<f64>();
    (density.iter().zip(load).map(|(density, load)| density - theta * load).collect(), vertices)
}
