//! Starts and ends MPI, with or without a launcher.

use otmesh::mpi::collective::SystemOperation;
use otmesh::mpi::environment::Universe;
use otmesh::mpi::topology::SimpleCommunicator;
use otmesh::mpi::traits::{Communicator as _, CommunicatorCollectives};
use otmesh::mpi::{self, Threading};
use otmesh::{Communicator, Output};

use super::launcher;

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
        launcher::prepare_lone_process();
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
