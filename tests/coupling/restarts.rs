//! A run that is stopped and resumed, against one that is not.

use otmesh::{Communicator, HostMesh, Monitor, MovingMesh};

use crate::common::largest_difference;
use crate::hosts::{bump, bump_at_nodes, compact, field, moving, scattered};
use crate::ranks::on_ranks;

/// Step 0 places the mesh, and step 3 fails.
fn step(host: &HostMesh, mesh: &mut MovingMesh, kind: &str, k: u32) {
    let time = 0.004 * f64::from(k);
    let monitor = match kind {
        _ if k == 3 => Monitor::parse("-1").unwrap(),
        "values" => mesh.node_monitor(&bump_at_nodes(host, mesh, time)).unwrap(),
        "slope" => Monitor::parse_at("3 + x*cos(9*t) + y*sin(9*t) + z/2", time).unwrap(),
        _ => bump(kind, time),
    };
    assert_eq!(mesh.step(&monitor, if k == 0 { 0.0 } else { 0.004 }).is_ok(), k != 3);
}

/// All that a host can see of the last step.
fn observe(host: &HostMesh, mesh: &MovingMesh) -> Vec<f64> {
    let [mut at_nodes, mut in_cells] = field(host, mesh);
    mesh.remap_nodes(&mut at_nodes).unwrap();
    assert_eq!(mesh.remap_cells(&mut in_cells).is_ok(), host.period.len() < 3);
    [mesh.coordinates(), mesh.velocity(), mesh.swept_areas().unwrap_or_default(), at_nodes, in_cells].concat()
}

const CASES: [(&str, &str, &str); 9] = [
    ("periodic-square:24", "periodic-square", "tolerance=1e-2"),
    ("periodic-square:48", "periodic-square", "accuracy=3e-2"),
    ("periodic-square:16", "periodic-square", "tolerance=1e-3 quadrature=gauss threads=2"),
    ("cubed-sphere:18", "values", "tolerance=1e-2 smoothing=6 time_scale=0.01"),
    ("cubed-sphere:8", "values", "max_move=0.02 time_scale=0.01"),
    ("icosahedral:5", "icosahedral", "tolerance=1e-2 max_angle=77"),
    ("icosahedral:4", "icosahedral", "tolerance=1e-3 method=relaxation"),
    ("disc:6", "slope", "tolerance=1e-2"),
    ("box:4", "slope", "tolerance=1e-2"),
];

#[test]
fn a_resumed_run_goes_on_bit_for_bit() {
    on_ranks("restarts::a_resumed_run_goes_on_bit_for_bit", |comm| {
        for (name, kind, options) in CASES {
            let host = if name.ends_with('4') { scattered(comm, name) } else { compact(comm, name) };
            let [mut unbroken, mut resumed] = [(); 2].map(|()| moving(comm, &host, options));
            for k in 0..7 {
                let state = resumed.state();
                assert_eq!(state.len(), resumed.state_width() * host.cell_nodes.len() / host.corners);
                assert!(state.iter().all(|value| value.is_finite()));
                resumed = moving(comm, &host, options);
                resumed.restore(&state).unwrap();
                assert!(observe(&host, &resumed) == observe(&host, &unbroken), "{name}, {options}, before step {k}");
                step(&host, &mut unbroken, kind, k);
                step(&host, &mut resumed, kind, k);
            }
            assert!(observe(&host, &resumed) == observe(&host, &unbroken), "{name}, {options}");
        }
    });
}

#[test]
fn other_ranks_go_on_to_the_tolerance() {
    on_ranks("restarts::other_ranks_go_on_to_the_tolerance", |comm| {
        for (name, kind, options) in [CASES[0], CASES[2], CASES[3], CASES[7]] {
            // Every rank makes the whole run alone. All then resume it together, each from the rows of its own cells.
            let [whole, host] = [&Communicator::solo(), comm].map(|comm| scattered(comm, name));
            let mut alone = moving(&Communicator::solo(), &whole, options);
            (0..3).for_each(|k| step(&whole, &mut alone, kind, k));
            let state = alone.state();
            let rows = state.chunks(alone.state_width()).zip(whole.cell_nodes.chunks(whole.corners));
            let own = rows.filter(|(_, cell)| host.cell_nodes.chunks(host.corners).any(|own| own == *cell));
            let mut together = moving(comm, &host, options);
            together.restore(&own.flat_map(|(row, _)| row).copied().collect::<Vec<f64>>()).unwrap();
            assert!(largest_difference(&together.coordinates(), &alone.coordinates()) < 1e-14);
            step(&whole, &mut alone, kind, 4);
            step(&host, &mut together, kind, 4);
            let speed = largest_difference(&alone.velocity(), &vec![0.0; host.coordinates.len()]);
            assert!(largest_difference(&together.velocity(), &alone.velocity()) < 0.1 * speed, "{name}");
        }
    });
}

#[test]
fn a_damaged_or_foreign_state_is_refused() {
    on_ranks("restarts::a_damaged_or_foreign_state_is_refused", |comm| {
        let host = compact(comm, "square:8");
        let mut mesh = moving(comm, &host, "");
        step(&host, &mut mesh, "slope", 1);
        let state = mesh.state();
        let width = mesh.state_width();
        let before = observe(&host, &mesh);
        let is_first = comm.rank() == 0;
        let damaged = |damage: &dyn Fn(&mut Vec<f64>)| {
            let mut state = state.clone();
            is_first.then(|| damage(&mut state));
            state
        };
        let seal = state.chunks(8).position(|record| record[..3] == [7_304_301.0, 6_648_680.0, 1.0]);
        let mut later = state.clone();
        seal.inspect(|seal| later[8 * seal + 2] = 2.0);
        for (state, expected) in [
            (damaged(&|state| state[21] = state[21].next_up()), "checksum"),
            (damaged(&|state| state[12] = f64::NAN), "checksum"),
            (state.iter().map(|&value| f64::from(value as f32)).collect(), "double precision"),
            (damaged(&|state| drop(state.drain(..width))), "missing"),
            (damaged(&|state| state.extend_from_within(..width)), "repeated"),
            (damaged(&|state| state.push(1.0)), "whole rows"),
            (Vec::new(), "none that a mover gave"),
            (later, "version 2"),
        ] {
            let message = mesh.restore(&state).unwrap_err().to_string();
            assert!(message.contains(expected), "{expected}: {message}");
        }
        assert!(observe(&host, &mesh) == before);

        let mut moved = host.clone();
        moved.coordinates = mesh.coordinates();
        for (host, expected) in [
            (compact(comm, "square:9"), "another mesh"),
            (scattered(comm, "square:8"), "other node numbers"),
            (moved, "not from moved ones"),
        ] {
            let message = moving(comm, &host, "").restore(&state).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    });
}
