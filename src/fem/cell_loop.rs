//! The loop over batches of cells, on threads, with the halo exchanges hidden behind it.
//!
//! A thread takes consecutive batches and adds straight into the unknowns that those batches are the
//! first to touch. The few sums that belong elsewhere are set aside and added afterwards.

use std::ops::Range;

use bytemuck::Zeroable;

use super::dofmap::DofMap;
use super::{AtNodes, Degree, Space};
use crate::compute::simd::{Isa, LANES, Lanes, vectorized};
use crate::compute::{Indices, even_piece};

/// A batch costs about as much as streaming this many numbers.
const BATCH_COST: usize = 1024;

/// A vector that a kernel reads: the owned rows, of `width` components each.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    pub degree: Degree,
    pub values: &'a [f64],
    pub width: usize,
}

impl<'a> Input<'a> {
    pub fn scalar(degree: Degree, values: &'a [f64]) -> Self {
        Self { degree, values, width: 1 }
    }
}

/// An [`Input`] as one batch sees it.
#[derive(Clone, Copy)]
pub(crate) struct BatchInput<'a> {
    isa: Isa,
    indices: Indices<'a>,
    owned: &'a [f64],
    ghosts: &'a [f64],
}

impl BatchInput<'_> {
    /// Copies `SELECTED` of the `WIDTH` components, from the `first` on, to the batch's nodes.
    #[inline]
    pub fn gather<const WIDTH: usize, const SELECTED: usize>(&self, first: usize, nodes: &mut [[Lanes; SELECTED]]) {
        vectorized!(self.isa, _simd => self.read::<WIDTH, _>(nodes, #[inline(always)] |rows, node| {
            for k in 0..SELECTED {
                node[k] = Lanes(std::array::from_fn(#[inline(always)] |lane| rows[lane][first + k]));
            }
        }));
    }

    /// Shows `visit` the rows at each node, with the next of `targets`.
    #[inline(always)]
    pub fn read<const WIDTH: usize, T>(
        &self,
        targets: impl IntoIterator<Item = T>,
        visit: impl FnMut([&[f64; WIDTH]; LANES], T),
    ) {
        self.indices.read(self.owned.as_chunks().0, self.ghosts.as_chunks().0, targets, visit);
    }
}

/// What a kernel gets for one batch.
pub(crate) struct Batch<'a, const INPUTS: usize, const WIDTH: usize, Record> {
    pub index: usize,
    pub inputs: [BatchInput<'a>; INPUTS],
    /// This batch's share of the loop's records.
    pub records: &'a mut [Record],
    /// The kernel writes here what each node adds to the loop's result.
    pub output: &'a mut AtNodes<WIDTH>,
}

/// One thread's part of a loop.
struct ThreadShare<'a, const WIDTH: usize, Record, Summary> {
    batches: Range<usize>,
    records: &'a mut [Record],
    first_row: usize,
    rows: &'a mut [[f64; WIDTH]],
    set_aside: Vec<(usize, [f64; WIDTH])>,
    summaries: Vec<Summary>,
}

impl<const WIDTH: usize, Record, Summary> ThreadShare<'_, WIDTH, Record, Summary> {
    #[inline]
    fn scatter(&mut self, indices: Indices, output: &AtNodes<WIDTH>, lanes: usize) {
        let add =
            |row: &mut [f64; WIDTH], node: &[Lanes; WIDTH], lane| (0..WIDTH).for_each(|k| row[k] += node[k][lane]);
        if lanes >= LANES && indices.update(self.first_row, self.rows, output, add) {
            return;
        }
        for (indices, node) in indices.rows().iter().zip(output) {
            for lane in 0..lanes.min(LANES) {
                let index = indices[lane] as usize;
                match self.rows.get_mut(index.wrapping_sub(self.first_row)) {
                    Some(row) => add(row, node, lane),
                    None => self.set_aside.push((index, std::array::from_fn(|k| node[k][lane]))),
                }
            }
        }
    }
}

/// Adds those of the `sums` that belong to `rows`, which start at the unknown `first`.
fn add_set_aside<'a, const WIDTH: usize>(
    sums: impl Iterator<Item = &'a (usize, [f64; WIDTH])>,
    first: usize,
    rows: &mut [f64],
) {
    let rows = rows.as_chunks_mut::<WIDTH>().0;
    for (index, values) in sums {
        if let Some(row) = rows.get_mut(index.wrapping_sub(first)) {
            (0..WIDTH).for_each(|k| row[k] += values[k]);
        }
    }
}

impl Space {
    /// Runs `kernel` on every batch and sums its outputs into `result`, a quadratic function of `WIDTH`
    /// components. Each batch gets an equal share of `records`, and each thread its own scratch
    /// space. Returns what the kernel returned for each batch. Collective among neighbours.
    pub fn cell_loop<const INPUTS: usize, const WIDTH: usize, Record: Send, Scratch: Zeroable, Summary: Send>(
        &self,
        inputs: [Input; INPUTS],
        records: &mut [Record],
        result: &mut [f64],
        kernel: impl Fn(Batch<INPUTS, WIDTH, Record>, &mut Scratch) -> Summary + Sync,
    ) -> Vec<Summary> {
        assert_eq!(result.len(), self.dofs.owned() * WIDTH);
        let halos = inputs.map(|input| self.index_map(input.degree).start_scatter_forward(input.values, input.width));
        let maps: [&DofMap; INPUTS] = inputs.map(|input| self.dofmap(input.degree));
        let cores = &self.vectors.cores;
        let cells = self.mesh.part().cells.len();
        let cell_dofs = &self.cell_dofs;
        let share = records.len() / self.batches().max(1);
        let first_dofs = &self.first_dofs;
        let [mut early, mut late, mut interface] = self.plan_stages(records, result);
        let run = |jobs: &mut [ThreadShare<WIDTH, Record, Summary>], ghosts: &[Vec<f64>; INPUTS]| {
            cores.run(jobs.iter_mut(), |job| {
                let (mut scratch, mut output) = Zeroable::zeroed();
                for (position, index) in job.batches.clone().enumerate() {
                    // Clearing rows just before their first use saves a pass through memory.
                    job.rows[first_dofs[index] - job.first_row..first_dofs[index + 1] - job.first_row]
                        .fill([0.0; WIDTH]);
                    let source = |k: usize| BatchInput {
                        isa: cores.isa,
                        indices: maps[k].batch(index),
                        owned: inputs[k].values,
                        ghosts: &ghosts[k],
                    };
                    let records = &mut job.records[position * share..][..share];
                    let batch = Batch { index, inputs: std::array::from_fn(source), records, output: &mut output };
                    job.summaries.push(kernel(batch, &mut scratch));
                    job.scatter(cell_dofs.batch(index), &output, cells - index * LANES);
                }
            });
        };

        run(&mut early, &[const { Vec::new() }; INPUTS]);
        let ghosts = halos.map(|halo| halo.finish());
        run(&mut interface, &ghosts);
        let mut ghost_sums = vec![0.0; self.dofs.ghosts().len() * WIDTH];
        add_set_aside(interface.iter().flat_map(|job| &job.set_aside), self.dofs.owned(), &mut ghost_sums);
        let halo = self.dofs.start_scatter_reverse(ghost_sums, WIDTH);
        run(&mut late, &ghosts);

        let jobs = early.into_iter().chain(late).chain(interface);
        let (set_aside, summaries): (Vec<_>, Vec<_>) = jobs.map(|job| (job.set_aside, job.summaries)).unzip();
        add_set_aside(set_aside.iter().flatten(), 0, result);
        self.dofs.finish_scatter_reverse(halo, result, WIDTH);
        summaries.into_iter().flatten().collect()
    }

    /// Divides a loop among the threads in three stages: half of the interior, which hides the arrival of ghosts; the
    /// other half, which hides the return of their sums; and the batches that touch ghosts.
    fn plan_stages<'a, const WIDTH: usize, Record, Summary>(
        &self,
        mut records: &'a mut [Record],
        result: &'a mut [f64],
    ) -> [Vec<ThreadShare<'a, WIDTH, Record, Summary>>; 3] {
        let end = self.batches();
        let share = records.len() / end.max(1);
        let interior = if self.dofs.ghosts().is_empty() { end } else { self.mesh.part().interior_cells / LANES };
        let half = if interior == end { end } else { interior / 2 };
        let mut rows = result.as_chunks_mut::<WIDTH>().0;
        [0..half, half..interior, interior..end].map(|stage| {
            let pieces = self.vectors.cores.pieces(stage.len() * BATCH_COST).min(stage.len());
            let job = |piece| {
                let within = even_piece(stage.len(), pieces, piece);
                let batches = stage.start + within.start..stage.start + within.end;
                let first_row = self.first_dofs[batches.start];
                let last_row = self.first_dofs[batches.end];
                ThreadShare {
                    records: records.split_off_mut(..share * batches.len()).expect("a share for each batch"),
                    rows: rows.split_off_mut(..last_row - first_row).expect("a row for each unknown"),
                    set_aside: Vec::new(),
                    summaries: Vec::with_capacity(batches.len()),
                    first_row,
                    batches,
                }
            };
            (0..pieces).map(job).collect()
        })
    }

    /// Fills an equal share of `records` for each batch, on threads.
    pub fn for_batches<Record: Send, Scratch: Zeroable>(
        &self,
        mut records: &mut [Record],
        fill: impl Fn(usize, &mut [Record], &mut Scratch) + Sync,
    ) {
        let cores = &self.vectors.cores;
        let batches = self.batches();
        let share = records.len() / batches.max(1);
        let pieces = cores.pieces(batches * BATCH_COST);
        let jobs = (0..pieces).map(|piece| even_piece(batches, pieces, piece));
        let jobs = jobs
            .map(|batches| (records.split_off_mut(..share * batches.len()).expect("a share for each batch"), batches));
        cores.run(jobs, |(records, batches)| {
            let mut scratch = Scratch::zeroed();
            batches
                .zip(records.chunks_mut(share.max(1)))
                .for_each(|(batch, records)| fill(batch, records, &mut scratch));
        });
    }
}
