//! Carries fields between two positions of one mesh.
//!
//! A remap is planned once for each step, on the solver's mesh, and the plan goes to the host's ranks. There it needs only
//! a halo of the host's own arrays, and works on eight fields at a time, one in each SIMD lane.

mod cells;
mod neighbours;
mod nodes;
mod overlaps;
mod restoration;

pub(super) use cells::CellRemap;
pub(super) use neighbours::Neighbours;
pub(super) use nodes::NodeRemap;

use std::array::from_fn;

use crate::compute::simd::{LANES, Lanes};

/// The field in each lane.
type Columns = [usize; LANES];

/// All of `width` fields. The last fills the lanes that are left over.
fn column_groups(width: usize) -> impl Iterator<Item = Columns> {
    (0..width).step_by(LANES).map(move |first| from_fn(|lane| (first + lane).min(width - 1)))
}

/// Copies some `columns` of the host's own rows, and then of the halo's, into `block`.
fn gather(rows: [&[f64]; 2], width: usize, columns: Columns, block: &mut Vec<Lanes>) {
    block.clear();
    for rows in rows {
        block.extend(rows.chunks_exact(width).map(|row| Lanes(columns.map(|column| row[column]))));
    }
}

/// The inverse of [`gather`], for the host's own rows.
fn scatter(block: impl Iterator<Item = Lanes>, width: usize, columns: Columns, rows: &mut [f64]) {
    for (row, lanes) in rows.chunks_exact_mut(width).zip(block) {
        columns.iter().zip(lanes.0).for_each(|(&column, value)| row[column] = value);
    }
}
