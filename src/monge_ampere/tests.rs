use std::f64::consts::TAU;
use std::rc::Rc;

use super::equation::{Equation, Formulation};
use super::reference;
use super::state::{EvaluationMode, State};
use crate::Monitor;
use crate::fem::Space;
use crate::fem::reference::{assert_close, every_space, random_vector, spaces_on, uneven_grid};
use crate::mesh::{BoundaryConstraints, Point};

const MONITOR: &str = "3 + sin(2*pi*x) * cos(2*pi*y) + z";

fn monitor([x, y, z]: Point) -> f64 {
    3.0 + (TAU * x).sin() * (TAU * y).cos() + z
}

fn evaluate(equation: &mut dyn Equation, potential: Vec<f64>, mode: EvaluationMode) -> State {
    let mut state = State { potential, ..State::default() };
    equation.evaluate(&Monitor::parse(MONITOR).unwrap(), &mut state, 1e-15, mode).unwrap();
    state
}

/// Checks the derivative at a random potential against differences of `residual`, and returns that state.
fn check_derivative(
    case: &str,
    space: &Rc<Space>,
    equation: &mut dyn Equation,
    mut residual: impl FnMut(Vec<f64>) -> Vec<f64>,
) -> State {
    let n = space.dofs.owned();
    let size = if space.mesh.is_sphere() { 0.05 } else { 1e-3 };
    let state = evaluate(equation, random_vector(4, n, size), EvaluationMode::Derivative);
    let direction = random_vector(5, n, size);
    let step = 1e-5;
    let mut derivative = vec![0.0; n];
    let load = equation.balancing_load().expect("the mesh is in one piece");
    let balance = |vector: &mut [f64]| {
        let [sum, total] = space.vectors.comm.sum([vector.iter().sum::<f64>(), load[..n].iter().sum()]);
        space.vectors.axpy(-sum / total, &load[..n], vector);
    };
    equation.derivative(0.0, 1e-12, &direction, &mut derivative);
    balance(&mut derivative);
    let [ahead, behind] = [step, -step]
        .map(|step| residual(state.potential.iter().zip(&direction).map(|(at, along)| at + step * along).collect()));
    let difference: Vec<f64> =
        behind.iter().zip(ahead).map(|(behind, ahead)| (behind - ahead) / (2.0 * step)).collect();
    // The derivative's coefficients are kept in single precision.
    assert_close(&derivative, &difference, 1e-6, case);

    if space.mesh.part().name.starts_with("disc") {
        // On a curved side the shift is not quite the stiffness matrix.
        return state;
    }
    let mut shifted = vec![0.0; n];
    let mut laplacian = vec![0.0; n];
    equation.derivative(3.0, 1e-12, &direction, &mut shifted);
    balance(&mut shifted);
    equation.laplacian().multiply(&direction, &mut laplacian);
    space.vectors.axpy(3.0, &laplacian, &mut derivative);
    assert_close(&shifted, &derivative, 1e-6, case);
    state
}

#[test]
fn the_fast_residual_and_its_derivative_match_the_plain_residual() {
    for (case, space) in every_space() {
        let constraints = Rc::new(BoundaryConstraints::new(space.mesh.part()));
        let equation = &mut *super::for_space(&space, &constraints, Formulation::Primal);
        let mixed = &mut *super::for_space(&space, &constraints, Formulation::Mixed);
        let state =
            check_derivative(&case, &space, equation, |potential| reference::residual(&space, &potential, monitor).0);
        let (residual, vertices) = reference::residual(&space, &state.potential, monitor);
        for state in [evaluate(mixed, state.potential.clone(), EvaluationMode::Derivative), state] {
            assert_close(&state.residual, &residual, 1e-10, &case);
            assert_close(state.vertices.as_flattened(), vertices.as_flattened(), 1e-12, &case);
        }
    }
}

#[test]
fn the_derivative_is_exact_on_curved_sides_and_near_pins() {
    let mut cap = uneven_grid("disc:4");
    cap.domain = crate::mesh::Domain::Sphere { radius: 1.0 };
    cap.coordinates.iter_mut().for_each(|point| point[2] = 0.7);
    // The hexagon's corners are blunt.
    for grid in [uneven_grid("disc:4"), uneven_grid("disc:1"), cap] {
        for (case, space) in spaces_on(grid) {
            let constraints = Rc::new(BoundaryConstraints::new(space.mesh.part()));
            assert!(constraints.outline.is_some() || constraints.mobility.is_some(), "{case}");
            let [mut equation, mut other] =
                [(); 2].map(|()| super::for_space(&space, &constraints, Formulation::Primal));
            check_derivative(&case, &space, &mut *equation, |potential| {
                evaluate(&mut *other, potential, EvaluationMode::Residual).residual
            });
        }
    }
}
