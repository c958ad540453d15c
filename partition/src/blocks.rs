//! The even division of a numbered range among ranks, which every rank can compute.

use std::ops::Range;

use bytemuck::Pod;

use crate::{Comm, Router};

/// `0..total` cut into consecutive blocks, one for each rank, whose lengths differ by at most one.
#[derive(Clone, Debug)]
pub struct Blocks {
    comm: Comm,
    total: u64,
}

impl Blocks {
    /// Divides `0..total` among the ranks of `comm`.
    pub fn new(comm: &Comm, total: u64) -> Self {
        Self { comm: comm.clone(), total }
    }

    /// The length of the whole range.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// This rank's block.
    pub fn range(&self) -> Range<u64> {
        self.start(self.comm.rank())..self.start(self.comm.rank() + 1)
    }

    fn start(&self, rank: usize) -> u64 {
        let ranks = self.comm.size() as u64;
        let rank = rank as u64;
        rank * (self.total / ranks) + rank.min(self.total % ranks)
    }

    /// The rank whose block has `index`.
    #[inline]
    pub fn holder(&self, index: u64) -> u32 {
        debug_assert!(index < self.total);
        let ranks = self.comm.size() as u64;
        if ranks == 1 {
            return 0;
        }
        let short = self.total / ranks;
        let long_blocks = self.total % ranks;
        if index < long_blocks * (short + 1) {
            (index / (short + 1)) as u32
        } else {
            ((index - long_blocks) / short) as u32
        }
    }

    /// Plans the delivery of one row for each of `indices` to the rank that holds that index, and
    /// gives the position in this rank's block of each row that will arrive here. Collective.
    pub fn route(&self, indices: &[u64]) -> (Router, Vec<usize>) {
        let holders: Vec<u32> = indices.iter().map(|&index| self.holder(index)).collect();
        let router = Router::new(&self.comm, &holders);
        let start = self.range().start;
        let arrivals = router.forward_borrowed(indices, 1);
        (router, arrivals.iter().map(|index| (index - start) as usize).collect())
    }

    /// Looks up `indices` in an array of which each rank holds its `block`. Collective.
    pub fn fetch<T: Pod>(&self, block: &[T], indices: &[u64]) -> Vec<T> {
        if self.comm.size() == 1 {
            return indices.iter().map(|&index| block[index as usize]).collect();
        }
        let (router, positions) = self.route(indices);
        let replies: Vec<T> = positions.iter().map(|&position| block[position]).collect();
        router.backward(&replies, 1)
    }
}
