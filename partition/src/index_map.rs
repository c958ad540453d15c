//! One description of who owns what, for vertices, unknowns and every multigrid level.

use std::ops::AddAssign;
use std::rc::Rc;

use bytemuck::Pod;

use crate::router::pack;
use crate::transfer::{InFlight, Segment};
use crate::{Comm, Router};

/// A globally numbered set of which each rank owns a consecutive range and may see other ranks'
/// entries as ghosts, with the planned exchange that serves them.
///
/// Locally, owned entries are numbered first and ghosts after them. Arrays of owned and of ghost
/// values are kept apart, so that work on the first goes on while the second is in flight.
#[derive(Clone, Debug)]
pub struct IndexMap {
    comm: Comm,
    /// Rank `r` owns `starts[r]..starts[r + 1]`.
    starts: Rc<[u64]>,
    /// Global indices, ascending, and so grouped by owner.
    ghosts: Vec<u64>,
    ghosts_by_owner: Vec<Segment>,
    /// The owned entries that other ranks see, grouped by those ranks.
    shared: Vec<u32>,
    shared_by_reader: Vec<Segment>,
}

/// One rank's local and global indices.
#[derive(Clone, Copy, Debug)]
pub struct Numbering<'a> {
    start: u64,
    owned: usize,
    ghosts: &'a [u64],
}

impl Numbering<'_> {
    /// The global index of a local one.
    #[inline]
    pub fn global(self, local: u32) -> u64 {
        match (local as usize).checked_sub(self.owned) {
            None => self.start + u64::from(local),
            Some(ghost) => self.ghosts[ghost],
        }
    }

    /// The local index of a global one, which must be owned or a ghost.
    #[inline]
    pub fn local(self, global: u64) -> u32 {
        let offset = global.wrapping_sub(self.start);
        if offset < self.owned as u64 {
            return offset as u32;
        }
        (self.owned + self.ghosts.binary_search(&global).expect("the index is owned or a ghost")) as u32
    }
}

/// A halo exchange that has started.
#[must_use = "the values arrive only when the exchange is finished"]
pub struct Pending<T>(InFlight<T>);

impl<T: Pod> Pending<T> {
    /// Waits for the exchange and returns the rows that arrived.
    pub fn finish(self) -> Vec<T> {
        self.0.finish()
    }
}

impl IndexMap {
    /// Numbers `owned` entries on each rank, in rank order, with no ghosts. Collective.
    pub fn new(comm: &Comm, owned: usize) -> Self {
        let mut starts = vec![0];
        for count in comm.gather_all(&[u32::try_from(owned).expect("local indices are 32-bit")]) {
            starts.push(starts[starts.len() - 1] + u64::from(count));
        }
        Self::without_ghosts(comm, starts.into())
    }

    fn without_ghosts(comm: &Comm, starts: Rc<[u64]>) -> Self {
        Self {
            comm: comm.clone(),
            starts,
            ghosts: Vec::new(),
            ghosts_by_owner: Vec::new(),
            shared: Vec::new(),
            shared_by_reader: Vec::new(),
        }
    }

    /// The same entries, with those of `needed` that this rank does not own as its ghosts.
    /// `needed` holds global indices in any order, repeats allowed. Collective.
    pub fn with_ghosts(&self, needed: impl IntoIterator<Item = u64>) -> Self {
        let ghosts = self.ghosts_among(needed);
        let owners: Vec<u32> = ghosts.iter().map(|&ghost| self.owner(ghost)).collect();
        let router = Router::new(&self.comm, &owners);
        let shared = router.forward(&ghosts, 1).iter().map(|index| (index - self.start()) as u32).collect();
        Self {
            comm: self.comm.clone(),
            starts: self.starts.clone(),
            ghosts,
            ghosts_by_owner: router.sends,
            shared,
            shared_by_reader: router.receives,
        }
    }

    /// Those of `needed` that this rank does not own, ascending and each once.
    pub fn ghosts_among(&self, needed: impl IntoIterator<Item = u64>) -> Vec<u64> {
        let own = self.start()..self.start() + self.owned() as u64;
        let mut ghosts: Vec<u64> = needed.into_iter().filter(|index| !own.contains(index)).collect();
        ghosts.sort_unstable();
        ghosts.dedup();
        ghosts
    }

    /// The same global numbering on fewer ranks: consecutive ranks pool their entries on the first
    /// of them until it has `at_least` many. There are no ghosts. Needs no communication.
    pub fn gathered(&self, at_least: u64) -> Self {
        let mut starts = self.starts.to_vec();
        let mut leader = 0;
        while leader < self.comm.size() {
            let enough = starts[leader] + at_least.max(1);
            let mut next = leader + starts[leader..].partition_point(|&start| start < enough);
            if next > self.comm.size() || self.total() - starts[next] < at_least / 2 {
                next = self.comm.size();
            }
            let end = starts[next];
            starts[leader + 1..next].fill(end);
            leader = next;
        }
        Self::without_ghosts(&self.comm, starts.into())
    }

    /// The communicator.
    pub fn comm(&self) -> &Comm {
        &self.comm
    }

    /// The number of entries on all ranks together.
    pub fn total(&self) -> u64 {
        self.starts[self.comm.size()]
    }

    /// The global index of this rank's first entry.
    #[inline]
    pub fn start(&self) -> u64 {
        self.starts[self.comm.rank()]
    }

    /// The number of entries that this rank owns.
    #[inline]
    pub fn owned(&self) -> usize {
        (self.starts[self.comm.rank() + 1] - self.start()) as usize
    }

    /// The number of entries that this rank sees: owned ones and ghosts.
    pub fn owned_and_ghosts(&self) -> usize {
        self.owned() + self.ghosts.len()
    }

    /// The global indices of the ghosts, ascending.
    pub fn ghosts(&self) -> &[u64] {
        &self.ghosts
    }

    /// The number of ranks that this one exchanges values with.
    pub fn neighbours(&self) -> usize {
        let only_reads =
            |reader: &&Segment| self.ghosts_by_owner.binary_search_by_key(&reader.rank, |owner| owner.rank).is_err();
        self.ghosts_by_owner.len() + self.shared_by_reader.iter().filter(only_reads).count()
    }

    /// The rank that owns a global index.
    pub fn owner(&self, global: u64) -> u32 {
        (self.starts.partition_point(|&start| start <= global) - 1) as u32
    }

    /// The translation between local and global indices, which threads can share.
    #[inline]
    pub fn numbering(&self) -> Numbering<'_> {
        self.numbering_with(&self.ghosts)
    }

    /// The same for other `ghosts`, whose values will never be exchanged. They come from [`IndexMap::ghosts_among`].
    #[inline]
    pub fn numbering_with<'a>(&self, ghosts: &'a [u64]) -> Numbering<'a> {
        Numbering { start: self.start(), owned: self.owned(), ghosts }
    }

    /// The global index of a local one.
    #[inline]
    pub fn global(&self, local: u32) -> u64 {
        self.numbering().global(local)
    }

    /// The local index of a global one, which must be owned or a ghost.
    #[inline]
    pub fn local(&self, global: u64) -> u32 {
        self.numbering().local(global)
    }

    /// Each `(rank, owned entry)` for which that rank sees the entry as a ghost, ascending.
    pub fn readers(&self) -> impl Iterator<Item = (u32, u32)> {
        let entries = |reader: &Segment| {
            let rank = reader.rank as u32;
            self.shared[reader.rows.clone()].iter().map(move |&entry| (rank, entry))
        };
        self.shared_by_reader.iter().flat_map(entries)
    }

    /// Plans to send rows to `owners`, each of which owns one of this rank's ghosts. Collective among neighbours.
    pub fn route_to_owners(&self, owners: &[u32]) -> Router {
        Router::between(&self.comm, owners, &self.ghosts_by_owner, &self.shared_by_reader)
    }

    /// Plans to send rows to `readers`, each of which is among [`IndexMap::readers`]. Collective among neighbours.
    pub fn route_to_readers(&self, readers: &[u32]) -> Router {
        Router::between(&self.comm, readers, &self.shared_by_reader, &self.ghosts_by_owner)
    }

    /// Starts to fetch the ghosts' rows from their owners, given this rank's `owned` rows of
    /// `width` values. Collective, but it talks to neighbours only.
    pub fn start_scatter_forward<T: Pod>(&self, owned: &[T], width: usize) -> Pending<T> {
        assert_eq!(owned.len(), self.owned() * width, "one row for each owned entry");
        let outgoing = pack(owned, width, &self.shared);
        Pending(InFlight::start(&self.comm, outgoing, width, &self.shared_by_reader, &self.ghosts_by_owner))
    }

    /// Appends the ghosts' values to the `owned` ones. Collective among neighbours.
    pub fn append_ghosts<T: Pod>(&self, mut owned: Vec<T>) -> Vec<T> {
        let ghosts = self.start_scatter_forward(&owned, 1).finish();
        owned.extend(ghosts);
        owned
    }

    /// Starts to send the `ghosts`' rows to their owners. Collective among neighbours.
    pub fn start_scatter_reverse<T: Pod>(&self, ghosts: Vec<T>, width: usize) -> Pending<T> {
        Pending(InFlight::start(&self.comm, ghosts, width, &self.ghosts_by_owner, &self.shared_by_reader))
    }

    /// Adds what [`IndexMap::start_scatter_reverse`] brings to the `owned` rows.
    pub fn finish_scatter_reverse<T: Pod + AddAssign>(&self, pending: Pending<T>, owned: &mut [T], width: usize) {
        for (&row, values) in self.shared.iter().zip(pending.finish().chunks_exact(width)) {
            for (total, &value) in owned[row as usize * width..][..width].iter_mut().zip(values) {
                *total += value;
            }
        }
    }
}
