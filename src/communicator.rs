//! The group of ranks, as callers see it.

use mpi::ffi;
use mpi::raw::FromRaw;
use mpi::topology::SimpleCommunicator;
use partition::Comm;

use crate::error::{agree, agree_on_call};
use crate::{Error, Result};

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

    /// As [`Communicator::from_mpi`], from the integer by which Fortran knows a communicator: what
    /// `MPI_Comm_c2f` and mpi4py's `py2f` return. Collective.
    ///
    /// # Safety
    ///
    /// `handle` must be that of a communicator that has not been freed, or of `MPI_COMM_NULL`.
    pub unsafe fn from_fortran(handle: i32) -> Result<Self> {
        if !Comm::mpi_is_running() {
            return Err(Error::input("MPI is not running; call MPI_Init first, and MPI_Finalize last"));
        }
        // SAFETY: the caller vouches for the handle. The duplicate is ours to free, and theirs is not touched.
        unsafe {
            let theirs = ffi::RSMPI_Comm_f2c(handle);
            let mut ours = ffi::RSMPI_COMM_NULL;
            let mut between_groups = 0;
            // Open MPI answers an unknown handle with a null pointer.
            if theirs == ours || theirs == std::mem::zeroed() {
                return Err(Error::input(format!(
                    "the communicator is MPI_COMM_NULL, or none at all (handle {handle}); only its own ranks may call"
                )));
            }
            ffi::MPI_Comm_test_inter(theirs, &mut between_groups);
            if between_groups != 0 {
                return Err(Error::input(
                    "the communicator joins two groups; give one that holds the mesh's ranks alone",
                ));
            }
            ffi::MPI_Comm_dup(theirs, &mut ours);
            Ok(Self::from_mpi(&SimpleCommunicator::from_raw(ours)))
        }
    }

    /// Gives every rank the error of the lowest rank that has one, so that none goes on to wait for
    /// the others. Collective.
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        agree(&self.0, result)
    }

    /// Refuses, on every rank, a `description` of a call that is not the same on all. The message names the first line
    /// that differs. Collective.
    pub fn check_same(&self, description: &str) -> Result<()> {
        agree_on_call(&self.0, description, Ok(()))
    }

    /// Aborts the job if there are other ranks, and otherwise returns. This is for a rank that cannot go
    /// on, as after a panic, while the others may be waiting for it.
    pub fn abort_others(&self) {
        if let Some(mpi) = self.0.mpi() {
            mpi::traits::Communicator::abort(mpi, 1);
        }
    }

    /// This rank's number, from 0.
    pub fn rank(&self) -> usize {
        self.0.rank()
    }

    /// The number of ranks.
    pub fn size(&self) -> usize {
        self.0.size()
    }

    /// Runs `work`, and charges this rank's time and messages to the phase `name` of the
    /// [`Profile`](crate::Profile). Phases may lie within others.
    pub fn phase<T>(&self, name: &'static str, work: impl FnOnce() -> T) -> T {
        self.0.phase(name, work)
    }

    /// How many operations have involved all ranks so far. A lone rank counts them too.
    pub fn reductions(&self) -> u64 {
        self.0.traffic().reductions
    }

    /// How many messages this rank has sent to single others so far.
    pub fn messages(&self) -> u64 {
        self.0.traffic().messages
    }
}
