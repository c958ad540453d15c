//! Migration: rows go to ranks that do not know that they are coming, and replies come back.

use std::borrow::Cow;

use bytemuck::Pod;
use mpi::request::scope;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};

use crate::Comm;
use crate::transfer::{InFlight, Segment, row_count, segments};

/// A plan that carries each of this rank's rows to a rank of its choice, as often as needed.
///
/// Rows arrive ordered by the sender's rank, and then in the sender's order.
pub struct Router {
    comm: Comm,
    /// This rank's rows, sorted by destination. None if they are so already.
    order: Option<Vec<u32>>,
    pub(crate) sends: Vec<Segment>,
    pub(crate) receives: Vec<Segment>,
}

impl Router {
    /// Plans to send row `i` to rank `destinations[i]`. Collective. Only ranks with rows for each
    /// other exchange messages.
    pub fn new(comm: &Comm, destinations: &[u32]) -> Self {
        let discover = |sends: &[Segment]| comm.collective(|mpi| discover_senders(comm, mpi, sends));
        Self::planned(comm, destinations, |sends| discover(sends).unwrap_or_else(|| sends.to_vec()))
    }

    /// The same when the destinations are among the ranks of `targets`, and only those of `sources` send here. Those tell
    /// each other their counts, so it takes no operation of all ranks.
    pub(crate) fn between(comm: &Comm, destinations: &[u32], targets: &[Segment], sources: &[Segment]) -> Self {
        Self::planned(comm, destinations, |sends| {
            let one_each = |ranks: &[Segment]| segments(ranks.iter().map(|segment| (segment.rank, 1)));
            let count = |target: &Segment| {
                sends.binary_search_by_key(&target.rank, |send| send.rank).map_or(0, |found| sends[found].rows.len())
            };
            let counts =
                InFlight::start(comm, targets.iter().map(count).collect(), 1, &one_each(targets), &one_each(sources));
            segments(sources.iter().map(|source| source.rank).zip(counts.finish()).filter(|&(_, count)| count > 0))
        })
    }

    fn planned(comm: &Comm, destinations: &[u32], find_receives: impl FnOnce(&[Segment]) -> Vec<Segment>) -> Self {
        let destination = |row: &u32| destinations[*row as usize];
        let rows = u32::try_from(destinations.len()).expect("local indices are 32-bit");
        let order = (!destinations.is_sorted()).then(|| {
            let mut order: Vec<u32> = (0..rows).collect();
            order.sort_by_key(destination);
            order
        });
        let sorted = order.as_ref().map(|order| order.iter().map(destination).collect::<Vec<u32>>());
        let runs = sorted.as_deref().unwrap_or(destinations).chunk_by(|a, b| a == b);
        let sends = segments(runs.map(|run| (run[0] as usize, run.len())));
        let receives = find_receives(&sends);
        Self { comm: comm.clone(), order, sends, receives }
    }

    /// The number of rows that arrive here.
    pub fn arrivals(&self) -> usize {
        row_count(&self.receives)
    }

    /// Delivers `rows`, of `width` values each, and returns those that arrive here. Collective.
    pub fn forward<T: Pod>(&self, rows: &[T], width: usize) -> Vec<T> {
        assert_eq!(rows.len(), row_count(&self.sends) * width, "one row for each destination");
        let outgoing = self.order.as_ref().map_or_else(|| rows.to_vec(), |order| pack(rows, width, order));
        InFlight::start(&self.comm, outgoing, width, &self.sends, &self.receives).finish()
    }

    /// As [`Router::forward`], but rows that stay where they are, as on a single rank, are not copied.
    pub fn forward_borrowed<'a, T: Pod>(&self, rows: &'a [T], width: usize) -> Cow<'a, [T]> {
        if self.comm.size() == 1 { Cow::Borrowed(rows) } else { Cow::Owned(self.forward(rows, width)) }
    }

    /// Returns a reply for each arrival to its sender, who gets them in its own order. Collective.
    pub fn backward<T: Pod>(&self, replies: &[T], width: usize) -> Vec<T> {
        let incoming = InFlight::start(&self.comm, replies.to_vec(), width, &self.receives, &self.sends).finish();
        let Some(order) = &self.order else { return incoming };
        let mut rows = vec![T::zeroed(); incoming.len()];
        for (&row, reply) in order.iter().zip(incoming.chunks_exact(width)) {
            rows[row as usize * width..][..width].copy_from_slice(reply);
        }
        rows
    }
}

/// Copies the `chosen` rows into one buffer.
pub(crate) fn pack<T: Copy>(rows: &[T], width: usize, chosen: &[u32]) -> Vec<T> {
    if width == 1 {
        return chosen.iter().map(|&row| rows[row as usize]).collect();
    }
    let mut packed = Vec::with_capacity(chosen.len() * width);
    for &row in chosen {
        packed.extend_from_slice(&rows[row as usize * width..][..width]);
    }
    packed
}

/// Tells each destination how many rows to expect, by non-blocking consensus: a synchronous send
/// completes only once it is received, so a rank joins a barrier when its own have completed, and
/// listens until the barrier shows that everyone's have.
fn discover_senders(comm: &Comm, mpi: &SimpleCommunicator, sends: &[Segment]) -> Vec<Segment> {
    // A rank can be one discovery ahead of another, but never two.
    let tag = 1 + (comm.next_discovery() % 2) as i32;
    let counts: Vec<u64> = sends.iter().map(|send| send.rows.len() as u64).collect();
    let mut senders = Vec::new();
    let mut listen = || {
        while let Some((message, status)) = mpi.any_process().immediate_matched_probe_with_tag(tag) {
            let (count, _) = message.matched_receive::<u64>();
            senders.push((status.source_rank() as usize, count as usize));
        }
    };
    scope(|scope| {
        let start = |(send, count): (&Segment, _)| {
            comm.count_message(size_of::<u64>());
            mpi.process_at_rank(send.rank as i32).immediate_synchronous_send_with_tag(scope, count, tag)
        };
        let requests: Vec<_> = sends.iter().zip(&counts).map(start).collect();
        for mut request in requests {
            while let Err(unfinished) = request.test() {
                request = unfinished;
                listen();
            }
        }
    });
    let mut barrier = mpi.immediate_barrier();
    while let Err(unfinished) = barrier.test() {
        barrier = unfinished;
        listen();
    }
    senders.sort_unstable();
    segments(senders)
}
