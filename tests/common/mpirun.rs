//! Launches ranks, with whichever MPI is first on the path.

use std::process::Command;

/// `mpirun`, with Open MPI's settings for a small machine where other MPIs will ignore them.
pub fn mpirun(ranks: usize) -> Command {
    let mut mpirun = Command::new("mpirun");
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
