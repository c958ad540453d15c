//! Many fields at once, mixing ratios and vectors, and the same result on any ranks.

use otmesh::{Communicator, HostMesh, Monitor, MovingMesh};

use crate::common::largest_difference;
use crate::hosts::{PLANE, bump, centres, compact, field, integral, moving, points, scattered, total};
use crate::ranks::on_ranks;

/// It is symmetric about a line of the mesh, along which old and new edges then coincide.
fn monitor(name: &str, time: f64) -> Monitor {
    let text = match name.split(':').next() {
        Some(PLANE) => "1 + 4*exp(-8*(sin(pi*(x - t))^2 + sin(pi*(y - 0.5))^2))",
        Some("disc") => "3 + x*cos(9*t)",
        _ => "1 + 4*exp(-4*dist(360*t, 0)^2)",
    };
    Monitor::parse_at(text, time).unwrap()
}

fn moved(comm: &Communicator, host: &HostMesh, name: &str) -> MovingMesh {
    let mut mesh = moving(comm, host, "tolerance=1e-10");
    mesh.step(&monitor(name, 0.0), 0.0).unwrap();
    mesh
}

fn column(values: &[f64], width: usize, column: usize) -> Vec<f64> {
    values.iter().skip(column).step_by(width).copied().collect()
}

const MESHES: [&str; 4] = ["periodic-square:20", "cubed-sphere:8", "icosahedral:5", "disc:8"];

#[test]
fn many_fields_go_as_each_would_alone_and_in_as_many_messages() {
    on_ranks("remaps::many_fields_go_as_each_would_alone_and_in_as_many_messages", |comm| {
        const FIELDS: usize = 19;
        type Remap = fn(&MovingMesh, &mut [f64], usize) -> otmesh::Result<()>;
        for name in MESHES {
            let host = scattered(comm, name);
            let mut mesh = moved(comm, &host, name);
            let smooth = field(&host, &mesh);
            mesh.step(&monitor(name, 0.1), 1.0).unwrap();
            for (remap, smooth) in
                [MovingMesh::remap_node_fields as Remap, MovingMesh::remap_cell_fields].into_iter().zip(smooth)
            {
                let given: Vec<f64> =
                    smooth.iter().flat_map(|value| (0..FIELDS).map(move |k| (k as f64 * value).sin())).collect();
                let mut together = given.clone();
                remap(&mesh, &mut together, FIELDS).unwrap();
                for k in 0..FIELDS {
                    let mut alone = column(&given, FIELDS, k);
                    remap(&mesh, &mut alone, 1).unwrap();
                    assert!(largest_difference(&alone, &column(&together, FIELDS, k)) < 1e-13, "{name}");
                }
                let before = [comm.reductions(), comm.messages()];
                remap(&mesh, &mut together, FIELDS).unwrap();
                let [reductions, messages] = [comm.reductions() - before[0], comm.messages() - before[1]];
                assert!(reductions <= 2 && messages < comm.size() as u64, "{name}: {reductions}, {messages}");
            }
        }
    });
}

#[test]
fn tracers_agree_between_rank_counts_as_the_meshes_do() {
    on_ranks("remaps::tracers_agree_between_rank_counts_as_the_meshes_do", |comm| {
        for name in MESHES {
            let run = |comm: &Communicator| {
                let host = scattered(comm, name);
                let mut mesh = moved(comm, &host, name);
                let mut tracer: Vec<f64> =
                    field(&host, &mesh)[1].iter().map(|value| (9.0 * (value - 3.0)).tanh()).collect();
                for k in 1..=6 {
                    mesh.step(&monitor(name, 0.02 * f64::from(k)), 1.0).unwrap();
                    mesh.remap_cells(&mut tracer).unwrap();
                }
                (host, tracer)
            };
            let [(whole, expected), (host, found)] = [&Communicator::solo(), comm].map(run);
            for (cell, value) in host.cell_nodes.chunks(host.corners).zip(found) {
                let same = whole.cell_nodes.chunks(host.corners).position(|other| other == cell).unwrap();
                assert!((value - expected[same]).abs() < 1e-7, "{name}: {}", value - expected[same]);
            }
        }
    });
}

#[test]
fn mixing_ratios_keep_their_mass_and_their_bounds() {
    on_ranks("remaps::mixing_ratios_keep_their_mass_and_their_bounds", |comm| {
        for name in MESHES {
            let host = compact(comm, name);
            let mut mesh = moved(comm, &host, name);
            let [_, smooth] = field(&host, &mesh);
            // The second level is dry in places. The tracers are a constant, a patch and a wave.
            let mut density: Vec<f64> =
                smooth.iter().flat_map(|value| [(2.0 * value).exp(), (value - 3.0).max(0.0)]).collect();
            let mut ratios: Vec<f64> =
                smooth.iter().flat_map(|&value| [0.3, f64::from(value > 3.2), (5.0 * value).sin()].repeat(2)).collect();
            let masses = |mesh: &MovingMesh, density: &[f64], ratios: &[f64]| -> Vec<f64> {
                let mass = |k: usize| {
                    column(ratios, 6, k)
                        .into_iter()
                        .zip(column(density, 2, k / 3))
                        .map(|(ratio, density)| ratio * density)
                };
                (0..6).map(|k| integral(comm, mesh, mass(k))).collect()
            };
            let before = masses(&mesh, &density, &ratios);
            mesh.step(&monitor(name, 0.15), 1.0).unwrap();
            let mut alone = density.clone();
            mesh.remap_cell_fields(&mut alone, 2).unwrap();
            mesh.remap_mixing_ratios(&mut density, &mut ratios, 2, 3).unwrap();
            assert_eq!(density, alone);
            for (k, (before, after)) in before.iter().zip(masses(&mesh, &density, &ratios)).enumerate() {
                assert!((after / before - 1.0).abs() < 1e-12, "{name}, {k}: {before}, {after}");
                let bounds = [[0.3, 0.3], [0.0, 1.0], [-1.0, 1.0]][k % 3];
                assert!(
                    column(&ratios, 6, k).iter().all(|ratio| (bounds[0] - 1e-14..=bounds[1] + 1e-14).contains(ratio)),
                    "{name}, {k}"
                );
            }
            density.fill(-1.0);
            assert!(
                mesh.remap_mixing_ratios(&mut density, &mut ratios, 2, 3)
                    .unwrap_err()
                    .to_string()
                    .contains("not negative")
            );
        }
    });
}

#[test]
fn vectors_stay_tangent_and_they_and_mixing_ratios_are_second_order() {
    on_ranks("remaps::vectors_stay_tangent_and_they_and_mixing_ratios_are_second_order", |comm| {
        let on_sphere = |point: [f64; 3]| point.map(|x| x / point.iter().map(|x| x * x).sum::<f64>().sqrt());
        // Two rotations, of which one crosses the poles.
        let winds = |places: &[[f64; 3]]| -> Vec<f64> {
            places
                .iter()
                .map(|&place| on_sphere(place))
                .flat_map(|[x, y, z]| [0.0, -z, y, -y * z, x * z, 0.0])
                .collect()
        };
        let errors = [12, 24].map(|n| {
            let host = scattered(comm, &format!("cubed-sphere:{n}"));
            let mut mesh = moving(comm, &host, "tolerance=1e-4");
            mesh.step(&bump("sphere", 0.0), 0.0).unwrap();
            let places = |mesh: &MovingMesh| [points(&host, &mesh.coordinates()), centres(&host, mesh)];
            let [mut at_nodes, mut in_cells] = places(&mesh).map(|places| winds(&places));
            let [_, mut ratios] = field(&host, &mesh);
            let mut density: Vec<f64> = centres(&host, &mesh).iter().map(|[x, ..]| x.exp()).collect();
            mesh.step(&bump("sphere", 0.3), 1.0).unwrap();
            mesh.remap_node_vectors(&mut at_nodes, 2).and(mesh.remap_cell_vectors(&mut in_cells, 2)).unwrap();
            mesh.remap_mixing_ratios(&mut density, &mut ratios, 1, 1).unwrap();
            for (vectors, places) in [&at_nodes, &in_cells].into_iter().zip(places(&mesh)) {
                let upward =
                    |(k, vector): (usize, &[f64])| (0..3).map(|axis| vector[axis] * places[k / 2][axis]).sum::<f64>();
                assert!(vectors.chunks(3).enumerate().map(upward).all(|upward| upward.abs() < 1e-14));
            }
            let [exact_at_nodes, exact_in_cells] = places(&mesh).map(|places| winds(&places));
            [(at_nodes, exact_at_nodes), (in_cells, exact_in_cells), (ratios, field(&host, &mesh)[1].clone())].map(
                |(found, exact)| {
                    let squares = total(comm, found.iter().zip(&exact).map(|(a, b)| (a - b).powi(2)));
                    (squares / total(comm, found.iter().map(|_| 1.0))).sqrt()
                },
            )
        });
        assert!((0..3).all(|k| (errors[0][k] / errors[1][k]).log2() > 1.8), "{errors:?}");
    });
}
