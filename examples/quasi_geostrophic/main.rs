//! Vortices form from noise in a quasi-geostrophic flow, and a coarser mesh then adapts to them, as in
//! McRae, Cotter and Budd (2018).
//!
//!     cargo build --release --example quasi_geostrophic
//!     mpirun -n 2 target/release/examples/quasi_geostrophic FOLDER [END_TIME [SMOOTHING]]
//!
//! FOLDER gets the adapted mesh, and each rank's part of the vorticity as a table with a row for each
//! corner of each cell. The last line printed is JSON. Before vortices have formed, the field is finer
//! than the mesh can follow, and needs some passes of SMOOTHING.

mod flow;

use std::error::Error;
use std::fmt::Write;
use std::path::Path;

use otmesh::mpi::traits::Communicator as _;
use otmesh::{Communicator, Grid, Mesh, Monitor, Mover, Output, Settings, mpi};

use self::flow::Flow;

const TIME_STEP: f64 = 0.25;
const MONITOR_FLOOR: f64 = 0.005;
const SEED: u64 = 2018;

fn main() {
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).expect("MPI starts once");
    if let Err(error) = run(&Communicator::from_mpi(&universe.world())) {
        eprintln!("error: {error}");
        universe.world().abort(1);
    }
}

fn run(comm: &Communicator) -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let folder = arguments.next().ok_or("usage: quasi_geostrophic FOLDER [END_TIME [SMOOTHING]]")?;
    let end_time: f64 = arguments.next().map_or(Ok(500.0), |time| time.parse())?;
    let passes: usize = arguments.next().map_or(Ok(0), |passes| passes.parse())?;
    std::fs::create_dir_all(&folder)?;
    let output = Output::new(comm, Path::new(&folder).join("adapted.nc"))?;

    let fine = Mesh::partition(Grid::generate(comm, "periodic-square:100")?.into_simplices())?;
    let mut flow = Flow::new(comm, &fine)?;
    // Seeded by the node, so that the noise is continuous, and the same on any number of ranks.
    let noise = |&node: &u64| 2.0 * fastrand::Rng::with_seed(SEED + node).f64() - 1.0;
    let mut vorticity: Vec<f64> = fine.corner_nodes().iter().map(noise).collect();
    let before = flow.integral(&vorticity);
    for _ in 0..(end_time / TIME_STEP).round() as usize {
        flow.step(&mut vorticity, TIME_STEP)?;
    }
    let drift = flow.integral(&vorticity) - before;

    let mut table = String::from("cell,x,y,q\n");
    for (corner, ([x, y, _], q)) in fine.corner_coordinates().iter().zip(&vorticity).enumerate() {
        writeln!(table, "{},{x},{y},{q}", fine.cell_numbers()[corner / 3])?;
    }
    std::fs::write(Path::new(&folder).join(format!("vorticity-{}.csv", comm.rank())), table)?;

    let continuous = (0..=passes).fold(vorticity, |q, _| flow.make_continuous(&q));
    let monitor: Vec<f64> = continuous.iter().map(|q| (q * q).max(MONITOR_FLOOR)).collect();
    let coarse = Mesh::partition(Grid::generate(comm, "periodic-square:60")?)?;
    let mut mover = Mover::new(&coarse, &Settings::default())?;
    let report = mover.adapt(&Monitor::from_mesh(&fine, &monitor)?)?;
    output.write(&mover)?;
    if comm.rank() == 0 {
        println!(
            "{}",
            serde_json::json!({"drift": drift, "iterations": report.iterations, "equidistribution": report.equidistribution})
        );
    }
    Ok(())
}
