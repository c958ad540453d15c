//! Hosts with their own decompositions, and what they put on their meshes.

use std::collections::HashMap;
use std::f64::consts::TAU;

use otmesh::{Communicator, Grid, HostMesh, Mesh, Monitor, MovingMesh, Unknowns};

pub const PLANE: &str = "periodic-square";
pub const KINDS: [&str; 3] = [PLANE, "cubed-sphere", "icosahedral"];

pub fn compact(comm: &Communicator, name: &str) -> HostMesh {
    HostMesh::from_mesh(&Mesh::partition(Grid::generate(comm, name).unwrap()).unwrap())
}

/// Cells dealt out like cards to all ranks but the second, some of them clockwise. Nodes are numbered
/// from 1 in steps of 3, and every rank holds them all, backwards.
pub fn scattered(comm: &Communicator, name: &str) -> HostMesh {
    let whole = compact(&Communicator::solo(), name);
    let holders: Vec<usize> = (0..comm.size()).filter(|&rank| rank != 1).collect();
    let own = whole
        .cell_nodes
        .chunks(whole.corners)
        .enumerate()
        .filter(|(cell, _)| holders[cell % holders.len()] == comm.rank());
    let turned = |(cell, nodes): (usize, &[i64])| {
        if cell % 5 == 0 { nodes.iter().rev().copied().collect() } else { nodes.to_vec() }
    };
    let axes = whole.coordinates.len() / whole.node_numbers.len();
    let mut host = HostMesh::new(
        whole.corners,
        own.flat_map(turned).map(|node| 3 * node + 1).collect(),
        whole.node_numbers.iter().rev().map(|node| 3 * node + 1).collect(),
        whole.coordinates.chunks(axes).rev().flatten().copied().collect(),
    );
    host.period = whole.period.clone();
    host
}

pub fn moving(comm: &Communicator, host: &HostMesh, options: &str) -> MovingMesh {
    MovingMesh::new(comm, host, &format!("threads=1 {options}").parse().unwrap()).unwrap()
}

/// A bump that goes round the domain once in unit time.
pub fn bump(kind: &str, time: f64) -> Monitor {
    let text = if kind == PLANE {
        "1 + 7*exp(-8*(sin(pi*(x - t))^2 + sin(pi*(y - 0.4))^2))"
    } else {
        "1 + 7*exp(-4*dist(360*t, 30)^2)"
    };
    Monitor::parse_at(text, time).unwrap()
}

pub fn total(comm: &Communicator, local: impl Iterator<Item = f64>) -> f64 {
    let mut sum = [local.sum()];
    Unknowns::new(comm, &[0]).sum(&mut sum);
    sum[0]
}

pub fn points(host: &HostMesh, coordinates: &[f64]) -> Vec<[f64; 3]> {
    coordinates
        .chunks(if host.period.len() == 2 { 2 } else { 3 })
        .map(|point| [point[0], point[1], *point.get(2).unwrap_or(&0.0)])
        .collect()
}

/// A smooth field at the nodes, and its mean over the corners of each cell.
pub fn field(host: &HostMesh, mesh: &MovingMesh) -> [Vec<f64>; 2] {
    let wave = if host.period.len() == 2 { TAU } else { 2.0 };
    let at_nodes: Vec<f64> = points(host, &mesh.coordinates())
        .into_iter()
        .map(|[x, y, z]| 3.0 + (wave * x).sin() * (wave * y).cos() + z)
        .collect();
    let slots: HashMap<i64, usize> = host.node_numbers.iter().copied().zip(0..).collect();
    let in_cells = host
        .cell_nodes
        .chunks(host.corners)
        .map(|cell| cell.iter().map(|node| at_nodes[slots[node]]).sum::<f64>() / cell.len() as f64)
        .collect();
    [at_nodes, in_cells]
}

pub fn integral(comm: &Communicator, mesh: &MovingMesh, values: impl Iterator<Item = f64>) -> f64 {
    total(comm, values.zip(mesh.cell_areas()).map(|(value, area)| value * area))
}

/// The mean of each cell's corners. It is wrong across a periodic seam.
pub fn centres(host: &HostMesh, mesh: &MovingMesh) -> Vec<[f64; 3]> {
    let places: HashMap<i64, [f64; 3]> =
        host.node_numbers.iter().copied().zip(points(host, &mesh.coordinates())).collect();
    let centre =
        |cell: &[i64]| [0, 1, 2].map(|k| cell.iter().map(|node| places[node][k]).sum::<f64>() / cell.len() as f64);
    host.cell_nodes.chunks(host.corners).map(centre).collect()
}

/// A smooth monitor at each node, with a bump that goes round the domain once in unit time.
pub fn bump_at_nodes(host: &HostMesh, mesh: &MovingMesh, time: f64) -> Vec<f64> {
    let value = |[x, y, z]: [f64; 3]| {
        let apart = match host.period.len() {
            0 => 4.0 * (1.0 - x * (TAU * time).cos() - y * (TAU * time).sin()) + z * z,
            _ => 2.0 - (TAU * (x - time)).cos() - (TAU * y - 2.0).cos() + z,
        };
        1.0 + 5.0 * (-2.0 * apart).exp()
    };
    points(host, &mesh.coordinates()).into_iter().map(value).collect()
}
