//! Default settings on monitors that nobody tuned for, through the library.

mod common;

use fastrand::Rng;
use otmesh::{Communicator, ErrorKind, Grid, Mesh, Monitor, Mover, Settings};

fn mover(name: &str, simplices: bool) -> Mover {
    let grid = Grid::generate(&Communicator::solo(), name).unwrap();
    let mut settings = Settings::default();
    settings.threads = Some(1);
    Mover::new(&Mesh::partition(if simplices { grid.into_simplices() } else { grid }).unwrap(), &settings).unwrap()
}

fn between(random: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * random.f64()
}

/// A bump, a ring or a front, in terms of a smooth squared `distance`.
fn feature(random: &mut Rng, distance: &str) -> String {
    let height = between(random, 1.0, 12.0);
    let sharpness = between(random, 3.0, 8.0);
    let radius = between(random, 0.2, 0.8);
    match random.u8(0..3) {
        0 => format!("{height}*exp(-{sharpness}*{distance})"),
        1 => format!("{height}/2*sech({sharpness}*({distance} - {radius}))^2"),
        _ => format!("{height}/2*(1 + tanh({sharpness}/2*({radius} - {distance})))"),
    }
}

/// One feature at each of the `awkward` places in turn, and up to two more anywhere.
fn check(name: &str, simplices: bool, awkward: &[[f64; 2]], distance: fn([f64; 2]) -> String, extent: [f64; 2]) {
    let mut random = Rng::with_seed(2018);
    for place in awkward.iter().cycle().take(12) {
        let mut text = format!("1 + {}", feature(&mut random, &distance(*place)));
        for _ in 0..random.u8(0..3) {
            let place = extent.map(|extent| between(&mut random, -extent, extent));
            text = format!("{text} + {}", feature(&mut random, &distance(place)));
        }
        // Only ratios may matter.
        let text = format!("{:e} * ({text})", 10.0_f64.powf(between(&mut random, -6.0, 6.0)));
        let report = mover(name, simplices)
            .adapt(&Monitor::parse(&text).unwrap())
            .unwrap_or_else(|error| panic!("{name}, {text}: {error}"));
        assert!(report.iterations <= 25 && report.equidistribution < 0.08, "{name}, {text}: {report:?}");
    }
}

#[test]
fn random_monitors_on_the_plane() {
    let on_seams = [[0.0, 0.0], [0.0, 0.4], [0.7, 1.0], [0.98, 0.03]];
    for simplices in [false, true] {
        check(
            "periodic-square:32",
            simplices,
            &on_seams,
            |[x, y]| format!("2*(sin(pi*(x - {x}))^2 + sin(pi*(y - {y}))^2)"),
            [1.0; 2],
        );
    }
}

#[test]
fn random_monitors_on_the_sphere() {
    // The poles, corners of the cube, the date line, and a vertex of the icosahedron.
    let places = [[0.0, 90.0], [0.0, -90.0], [45.0, 35.264], [-135.0, -35.264], [180.0, 0.0], [90.0, 58.283]];
    for (name, simplices) in [("cubed-sphere:16", false), ("cubed-sphere:12", true), ("icosahedral:10", false)] {
        check(name, simplices, &places, |[lon, lat]| format!("(2 - 2*cos(dist({lon}, {lat})))"), [180.0, 90.0]);
    }
}

#[test]
fn a_constant_monitor_moves_nothing() {
    for name in ["periodic-square:1", "periodic-square:9", "cubed-sphere:1", "icosahedral:3"] {
        let report = mover(name, false).adapt(&Monitor::parse("7").unwrap()).unwrap();
        assert!(
            report.iterations == 0 && (report.theta - 7.0).abs() < 1e-12 && report.equidistribution < 1e-12,
            "{name}: {report:?}"
        );
    }
}

#[test]
fn a_mover_starts_from_its_last_valid_mesh() {
    for name in ["cubed-sphere:8", "icosahedral:6"] {
        let mut mover = mover(name, false);
        let x4 = Monitor::parse("x4").unwrap();
        assert!(mover.adapt(&x4).unwrap().iterations > 5);
        assert_eq!(mover.adapt(&Monitor::parse("z").unwrap()).unwrap_err().kind(), ErrorKind::Input);
        assert_eq!(mover.adapt(&x4).unwrap().iterations, 0);
    }
}

#[test]
fn default_settings_move_a_real_uneven_grid() {
    let Some(grid) = common::data("sphere/SAMGRID01_ne30x4_EXODUS.nc") else { return };
    for flags in ["--threads 1 --mesh", "--no-coarse-start --threads 1 --mesh"] {
        // The exact map is further from regular than its model allows.
        let run = common::Folder::new().adapt(1, flags, &[&grid, "--max-distortion=none"]);
        assert!(run.number("iterations") <= 12.0 && run.number("vertex_error") < 1e-3, "{}", run.summary);
    }
}
