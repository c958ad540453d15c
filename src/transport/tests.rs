use std::f64::consts::TAU;

use super::equation::{self, Detail, State};
use super::plain;
use crate::Monitor;
use crate::fem::plain::{assert_close, every_space, random_vector};
use crate::mesh::Point;

const MONITOR: &str = "3 + sin(2*pi*x) * cos(2*pi*y) + z";

fn monitor([x, y, z]: Point) -> f64 {
    3.0 + (TAU * x).sin() * (TAU * y).cos() + z
}

#[test]
fn the_fast_residual_and_its_derivative_match_the_plain_residual() {
    for (case, space) in every_space() {
        let space = &space;
        let (n, size) = (space.dofs.owned(), if space.mesh.is_sphere() { 0.05 } else { 1e-3 });
        let mut equation = equation::for_space(space);
        let mut state = State { potential: random_vector(4, n, size), ..State::default() };
        equation.evaluate(&Monitor::parse(MONITOR).unwrap(), &mut state, 1e-15, Detail::Derivative).unwrap();
        let (imbalance, vertices) = plain::imbalance(space, &state.potential, monitor);
        assert_close(&state.imbalance, &imbalance, 1e-10, &case);
        assert_close(state.vertices.as_flattened(), vertices.as_flattened(), 1e-12, &case);

        let (direction, step, mut derivative) = (random_vector(5, n, size), 1e-5, vec![0.0; n]);
        equation.derivative(0.0, 1e-12, &direction, &mut derivative);
        let [ahead, behind] = [step, -step].map(|step| {
            let potential: Vec<f64> =
                state.potential.iter().zip(&direction).map(|(at, along)| at + step * along).collect();
            plain::imbalance(space, &potential, monitor).0
        });
        let difference: Vec<f64> =
            behind.iter().zip(ahead).map(|(behind, ahead)| (behind - ahead) / (2.0 * step)).collect();
        // The derivative's coefficients are kept in single precision.
        assert_close(&derivative, &difference, 1e-6, &case);

        let (mut shifted, mut laplacian) = (vec![0.0; n], vec![0.0; n]);
        equation.derivative(3.0, 1e-12, &direction, &mut shifted);
        equation.laplacian().multiply(&direction, &mut laplacian);
        space.vectors.axpy(3.0, &laplacian, &mut derivative);
        assert_close(&shifted, &derivative, 1e-6, &case);
    }
}
