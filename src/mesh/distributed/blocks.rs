//! Arrays of which each rank holds a slice. Everything here is collective.

use bytemuck::Pod;
use partition::{Blocks, Comm, IndexMap, Router, mix};
use rustc_hash::FxHashMap;

/// Where this rank's `count` entries start when all are laid end to end, and how many there are in all.
pub(crate) fn position(comm: &Comm, count: usize) -> (u64, u64) {
    let numbering = IndexMap::new(comm, count);
    (numbering.start(), numbering.total())
}

/// This rank's block of an array, given every rank's `values` at their `indices`.
pub(crate) fn into_block<T: Pod>(blocks: &Blocks, indices: &[u64], values: &[T], absent: T) -> Vec<T> {
    let (router, positions) = blocks.route(indices);
    let mut block = vec![absent; blocks.range().count()];
    positions
        .into_iter()
        .zip(&*router.forward_borrowed(values, 1))
        .for_each(|(position, &value)| block[position] = value);
    block
}

/// The value for each of `wanted` among all ranks' `[key, value]` entries.
pub(crate) fn look_up(comm: &Comm, entries: &[[u64; 2]], wanted: &[u64]) -> Vec<Option<u64>> {
    let holder = |key: u64| (mix(&[key]) % comm.size() as u64) as u32;
    let homes: Vec<u32> = entries.iter().map(|entry| holder(entry[0])).collect();
    let known: FxHashMap<u64, u64> =
        Router::new(comm, &homes).forward(entries, 1).into_iter().map(|[key, value]| (key, value)).collect();
    let router = Router::new(comm, &wanted.iter().map(|&key| holder(key)).collect::<Vec<_>>());
    let replies: Vec<u64> = router.forward(wanted, 1).iter().map(|key| *known.get(key).unwrap_or(&u64::MAX)).collect();
    router.backward(&replies, 1).into_iter().map(|value| (value != u64::MAX).then_some(value)).collect()
}

/// This rank's block, as a range of positions in a file's variable.
pub(crate) fn rows(blocks: &Blocks) -> std::ops::Range<usize> {
    blocks.range().start as usize..blocks.range().end as usize
}
