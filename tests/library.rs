//! The library's public interface, on one rank and on three.

#[path = "common/ranks.rs"]
mod ranks;

use std::f64::consts::{PI, TAU};

use otmesh::{
    AxisymmetricMap, Communicator, Grid, LinearSolver, Mesh, Monitor, Mover, Output, Quadrature, Settings, Unknowns,
};
use ranks::on_ranks;

fn mesh(comm: &Communicator, name: &str, simplices: bool) -> Mesh {
    let grid = Grid::generate(comm, name).unwrap();
    Mesh::partition(if simplices { grid.into_simplices() } else { grid }).unwrap()
}

fn moved(mesh: &Mesh, monitor: &Monitor) -> Vec<[f64; 3]> {
    let mut mover = Mover::new(mesh, &Settings::default()).unwrap();
    assert!(mover.adapt(monitor).unwrap().iterations <= 10);
    mover.corner_coordinates()
}

fn distance(a: &[[f64; 3]], b: &[[f64; 3]]) -> f64 {
    a.as_flattened().iter().zip(b.as_flattened()).fold(0.0, |largest, (a, b)| (a - b).abs().max(largest))
}

#[test]
fn the_axisymmetric_map_matches_a_closed_form() {
    // For M = 2 + cos s, with z = cos s: 2 (1 − z) + (1 − z²) / 2 = 2 (1 − cos t).
    let map = AxisymmetricMap::new([0.0, 0.0, 5.0], |angle| 2.0 + angle.cos()).unwrap();
    assert!((map.theta() - 2.0).abs() < 1e-12);
    for start in [0.0, 1e-3, 0.4, 2.0, 3.1, PI] {
        let [x, y, z] = map.apply([3.0 * start.sin(), 0.0, 3.0 * start.cos()]).map(|x| x / 3.0);
        assert!(
            (z - ((5.0 + 4.0 * start.cos()).sqrt() - 2.0)).abs() < 1e-11
                && y == 0.0
                && x >= 0.0
                && (x.hypot(z) - 1.0).abs() < 1e-14
        );
    }
    assert!(AxisymmetricMap::new([1.0, 0.0, 0.0], f64::cos).unwrap_err().to_string().contains("must be positive"));
}

#[test]
fn a_monitor_on_another_mesh_acts_as_its_formula() {
    on_ranks("a_monitor_on_another_mesh_acts_as_its_formula", |comm| {
        let function = |[x, y, z]: [f64; 3]| 3.0 + (TAU * x).sin() * (TAU * y).cos() + z;
        let formula = Monitor::parse("3 + sin(2*pi*x)*cos(2*pi*y) + z").unwrap();
        let cases = [
            ("periodic-square:20", "periodic-square:90", false),
            ("periodic-square:20", "periodic-square:90", true),
            ("icosahedral:8", "cubed-sphere:70", false),
            ("cubed-sphere:12", "icosahedral:50", false),
        ];
        for (target, source, simplices) in cases {
            let target = mesh(comm, target, false);
            let source = mesh(comm, source, simplices);
            let expected = moved(&target, &formula);
            assert!(distance(&expected, &target.corner_coordinates()) > 1e-2);
            let at_corners: Vec<f64> = source.corner_coordinates().into_iter().map(function).collect();
            let in_cells: Vec<f64> =
                at_corners.chunks(source.corners()).map(|cell| cell.iter().sum::<f64>() / cell.len() as f64).collect();
            for (values, tolerance) in [(at_corners, 3e-4), (in_cells, 1e-3)] {
                let error = distance(&moved(&target, &Monitor::from_mesh(&source, &values).unwrap()), &expected);
                assert!(error < tolerance, "{error}");
            }
        }
    });
}

#[test]
fn one_ranks_bad_values_are_every_ranks_error() {
    on_ranks("one_ranks_bad_values_are_every_ranks_error", |comm| {
        let plane = mesh(comm, "periodic-square:8", false);
        let is_last = comm.rank() + 1 == comm.size();
        let mut values = vec![1.0; plane.cell_numbers().len()];
        let mut on_sphere = Mover::new(&mesh(comm, "cubed-sphere:2", false), &Settings::default()).unwrap();
        assert!(
            on_sphere
                .adapt(&Monitor::from_mesh(&plane, &values).unwrap())
                .unwrap_err()
                .to_string()
                .contains("another domain")
        );
        values[0] = if is_last { -2.0 } else { 1.0 };
        assert!(Monitor::from_mesh(&plane, &values).unwrap_err().to_string().contains("is -2 in cell"));
        values.extend(is_last.then_some(1.0));
        assert!(
            Mover::new(&plane, &Settings::default())
                .unwrap()
                .set_reference_density(&values)
                .unwrap_err()
                .to_string()
                .contains("cells need")
        );
    });
}

#[test]
fn a_reference_density_gives_the_exact_map() {
    on_ranks("a_reference_density_gives_the_exact_map", |comm| {
        // With m₁ = 1 and m₂ = 2 + cos 2πξ, x = ξ + sin(2πξ) / 4π.
        let plane = mesh(comm, "periodic-square:40", false);
        let before = plane.corner_coordinates();
        let mut mover = Mover::new(&plane, &Settings::default()).unwrap();
        mover
            .set_reference_density(
                &before.chunks(4).map(|cell| 2.0 + (PI * (cell[0][0] + cell[2][0])).cos()).collect::<Vec<_>>(),
            )
            .unwrap();
        let report = mover.adapt(&Monitor::parse("1").unwrap()).unwrap();
        let exact: Vec<[f64; 3]> = before.iter().map(|&[x, y, z]| [x + (TAU * x).sin() / (2.0 * TAU), y, z]).collect();
        assert!(distance(&mover.corner_coordinates(), &exact) < 2e-4 && report.equidistribution < 1e-3, "{report:?}");
    });
}

#[test]
fn the_linear_solver_finds_an_eigenvector() {
    on_ranks("the_linear_solver_finds_an_eigenvector", |comm| {
        // A closed chain of springs.
        let n = 3000;
        let stiffness = 1e4;
        let keys: Vec<u64> = (comm.rank() as u64 * n / comm.size() as u64
            ..(comm.rank() as u64 + 1) * n / comm.size() as u64)
            .flat_map(|i| [7 * i, 7 * ((i + 1) % n)])
            .collect();
        let unknowns = Unknowns::new(comm, &keys);
        let springs = |sign: f64| {
            (0..keys.len()).flat_map(move |a| [(a, a, sign * (stiffness + 0.5)), (a, a ^ 1, -sign * stiffness)])
        };
        let wave: Vec<f64> = keys.iter().map(|&key| (TAU * key as f64 / n as f64).sin()).collect();
        let eigenvalue = 1.0 + 2.0 * stiffness * (1.0 - (7.0 * TAU / n as f64).cos());
        let loads: Vec<f64> = wave.iter().map(|wave| eigenvalue * wave / 2.0).collect();
        let mut solution = vec![0.0; keys.len()];
        let mut solver = LinearSolver::new(&unknowns, springs(1.0)).unwrap();
        assert!(solver.solve(&loads, &mut solution, 1e-10).unwrap() <= 20);
        assert!(solution.iter().zip(&wave).all(|(found, wave)| (found - wave).abs() < 1e-8));
        assert_eq!(solver.solve(&loads, &mut solution, 1e-8), Ok(0));
        let negative = LinearSolver::new(&unknowns, springs(-1.0)).unwrap().solve(&loads, &mut solution, 1e-8);
        assert!(negative.unwrap_err().to_string().contains("not positive definite"));
    });
}

#[test]
fn errors_name_settings_as_the_caller_spells_them() {
    let mut settings = Settings::default();
    settings.dt = Some(0.1);
    let error = settings.check().unwrap_err();
    assert!(error.to_string().starts_with("dt is the step of relaxation; add method=relaxation,"), "{error}");
    let spelt = error.spell(|name, value| format!("<{name}:{}>", value.unwrap_or("")));
    assert!(spelt.starts_with("<dt:> is the step of relaxation; add <method:relaxation>,"), "{spelt}");
}

#[test]
fn a_restart_under_another_quadrature_keeps_the_last_valid_mesh() {
    let comm = Communicator::solo();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("gauss.nc");
    let sphere = mesh(&comm, "icosahedral:4", false);
    let mut settings = Settings::default();
    settings.quadrature = Some(Quadrature::Gauss);
    let mut gauss = Mover::new(&sphere, &settings).unwrap();
    gauss.adapt(&Monitor::parse("3 + x").unwrap()).unwrap();
    Output::new(&comm, &path).unwrap().write(&gauss).unwrap();

    let mut mover = Mover::new(&sphere, &Settings::default()).unwrap();
    mover.adapt(&Monitor::parse("3 + z").unwrap()).unwrap();
    let valid = mover.corner_coordinates();
    mover.restart_from(&path).unwrap();
    assert!(mover.adapt(&Monitor::parse("z").unwrap()).is_err());
    assert!(mover.corner_coordinates() == valid && distance(&valid, &sphere.corner_coordinates()) > 0.01);
    Output::new(&comm, folder.path().join("kept.nc")).unwrap().write(&mover).unwrap();
}

#[test]
fn a_linear_solve_that_breaks_down_is_no_dead_end() {
    // The derivative's coefficients are in single precision, which this monitor overflows.
    let mut mover = Mover::new(&mesh(&Communicator::solo(), "cubed-sphere:4", false), &Settings::default()).unwrap();
    let report = mover.adapt(&Monitor::parse("1e60*(2 + z)").unwrap()).unwrap();
    assert!(
        report.stages.last().unwrap().stage == otmesh::Stage::Shape && report.equidistribution < 0.03,
        "{report:?}"
    );
}
