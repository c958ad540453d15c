//! Times parts of the solver for `run/benchmark`, and prints JSON.
//!
//!     probes kernels N
//!     probes poisson|bell N FOLDER

use otmesh::Communicator;
use otmesh::probes::{time_kernels, time_multigrid};
use serde_json::json;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let universe = mpi::initialize().ok_or("MPI has been started before")?;
    let comm = Communicator::from_mpi(&universe.world());
    let result = match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [_, n] => json!(time_kernels(n.parse()?)?),
        [problem, n, folder] => json!(time_multigrid(&comm, problem, n.parse()?, folder.as_ref())?),
        _ => return Err("give kernels N, or poisson N FOLDER, or bell N FOLDER".into()),
    };
    if comm.rank() == 0 {
        println!("{result}");
    }
    Ok(())
}
