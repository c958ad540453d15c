//! Boundaries, solids, and domains that are not convex.

mod common;

use std::collections::HashMap;

use common::{Adapted, Folder, data};

/// Adapts on one rank and on three, which must agree.
fn adapt(words: &str, whole: &[&str]) -> Adapted {
    let folder = Folder::new();
    let [one, three] = [1, 3].map(|ranks| folder.adapt(ranks, words, whole));
    assert!(one.distance(&three) < 1e-6, "{words}: {}", one.distance(&three));
    one
}

/// Where each node starts and ends.
fn nodes(adapted: &Adapted) -> impl Iterator<Item = (&[f64], &[f64])> {
    let axes = adapted.file["coordinates"].len() / adapted.file["monitor"].len();
    adapted.file["reference_coordinates"].chunks(axes).zip(adapted.file["coordinates"].chunks(axes))
}

fn length(vector: &[f64]) -> f64 {
    vector.iter().map(|x| x * x).sum::<f64>().sqrt()
}

fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

fn area_change(adapted: &Adapted) -> f64 {
    let areas = &adapted.file["cell_area"];
    let ratios = &adapted.file["area_ratio"];
    (areas.iter().sum::<f64>() / areas.iter().zip(ratios).map(|(area, ratio)| area / ratio).sum::<f64>() - 1.0).abs()
}

/// Checks that a node on a side of the unit square or cube is still on it, and returns the longest slide.
fn longest_slide(adapted: &Adapted, walls: std::ops::Range<usize>) -> f64 {
    let mut longest = 0.0_f64;
    for (start, end) in nodes(adapted) {
        for k in walls.clone().filter(|&k| start[k].fract() == 0.0) {
            assert!((end[k] - start[k]).abs() < 1e-13, "{start:?} went to {end:?}");
            longest = longest.max(length(&difference(end, start)));
        }
    }
    longest
}

/// The largest distance from a boundary node of a mesh of triangles to the boundary's edges before the move.
fn largest_departure(adapted: &Adapted) -> f64 {
    let nodes = nodes(adapted).collect::<Vec<_>>();
    let mut uses = HashMap::new();
    for cell in adapted.file["cell_nodes"].chunks(3) {
        for ends in [[cell[0], cell[1]], [cell[1], cell[2]], [cell[2], cell[0]]] {
            *uses.entry([ends[0].min(ends[1]) as usize, ends[0].max(ends[1]) as usize]).or_insert(0) += 1;
        }
    }
    let edges: Vec<[usize; 2]> = uses.into_iter().filter_map(|(edge, uses)| (uses == 1).then_some(edge)).collect();
    // On the sphere an arc is as far from its chord's plane as the point is, so triangles serve for both.
    let from_edge = |point: &[f64], &[a, b]: &[usize; 2]| {
        let span = |a: &[f64], b: &[f64]| {
            let chord = length(&difference(a, b));
            if a.len() == 3 { 2.0 * (chord / length(a) / 2.0).asin() } else { chord }
        };
        span(nodes[a].0, point) + span(point, nodes[b].0) - span(nodes[a].0, nodes[b].0)
    };
    let departure = |&node: &usize| edges.iter().map(|edge| from_edge(nodes[node].1, edge)).fold(f64::MAX, f64::min);
    edges.iter().flatten().map(departure).reduce(f64::max).unwrap()
}

#[test]
fn a_front_crosses_the_sides_of_a_square() {
    let adapted = adapt("--mesh square:40 --monitor 1+8*sech(15*(y-0.3-0.4*x))^2", &[]);
    assert!(adapted.number("equidistribution") < 0.012);
    assert!(longest_slide(&adapted, 0..2) > 0.1);
}

#[test]
fn every_method_reaches_one_mesh_in_a_channel_and_on_a_disc() {
    let folder = Folder::new();
    for mesh in ["channel:16", "disc:8", "box:5"] {
        let words = format!("--mesh {mesh} --monitor 3+sin(2*pi*x)*y+z");
        let newton = folder.adapt(1, &words, &[]);
        for method in ["relaxation", "quasi-newton"] {
            assert!(newton.distance(&folder.adapt(1, &words, &["--method", method])) < 1e-6, "{mesh}, {method}");
        }
        assert!(mesh == "disc:8" || longest_slide(&newton, 1..2) > 0.01);
    }
}

#[test]
fn vertices_slide_around_a_disc_in_steps_that_do_not_grow() {
    let monitor = "--monitor 1+15*exp(-15*((x+0.2)^2+(y-0.6)^2))";
    let adapted = adapt(&format!("--mesh disc:40 {monitor}"), &[]);
    assert!(adapted.number("equidistribution") < 0.02 && area_change(&adapted) < 2e-3);
    assert!(largest_departure(&adapted) < 1e-12);
    let finer = Folder::new().adapt(1, &format!("--mesh disc:80 {monitor}"), &[]);
    assert!(finer.number("iterations") <= adapted.number("iterations") + 2.0);
}

#[test]
fn a_channel_with_a_hole() {
    let Some(mesh) = data("plane/cylinder_hole_41.msh") else { return };
    let adapted = adapt("--monitor 1+2*exp(-81*((x-0.35)^2+(y-0.2)^2))", &["--mesh", &mesh]);
    assert!(adapted.number("equidistribution") < 0.03 && area_change(&adapted) < 2e-3);
    assert!(largest_departure(&adapted) < 1e-12);
}

#[test]
fn a_box_follows_the_exact_map() {
    for shape in ["", "--simplices"] {
        let adapted = adapt(&format!("--mesh box:12 --monitor 1+3*x {shape}"), &[]);
        for (start, end) in nodes(&adapted) {
            let exact = [((1.0 + 15.0 * start[0]).sqrt() - 1.0) / 3.0, start[1], start[2]];
            assert!(length(&difference(end, &exact)) < 0.01, "{shape}: {start:?} went to {end:?}");
        }
        assert!(longest_slide(&adapted, 0..3) > 0.1);
    }
}

#[test]
fn a_shell_in_a_box_takes_few_steps() {
    let shell = "--monitor 1+9*sech(20*(sqrt((x-.5)^2+(y-.5)^2+(z-.5)^2)-.3))^2";
    for mesh in ["box:32", "box:16 --simplices", "periodic-box:16"] {
        let adapted = Folder::new().adapt(3, &format!("--mesh {mesh} {shell}"), &[]);
        assert!(adapted.number("iterations") <= 25.0, "{mesh}: {}", adapted.summary);
    }
}

/// Checks that the root mean square error falls by `factor` from the first mesh to the second.
fn assert_falls(meshes: [&str; 2], monitor: &str, factor: f64, exact: impl Fn(&[f64]) -> Vec<f64>) {
    let [coarse, fine] = meshes.map(|mesh| {
        let adapted = Folder::new().adapt(1, &format!("--mesh {mesh} --monitor {monitor}"), &[]);
        let errors: Vec<f64> = nodes(&adapted).map(|(start, end)| length(&difference(end, &exact(start)))).collect();
        length(&errors) / (errors.len() as f64).sqrt()
    });
    assert!(coarse > factor * fine, "{meshes:?}: {coarse:e}, then {fine:e}");
}

#[test]
fn the_error_falls_at_second_order() {
    // For m = eᵃˣ, x = ln(1 + (eᵃ − 1) ξ) / a.
    let separable = |start: &[f64]| {
        start.iter().zip([1.0_f64, -1.5, 0.5]).map(|(start, rate)| (rate.exp_m1() * start).ln_1p() / rate).collect()
    };
    assert_falls(["square:16", "square:32"], "exp(x-1.5*y)", 3.6, separable);
    assert_falls(["box:12", "box:24"], "exp(x-1.5*y+z/2)", 3.6, separable);
    // For m = 1 + 2 r², r² + r⁴ = 2 |ξ|².
    let radial = |start: &[f64]| {
        let factor = (4.0 / (1.0 + (1.0 + 8.0 * length(start).powi(2)).sqrt())).sqrt();
        start.iter().map(|start| factor * start).collect()
    };
    assert_falls(["disc:16", "disc:32"], "1+2*(x^2+y^2)", 3.0, radial);
}

#[test]
fn a_monitor_that_would_tear_the_mesh_is_followed_in_part_only_on_request() {
    let Some(mesh) = data("sphere/fesom.mesh.diag.nc") else { return };
    let folder = Folder::new();
    let cap = "--region cap:-40,45,20 --ratio 4";
    let refused = folder.run(3, &format!("adapt --json -o moved.nc {cap}"), &["--mesh", &mesh]);
    refused.assert_fails(3, &["has equidistribution 0.", "--accept-partial"]);
    assert_eq!(folder.names(), [""; 0]);

    let accepted = folder.adapt(3, &format!("{cap} --accept-partial"), &["--mesh", &mesh]);
    let strength = accepted.number("strength");
    let monitor = &accepted.file["monitor"];
    assert!((0.05..1.0).contains(&strength) && accepted.stderr.contains("only to the power"));
    assert_eq!(serde_json::from_str::<serde_json::Value>(&refused.stdout).unwrap()["strength"], strength);
    assert!((monitor.iter().copied().fold(0.0, f64::max) - 4.0_f64.powf(strength)).abs() < 1e-9);
    assert!(largest_departure(&accepted) < 1e-9);
}

#[test]
fn a_periodic_mesh_for_lfric_keeps_its_seams_straight() {
    let Some(mesh) = data("plane/lfric_biperiodic.nc") else { return };
    // It is 1600 wide and 400 deep, around the origin.
    let adapted = adapt("--monitor 1+2*exp(-((x-200)^2+(y-50)^2)/80^2)", &["--mesh", &mesh]);
    for (k, seam) in [-800.0, 200.0].into_iter().enumerate() {
        let on_seam: Vec<_> = nodes(&adapted).filter(|(start, _)| start[k] == seam).collect();
        assert!(on_seam.iter().all(|(_, end)| (end[k] - seam).abs() < 1e-10));
        assert!(on_seam.iter().any(|(start, end)| (end[1 - k] - start[1 - k]).abs() > 0.1));
    }
}

#[test]
fn a_solve_that_meets_rounding_ends_there_with_its_mesh() {
    let folder = Folder::new();
    let usual = folder.adapt(1, "--mesh cubed-sphere:32 --monitor x4", &[]);
    let floor = folder.adapt(2, "--mesh cubed-sphere:32 --monitor x4 --tol 1e-16", &[]);
    assert!(usual.summary["at_rounding_floor"] == false && floor.summary["at_rounding_floor"] == true);
    assert!(floor.stderr.contains("rounding keeps the residual") && floor.number("residual") < 1e-11);
    assert!(floor.number("iterations") <= usual.number("iterations") + 4.0 && floor.distance(&usual) < 1e-7);
}
