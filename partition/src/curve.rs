//! Divides cells by their place on a space-filling curve, which needs no graph and no serial step.

use crate::{Comm, IndexMap, Router, mix};

/// Uneven pieces will do for counting along the curve, and every rank must sort all ranks' samples.
const SAMPLES_PER_RANK: u64 = 8;

/// The rank for each cell when the curve is cut into equal pieces of `at_least` so many cells, which
/// go to the first ranks. The cut is longer than METIS's, but quick to find. Collective.
pub fn cut_curve(comm: &Comm, curve: &[u64], at_least: u64) -> Vec<u32> {
    if comm.size() == 1 {
        return vec![0; curve.len()];
    }
    let router = Router::new(comm, &deal_along_curve(comm, curve, SAMPLES_PER_RANK));
    let mut order: Vec<(u64, usize)> = router.forward(curve, 1).into_iter().zip(0..).collect();
    order.sort_unstable();
    let numbering = IndexMap::new(comm, order.len());
    let pieces = (numbering.total() / at_least.max(1)).clamp(1, comm.size() as u64);
    let mut ranks = vec![0; order.len()];
    for ((_, cell), position) in order.into_iter().zip(numbering.start()..) {
        ranks[cell] = (position * pieces / numbering.total()) as u32;
    }
    router.backward(&ranks, 1)
}

/// Cuts the curve into roughly equal pieces at quantiles of so many `samples` from each rank. Collective.
pub(crate) fn deal_along_curve(comm: &Comm, curve: &[u64], samples: u64) -> Vec<u32> {
    const NO_CELL: u64 = u64::MAX;
    let sample = |i| match curve.len() as u64 {
        0 => NO_CELL,
        cells => curve[(mix(&[comm.rank() as u64, i]) % cells) as usize],
    };
    let mut samples = comm.gather_all(&(0..samples).map(sample).collect::<Vec<_>>());
    samples.retain(|&place| place != NO_CELL);
    samples.sort_unstable();
    let cut = |rank| samples.get(rank * samples.len() / comm.size()).copied();
    let cuts: Vec<u64> = (1..comm.size()).filter_map(cut).collect();
    curve.iter().map(|place| cuts.partition_point(|cut| cut <= place) as u32).collect()
}
