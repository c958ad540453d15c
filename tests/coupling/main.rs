//! A host's view: its own decomposition, steps in time, and fields carried along.

#[path = "../common/mod.rs"]
mod common;
mod hosts;
#[path = "../common/ranks.rs"]
mod ranks;
mod remaps;
mod restarts;
mod steps;

use std::collections::HashMap;
use std::f64::consts::TAU;

use hosts::{KINDS, PLANE, bump, compact, field, moving, points, scattered, total};
use otmesh::mpi::topology::{Color, SimpleCommunicator};
use otmesh::mpi::traits::Communicator as _;
use otmesh::{Communicator, ErrorKind, Grid, HostMesh, Mesh, Monitor, MovingMesh, Stepping, Unknowns};
use ranks::on_ranks;

#[test]
fn any_decomposition_gets_the_mesh_of_the_command_line() {
    on_ranks("any_decomposition_gets_the_mesh_of_the_command_line", |comm| {
        let world = SimpleCommunicator::world;
        let part = if comm.size() > 1 {
            Communicator::from_mpi(&world().split_by_color(Color::with_value(world().rank() % 2)).unwrap())
        } else {
            comm.clone()
        };
        for (name, monitor) in [
            ("periodic-square:24", "ring"),
            ("cubed-sphere:10", "x4"),
            ("icosahedral:6", "cross"),
            ("channel:8", "3+sin(2*pi*x)+y"),
            ("disc:5", "3+x+y/2"),
            ("box:4", "1+x+y*z"),
        ] {
            let mut program = std::process::Command::new(common::PROGRAM);
            let folder = common::Folder::new();
            // Without this job's environment, or it would try to join the job.
            const KEPT: [&str; 3] = ["HOME", "LD_LIBRARY_PATH", "UCX_TLS"];
            assert!(
                program
                    .env_clear()
                    .envs(std::env::vars_os().filter(|(name, _)| KEPT.iter().any(|kept| name == kept)))
                    .env("TMPDIR", folder.path(""))
                    .args(["-q", "--mesh", name, "--monitor", monitor, "-o"])
                    .arg(folder.path("moved.nc"))
                    .status()
                    .unwrap()
                    .success()
            );
            let expected = &common::load(folder.path("moved.nc"))["coordinates"];

            let hosts =
                [(comm, compact(comm, name), 1), (comm, scattered(comm, name), 3), (&part, compact(&part, name), 1)];
            let mut meshes = hosts.each_ref().map(|(comm, host, _)| moving(comm, host, ""));
            for ((_, host, spacing), mesh) in hosts.iter().zip(&mut meshes) {
                mesh.step(&Monitor::parse(monitor).unwrap(), 0.0).unwrap();
                let axes = host.coordinates.len() / host.node_numbers.len();
                let wanted: Vec<f64> = host
                    .node_numbers
                    .iter()
                    .flat_map(|node| &expected[(node / spacing) as usize * axes..][..axes])
                    .copied()
                    .collect();
                assert!(common::largest_difference(&mesh.coordinates(), &wanted) < 1e-6, "{name}");
                assert!(mesh.velocity().iter().all(|&speed| speed == 0.0));
            }
        }
    });
}

#[test]
fn callbacks_and_values_act_as_the_formula() {
    on_ranks("callbacks_and_values_act_as_the_formula", |comm| {
        for (name, wave) in [("periodic-square:40", TAU), ("cubed-sphere:20", 2.0)] {
            let host = scattered(comm, name);
            let [mut formula, mut other] = [(); 2].map(|()| moving(comm, &host, "smoothing=0"));
            let steps = formula
                .step(&Monitor::parse(&format!("3 + sin({wave}*x)*cos({wave}*y) + z")).unwrap(), 0.0)
                .unwrap()
                .iterations;
            let callback = Monitor::from_fn(move |points, values| {
                points
                    .iter()
                    .zip(values)
                    .for_each(|([x, y, z], value)| *value = 3.0 + (wave * x).sin() * (wave * y).cos() + z)
            });
            assert!(other.step(&callback, 0.0).unwrap().iterations <= steps + 1);
            assert!(common::largest_difference(&other.coordinates(), &formula.coordinates()) < 1e-7);
            // The values are given where the moved nodes are, so a scheme that looks only there asks for the same mesh again.
            let [mut formula, mut other] = [(); 2].map(|()| moving(comm, &host, "smoothing=0 quadrature=gauss"));
            [&mut formula, &mut other].into_iter().for_each(|mesh| assert!(mesh.step(&callback, 0.0).is_ok()));
            for monitor in [other.node_monitor(&field(&host, &other)[0]), other.cell_monitor(&field(&host, &other)[1])]
            {
                other.step(&monitor.unwrap(), 0.0).unwrap();
                assert!(common::largest_difference(&other.coordinates(), &formula.coordinates()) < 3e-3, "{name}");
            }
        }
    });
}

#[test]
fn warm_steps_are_short_and_obey_the_geometric_conservation_law() {
    on_ranks("warm_steps_are_short_and_obey_the_geometric_conservation_law", |comm| {
        // A third of a cell in each step.
        for (kind, n, dt) in
            [(PLANE, 40, 1.0 / 120.0), ("cubed-sphere", 16, 1.0 / 166.0), ("icosahedral", 8, 1.0 / 110.0)]
        {
            let host = scattered(comm, &format!("{kind}:{n}"));
            let mut mesh = moving(comm, &host, "tolerance=1d-2");
            let mut hierarchies = 0;
            mesh.step(&bump(kind, 0.0), 0.0).unwrap();
            for k in 1..=30 {
                let before = mesh.coordinates();
                let areas = mesh.cell_areas();
                let step = mesh.step(&bump(kind, f64::from(k) * dt), dt).unwrap();
                assert!(step.iterations <= 2 && step.residual <= 1e-2, "{kind}, step {k}: {step:?}");
                hierarchies += step.hierarchies;
                let arrived: Vec<f64> = before.iter().zip(mesh.velocity()).map(|(x, speed)| x + dt * speed).collect();
                assert!(common::largest_difference(&arrived, &mesh.coordinates()) < 1e-14);
                let swept = mesh.swept_areas().unwrap();
                for ((old, new), edges) in areas.iter().zip(mesh.cell_areas()).zip(swept.chunks(host.corners)) {
                    assert!((old + edges.iter().sum::<f64>() - new).abs() < 1e-13 * new);
                }
                let edge = |cell: &[i64], a: usize| {
                    (cell[a].min(cell[(a + 1) % cell.len()]) << 32 | cell[a].max(cell[(a + 1) % cell.len()])) as u64
                };
                let mut unbalanced = swept.clone();
                Unknowns::new(
                    comm,
                    &host
                        .cell_nodes
                        .chunks(host.corners)
                        .flat_map(|cell| (0..cell.len()).map(|a| edge(cell, a)))
                        .collect::<Vec<_>>(),
                )
                .sum(&mut unbalanced);
                assert!(
                    unbalanced.iter().all(|area| area.abs() < 1e-17)
                        && total(comm, swept.iter().map(|area| area.abs())) > 1e-2
                );
            }
            assert!(hierarchies <= 15, "{kind}: {hierarchies}");
        }
    });
}

#[test]
fn moves_can_be_limited_and_monitors_smoothed_in_time() {
    on_ranks("moves_can_be_limited_and_monitors_smoothed_in_time", |comm| {
        for kind in [PLANE, "cubed-sphere"] {
            let host = compact(comm, &format!("{kind}:20"));
            let target = bump(kind, 0.3);
            let [mut free, mut limited, mut slow] =
                ["", "max_move=0.25", "time_scale=2"].map(|options| moving(comm, &host, options));
            free.step(&target, 1.0).unwrap();
            let first = limited.step(&target, 1.0).unwrap();
            assert!(first.share_moved < 0.5 && (0.24..=0.25).contains(&first.largest_move));
            // The square's edges are 1/20 long, and the cube's at most π/40.
            assert!(
                common::largest_difference(&limited.coordinates(), &host.coordinates)
                    <= 0.25 * if kind == PLANE { 0.05 } else { 0.079 }
            );
            assert!((0..60).any(|_| limited.step(&target, 1.0).unwrap().share_moved == 1.0));
            assert!(common::largest_difference(&limited.coordinates(), &free.coordinates()) < 1e-7);

            // After a time ln 2 of its scale, half of the past remains.
            slow.step(&Monitor::parse("5").unwrap(), 0.0).unwrap();
            slow.step(&Monitor::parse("2 + sin(2*pi*x)").unwrap(), 2.0 * 2.0_f64.ln()).unwrap();
            free.step(&Monitor::parse("7 + sin(2*pi*x)").unwrap(), 1.0).unwrap();
            assert!(common::largest_difference(&slow.coordinates(), &free.coordinates()) < 1e-7);
        }
    });
}

#[test]
fn a_failed_step_is_a_move_of_zero() {
    on_ranks("a_failed_step_is_a_move_of_zero", |comm| {
        let host = compact(comm, "periodic-square:12");
        let is_last = comm.rank() + 1 == comm.size();
        let mut mesh = moving(comm, &host, "");
        mesh.step(&bump(PLANE, 0.0), 1.0).unwrap();
        let before = mesh.coordinates();
        let [at_nodes, in_cells] = field(&host, &mesh);
        let spike = Monitor::parse("1 + 1e5*exp(-2000*((x - 0.5)^2 + (y - 0.5)^2))").unwrap();
        assert_eq!(mesh.step(&spike, 1.0).unwrap_err().kind(), ErrorKind::NoValidMesh);
        let one_rank_fails = Monitor::from_fn(move |_, values| values.fill(if is_last { -1.0 } else { 1.0 }));
        assert!(mesh.step(&one_rank_fails, 1.0).unwrap_err().to_string().contains("negative"));
        assert!(mesh.step(&spike, if is_last { f64::NAN } else { 1.0 }).unwrap_err().to_string().contains("dt"));
        assert!(
            mesh.cell_monitor(&vec![1.0; mesh.cell_areas().len() + usize::from(is_last)])
                .unwrap_err()
                .to_string()
                .contains("values for the")
        );
        assert_eq!(mesh.coordinates(), before);
        assert!(mesh.velocity().iter().chain(&mesh.swept_areas().unwrap()).all(|&motion| motion == 0.0));
        let mut carried = [at_nodes.clone(), in_cells.clone()];
        mesh.remap_nodes(&mut carried[0]).and(mesh.remap_cells(&mut carried[1])).unwrap();
        assert_eq!(carried, [at_nodes, in_cells]);
        assert_eq!(mesh.step(&bump(PLANE, 0.0), 0.0).unwrap().iterations, 0);

        let partial = moving(comm, &host, "accept_partial=true").step(&spike, 0.0).unwrap();
        assert!(0.0 < partial.strength && partial.strength < 1.0);

        type Damage = fn(&mut HostMesh);
        let damages: [(Damage, &str); 5] = [
            (|host| host.cell_nodes.chunks_mut(4).for_each(|cell| cell.swap(2, 3)), "tensor order"),
            (|host| host.cell_nodes[0] = -5, "node -5"),
            (|host| host.period.clear(), "a plane 2 and a period"),
            (|host| host.coordinates[1] = f64::NAN, "NaN"),
            (|host| host.cell_nodes.extend_from_within(..4), "overlaps"),
        ];
        for (damage, expected) in damages {
            let mut host = host.clone();
            is_last.then(|| damage(&mut host));
            let message = MovingMesh::new(comm, &host, &Stepping::default()).err().unwrap().to_string();
            assert!(message.contains(expected), "{message}");
        }
        if comm.size() > 1 {
            let whole = compact(&Communicator::solo(), "periodic-square:12");
            let mut with_halo = whole.clone();
            with_halo.cell_nodes = whole.cell_nodes[comm.rank() * 4 * 40..].iter().copied().take(4 * 64).collect();
            let message = MovingMesh::new(comm, &with_halo, &Stepping::default()).err().unwrap().to_string();
            assert!(message.contains("leave out halo cells"), "{message}");
        }
    });
}

#[test]
fn remaps_are_conservative_bounded_and_second_order() {
    on_ranks("remaps_are_conservative_bounded_and_second_order", |comm| {
        for (kind, n) in KINDS.into_iter().zip([32, 14, 8]) {
            let errors = [n, 2 * n].map(|n| {
                let host = scattered(comm, &format!("{kind}:{n}"));
                let mut mesh = moving(comm, &host, "tolerance=1e-4");
                mesh.step(&bump(kind, 0.0), 0.0).unwrap();
                let integral = |mesh: &MovingMesh, values: &[f64]| {
                    total(comm, values.iter().zip(mesh.cell_areas()).map(|(value, area)| value * area))
                };
                let [mut at_nodes, mut in_cells] = field(&host, &mesh);
                let mut patches: Vec<f64> = in_cells.iter().map(|&value| f64::from(value > 3.2)).collect();
                let masses = [integral(&mesh, &in_cells), integral(&mesh, &patches)];
                // To the far side of the domain, which takes nodes across many cells.
                assert!(mesh.step(&bump(kind, 0.45), 0.0).unwrap().largest_move > 4.0);
                mesh.remap_nodes(&mut at_nodes).unwrap();
                for (values, mass) in [&mut in_cells, &mut patches].into_iter().zip(masses) {
                    mesh.remap_cells(values).unwrap();
                    assert!((integral(&mesh, values) / mass - 1.0).abs() < 1e-13, "{kind}");
                }
                assert!(patches.iter().all(|value| (0.0..=1.0).contains(value)));
                let error = |found: &[f64], exact: &[f64]| {
                    (total(comm, found.iter().zip(exact).map(|(a, b)| (a - b).powi(2)))
                        / total(comm, found.iter().map(|_| 1.0)))
                    .sqrt()
                };
                let exact = field(&host, &mesh);
                [error(&at_nodes, &exact[0]), error(&in_cells, &exact[1])]
            });
            assert!((0..2).all(|k| (errors[0][k] / errors[1][k]).log2() > 1.8), "{kind}: {errors:?}");
        }
    });
}

#[test]
fn nodes_do_not_slide_past_a_change_of_the_hosts_tags() {
    on_ranks("nodes_do_not_slide_past_a_change_of_the_hosts_tags", |comm| {
        let mut host = scattered(comm, "square:8");
        // The first three edges of the bottom, given by one rank.
        let edges = (0..3).filter(|_| comm.rank() + 1 == comm.size());
        host.tagged_sides = edges.flat_map(|node| [3 * node + 4, 3 * node + 1, -7]).collect();
        let mut mesh = moving(comm, &host, "");
        mesh.step(&Monitor::parse("2 + x").unwrap(), 1.0).unwrap();
        let velocity: Vec<[f64; 3]> = points(&host, &mesh.velocity()).into_iter().rev().collect();
        for (node, [along, across, _]) in velocity[..9].iter().enumerate() {
            assert!(across.abs() < 1e-12 && (along.abs() < 1e-12) == [0, 3, 8].contains(&node), "{node}: {along}");
        }
        for (sides, expected) in [(&[1, 4][..], "2 nodes and a tag"), (&[1, 2, 5], "tagged_sides has node 2")] {
            host.tagged_sides = if comm.rank() == 0 { sides.to_vec() } else { Vec::new() };
            let message = MovingMesh::new(comm, &host, &Stepping::default()).err().unwrap().to_string();
            assert!(message.contains(expected), "{message}");
        }
    });
}

#[test]
fn fields_are_carried_along_between_walls() {
    on_ranks("fields_are_carried_along_between_walls", |comm| {
        let slope = |sign: f64| Monitor::parse(&format!("exp({sign}*(x + y/2))")).unwrap();
        for (kind, n) in [("square", 24), ("disc", 12)] {
            let errors = [n, 2 * n].map(|n| {
                let host = scattered(comm, &format!("{kind}:{n}"));
                let mut mesh = moving(comm, &host, "tolerance=1e-4");
                mesh.step(&slope(0.5), 0.0).unwrap();
                let integral =
                    |areas: &[f64], values: &[f64]| total(comm, values.iter().zip(areas).map(|(a, b)| a * b));
                let [mut at_nodes, mut in_cells] = field(&host, &mesh);
                let before = mesh.cell_areas();
                let mut patches: Vec<f64> = in_cells.iter().map(|&value| f64::from(value > 3.2)).collect();
                let mut ones = vec![1.0; before.len()];
                assert!(mesh.step(&slope(-0.7), 1.0).unwrap().largest_move > 2.0);
                let after = mesh.cell_areas();
                let swept = mesh.swept_areas().unwrap();
                for ((old, new), edges) in before.iter().zip(&after).zip(swept.chunks(host.corners)) {
                    assert!((old + edges.iter().sum::<f64>() - new).abs() < 1e-12 * new);
                }
                let growth = (integral(&after, &ones) / integral(&before, &ones) - 1.0).abs();
                assert!(growth < if kind == "disc" { 1e-3 } else { 1e-14 });

                mesh.remap_nodes(&mut at_nodes).unwrap();
                for values in [&mut in_cells, &mut patches, &mut ones] {
                    let mass = integral(&before, values);
                    mesh.remap_cells(values).unwrap();
                    assert!((integral(&after, values) / mass - 1.0).abs() < 1e-13, "{kind}");
                }
                assert!(patches.iter().all(|value| (0.0..=1.0).contains(value)));
                assert!(ones.iter().all(|one| (one - 1.0).abs() < 1.01 * growth + 1e-13));
                let error = |found: &[f64], exact: &[f64]| {
                    let squares = total(comm, found.iter().zip(exact).map(|(a, b)| (a - b).powi(2)));
                    (squares / total(comm, found.iter().map(|_| 1.0))).sqrt()
                };
                let exact = field(&host, &mesh);
                // An old cell at a wall is the extreme of its neighbours, so it may have no slope.
                let places: HashMap<i64, [f64; 3]> =
                    host.node_numbers.iter().copied().zip(points(&host, &mesh.coordinates())).collect();
                let is_inner = |[x, y, _]: [f64; 3]| {
                    if kind == "disc" { x.hypot(y) < 0.75 } else { (x - 0.5).abs().max((y - 0.5).abs()) < 0.35 }
                };
                let inner = |values: &[f64]| -> Vec<f64> {
                    let cells = host.cell_nodes.chunks(host.corners).zip(values);
                    cells.filter(|(cell, _)| is_inner(places[&cell[0]])).map(|(_, &value)| value).collect()
                };
                [error(&at_nodes, &exact[0]), error(&inner(&in_cells), &inner(&exact[1]))]
            });
            assert!((0..2).all(|k| (errors[0][k] / errors[1][k]).log2() > 1.8), "{kind}: {errors:?}");
        }
    });
}

#[test]
fn values_act_as_the_formula_between_walls_and_in_solids() {
    on_ranks("values_act_as_the_formula_between_walls_and_in_solids", |comm| {
        let tetrahedra = Mesh::partition(Grid::generate(comm, "box:4").unwrap().into_simplices()).unwrap();
        for host in [scattered(comm, "disc:10"), scattered(comm, "box:5"), HostMesh::from_mesh(&tetrahedra)] {
            let is_solid = host.period.len() == 3;
            let ramp = |mesh: &MovingMesh| -> Vec<f64> {
                points(&host, &mesh.coordinates()).into_iter().map(|[x, y, z]| 3.0 + x + y / 2.0 + 2.0 * z).collect()
            };
            // On hexahedra the default scheme takes a formula at every node, and values at the vertices alone.
            let scheme = if host.corners == 8 { "quadrature=gauss" } else { "" };
            let [mut formula, mut other, mut limited] =
                [scheme, &format!("{scheme} smoothing=0"), "max_move=0.1"].map(|options| moving(comm, &host, options));
            let monitor = Monitor::parse("3 + x + y/2 + 2*z").unwrap();
            let mut carried = ramp(&other);
            formula.step(&monitor, 2.0).unwrap();
            // Linear data are exact, but in the slivers that the disc's rim uncovers.
            let tolerance = if is_solid { 1e-7 } else { 2e-3 };
            other.step(&other.node_monitor(&carried).unwrap(), 2.0).unwrap();
            assert!(common::largest_difference(&other.coordinates(), &formula.coordinates()) < tolerance);
            other.remap_nodes(&mut carried).unwrap();
            assert!(common::largest_difference(&carried, &ramp(&other)) < tolerance);
            let arrived: Vec<f64> =
                host.coordinates.iter().zip(other.velocity()).map(|(x, speed)| x + 2.0 * speed).collect();
            assert!(common::largest_difference(&arrived, &other.coordinates()) < 1e-14);
            limited.step(&Monitor::parse("3 - x/2").unwrap(), 0.0).unwrap();
            let step = limited.step(&monitor, 1.0).unwrap();
            assert!(step.share_moved < 0.9 && (0.09..=0.1).contains(&step.largest_move));
            if !is_solid {
                // The rim is a polygon of 60 sides, and a shortened move ends on it.
                let height = |[x, y, _]: [f64; 3]| x.hypot(y) * (y.atan2(x).rem_euclid(TAU / 60.0) - TAU / 120.0).cos();
                let heights = points(&host, &limited.coordinates()).into_iter().map(height);
                assert_eq!(heights.filter(|height| (height - (TAU / 120.0).cos()).abs() < 1e-12).count(), 60);
            } else {
                let mut volumes = other.cell_areas();
                assert!((total(comm, volumes.iter().copied()) - 1.0).abs() < 1e-13);
                for refusal in [other.swept_areas().map(drop), other.remap_cells(&mut volumes)] {
                    assert!(refusal.unwrap_err().to_string().contains("the mesh is a solid"));
                }
                other.step(&other.cell_monitor(&vec![2.0; volumes.len()]).unwrap(), 0.0).unwrap();
                assert!(common::largest_difference(&other.coordinates(), &host.coordinates) < 1e-7);
            }
        }
    });
}
