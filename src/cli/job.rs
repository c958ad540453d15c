//! Starts and ends MPI, with or without a launcher.

use std::env;

use otmesh::mpi::collective::SystemOperation;
use otmesh::mpi::environment::Universe;
use otmesh::mpi::topology::SimpleCommunicator;
use otmesh::mpi::traits::{Communicator as _, CommunicatorCollectives};
use otmesh::mpi::{self, Threading};
use otmesh::{Communicator, Output};

/// Dropping it finalises MPI, which waits for every rank.
pub struct Job {
    pub comm: Communicator,
    /// Whether MPI lets this process have threads that do not call it.
    pub allows_threads: bool,
    universe: Universe,
}

impl Job {
    /// Call it before any thread is started.
    pub fn start() -> Self {
        if !["OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "PMI_FD"].iter().any(|name| env::var_os(name).is_some()) {
            // On its own, Open MPI would start a daemon, which needs ssh, and probe the network.
            for (name, value) in
                [("OMPI_MCA_ess_singleton_isolated", "1"), ("OMPI_MCA_pml", "ob1"), ("OMPI_MCA_btl", "self")]
            {
                if env::var_os(name).is_none() {
                    // SAFETY: there is no other thread yet to read the environment.
                    unsafe { env::set_var(name, value) };
                }
            }
        }
        let (universe, granted) = mpi::initialize_with_threading(Threading::Funneled).expect("MPI starts once");
        // Unwinding would finalise MPI on this rank, and wait for ever for the others.
        let report = std::panic::take_hook();
        let main = std::thread::current().id();
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            Output::discard_unfinished();
            if std::thread::current().id() != main {
                // Only the main thread may call MPI. The launcher will end the other ranks.
                signal_hook::low_level::exit(super::FAILURE.into());
            }
            SimpleCommunicator::world().abort(super::FAILURE.into());
        }));
        Self {
            comm: Communicator::from_mpi(&universe.world()),
            allows_threads: granted >= Threading::Funneled,
            universe,
        }
    }

    /// The largest of each of `values` over the ranks. Collective.
    pub fn largest<const N: usize>(&self, values: [f64; N]) -> [f64; N] {
        let mut largest = values;
        self.universe.world().all_reduce_into(&values[..], &mut largest[..], SystemOperation::max());
        largest
    }
}
