//! A rank's threads. The caller takes a share of each job, and is the only one to call MPI.

use std::ops::Range;
use std::sync::Arc;

use partition::Comm;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::simd::Isa;
use crate::setting::THREADS;
use crate::{Error, Result};

/// Waking a thread costs about as much as streaming this many numbers.
const WORK_PER_THREAD: usize = 1 << 15;

const MOST_THREADS: usize = 1024;

/// The threads and the instruction set that a rank computes with.
#[derive(Clone, Debug)]
pub(crate) struct Cores {
    /// The threads beside the caller's.
    helpers: Option<Arc<ThreadPool>>,
    pub isa: Isa,
}

/// Piece `index` of `0..length`, cut into `pieces` that are nearly equal.
pub(crate) fn even_piece(length: usize, pieces: usize, index: usize) -> Range<usize> {
    length * index / pieces..length * (index + 1) / pieces
}

impl Cores {
    pub fn new(threads: usize) -> Result<Self> {
        if !(1..=MOST_THREADS).contains(&threads) {
            return Err(Error::input(format!("{THREADS} is {threads}; it must be from 1 to {MOST_THREADS}")));
        }
        let start = || ThreadPoolBuilder::new().num_threads(threads - 1).build().map(Arc::new);
        let refused = |error| Error::input(format!("cannot start {threads} threads ({error}); lower {THREADS}"));
        let helpers = (threads > 1).then(start).transpose().map_err(refused)?;
        Ok(Self { helpers, isa: Isa::available()[0] })
    }

    pub fn single() -> Self {
        Self { helpers: None, isa: Isa::available()[0] }
    }

    /// This rank's share of the node's cores: those that it is bound to, or fewer if other ranks
    /// may use them too.
    pub fn fair_share(comm: &Comm) -> usize {
        if !comm.allows_threads() {
            return 1;
        }
        let allowed = std::thread::available_parallelism().map_or(1, usize::from);
        // SAFETY: `sysconf` only reads a system setting.
        let online = usize::try_from(unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) }).unwrap_or(allowed);
        let ranks = comm.ranks_on_node();
        // Sets that cannot all fit side by side overlap; assume that they do so evenly.
        let sets = (online / allowed).max(1);
        let sharers = if allowed == 1 { 1 } else { ranks.div_ceil(sets) };
        (allowed / sharers).clamp(1, MOST_THREADS)
    }

    pub fn threads(&self) -> usize {
        1 + self.helpers.as_ref().map_or(0, |pool| pool.current_num_threads())
    }

    /// How many threads are worth waking for a job that touches `work` numbers.
    pub fn pieces(&self, work: usize) -> usize {
        (work / WORK_PER_THREAD).clamp(1, self.threads())
    }

    /// Runs `work` on each of `jobs` at once.
    pub fn run<J: Send>(&self, mut jobs: impl ExactSizeIterator<Item = J>, work: impl Fn(J) + Sync) {
        let Some(pool) = self.helpers.as_ref().filter(|_| jobs.len() > 1) else {
            return jobs.for_each(work);
        };
        pool.in_place_scope(|scope| {
            let own = jobs.next();
            let work = &work;
            jobs.for_each(|job| scope.spawn(move |_| work(job)));
            own.into_iter().for_each(work);
        });
    }

    /// Runs two jobs, at once if each touches enough numbers, `work`, to be worth a thread.
    pub fn join<A: Send, B: Send>(
        &self,
        work: usize,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        let Some(pool) = self.helpers.as_ref().filter(|_| work > WORK_PER_THREAD) else { return (first(), second()) };
        let mut other = None;
        let own = pool.in_place_scope(|scope| {
            scope.spawn(|_| other = Some(second()));
            first()
        });
        (own, other.expect("the scope waits for it"))
    }

    /// Cuts `0..length` among the threads and collects their results in order. Each index stands
    /// for `cost` numbers touched.
    pub fn map<R: Send>(&self, length: usize, cost: usize, work: impl Fn(Range<usize>) -> R + Sync) -> Vec<R> {
        let pieces = self.pieces(length * cost);
        let mut results: Vec<Option<R>> = (0..pieces).map(|_| None).collect();
        self.run(results.iter_mut().enumerate(), |(piece, result)| {
            *result = Some(work(even_piece(length, pieces, piece)))
        });
        results.into_iter().flatten().collect()
    }

    /// Cuts the equally long `arrays` alike among the threads. `work` gets a range of indices and
    /// those parts of the arrays.
    pub fn update<T: Send, const ARRAYS: usize>(
        &self,
        mut arrays: [&mut [T]; ARRAYS],
        cost: usize,
        work: impl Fn(Range<usize>, [&mut [T]; ARRAYS]) + Sync,
    ) {
        let length = arrays[0].len();
        let pieces = self.pieces(length * cost);
        let jobs = (0..pieces).map(|piece| {
            let range = even_piece(length, pieces, piece);
            let parts = arrays.each_mut().map(|rest| rest.split_off_mut(..range.len()).expect("equal lengths"));
            (range, parts)
        });
        self.run(jobs, |(range, parts)| work(range, parts));
    }
}
