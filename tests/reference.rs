//! Values from two independent implementations of the paper's discretisation: a NumPy model with
//! direct solves, and a Firedrake script.

mod common;

use common::Folder;

/// A solution under Gauss quadrature, from the unmoved mesh to a residual of 10⁻⁸.
#[derive(Clone, Copy)]
struct Reference {
    mesh: &'static str,
    monitor: &'static str,
    theta: f64,
    equidistribution: f64,
    newton_steps: f64,
}

impl Reference {
    fn flags(&self) -> String {
        format!("--mesh {} --monitor {} --threads 1", self.mesh, self.monitor)
    }
}

const PLANE: &str = "periodic-square:60";
const CUBED_SPHERE: &str = "cubed-sphere:16";

const RING: Reference =
    Reference { mesh: PLANE, monitor: "ring", theta: 1.333_808_6, equidistribution: 0.0367, newton_steps: 12.0 };
const BELL: Reference =
    Reference { mesh: PLANE, monitor: "bell", theta: 2.616_335_8, equidistribution: 0.0475, newton_steps: 18.0 };
const BELL_255: Reference = Reference {
    mesh: PLANE,
    monitor: "1+255*sech(100*((x-0.5)^2+(y-0.5)^2))^2",
    theta: 9.451_940_5,
    equidistribution: 0.148,
    newton_steps: 41.0,
};
const BELL_1000: Reference = Reference {
    mesh: PLANE,
    monitor: "1+1000*sech(100*((x-0.5)^2+(y-0.5)^2))^2",
    theta: 35.004_065,
    equidistribution: 0.311,
    newton_steps: 48.0,
};
const X2: Reference =
    Reference { mesh: CUBED_SPHERE, monitor: "x2", theta: 0.314_126, equidistribution: 0.004_38, newton_steps: 7.0 };
const X4: Reference =
    Reference { mesh: CUBED_SPHERE, monitor: "x4", theta: 0.152_460, equidistribution: 0.0123, newton_steps: 10.0 };
const X8: Reference =
    Reference { mesh: CUBED_SPHERE, monitor: "x8", theta: 0.115_603, equidistribution: 0.0221, newton_steps: 13.0 };
const X16: Reference =
    Reference { mesh: CUBED_SPHERE, monitor: "x16", theta: 0.107_433, equidistribution: 0.0274, newton_steps: 20.0 };
const X32: Reference =
    Reference { mesh: CUBED_SPHERE, monitor: "x32", theta: 0.105_750, equidistribution: 0.0319, newton_steps: 20.0 };
const CROSS: Reference = Reference {
    mesh: "icosahedral:16",
    monitor: "cross",
    theta: 2.314_53,
    equidistribution: 0.0547,
    newton_steps: 9.0,
};

const ON_THE_PLANE: [Reference; 2] = [RING, BELL];
const ON_THE_SPHERE: [Reference; 6] = [X2, X4, X8, X16, X32, CROSS];
/// These bells are narrower than the cells around them, so their values hold under Gauss quadrature alone.
const UNDER_RESOLVED: [Reference; 2] = [BELL_255, BELL_1000];

/// Relaxation with a fixed step.
struct Relaxation {
    case: Reference,
    dt: f64,
    iterations: f64,
}

const RELAXED_RING: Relaxation = Relaxation { case: RING, dt: 0.1, iterations: 198.0 };
const RELAXED_BELL: Relaxation = Relaxation { case: BELL, dt: 0.04, iterations: 894.0 };
const RELAXED_X2: Relaxation = Relaxation { case: X2, dt: 2.0, iterations: 31.0 };
const RELAXED_X16: Relaxation = Relaxation { case: X16, dt: 2.0, iterations: 503.0 };

fn relative_error(found: f64, expected: f64) -> f64 {
    (found / expected - 1.0).abs()
}

#[test]
fn newton_reproduces_the_reference_values() {
    let folder = Folder::new();
    for case in ON_THE_PLANE.into_iter().chain(ON_THE_SPHERE).chain(UNDER_RESOLVED) {
        let run = folder.adapt(1, &format!("{} --quadrature gauss --no-coarse-start", case.flags()), &[]);
        let context = format!("{}: {}", case.monitor, run.summary);
        assert!(relative_error(run.number("theta"), case.theta) < 1e-5, "{context}");
        assert!(relative_error(run.number("equidistribution"), case.equidistribution) < 0.02, "{context}");
        assert!(run.number("residual") <= 1e-8, "{context}");
        assert!(run.number("iterations") <= 1.5 * case.newton_steps, "{context}");
        assert!(run.number("linear_iterations") <= 6.0 * run.number("iterations"), "{context}");
    }
}

/// Checks that the default quadrature gives at most `factor` times the equidistribution of Gauss's. On triangles it
/// gives the same, within 5%.
#[track_caller]
fn assert_default_equidistribution(cases: &[Reference], factor: f64) {
    let folder = Folder::new();
    for case in cases {
        let run = folder.adapt(1, &case.flags(), &[]);
        let found = run.number("equidistribution");
        let is_right = match case.flags().contains("icosahedral") {
            true => relative_error(found, case.equidistribution) < 0.05,
            false => found < factor * case.equidistribution,
        };
        assert!(is_right, "{}: {}", case.monitor, run.summary);
    }
}

#[test]
fn the_default_quadrature_equidistributes_better_than_gauss_on_the_sphere() {
    let (sharp, resolved): (Vec<_>, Vec<_>) = ON_THE_SPHERE.into_iter().partition(|case| case.monitor == X32.monitor);
    assert_default_equidistribution(&resolved, 0.8);
    // Its transition is narrower than a cell, so the default scheme takes it at the vertices as Gauss's does.
    assert_default_equidistribution(&sharp, 1.05);
}

#[test]
fn the_default_quadrature_equidistributes_better_than_gauss_on_the_plane() {
    assert_default_equidistribution(&ON_THE_PLANE, 0.5);
}

#[test]
fn relaxation_takes_the_reference_iterations_to_newtons_mesh() {
    let folder = Folder::new();
    for Relaxation { case, dt, iterations } in [RELAXED_RING, RELAXED_BELL, RELAXED_X2, RELAXED_X16] {
        let flags = format!("{} --quadrature gauss", case.flags());
        let run = folder.adapt(1, &format!("{flags} --method relaxation --dt {dt}"), &[]);
        assert!((run.number("iterations") - iterations).abs() <= 2.0, "{flags}: {}", run.summary);
        assert!(run.distance(&folder.adapt(1, &flags, &[])) < 1e-6, "{flags}");
    }
}

#[test]
fn relaxation_takes_fewer_iterations_with_its_own_step_than_with_the_fixed_one() {
    let folder = Folder::new();
    for fixed in [RELAXED_RING, RELAXED_X16] {
        let flags = format!("{} --quadrature gauss", fixed.case.flags());
        let run = folder.adapt(1, &format!("{flags} --method relaxation"), &[]);
        assert!(run.number("iterations") < fixed.iterations, "{flags}: {}", run.summary);
        assert!(run.distance(&folder.adapt(1, &flags, &[])) < 1e-6, "{flags}");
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
