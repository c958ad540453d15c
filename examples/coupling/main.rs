//! A host that owns some rows of a periodic square, and carries a tracer while a bump drags the mesh.

use otmesh::mpi::collective::SystemOperation;
use otmesh::mpi::traits::{Communicator as _, CommunicatorCollectives};
use otmesh::{Communicator, HostMesh, Monitor, MovingMesh, mpi};

const N: i64 = 32;
const BUMP: &str = "1 + 7*exp(-8*(sin(pi*(x - t))^2 + sin(pi*(y - 0.5))^2))";

fn main() -> otmesh::Result<()> {
    let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).expect("MPI starts once");
    let world = universe.world();
    let [first, last] = [0, 1].map(|next| N * i64::from(world.rank() + next) / i64::from(world.size()));
    let number = |i: i64, j: i64| j % N * N + i % N;
    let lattice = |rows: std::ops::Range<i64>| rows.flat_map(|j| (0..N).map(move |i| (i, j)));
    let cell_nodes = lattice(first..last)
        .flat_map(|(i, j)| [number(i, j), number(i + 1, j), number(i + 1, j + 1), number(i, j + 1)])
        .collect();
    let node_numbers = lattice(first..last + 1).map(|(i, j)| number(i, j)).collect();
    let coordinates = lattice(first..last + 1).flat_map(|(i, j)| [i as f64 / N as f64, j as f64 / N as f64]).collect();
    let mut tracer: Vec<f64> = lattice(first..last).map(|(i, _)| f64::from(i < N / 4)).collect();

    let mut host = HostMesh::new(4, cell_nodes, node_numbers, coordinates);
    host.period = vec![1.0, 1.0];
    let mut mesh = MovingMesh::new(&Communicator::from_mpi(&world), &host, &"tolerance=1e-6".parse()?)?;
    for step in 1..=10 {
        mesh.step(&Monitor::parse_at(BUMP, 0.01 * f64::from(step))?, 0.01)?;
        mesh.remap_cells(&mut tracer)?;
    }
    let areas = mesh.cell_areas();

    let own = [areas.iter().zip(&tracer).map(|(area, q)| area * q).sum::<f64>(), tracer.iter().sum()];
    let mut totals = [0.0_f64; 2];
    world.all_reduce_into(&own, &mut totals, SystemOperation::sum());
    if world.rank() == 0 {
        println!("mass {:.12} in {:.3} cells", totals[0], totals[1]);
    }
    Ok(())
}
