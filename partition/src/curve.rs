//! Deals cells out along a space-filling curve, at a cost to each rank that does not grow with their number.

use crate::{Comm, mix};

/// The cells are counted between this many places on the curve.
const KNOTS: usize = 1024;

/// A rank for each of this rank's places on the `curve`, such that ranks get consecutive and roughly equal pieces. Also
/// returns the number of all ranks' places. Collective.
pub(crate) fn deal_along_curve(comm: &Comm, curve: &[u64]) -> (Vec<u32>, u64) {
    // Each knot is at a cell of some rank, and the last is at the end.
    let draw = |knot: usize| match knot * comm.size() / KNOTS == comm.rank() && !curve.is_empty() {
        true => curve[(mix(&[knot as u64]) % curve.len() as u64) as usize],
        false => 0,
    };
    let own: Vec<u64> = (0..KNOTS).map(draw).chain([curve.iter().copied().max().unwrap_or(0)]).collect();
    let mut knots = comm.max_slice(&own);
    knots.sort_unstable();
    let intervals: Vec<u16> = curve.iter().map(|place| knots.partition_point(|knot| knot < place) as u16).collect();
    let mut ends = vec![0_u64; knots.len()];
    intervals.iter().for_each(|&interval| ends[usize::from(interval)] += 1);
    let mut ends = comm.sum_slice(&ends);
    (1..ends.len()).for_each(|interval| ends[interval] += ends[interval - 1]);
    let total = ends[KNOTS];

    // Between two knots the cells are taken to lie evenly.
    let rank = |(&place, interval): (&u64, u16)| {
        let k = usize::from(interval);
        let (low, before) = if k == 0 { (0, 0) } else { (knots[k - 1], ends[k - 1]) };
        let share = (place - low) as f64 / (knots[k] - low).max(1) as f64;
        let position = before as f64 + share * (ends[k] - before) as f64;
        ((position / total as f64 * comm.size() as f64) as usize).min(comm.size() - 1) as u32
    };
    (curve.iter().zip(intervals).map(rank).collect(), total)
}
