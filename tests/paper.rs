//! The paper's other methods and claims, through the program.

mod common;

use common::Folder;

const QUASI_NEWTON: &str = "--method quasi-newton --threads 1";

#[test]
fn three_solvers_reach_one_mesh() {
    let folder = Folder::new();
    for case in ["--mesh periodic-square:30 --monitor ring", "--mesh cubed-sphere:16 --monitor x2"] {
        for quadrature in ["gauss", "lobatto"] {
            let run = |flags: &str| folder.adapt(1, &format!("{case} --quadrature {quadrature} {flags}"), &[]);
            let newton = run("--threads 1");
            let quasi = run(QUASI_NEWTON);
            let relaxation = run("--method relaxation --threads 1");
            assert!(newton.distance(&quasi) < 1e-6 && newton.distance(&relaxation) < 1e-6, "{case}");
            assert!(quasi.number("iterations") < 0.8 * relaxation.number("iterations"), "{case}: {}", quasi.summary);
        }
    }
}

#[test]
fn quasi_newton_converges_where_the_paper_says() {
    // With the iterations of the paper's method in Firedrake, which used Gauss quadrature.
    let cases = [
        ("periodic-square:60", "bell", 88.0),
        ("cubed-sphere:16", "x4", 39.0),
        ("cubed-sphere:16", "x8", 119.0),
        ("icosahedral:16", "cross", 31.0),
    ];
    for (mesh, monitor, iterations) in cases {
        let run = Folder::new().adapt(1, &format!("--mesh {mesh} --monitor {monitor} {QUASI_NEWTON}"), &[]);
        assert!(run.number("iterations") <= 1.25 * iterations, "{monitor}: {}", run.summary);
    }
}

#[test]
fn quasi_newtons_counts_do_not_grow_with_the_mesh_or_the_ranks() {
    let folder = Folder::new();
    for [small, large] in
        [["periodic-square:40", "periodic-square:80"], ["cubed-sphere:10 --monitor x2", "cubed-sphere:30 --monitor x2"]]
    {
        let run = |ranks, mesh| folder.adapt(ranks, &format!("--mesh {mesh} {QUASI_NEWTON}"), &[]);
        let first = run(1, small);
        let finer = run(1, large);
        let spread = run(3, small);
        assert!(spread.distance(&first) < 1e-6);
        for (other, count) in
            [&finer, &spread].into_iter().flat_map(|run| [(run, "iterations"), (run, "linear_iterations")])
        {
            assert!(other.number(count) <= 1.25 * first.number(count), "{} against {}", other.summary, first.summary);
        }
    }
}

#[test]
fn the_domains_size_changes_nothing() {
    let folder = Folder::new();
    for (case, scale) in
        [("--mesh cubed-sphere:8 --monitor x4", 6.371e6), ("--mesh periodic-square:24 --monitor ring", 1e6)]
    {
        for method in ["newton", "quasi-newton", "relaxation"] {
            let [unit, large] =
                [1.0, scale].map(|scale| folder.adapt(1, &format!("{case} --method {method} --scale {scale}"), &[]));
            assert_eq!(large.summary["iterations"], unit.summary["iterations"], "{case} {method}");
            let shrunk: Vec<f64> = large.file["coordinates"].iter().map(|x| x / scale).collect();
            assert!(
                common::largest_difference(&shrunk, &unit.file["coordinates"]) < 1e-7
                    && (large.number("theta") - unit.number("theta")).abs() < 1e-8
            );
        }
    }
}

#[test]
fn the_papers_failures_end_promptly_and_name_the_mend() {
    let folder = Folder::new();
    let gentle = folder.adapt(
        3,
        "--mesh cubed-sphere:16 --monitor x2 --geometry linear --quadrature gauss --method relaxation --dt 2",
        &[],
    );
    assert!((gentle.number("iterations") - 33.0).abs() <= 2.0, "{}", gentle.summary);
    let cases = [
        ("--geometry linear --quadrature gauss --method relaxation --dt 2", "--geometry quadratic"),
        ("--geometry linear --method relaxation", "--geometry quadratic"),
        ("--method quasi-newton", "--method newton"),
    ];
    for (flags, mend) in cases {
        let run = folder.run(
            1,
            &format!("adapt --mesh cubed-sphere:16 --monitor x16 --json --quiet --threads 1 {flags}"),
            &[],
        );
        run.assert_fails(3, &[mend]);
        let summary: serde_json::Value = serde_json::from_str(&run.stdout).unwrap();
        assert!(summary["iterations"].as_u64().unwrap() < 100, "{flags}: {summary}");
    }
}

#[test]
fn equidistribution_is_second_order_on_quadrilaterals_and_first_on_triangles() {
    let folder = Folder::new();
    let cases = [
        ("periodic-square", 120, "--monitor ring", 2.0),
        ("periodic-square", 60, "--monitor ring --simplices", 1.0),
        ("cubed-sphere", 16, "--monitor x2", 2.0),
        ("icosahedral", 12, "--monitor x2", 1.0),
    ];
    for (kind, n, flags, order) in cases {
        let [coarse, fine] =
            [n, 2 * n].map(|n| folder.adapt(1, &format!("--mesh {kind}:{n} {flags} --threads 1"), &[]));
        let measured = |name| (coarse.number(name) / fine.number(name)).log2();
        assert!((measured("equidistribution") - order).abs() < 0.3, "{kind} {flags}: {}", measured("equidistribution"));
        assert!(kind == "periodic-square" || measured("vertex_error") > 1.7, "{kind}: {}", measured("vertex_error"));
    }
}

#[test]
fn vertex_errors_match_the_reference_values() {
    for (monitor, error) in [("x2", 0.00098), ("x4", 0.00264), ("x8", 0.00591), ("x16", 0.00891), ("x32", 0.0130)] {
        let run = Folder::new().adapt(
            1,
            &format!("--mesh cubed-sphere:16 --monitor {monitor} --quadrature gauss --threads 1"),
            &[],
        );
        assert!((run.number("vertex_error") / error - 1.0).abs() < 0.01, "{monitor}: {}", run.summary);
    }
}

#[test]
fn diagnostics_follow_each_step() {
    let folder = Folder::new();
    let run = folder.adapt(3, "--mesh cubed-sphere:8 --monitor x4 --diagnostics", &[]);
    for name in ["residual", "equidistribution", "vertex_error"] {
        let history = &run.file[&format!("history_{name}")];
        assert_eq!(
            (history.len() as f64, history[history.len() - 1]),
            (run.number("iterations") + 1.0, run.number(name))
        );
        assert!(history[0] > 10.0 * run.number(name) && run.summary["history"][name][0] == history[0]);
    }
    let no_axis = folder.adapt(1, "--mesh cubed-sphere:8 --monitor cross --diagnostics", &[]);
    assert!(no_axis.summary["vertex_error"].is_null() && !no_axis.file.contains_key("history_vertex_error"));
    assert!(!folder.adapt(1, "--mesh cubed-sphere:8", &[]).file.contains_key("history_equidistribution"));
}

#[test]
fn absolute_sizes_even_out_an_uneven_mesh() {
    let folder = Folder::new();
    let spread =
        |areas: &[f64]| areas.iter().copied().fold(0.0, f64::max) / areas.iter().copied().fold(f64::MAX, f64::min);
    let uneven = folder.adapt(1, "--mesh cubed-sphere:24 --monitor x2", &[]);
    std::fs::rename(folder.path("moved.nc"), folder.path("uneven.nc")).unwrap();
    assert!(spread(&uneven.file["cell_area"]) > 4.0);
    for (ranks, flags) in [(1, ""), (3, ""), (1, QUASI_NEWTON), (1, "--method relaxation")] {
        let even = folder.adapt(ranks, &format!("--mesh uneven.nc --monitor 1 --sizes absolute {flags}"), &[]);
        assert!(spread(&even.file["cell_area"]) < 1.1 && even.number("equidistribution") < 0.01, "{}", even.summary);
    }
}
