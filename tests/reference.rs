//! Values from two independent implementations of the paper's discretisation: a NumPy model with
//! direct solves, and a Firedrake script.

mod common;

use common::Folder;

const BELL_255: &str = "1+255*sech(100*((x-0.5)^2+(y-0.5)^2))^2";
const BELL_1000: &str = "1+1000*sech(100*((x-0.5)^2+(y-0.5)^2))^2";

/// Mesh, monitor, θ, equidistribution and Newton steps.
const TABLE: [(&str, &str, f64, f64, f64); 10] = [
    ("periodic-square:60", "ring", 1.333_808_6, 0.0367, 12.0),
    ("periodic-square:60", "bell", 2.616_335_8, 0.0475, 18.0),
    ("periodic-square:60", BELL_255, 9.451_940_5, 0.148, 41.0),
    ("periodic-square:60", BELL_1000, 35.004_065, 0.311, 48.0),
    ("cubed-sphere:16", "x2", 0.314_126, 0.004_38, 7.0),
    ("cubed-sphere:16", "x4", 0.152_460, 0.0123, 10.0),
    ("cubed-sphere:16", "x8", 0.115_603, 0.0221, 13.0),
    ("cubed-sphere:16", "x16", 0.107_433, 0.0274, 20.0),
    ("cubed-sphere:16", "x32", 0.105_750, 0.0319, 20.0),
    ("icosahedral:16", "cross", 2.314_53, 0.0547, 9.0),
];

#[test]
fn newton_reproduces_the_table() {
    let folder = Folder::new();
    for (mesh, monitor, theta, equidistribution, steps) in TABLE {
        let run = folder.adapt(
            1,
            &format!("--mesh {mesh} --monitor {monitor} --quadrature gauss --no-coarse-start --threads 1"),
            &[],
        );
        assert!((run.number("theta") / theta - 1.0).abs() < 1e-5, "{monitor}: {}", run.summary);
        assert!((run.number("equidistribution") / equidistribution - 1.0).abs() < 0.02, "{monitor}: {}", run.summary);
        assert!(
            run.number("iterations") <= 1.5 * steps && run.number("residual") <= 1e-8,
            "{monitor}: {}",
            run.summary
        );
        assert!(run.number("linear_iterations") <= 6.0 * run.number("iterations"), "{monitor}: {}", run.summary);
    }
}

#[test]
fn the_default_quadrature_is_as_good() {
    let folder = Folder::new();
    // The two tall bells are narrower than the cells around them, so quadratures differ there.
    for (mesh, monitor, _, equidistribution, _) in TABLE.into_iter().filter(|row| row.1.len() < 10) {
        let run = folder.adapt(1, &format!("--mesh {mesh} --monitor {monitor} --threads 1"), &[]);
        // On the plane its vertices follow a finer projection than the paper's, which gains 9%.
        let expected = equidistribution * if mesh.starts_with("periodic") { 0.91 } else { 1.0 };
        assert!((run.number("equidistribution") / expected - 1.0).abs() < 0.05, "{monitor}: {}", run.summary);
    }
}

#[test]
fn relaxation_takes_the_reference_iterations_to_newtons_mesh() {
    let folder = Folder::new();
    for (row, dt, iterations) in [(0, 0.1, 198.0), (1, 0.04, 894.0), (4, 2.0, 31.0), (7, 2.0, 503.0)] {
        let case = format!("--mesh {} --monitor {} --quadrature gauss --threads 1", TABLE[row].0, TABLE[row].1);
        let run = folder.adapt(1, &format!("{case} --method relaxation --dt {dt}"), &[]);
        assert!((run.number("iterations") - iterations).abs() <= 2.0, "{case}: {}", run.summary);
        assert!(run.distance(&folder.adapt(1, &case, &[])) < 1e-6, "{case}");
    }
}

#[test]
fn relaxation_finds_its_own_step() {
    let folder = Folder::new();
    for (case, by_hand) in
        [("--mesh periodic-square:60 --monitor ring", 198.0), ("--mesh cubed-sphere:16 --monitor x16", 503.0)]
    {
        let run = folder.adapt(1, &format!("{case} --method relaxation --threads 1"), &[]);
        assert!(run.number("iterations") < by_hand && run.distance(&folder.adapt(1, case, &[])) < 1e-6, "{case}");
    }
}

#[test]
fn a_monitor_in_one_direction_gives_the_exact_map() {
    // m = 2 + cos 2πx is equidistributed by ξ = x + sin(2πx) / 4π.
    let errors = [32, 64].map(|n| {
        let run = Folder::new().adapt(1, &format!("--mesh periodic-square:{n} --monitor 2+cos(2*pi*x)"), &[]);
        let back = |point: &[f64]| {
            [point[0] + (std::f64::consts::TAU * point[0]).sin() / (2.0 * std::f64::consts::TAU), point[1]]
        };
        common::largest_difference(
            &run.file["coordinates"].chunks(2).flat_map(back).collect::<Vec<_>>(),
            &run.file["reference_coordinates"],
        )
    });
    assert!(errors[1] < 1e-4 && errors[0] / errors[1] > 3.5, "{errors:?}");
}

#[test]
fn coarse_meshes_leave_few_steps_and_the_same_mesh() {
    let folder = Folder::new();
    let cases = [
        "periodic-square:75 --monitor bell",
        "periodic-square:70 --simplices",
        "cubed-sphere:31 --monitor x16",
        "icosahedral:18 --monitor cross",
    ];
    for (case, ranks) in cases.into_iter().zip([1, 3, 3, 1]) {
        let [fast, plain] = ["", "--no-coarse-start"]
            .map(|flag| folder.adapt(ranks, &format!("--mesh {case} --threads 1 {flag}"), &[]));
        assert!(fast.number("iterations") <= 6.0 && plain.number("iterations") >= 9.0, "{case}: {}", fast.summary);
        assert!(fast.distance(&plain) < 1e-7, "{case}");
    }
}
