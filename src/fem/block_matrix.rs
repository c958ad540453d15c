//! Sparse matrices with several values in each entry, on the quadratic space.
//!
//! Each rank sums its own cells and no others, so it has a part of each row that it can see. A product
//! fetches the ghosts' values, and returns the sums of the ghost rows to their owners.

use bytemuck::zeroed_vec;

use super::Space;
use super::dofmap::Incidence;
use crate::compute::simd::{LANES, Lanes, vectorized};
use crate::linalg::Csr;

/// The entries of a batch's cell matrices, by rows.
pub(crate) type CellMatrices<const BLOCK: usize> = [[Lanes; BLOCK]];

/// Cell matrices are made for this many batches at a time.
const BATCHES_PER_ROUND: usize = 64;

/// Which unknowns share a cell on this rank.
pub(crate) struct Pattern {
    rows: Csr,
    /// The position in `rows` of each entry of each cell's matrix.
    places: Vec<u32>,
}

impl Pattern {
    pub fn new(space: &Space) -> Self {
        let map = &space.cell_dofs;
        let cells = space.mesh.part().cells.len();
        let visible = space.dofs.owned_and_ghosts();
        let rows = Incidence::new(map, cells, visible).sum(&space.vectors.cores, map, |_, _, _| 0.0);
        let place = |entry: usize| {
            let cell = entry / map.nodes.pow(2);
            let a = entry / map.nodes % map.nodes;
            let b = entry % map.nodes;
            let row = rows.entries(map.index(cell, a) as usize);
            (row.start + rows.columns()[row].iter().position(|&j| j == map.index(cell, b)).expect("a cell joins them"))
                as u32
        };
        Self { places: (0..cells * map.nodes.pow(2)).map(place).collect(), rows }
    }

    /// Sums the matrices that `fill(batch, matrices, scratch)` makes into `values`, in single precision.
    pub fn assemble<const BLOCK: usize, Scratch: bytemuck::Zeroable>(
        &self,
        space: &Space,
        values: &mut Vec<[f32; BLOCK]>,
        fill: impl Fn(usize, &mut CellMatrices<BLOCK>, &mut Scratch) + Sync,
    ) {
        let entries = space.cell_dofs.nodes.pow(2);
        let cores = &space.vectors.cores;
        values.clear();
        values.resize(self.rows.columns().len(), [0.0; BLOCK]);
        let mut round: Vec<Vec<[Lanes; BLOCK]>> = vec![zeroed_vec(entries); BATCHES_PER_ROUND.min(space.batches())];
        for (first, places) in
            (0..).step_by(BATCHES_PER_ROUND).zip(self.places.chunks(BATCHES_PER_ROUND * LANES * entries))
        {
            let batches = places.len().div_ceil(LANES * entries);
            cores.update([&mut round[..batches]], entries * BLOCK * LANES, |range, [matrices]| {
                let mut scratch = Scratch::zeroed();
                range.zip(matrices).for_each(|(batch, matrices)| fill(first + batch, matrices, &mut scratch));
            });
            for (cell, places) in places.chunks(entries).enumerate() {
                for (&place, entry) in places.iter().zip(&round[cell / LANES]) {
                    values[place as usize]
                        .iter_mut()
                        .zip(entry)
                        .for_each(|(sum, part)| *sum += part[cell % LANES] as f32);
                }
            }
        }
    }

    /// `y = A x`, for rows of `COLUMNS` and `ROWS` components, where `term(entry, x, sum)` adds one entry's
    /// product to a row's sum. Collective among neighbours.
    pub fn multiply<const BLOCK: usize, const COLUMNS: usize, const ROWS: usize>(
        &self,
        space: &Space,
        values: &[[f32; BLOCK]],
        x: &[f64],
        y: &mut [f64],
        term: impl Fn(&[f32; BLOCK], &[f64; COLUMNS], &mut [f64; ROWS]) + Sync,
    ) {
        let dofs = &space.dofs;
        let rows = &self.rows;
        let isa = space.element.isa;
        let ghosts = dofs.start_scatter_forward(x, COLUMNS).finish();
        let owned = x.as_chunks::<COLUMNS>().0;
        let ghosts = ghosts.as_chunks::<COLUMNS>().0;
        let multiply = |first: usize, y: &mut [f64]| {
            space.vectors.cores.update([y.as_chunks_mut::<ROWS>().0], 4 * BLOCK, |range, [y]| {
                vectorized!(isa, _simd => for (i, y) in range.zip(y) {
                    let row = rows.entries(first + i);
                    let mut sum = [0.0; ROWS];
                    for (&j, entry) in rows.columns()[row.clone()].iter().zip(&values[row]) {
                        let j = j as usize;
                        term(entry, if j < owned.len() { &owned[j] } else { &ghosts[j - owned.len()] }, &mut sum);
                    }
                    *y = sum;
                });
            });
        };
        let mut ghost_sums = vec![0.0; ghosts.len() * ROWS];
        multiply(owned.len(), &mut ghost_sums);
        let halo = dofs.start_scatter_reverse(ghost_sums, ROWS);
        multiply(0, y);
        dofs.finish_scatter_reverse(halo, y, ROWS);
    }
}
