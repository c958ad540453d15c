//! `--restart`, and series that fail.

mod common;

use common::Folder;

#[test]
fn a_converged_output_restarts_at_once_on_other_ranks() {
    let folder = Folder::new();
    let cases = [
        "cubed-sphere:10 --monitor x8",
        "cubed-sphere:8 --quadrature gauss",
        "icosahedral:6 --monitor cross",
        "periodic-square:24 --scale 5",
    ];
    for (case, (before, after)) in cases.into_iter().zip([(1, 3), (3, 2), (2, 3), (3, 1)]) {
        let first = folder.adapt(before, &format!("--mesh {case}"), &[]);
        // With the case given again, and then with the one that the output records.
        for words in [format!("--mesh {}", case.replace("--quadrature gauss", "")), String::new()] {
            let again = folder.adapt(after, &format!("{words} --restart moved.nc"), &[]);
            assert!(again.number("iterations") <= 1.0 && again.distance(&first) < 1e-7, "{case}: {}", again.summary);
        }
    }
}

#[test]
fn a_restart_leads_to_the_mesh_of_a_new_monitor() {
    let folder = Folder::new();
    let cold = folder.adapt(1, "--mesh cubed-sphere:12 --monitor x5 --no-coarse-start", &[]);
    folder.adapt(1, "--mesh cubed-sphere:12 --region cap:0,30,25 --ratio 16 --width 30 --tol 1e-2", &[]);
    let warm = folder.adapt(3, "--restart moved.nc --monitor x5", &[]);
    assert!(warm.distance(&cold) < 1e-6 && warm.number("iterations") < cold.number("iterations"), "{}", warm.summary);
}

#[test]
fn unusable_restarts_and_series_are_refused() {
    let folder = Folder::new();
    folder.adapt(1, "--mesh cubed-sphere:4 --export ugrid=grid.nc", &[]);
    let before = folder.names();
    let bytes = std::fs::read(folder.path("moved.nc")).unwrap();
    let cases: [(&str, i32, &[&str]); 9] = [
        (
            "--mesh cubed-sphere:5 --restart moved.nc",
            2,
            &["moved.nc", "96 cells against 150", "made from cubed-sphere:4"],
        ),
        ("--mesh grid.nc --restart moved.nc", 2, &["started in other places"]),
        ("--mesh cubed-sphere:4 --restart grid.nc", 2, &["grid.nc", "no potential"]),
        ("--restart absent.nc", 2, &["absent.nc", "no such file"]),
        ("--restart moved.nc --export ugrid=moved.nc -o new.nc", 2, &["overwrite an input"]),
        ("--times 1:0:0.5", 2, &["START:END:STEP"]),
        ("--series time", 2, &["--field"]),
        ("--mesh cubed-sphere:4 --monitor 2+t*z --times 0,1,3 -o moved.nc", 2, &["at time 3", "negative"]),
        (
            "--mesh cubed-sphere:4 --monitor 2+t*z --times 0,1 --max-iterations 1 -o moved.nc",
            3,
            &["at time 1", "--max-iterations"],
        ),
    ];
    for (words, status, expected) in cases {
        for ranks in [1, 3] {
            folder.run(ranks, &format!("adapt {words}"), &[]).assert_fails(status, expected);
            assert!(folder.names() == before && std::fs::read(folder.path("moved.nc")).unwrap() == bytes, "{words}");
        }
    }
}
