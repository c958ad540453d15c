use std::f64::consts::TAU;

use super::energy::{LEAST_DENSITY, Weights};
use super::limits::{Bounds, Limits};
use super::objective::{Iterate, Objective, ShapeProblem};
use crate::compute::Cores;
use crate::compute::simd::Isa;
use crate::fem::reference::{assert_close, random_vector};
use crate::mesh::point::{Point, axpy};
use crate::mesh::{BoundaryConstraints, Part, Shape};
use crate::{Communicator, Grid, Mesh, Monitor};

const WEIGHTS: Weights = Weights { anchor: 0.5, penalty: 3.0, damping: 0.0, misfit: 1.0, band: 0.07 };
const MONITOR: &str = "3 + sin(2*pi*x) * cos(2*pi*y) + z";

/// Runs `check` for each kind of domain and cell, and each instruction set, under limits that bind.
fn for_each_case(monitor: &str, check: impl Fn(&str, ShapeProblem)) {
    let monitor = Monitor::parse(monitor).unwrap();
    for name in ["periodic-square:5", "square:5", "cubed-sphere:3", "disc:3", "box:3"] {
        for simplices in [false, true] {
            let grid = Grid::generate(&Communicator::solo(), name).unwrap();
            let mesh = Mesh::partition(if simplices { grid.into_simplices() } else { grid }).unwrap();
            let part = mesh.part();
            let constraints = BoundaryConstraints::new(part);
            let angle = (part.cells.shape == Shape::Triangle).then_some(70.0);
            for isa in Isa::available() {
                let mut cores = Cores::new(1).unwrap();
                cores.isa = isa;
                let bounds = Bounds::new(part, &cores, &constraints, Limits { distortion: Some(1.3), angle });
                let case = format!("{name}, {}, {}", part.cells.shape.name(), isa.name());
                check(&case, ShapeProblem { bounds: &bounds, monitor: &monitor, shares: None, is_exact: false });
            }
        }
    }
}

/// Each vertex moved at random, by up to `size` cell widths.
fn shaken(problem: ShapeProblem, size: f64) -> Vec<Point> {
    let part: &Part = problem.bounds.part;
    let noise = random_vector(1, 3 * part.points.len(), 1.0);
    let shake = |(&point, noise): (&Point, &Point)| {
        axpy(
            size * part.cell_width(),
            [noise[0], noise[1], if part.cells.domain.axes() == 3 { noise[2] } else { 0.0 }],
            point,
        )
    };
    problem.bounds.constraints.settle(part, part.points.iter().zip(noise.as_chunks().0).map(shake).collect())
}

/// Also returns the gradient there.
fn linearised<const TDIM: usize>(objective: &mut Objective<TDIM>, points: Vec<Point>) -> (Iterate, Vec<f64>) {
    let mut gradient = vec![0.0; TDIM * points.len()];
    let iterate = objective.place(points).unwrap();
    objective.balanced_energy(&iterate);
    objective.follow_sides(&iterate);
    objective.linearise(&iterate, Some(1.0), &mut gradient);
    (iterate, gradient)
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The sum of squares, a small `length` either way along `direction`.
fn either_way<const TDIM: usize>(
    objective: &mut Objective<TDIM>,
    from: &Iterate,
    direction: &[f64],
    length: f64,
) -> [f64; 2] {
    let cells = objective.bounds.part.total_cells as f64;
    [length, -length].map(|length| cells * objective.energy(&objective.advance(from, direction, length).unwrap()).total)
}

#[test]
fn the_gradient_matches_differences_even_where_cells_fold() {
    fn check<const TDIM: usize>(case: &str, problem: ShapeProblem) {
        for size in [0.1, 0.4] {
            let mut objective = Objective::<TDIM>::new(problem, WEIGHTS);
            let (iterate, gradient) = linearised(&mut objective, shaken(problem, size));
            assert!(
                objective.energy(&iterate).total > 1.01 * objective.energy(&iterate).misfit,
                "{case}: no limit binds"
            );
            let mut exact = Vec::new();
            let mut differences = Vec::new();
            for seed in 2..6 {
                let direction = random_vector(seed, gradient.len(), 1.0);
                let [ahead, behind] = either_way(&mut objective, &iterate, &direction, 1e-7);
                exact.push(2.0 * dot(&gradient, &direction));
                differences.push((ahead - behind) / 2e-7);
            }
            assert_close(&exact, &differences, 1e-5, case);
        }
    }
    for_each_case(MONITOR, |case, problem| match problem.bounds.part.cells.shape.is_solid() {
        true => check::<3>(case, problem),
        false => check::<2>(case, problem),
    });
}

/// Gauss–Newton's matrix is the whole second derivative where every residual is zero.
#[test]
fn the_matrix_matches_second_differences_at_a_perfect_mesh() {
    fn check<const TDIM: usize>(case: &str, problem: ShapeProblem) {
        let Bounds { part, cores, constraints, .. } = *problem.bounds;
        if constraints.outline.is_some() {
            // Each vertex of a curved side starts at a kink of it.
            return;
        }
        let bounds = Bounds::new(part, cores, constraints, Limits { distortion: Some(20.0), angle: None });
        let mut objective = Objective::<TDIM>::new(ShapeProblem { bounds: &bounds, ..problem }, WEIGHTS);
        let (iterate, gradient) = linearised(&mut objective, part.points.clone());
        let direction = random_vector(2, gradient.len(), 1.0);
        let mut image = gradient;
        objective.hessian.multiply(&direction, &mut image);
        let [ahead, behind] = either_way(&mut objective, &iterate, &direction, 1e-4);
        assert_close(&[dot(&direction, &image)], &[(ahead + behind) / 2e-8], 1e-4, case);
    }
    for_each_case("2", |case, problem| match problem.bounds.part.cells.shape.is_solid() {
        true => check::<3>(case, problem),
        false => check::<2>(case, problem),
    });
}

/// On the plane the strain's change is that of μ = (b − ωa) / (b − ω̄a), for a corner's edges a and b as complex
/// numbers and its ideal turn ω.
#[test]
fn the_misfit_on_the_plane_matches_a_plain_formula() {
    type Complex = [f64; 2];
    let times = |a: Complex, b: Complex| [a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]];
    let monitor = |[x, y, _]: Point| 3.0 + (TAU * x).sin() * (TAU * y).cos();
    for_each_case(MONITOR, |case, problem| {
        let part = problem.bounds.part;
        if !case.contains("square") {
            return;
        }
        let count = part.cells.shape.corners();
        let (sin, cos) = (TAU / if count == 3 { 6.0 } else { 4.0 }).sin_cos();
        let centre_weight = if count == 3 { 0.75 } else { 2.0 / 3.0 };
        let points = shaken(problem, 0.2);
        let mut plain = 0.0;
        for cell in 0..part.cells.len() {
            let [before, after] = [&part.points, &points].map(|points| part.cells.polygon(cell, points));
            let mut density = 0.0;
            for k in 0..count {
                let [(mu_before, _), (mu, spanned)] = [before, after].map(|cell| {
                    let [a, b] = [1, count - 1]
                        .map(|step| [0, 1].map(|i| cell.points[(k + step) % count][i] - cell.points[k][i]));
                    let [above, below] = [sin, -sin].map(|sin| [0, 1].map(|i| b[i] - times([cos, sin], a)[i]));
                    (
                        times(above, [below[0], -below[1]]).map(|part| part / dot(&below, &below)),
                        a[0] * b[1] - a[1] * b[0],
                    )
                });
                plain += 0.25 / count as f64 * ((mu[0] - mu_before[0]).powi(2) + (mu[1] - mu_before[1]).powi(2));
                let value = centre_weight * monitor(after.centre()) + (1.0 - centre_weight) * monitor(after.points[k]);
                density += value * spanned / if count == 3 { 6.0 } else { 4.0 } / before.area();
            }
            assert!(density > LEAST_DENSITY);
            plain += (density - density.sqrt().recip()).powi(2);
        }
        let mut objective = Objective::<2>::new(problem, WEIGHTS);
        let misfit = objective.energy(&objective.place(points).unwrap()).misfit;
        assert_close(&[misfit * part.total_cells as f64], &[plain], 1e-7, case);
    });
}
