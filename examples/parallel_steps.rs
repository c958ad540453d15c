//! A host's warm steps on all ranks, for `run/scaling --case step`. A bump moves a third of a cell in each, and a field is
//! remapped after each. It prints the fields of the program's summary that a study reads, for the steps alone.
//!
//!     mpirun -n 4 parallel_steps MESH THREADS

use std::time::Instant;

use otmesh::mpi::{self, Threading};
use otmesh::{Communicator, Grid, HostMesh, Mesh, Monitor, MovingMesh, Profile};

const STEPS: usize = 10;

const BELL: &str = "1 + 50*sech(100*(sin(pi*(x - 0.5 - t))^2 + sin(pi*(y - 0.5))^2)/pi^2)^2";
const CAP: &str = "sqrt((1 - 4^-4)/2*(tanh((pi/6 - dist(360*t, 30))/(pi/20)) + 1) + 4^-4)";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, name, threads] = &std::env::args().collect::<Vec<String>>()[..] else {
        return Err("give a mesh, and the threads on each rank".into());
    };
    let (universe, _) = mpi::initialize_with_threading(Threading::Funneled).ok_or("MPI has started already")?;
    let comm = Communicator::from_mpi(&universe.world());
    let start = Instant::now();
    let grid = if Grid::is_generator(name) { Grid::generate(&comm, name) } else { Grid::read(&comm, name) }?;
    let mesh = Mesh::partition(grid)?;
    let stepping = format!("threads={threads} tolerance=1e-2").parse()?;
    let mut moving = MovingMesh::new(&comm, &HostMesh::from_mesh(&mesh), &stepping)?;

    // The unmoved cells that the bump passes in unit time.
    let (text, passed) = if mesh.is_sphere() { (CAP, 1.535) } else { (BELL, 1.0) };
    let dt = 1.0 / (3.0 * passed * (mesh.cells() as f64).sqrt());
    moving.step(&Monitor::parse(text)?, 0.0)?;
    let mut field = moving.cell_areas();
    let (mut iterations, mut linear_iterations) = (0, 0);
    for k in 1..=STEPS {
        let monitor = Monitor::parse_at(text, k as f64 * dt)?;
        let step = comm.phase("solve", || moving.step(&monitor, dt))?;
        comm.phase("remap", || moving.remap_cell_fields(&mut field, 1))?;
        iterations += step.iterations;
        linear_iterations += step.linear_iterations;
    }

    let profile = Profile::new(&mesh);
    let summary = serde_json::json!({
        "ranks": comm.size(),
        "threads": threads.parse::<usize>()?,
        "cells": mesh.cells(),
        "iterations": iterations,
        "linear_iterations": linear_iterations,
        "seconds": {"solve": profile.seconds("solve"), "remap": profile.seconds("remap"), "total": start.elapsed().as_secs_f64()},
        "peak_memory_bytes": profile.peak_memory(),
        "profile": profile,
    });
    if comm.rank() == 0 {
        // A study knows a summary by its first field.
        println!("{{\"converged\":true,{}", &summary.to_string()[1..]);
    }
    Ok(())
}
