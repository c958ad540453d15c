//! What the launcher has left in the environment, and whether MPI has joined its tasks.

use std::env;

use otmesh::{Error, Result, mpi};

/// Set, it makes each task a job of its own, as for many cases side by side.
const ALONE: &str = "OTMESH_ALONE";

/// The number of tasks, as Open MPI's launcher, MVAPICH's, those of PMI and Slurm's give it. One may run inside another, so
/// the innermost comes first. Slurm sets its own only in a step that `srun` has started.
const TASK_COUNTS: [&str; 4] = ["OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"];

/// Any of these shows that a launcher offers to join this process to others.
const OFFERS: [&str; 4] = ["OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "PMI_FD"];

fn is_set(name: &str) -> bool {
    env::var_os(name).is_some()
}

/// Call it before MPI or any thread starts.
pub fn prepare_lone_process() {
    if OFFERS.into_iter().any(is_set) {
        return;
    }
    if !mpi::environment::library_version().is_ok_and(|version| version.contains("Open MPI")) {
        return;
    }
    // On its own, Open MPI would start a daemon, which needs ssh, and probe the network.
    let usual = [("OMPI_MCA_ess_singleton_isolated", "1"), ("OMPI_MCA_pml", "ob1"), ("OMPI_MCA_btl", "self")];
    // SAFETY: there is no other thread yet to read the environment.
    unsafe {
        usual.into_iter().filter(|(name, _)| !is_set(name)).for_each(|(name, value)| env::set_var(name, value));
        // If it saw that it is in a step of Slurm's, it would abort before we could say why.
        env::remove_var("SLURM_STEP_ID");
    }
}

/// Refuses to go on if MPI has fewer `ranks` than the launcher has tasks: each would then solve the whole mesh, and write the
/// same files.
pub fn check_joined(ranks: usize) -> Result<()> {
    let count = |name: &'static str| Some((name, env::var(name).ok()?.trim().parse::<usize>().ok()?));
    // `srun --pty` gives one task a shell, in which a person starts programs by hand.
    let is_by_hand = is_set("SLURM_PTY_PORT") && !OFFERS.into_iter().any(is_set);
    match TASK_COUNTS.into_iter().find_map(count) {
        Some((name, tasks)) if tasks > ranks && !is_by_hand && !is_set(ALONE) => Err(Error::input(format!(
            "the launcher has started {tasks} tasks ({name}), but MPI has joined only {ranks}, so each would solve the whole mesh; \
             give srun --mpi=pmix for Open MPI or --mpi=pmi2 for MPICH (`srun --mpi=list` shows the choices), or use the mpirun of \
             the MPI that the program was built with. If the tasks are meant to be separate jobs, set {ALONE}=1"
        ))),
        _ => Ok(()),
    }
}
