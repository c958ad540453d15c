//! The communicator, its reductions and its counters.

use std::cell::Cell;
use std::fmt;
use std::rc::Rc;

use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Equivalence, Root};

/// A group of ranks that work together. Clones are cheap and refer to the same group.
///
/// It cannot leave the thread that made it, so `MPI_THREAD_FUNNELED` is enough. Drop it, and all
/// that was built on it, before finalising MPI.
#[derive(Clone)]
pub struct Comm(Rc<Group>);

struct Group {
    /// `None` for a process on its own, which then needs no MPI at all.
    mpi: Option<SimpleCommunicator>,
    rank: usize,
    size: usize,
    ranks_on_node: usize,
    traffic: Cell<Traffic>,
    discoveries: Cell<u64>,
}

impl Drop for Group {
    fn drop(&mut self) {
        // A garbage collector may get here late, when freeing the communicator would abort the job.
        if self.mpi.is_some() && !Comm::mpi_is_running() {
            std::mem::forget(self.mpi.take());
        }
    }
}

/// What one rank has sent so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Operations that involve every rank. A lone rank counts them too.
    pub reductions: u64,
    /// Messages to single ranks.
    pub messages: u64,
    /// Bytes in those messages.
    pub bytes: u64,
}

impl Comm {
    /// A group of this process alone. It makes no MPI call, so MPI need not be initialised.
    pub fn solo() -> Self {
        Self::wrap(None)
    }

    /// Whether MPI is initialised and not yet finalised.
    pub fn mpi_is_running() -> bool {
        let (mut started, mut ended) = (0, 0);
        // SAFETY: MPI allows both calls at any time.
        unsafe {
            mpi::ffi::MPI_Initialized(&mut started);
            mpi::ffi::MPI_Finalized(&mut ended);
        }
        started != 0 && ended == 0
    }

    /// A private duplicate of the caller's communicator. Collective.
    pub fn duplicate(communicator: &impl Communicator) -> Self {
        Self::wrap(Some(communicator.duplicate()))
    }

    fn wrap(mpi: Option<SimpleCommunicator>) -> Self {
        let (rank, size, ranks_on_node) = match &mpi {
            Some(mpi) => (mpi.rank(), mpi.size(), mpi.split_shared(0).size()),
            None => (0, 1, 1),
        };
        Self(Rc::new(Group {
            mpi,
            rank: rank as usize,
            size: size as usize,
            ranks_on_node: ranks_on_node as usize,
            traffic: Cell::default(),
            discoveries: Cell::default(),
        }))
    }

    /// This rank's number, from 0.
    pub fn rank(&self) -> usize {
        self.0.rank
    }

    /// The number of ranks.
    pub fn size(&self) -> usize {
        self.0.size
    }

    /// The number of this group's ranks that share memory with this one, itself included.
    pub fn ranks_on_node(&self) -> usize {
        self.0.ranks_on_node
    }

    /// The MPI communicator, if there is more than one rank to talk to.
    pub fn mpi(&self) -> Option<&SimpleCommunicator> {
        self.0.mpi.as_ref().filter(|_| self.size() > 1)
    }

    /// This rank's counters.
    pub fn traffic(&self) -> Traffic {
        self.0.traffic.get()
    }

    pub(crate) fn count_message(&self, bytes: usize) {
        let mut traffic = self.traffic();
        traffic.messages += 1;
        traffic.bytes += bytes as u64;
        self.0.traffic.set(traffic);
    }

    /// Counts an operation of all ranks, and returns the communicator if it needs one.
    pub(crate) fn collective(&self) -> Option<&SimpleCommunicator> {
        let mut traffic = self.traffic();
        traffic.reductions += 1;
        self.0.traffic.set(traffic);
        self.mpi()
    }

    /// The number of sparse discoveries before this one.
    pub(crate) fn next_discovery(&self) -> u64 {
        self.0.discoveries.replace(self.0.discoveries.get() + 1)
    }

    fn reduce<T: Equivalence>(&self, local: &[T], global: &mut [T], operation: SystemOperation) {
        if let Some(mpi) = self.collective() {
            mpi.all_reduce_into(local, global, operation);
        }
    }

    /// Sums each of `values` over the ranks, in one reduction. Collective.
    pub fn sum<T: Equivalence + Copy, const N: usize>(&self, values: [T; N]) -> [T; N] {
        let mut totals = values;
        self.reduce(&values, &mut totals, SystemOperation::sum());
        totals
    }

    /// As [`Comm::sum`], for a length that is known only at run time. Collective.
    pub fn sum_slice(&self, values: &[f64]) -> Vec<f64> {
        let mut totals = values.to_vec();
        self.reduce(values, &mut totals, SystemOperation::sum());
        totals
    }

    /// The largest of each of `values` over the ranks. Ranks may disagree about a NaN. Collective.
    pub fn max<T: Equivalence + Copy, const N: usize>(&self, values: [T; N]) -> [T; N] {
        let mut largest = values;
        self.reduce(&values, &mut largest, SystemOperation::max());
        largest
    }

    /// Every rank's `values`, which must be equally many, in rank order. Collective; the result
    /// grows with the number of ranks.
    pub fn gather_all(&self, values: &[u64]) -> Vec<u64> {
        let mut all = values.repeat(self.size());
        if let Some(mpi) = self.collective() {
            mpi.all_gather_into(values, &mut all[..]);
        }
        all
    }

    /// The `bytes` of rank `root`. Collective.
    pub fn broadcast(&self, root: usize, mut bytes: Vec<u8>) -> Vec<u8> {
        if let Some(mpi) = self.collective() {
            let root = mpi.process_at_rank(root as i32);
            let mut length = bytes.len() as u64;
            root.broadcast_into(&mut length);
            bytes.resize(length as usize, 0);
            // Open MPI takes an empty slice's address for MPI_IN_PLACE.
            if !bytes.is_empty() {
                root.broadcast_into(&mut bytes[..]);
            }
        }
        bytes
    }

    /// The `message` of the lowest rank that has one. This is how an error reaches every rank.
    /// Collective.
    pub fn first_message(&self, message: Option<Vec<u8>>) -> Option<Vec<u8>> {
        let priority = if message.is_some() { self.size() - self.rank() } else { 0 };
        let [priority] = self.max([priority as u64]);
        let root = self.size() - priority as usize;
        (priority > 0).then(|| self.broadcast(root, message.unwrap_or_default()))
    }
}

impl fmt::Debug for Comm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Comm(rank {} of {})", self.rank(), self.size())
    }
}
