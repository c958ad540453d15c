//! The group of ranks, as callers see it.

use partition::Comm;

/// The ranks that move one mesh together. Clones are cheap and refer to the same group.
///
/// Only the thread that made it calls MPI, so `MPI_THREAD_FUNNELED` is enough. Drop it, and all that
/// was built on it, before finalising MPI.
#[derive(Clone, Debug)]
pub struct Communicator(pub(crate) Comm);

impl Communicator {
    /// This process alone. It makes no MPI call, so MPI need not be initialised.
    pub fn solo() -> Self {
        Self(Comm::solo())
    }

    /// Works on a private duplicate of `communicator`. Collective.
    pub fn from_mpi(communicator: &impl mpi::traits::Communicator) -> Self {
        Self(Comm::duplicate(communicator))
    }

    /// This rank's number, from 0.
    pub fn rank(&self) -> usize {
        self.0.rank()
    }

    /// The number of ranks.
    pub fn size(&self) -> usize {
        self.0.size()
    }

    /// How many operations have involved all ranks so far. A lone rank counts them too.
    pub fn reductions(&self) -> u64 {
        self.0.traffic().reductions
    }
}
