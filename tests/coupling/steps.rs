//! Steps in time: their velocity, their cost, their monitors, and calls that differ between ranks.

use std::cell::Cell;
use std::rc::Rc;

use otmesh::{ErrorKind, Monitor, MovingMesh, Stepping};

use crate::common::largest_difference;
use crate::hosts::{PLANE, bump, bump_at_nodes, centres, compact, integral, moving, points, scattered, total};
use crate::ranks::on_ranks;

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| value.abs().max(most))
}

#[test]
fn the_velocity_is_that_of_a_tight_solve_for_any_dt_and_ends_at_rest() {
    on_ranks("steps::the_velocity_is_that_of_a_tight_solve_for_any_dt_and_ends_at_rest", |comm| {
        for (kind, n, options) in [
            (PLANE, 32, "tolerance=1e-2"),
            (PLANE, 64, "accuracy=2e-2"),
            ("cubed-sphere", 12, "tolerance=1e-2"),
            ("icosahedral", 6, "tolerance=1e-2"),
        ] {
            let host = scattered(comm, &format!("{kind}:{n}"));
            let [mut loose, mut tight] = [options, "tolerance=1e-10"].map(|options| moving(comm, &host, options));
            [&mut loose, &mut tight].into_iter().for_each(|mesh| assert!(mesh.step(&bump(kind, 0.0), 0.0).is_ok()));
            let mut time = 0.0;
            for dt in [1e-4, 1e-2, 1e-7, 1e-3].into_iter().flat_map(|dt| [dt; 5]) {
                time += dt;
                let step = loose.step(&bump(kind, time), dt).unwrap();
                tight.step(&bump(kind, time), dt).unwrap();
                let error = largest_difference(&loose.velocity(), &tight.velocity()) / largest(&tight.velocity());
                assert!(error < 0.2 && step.residual <= 1e-2, "{kind}, {options}, dt {dt}: {error}, {step:?}");
            }
            assert_eq!(loose.step(&bump(kind, time), 1e-3).unwrap().largest_move, 0.0);
            assert_eq!(largest(&loose.velocity()), 0.0);
        }
    });
}

#[test]
fn smoothed_values_are_solved_for_on_a_coarser_mesh_that_is_as_good() {
    on_ranks("steps::smoothed_values_are_solved_for_on_a_coarser_mesh_that_is_as_good", |comm| {
        for name in ["periodic-square:64", "cubed-sphere:24", "icosahedral:20"] {
            let host = scattered(comm, name);
            let [mut loose, mut tight] =
                ["1e-2", "1e-6"].map(|tolerance| moving(comm, &host, &format!("tolerance={tolerance} smoothing=6")));
            let step = |mesh: &mut MovingMesh, time, dt| {
                mesh.step(&mesh.node_monitor(&bump_at_nodes(&host, mesh, time)).unwrap(), dt).unwrap()
            };
            for _ in 0..8 {
                step(&mut loose, 0.0, 0.0);
                step(&mut tight, 0.0, 0.0);
            }
            for k in 1..=6 {
                let [coarse, fine] = [&mut loose, &mut tight].map(|mesh| step(mesh, 0.005 * f64::from(k), 0.005));
                assert!(4 * coarse.solved_cells < fine.solved_cells && coarse.iterations <= 2, "{name}: {coarse:?}");
                let areas = loose.cell_areas().into_iter().zip(tight.cell_areas());
                let misfit = total(comm, areas.map(|(a, b)| (a / b - 1.0).powi(2))) / fine.solved_cells as f64;
                assert!(misfit.sqrt() < 0.02, "{name}: {}", misfit.sqrt());
                let error = largest_difference(&loose.velocity(), &tight.velocity()) / largest(&tight.velocity());
                assert!(error < 0.2, "{name}, step {k}: {error}");
            }
        }
    });
}

#[test]
fn a_field_draws_cells_in_without_tuning() {
    on_ranks("steps::a_field_draws_cells_in_without_tuning", |comm| {
        let host = scattered(comm, "square:40");
        let front = |[x, y, _]: [f64; 3]| -1e-9 * (40.0 * (x - 0.3 - 0.4 * y)).tanh();
        let settled = |options: &str, at_nodes: bool| {
            let mut mesh = moving(comm, &host, &format!("tolerance=1e-2 {options}"));
            for _ in 0..5 {
                let places = if at_nodes { points(&host, &mesh.coordinates()) } else { centres(&host, &mesh) };
                let values: Vec<f64> = places.into_iter().map(front).collect();
                let monitor =
                    if at_nodes { mesh.node_field_monitor(&values) } else { mesh.cell_field_monitor(&values) };
                mesh.step(&monitor.unwrap(), 0.0).unwrap();
            }
            mesh
        };
        // The bilinear interpolant at each cell's centre, against the front itself.
        let error = |mesh: &MovingMesh| {
            let at_nodes: Vec<f64> = points(&host, &mesh.coordinates()).into_iter().rev().map(front).collect();
            let means = host
                .cell_nodes
                .chunks(4)
                .map(|cell| cell.iter().map(|node| at_nodes[*node as usize / 3]).sum::<f64>() / 4.0);
            integral(comm, mesh, means.zip(centres(&host, mesh)).map(|(mean, centre)| (mean - front(centre)).powi(2)))
                .sqrt()
        };
        let unmoved = error(&moving(comm, &host, ""));
        for at_nodes in [true, false] {
            let gain = unmoved / error(&settled("", at_nodes));
            assert!(gain > 8.0, "{gain}");
        }

        // The field is high on the left half, so cells there are `ratio` times smaller, unless `share` is less than they draw.
        for (options, expected) in [("share=none", 5.0), ("share=0.2", 1.5)] {
            let mesh = settled(&format!("feature=value ratio=5 {options}"), true);
            let mean = |side: fn(f64) -> bool| {
                let areas = || {
                    centres(&host, &mesh)
                        .into_iter()
                        .zip(mesh.cell_areas())
                        .filter(|([x, y, _], _)| side(x - 0.3 - 0.4 * y))
                };
                total(comm, areas().map(|(_, area)| area)) / total(comm, areas().map(|_| 1.0))
            };
            let ratio = mean(|across| across > 0.2) / mean(|across| across < -0.2);
            assert!((ratio / expected - 1.0).abs() < 0.05, "{options}: {ratio}");
        }
    });
}

#[test]
fn limits_on_shape_hold_in_steps_and_the_mesh_comes_to_rest() {
    on_ranks("steps::limits_on_shape_hold_in_steps_and_the_mesh_comes_to_rest", |comm| {
        let host = compact(comm, "icosahedral:6");
        let mut mesh = moving(comm, &host, "tolerance=1e-2 max_angle=76");
        for (time, dt) in [(0.0, 0.0), (0.01, 0.01), (0.02, 0.01)] {
            mesh.step(&bump("icosahedral", time), dt).unwrap();
            let places = points(&host, &mesh.coordinates());
            for cell in host.cell_nodes.chunks(3) {
                let corner = |k: usize| places[host.node_numbers.binary_search(&cell[k % 3]).unwrap()];
                let cosine = |a: usize, b: usize| (0..3).map(|axis| corner(a)[axis] * corner(b)[axis]).sum::<f64>();
                for k in 0..3 {
                    let [b, c] = [cosine(k, k + 1), cosine(k, k + 2)];
                    let angle = ((cosine(k + 1, k + 2) - b * c) / ((1.0 - b * b) * (1.0 - c * c)).sqrt()).acos();
                    assert!(angle.to_degrees() < 76.0 + 1e-6);
                }
            }
        }
        assert_eq!(mesh.step(&bump("icosahedral", 0.02), 0.01).unwrap().largest_move, 0.0);
    });
}

#[test]
fn a_step_has_a_bounded_cost_and_can_be_interrupted() {
    on_ranks("steps::a_step_has_a_bounded_cost_and_can_be_interrupted", |comm| {
        let host = compact(comm, "periodic-square:32");
        let mut mesh = moving(comm, &host, "tolerance=1e-2");
        let [spike, needle] = [1000, 4000].map(|sharpness| {
            Monitor::parse(&format!("1 + 1e5*exp(-{sharpness}*((x - 0.5)^2 + (y - 0.5)^2))")).unwrap()
        });
        let cost = |mesh: &mut MovingMesh, monitor: &Monitor| {
            let before = comm.reductions();
            (mesh.step(monitor, 0.01), comm.reductions() - before)
        };
        mesh.step(&bump(PLANE, 0.0), 0.0).unwrap();
        let (_, good) = cost(&mut mesh, &bump(PLANE, 0.01));
        // Optimal transport cannot follow this, and the shape stage does what it can.
        let (rescued, bad) = cost(&mut mesh, &spike);
        assert!(rescued.unwrap().equidistribution.is_some() && bad < 100 * good, "{bad} against {good}");
        mesh.step(&bump(PLANE, 0.01), 0.0).unwrap();
        // This is narrower than a cell, and rounding decides whether the shape stage finds it. A failure costs both its searches.
        let (outcome, worst) = cost(&mut mesh, &needle);
        assert!(outcome.err().is_none_or(|error| error.kind() == ErrorKind::NoValidMesh));
        assert!(worst < 150 * good, "{worst} against {good}");
        mesh.step(&bump(PLANE, 0.01), 0.0).unwrap();

        let calls = Rc::new(Cell::new(0));
        let counted = calls.clone();
        if comm.rank() + 1 == comm.size() {
            mesh.set_interrupt(move || counted.replace(counted.get() + 1) == 2);
        }
        let before = mesh.coordinates();
        let (failure, brief) = cost(&mut mesh, &spike);
        assert!(
            failure.unwrap_err().kind() == ErrorKind::Interrupted && brief < bad / 10 && mesh.coordinates() == before
        );
        assert!(mesh.step(&bump(PLANE, 0.02), 0.01).unwrap().iterations <= 2);
    });
}

#[test]
fn calls_that_differ_between_ranks_are_refused() {
    on_ranks("steps::calls_that_differ_between_ranks_are_refused", |comm| {
        if comm.size() == 1 {
            return;
        }
        let host = compact(comm, "periodic-square:8");
        let is_odd = comm.rank() == 1;
        let odd = f64::from(is_odd);
        let create = |options: &str| {
            MovingMesh::new(comm, &host, &if is_odd { options.parse().unwrap() } else { Stepping::default() })
        };
        let mut mesh = create("threads=2").unwrap();
        let mut cells = vec![1.0; mesh.cell_areas().len() * if is_odd { 3 } else { 2 }];
        let nodes = vec![1.0; host.node_numbers.len()];
        for (result, expected) in [
            (create("tolerance=1e-3").map(drop), "rank 0 has tolerance=1e-8, but rank 1 has tolerance=0.001"),
            (create("method=relaxation").map(drop), "method=relaxation"),
            (create("max_move=0.5").map(drop), "max_move=none, but rank 1 has max_move=0.5"),
            (
                mesh.step(&Monitor::parse(if is_odd { "ring" } else { "2" }).unwrap(), 1.0).map(drop),
                "has the monitor \"ring\"",
            ),
            (mesh.step(&bump(PLANE, odd), 1.0).map(drop), "time 0, but rank 1 has time 1"),
            (mesh.step(&bump(PLANE, 0.0), odd).map(drop), "dt 0, but rank 1 has dt 1"),
            (mesh.remap_cell_fields(&mut cells, if is_odd { 3 } else { 2 }), "2 fields on its cells, but rank 1 has 3"),
            (
                if is_odd { mesh.node_monitor(&nodes) } else { mesh.node_field_monitor(&nodes) }.map(drop),
                "a monitor on its nodes",
            ),
        ] {
            let error = result.unwrap_err();
            assert!(error.kind() == ErrorKind::Input && error.to_string().contains(expected), "{error}");
        }
    });
}
