//! Gives fields their integrals back after a move along a curved boundary, where the two meshes leave slivers of each
//! other uncovered.

use partition::Comm;

/// For the fields of one call. A `weight` is that of a cell in the integral of a field.
pub(super) struct Restoration {
    /// This rank's part of each field's integral before the move.
    integrals: Vec<f64>,
    /// The least and the greatest that each value may become.
    pub room: [Vec<f64>; 2],
}

/// The sums over all cells that decide what becomes of one field.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Balance {
    lacking: f64,
    /// What the integral would gain if each value went to one end of its room, and the integral of its size there.
    gains: [f64; 2],
    sizes: [f64; 2],
}

impl Restoration {
    pub fn new(old: &[f64], width: usize, weight: impl Fn(usize, usize) -> f64) -> Self {
        let mut integrals = vec![0.0; width];
        for (cell, row) in old.chunks(width).enumerate() {
            (0..width).for_each(|field| integrals[field] += weight(cell, field) * row[field]);
        }
        Self { integrals, room: [old.to_vec(), old.to_vec()] }
    }

    /// Each value of a field goes the same share of the way to the end of its room. If that is not enough, all change in
    /// proportion to their size. Collective.
    pub fn restore(self, comm: &Comm, new: &mut [f64], weight: impl Fn(usize, usize) -> f64) {
        let Self { integrals, room } = self;
        let width = integrals.len();
        let mut balances: Vec<Balance> =
            integrals.into_iter().map(|lacking| Balance { lacking, ..Balance::default() }).collect();
        for (i, &value) in new.iter().enumerate() {
            let weight = weight(i / width, i % width);
            let balance = &mut balances[i % width];
            balance.lacking -= weight * value;
            for end in 0..2 {
                balance.gains[end] += weight * (room[end][i] - value);
                balance.sizes[end] += weight * room[end][i].abs();
            }
        }
        let balances: Vec<Balance> =
            bytemuck::pod_collect_to_vec(&comm.sum_slice::<f64>(bytemuck::cast_slice(&balances)));
        for (i, value) in new.iter_mut().enumerate() {
            let Balance { lacking, gains, sizes } = balances[i % width];
            let end = usize::from(lacking > 0.0);
            let farthest = room[end][i];
            if lacking.abs() < gains[end].abs() {
                *value = (*value + lacking / gains[end] * (farthest - *value)).clamp(room[0][i], room[1][i]);
            } else if sizes[end] > 0.0 {
                *value = farthest + (lacking - gains[end]) / sizes[end] * farthest.abs();
            }
        }
    }
}
