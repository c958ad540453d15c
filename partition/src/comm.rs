//! The communicator, its reductions and its counters.

use std::cell::{Cell, RefCell, RefMut};
use std::fmt;
use std::rc::Rc;
use std::time::Instant;

use mpi::collective::SystemOperation;
use mpi::raw::AsRaw;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Equivalence, Group as _, Root};

use crate::transfer::LONGEST_MESSAGE;
use crate::{EventLog, Traffic};

/// Open MPI makes a subgroup by ordinary messages, so their tag must be none of ours.
const SUBGROUP_TAG: i32 = 3;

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
    /// Whether it is only some of the ranks that the caller gave.
    is_subgroup: bool,
    /// Shared with its subgroups.
    event_log: Rc<RefCell<EventLog>>,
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

impl Comm {
    /// A group of this process alone. It makes no MPI call, so MPI need not be initialised.
    pub fn solo() -> Self {
        Self::wrap(None)
    }

    /// Whether MPI is initialised and not yet finalised.
    pub fn mpi_is_running() -> bool {
        let mut started = 0;
        let mut ended = 0;
        // SAFETY: MPI allows both calls at any time.
        unsafe {
            mpi::ffi::MPI_Initialized(&mut started);
            mpi::ffi::MPI_Finalized(&mut ended);
        }
        started != 0 && ended == 0
    }

    /// A private duplicate of the caller's communicator. Collective.
    pub fn duplicate(communicator: &impl Communicator) -> Self {
        let own = communicator.duplicate();
        // A duplicate inherits the caller's handler, and mpi4py's would let a failed call go unnoticed.
        // SAFETY: both handles are live.
        unsafe { mpi::ffi::MPI_Comm_set_errhandler(own.as_raw(), mpi::ffi::RSMPI_ERRORS_ARE_FATAL) };
        Self::wrap(Some(own))
    }

    /// The first so many `ranks`, for those among them. The others take no part, and go on at once.
    pub fn leading(&self, ranks: usize) -> Option<Self> {
        if ranks >= self.size() {
            return Some(self.clone());
        } else if self.rank() >= ranks {
            return None;
        }
        let create = |mpi: &SimpleCommunicator| {
            let members = mpi.group().include(&(0..ranks as i32).collect::<Vec<i32>>());
            self.event_log().traffic.subgroup_reductions += 1;
            self.wait(|| mpi.split_by_subgroup_with_tag(&members, SUBGROUP_TAG))
        };
        Some(Self(Rc::new(Group {
            mpi: self.mpi().filter(|_| ranks > 1).and_then(create),
            rank: self.rank(),
            size: ranks,
            ranks_on_node: self.ranks_on_node().min(ranks),
            is_subgroup: true,
            event_log: self.0.event_log.clone(),
            discoveries: Cell::default(),
        })))
    }

    /// Whether [`Comm::leading`] has left some ranks out of it.
    pub fn is_subgroup(&self) -> bool {
        self.0.is_subgroup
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
            is_subgroup: false,
            event_log: Rc::default(),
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

    /// Whether MPI, if it is in use, lets this process have threads that do not call it.
    pub fn allows_threads(&self) -> bool {
        self.0.mpi.is_none() || mpi::environment::threading_support() >= mpi::Threading::Funneled
    }

    /// The MPI communicator, if there is more than one rank to talk to.
    pub fn mpi(&self) -> Option<&SimpleCommunicator> {
        self.0.mpi.as_ref().filter(|_| self.size() > 1)
    }

    /// This rank's counters.
    pub fn traffic(&self) -> Traffic {
        self.event_log().traffic
    }

    /// This rank's records. Drop them before the next call.
    pub fn event_log(&self) -> RefMut<'_, EventLog> {
        self.0.event_log.borrow_mut()
    }

    /// Charges the time and the traffic of `work` to the phase `name`, and to any that enclose it.
    pub fn phase<T>(&self, name: &'static str, work: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let before = self.traffic();
        let result = work();
        let traffic = self.traffic() - before;
        self.event_log().record(name, start.elapsed(), traffic);
        result
    }

    pub(crate) fn count_message(&self, bytes: usize) {
        let traffic = &mut self.event_log().traffic;
        traffic.messages += 1;
        traffic.bytes += bytes as u64;
    }

    /// Counts the time of `call` as waiting.
    pub(crate) fn wait<T>(&self, call: impl FnOnce() -> T) -> T {
        let start = Instant::now();
        let result = call();
        self.event_log().traffic.waiting += start.elapsed();
        result
    }

    /// Counts an operation of all ranks, and makes the `call` if there are others.
    pub(crate) fn collective<T>(&self, call: impl FnOnce(&SimpleCommunicator) -> T) -> Option<T> {
        match self.is_subgroup() {
            true => self.event_log().traffic.subgroup_reductions += u64::from(self.size() > 1),
            false => self.event_log().traffic.reductions += 1,
        }
        self.mpi().map(|mpi| self.wait(|| call(mpi)))
    }

    /// The number of sparse discoveries before this one.
    pub(crate) fn next_discovery(&self) -> u64 {
        self.0.discoveries.replace(self.0.discoveries.get() + 1)
    }

    fn reduce<T: Equivalence>(&self, local: &[T], global: &mut [T], operation: SystemOperation) {
        self.event_log().traffic.reduction_bytes += size_of_val(global) as u64;
        self.collective(|mpi| mpi.all_reduce_into(local, global, operation));
    }

    /// Sums each of `values` over the ranks, in one reduction. Collective.
    pub fn sum<T: Equivalence + Copy, const N: usize>(&self, values: [T; N]) -> [T; N] {
        let mut totals = values;
        self.reduce(&values, &mut totals, SystemOperation::sum());
        totals
    }

    /// As [`Comm::sum`], for a length that is known only at run time. Collective.
    pub fn sum_slice<T: Equivalence + Copy>(&self, values: &[T]) -> Vec<T> {
        let mut totals = values.to_vec();
        self.reduce(values, &mut totals, SystemOperation::sum());
        totals
    }

    /// As [`Comm::max`], for a length that is known only at run time. Collective.
    pub fn max_slice<T: Equivalence + Copy>(&self, values: &[T]) -> Vec<T> {
        let mut largest = values.to_vec();
        self.reduce(values, &mut largest, SystemOperation::max());
        largest
    }

    /// The largest of each of `values` over the ranks. Ranks may disagree about a NaN. Collective.
    pub fn max<T: Equivalence + Copy, const N: usize>(&self, values: [T; N]) -> [T; N] {
        let mut largest = values;
        self.reduce(&values, &mut largest, SystemOperation::max());
        largest
    }

    /// The sum of `value` over the ranks before this one. Collective.
    pub(crate) fn sum_before(&self, value: u64) -> u64 {
        let mut sum = 0;
        self.event_log().traffic.reduction_bytes += size_of::<u64>() as u64;
        self.collective(|mpi| mpi.exclusive_scan_into(&value, &mut sum, SystemOperation::sum()));
        if self.rank() == 0 { 0 } else { sum }
    }

    /// Every rank's `values`, which must be equally many, in rank order. Collective; the result
    /// grows with the number of ranks.
    pub fn gather_all<T: Equivalence + Copy>(&self, values: &[T]) -> Vec<T> {
        let mut all = values.repeat(self.size());
        self.event_log().traffic.reduction_bytes += size_of_val(&all[..]) as u64;
        self.collective(|mpi| mpi.all_gather_into(values, &mut all[..]));
        all
    }

    /// The `bytes` of rank `root`. Collective.
    pub fn broadcast(&self, root: usize, mut bytes: Vec<u8>) -> Vec<u8> {
        self.collective(|mpi| {
            let root = mpi.process_at_rank(root as i32);
            let mut length = bytes.len() as u64;
            root.broadcast_into(&mut length);
            bytes.resize(length as usize, 0);
            // An empty slice makes no call, as Open MPI would take its address for MPI_IN_PLACE.
            bytes.chunks_mut(LONGEST_MESSAGE).for_each(|piece| root.broadcast_into(piece));
        });
        self.event_log().traffic.reduction_bytes += bytes.len() as u64;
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
