//! Runs a test of the library on several real ranks.

#[path = "mpirun.rs"]
#[allow(clippy::duplicate_mod, reason = "some test programs have this file without the rest")]
mod mpirun;

use otmesh::mpi::topology::SimpleCommunicator;
use otmesh::mpi::traits::Communicator as _;
use otmesh::{Communicator, mpi};

use self::mpirun::mpirun;

/// Runs `body` alone without MPI, and then the test called `name` again on three ranks.
pub fn on_ranks(name: &str, body: fn(&Communicator)) {
    const MARKER: &str = "rank finished";
    if std::env::var_os("OTMESH_TEST_RANK").is_some() {
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap();
        if std::panic::catch_unwind(|| body(&Communicator::from_mpi(&SimpleCommunicator::world()))).is_err() {
            universe.world().abort(1);
        }
        return println!("{MARKER}");
    }
    body(&Communicator::solo());
    let output = mpirun(3)
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", name, "--nocapture"])
        .env("OTMESH_TEST_RANK", "1")
        .output()
        .unwrap();
    let finished = String::from_utf8_lossy(&output.stdout).matches(MARKER).count();
    assert!(output.status.success() && finished == 3, "{}", String::from_utf8_lossy(&output.stderr));
}
