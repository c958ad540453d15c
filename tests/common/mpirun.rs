//! Launches ranks, with whichever MPI is first on the path.

use std::ffi::OsStr;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

/// A command with a folder of its own for Open MPI, whose jobs otherwise remove each other's as they end.
pub fn apart(program: impl AsRef<OsStr>) -> Command {
    static JOBS: AtomicUsize = AtomicUsize::new(0);
    let folder = format!("otmesh-test-{}-{}", std::process::id(), JOBS.fetch_add(1, Ordering::Relaxed));
    let mut command = Command::new(program);
    command.env("OMPI_MCA_orte_top_session_dir", std::env::temp_dir().join(folder));
    command
}

/// `mpirun`, with Open MPI's settings for a small machine where other MPIs will ignore them.
pub fn mpirun(ranks: usize) -> Command {
    let mut mpirun = apart("mpirun");
    mpirun.args(["-n", &ranks.to_string()]).envs([
        ("MPIEXEC_TIMEOUT", "240"),
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
        ("OMPI_MCA_hwloc_base_binding_policy", "none"),
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", "self,vader"),
        // Otherwise it waits a second or two after any failing status.
        ("OMPI_MCA_odls_base_sigkill_timeout", "0"),
    ]);
    mpirun
}
