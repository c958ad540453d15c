//! Sparse matrices in slices of rows that fill the SIMD lanes, for the products inside multigrid.
//!
//! Every row of a slice is padded to the length of the longest, so a product has no loop that ends at a
//! different place for each row.

use std::array::from_fn;

use partition::IndexMap;

use super::{ChebyshevStep, Csr, Matrix, Relax};
use crate::compute::simd::{LANES, Lanes, LanesF32, Simd, SimdBase, SimdFloat, Vector, splat, vectorized};
use crate::compute::{Cores, IndexTable};

struct Slices<T> {
    columns: IndexTable,
    values: Vec<T>,
}

impl<T: Default + Clone> Slices<T> {
    /// Takes the entries of `rows` that `keep` accepts. `set` puts one in a lane.
    fn new(
        matrix: &Csr,
        rows: std::ops::Range<usize>,
        keep: impl Fn(usize, u32) -> bool,
        set: impl Fn(&mut T, usize, f64),
    ) -> Self {
        let guess = if rows.len() == matrix.height() { matrix.columns().len() / LANES * 2 } else { 0 };
        let mut columns = Vec::with_capacity(guess);
        let mut values = Vec::with_capacity(guess);
        let mut starts = vec![0];
        for first in rows.clone().step_by(LANES) {
            let start = columns.len();
            for (lane, i) in (first..rows.end).take(LANES).enumerate() {
                for (place, (j, value)) in (start..).zip(matrix.row(i).filter(|&(j, _)| keep(i, j))) {
                    if place == columns.len() {
                        // Padding reads what a true entry does.
                        columns.push([j; LANES]);
                        values.push(T::default());
                    }
                    columns[place][lane] = j;
                    set(&mut values[place], lane, value);
                }
            }
            starts.push(columns.len() as u32);
        }
        columns.shrink_to_fit();
        values.shrink_to_fit();
        Self { columns: IndexTable::new(columns, starts), values }
    }
}

/// The part of `vector` in a slice, padded with zeros.
#[inline(always)]
fn part<S: Simd>(simd: S, vector: &[f64], slice: usize) -> Vector<S> {
    match vector.as_chunks::<LANES>() {
        (whole, _) if slice < whole.len() => Vector::load_array_ref(simd, &whole[slice]),
        (_, rest) => Vector::load_array_ref(simd, &from_fn(|lane| rest.get(lane).copied().unwrap_or(0.0))),
    }
}

/// Sets the part of `vector` in a slice, if it has all of it or only some.
#[inline(always)]
fn set_part<S: Simd>(vector: &mut [f64], slice: usize, value: Vector<S>) {
    match vector.as_chunks_mut::<LANES>() {
        (whole, _) if slice < whole.len() => value.store_array(&mut whole[slice]),
        (_, rest) => rest.iter_mut().zip(value.iter()).for_each(|(entry, value)| *entry = *value),
    }
}

/// Runs `work(slices, rows)` on threads, where `rows` is the part of `y` that starts with those slices.
/// A slice has `width` entries of `y`, and costs as much as streaming `cost` numbers.
fn for_slices(
    cores: &Cores,
    y: &mut [f64],
    width: usize,
    cost: usize,
    work: impl Fn(std::ops::Range<usize>, &mut [f64]) + Sync,
) {
    let slices = y.len().div_ceil(width);
    let each = slices.div_ceil(cores.pieces(slices * cost)).max(1);
    cores.run(y.chunks_mut(each * width).enumerate(), |(job, rows)| {
        work(job * each..slices.min((job + 1) * each), rows)
    });
}

/// Some rows of a transfer between levels, in single precision.
pub(super) struct SellMatrix(Slices<LanesF32>);

/// Entries are stored times this, which keeps exact the halves, thirds and eighths that interpolate within a cell.
const DENOMINATOR: f64 = 24.0;

impl SellMatrix {
    pub fn new(matrix: &Csr, rows: std::ops::Range<usize>) -> Self {
        Self(Slices::new(
            matrix,
            rows,
            |_, _| true,
            |values: &mut LanesF32, lane, value| values.0[lane] = (DENOMINATOR * value) as f32,
        ))
    }

    /// `y = gain · A x`, added to what `y` holds if `ADD`. It takes the last `SELECTED` of the `WIDTH` interleaved
    /// components of `x`, which comes as its owned rows and its ghosts.
    pub fn multiply<const WIDTH: usize, const SELECTED: usize, const ADD: bool>(
        &self,
        cores: &Cores,
        gain: f64,
        x: [&[f64]; 2],
        y: &mut [f64],
    ) {
        let Slices { columns, values } = &self.0;
        let gain = gain / DENOMINATOR;
        let [owned, ghosts] = x.map(|x| x.as_chunks::<WIDTH>().0);
        let cost = LANES * values.len().div_ceil(columns.groups().max(1));
        for_slices(cores, y, LANES * SELECTED, cost, |slices, y| {
            vectorized!(cores.isa, simd => for (index, slice) in slices.enumerate() {
                let mut sums = [splat(simd, 0.0); SELECTED];
                columns.group(slice).read(owned, ghosts, &values[columns.range(slice)], #[inline(always)] |x, values| {
                    for k in 0..SELECTED {
                        sums[k] = values.load(simd).mul_add(Lanes(from_fn(#[inline(always)] |lane| x[lane][WIDTH - SELECTED + k])).load(simd), sums[k]);
                    }
                });
                if SELECTED == 1 {
                    let before = if ADD { part(simd, y, index) } else { splat(simd, 0.0) };
                    set_part(y, index, sums[0].mul_add(gain, before));
                } else {
                    for (place, y) in y[index * LANES * SELECTED..].iter_mut().take(LANES * SELECTED).enumerate() {
                        *y = gain * sums[place % SELECTED][place / SELECTED] + if ADD { *y } else { 0.0 };
                    }
                }
            });
        });
    }
}

/// A square matrix for smoothing. The entries off the diagonal multiply differences, so that single
/// precision does no harm to the smooth vectors that it nearly sends to zero.
pub(crate) struct SellOperator {
    slices: Slices<LanesF32>,
    row_sums: Vec<LanesF32>,
    /// Slices that must wait for ghosts.
    border: Vec<usize>,
    columns: IndexMap,
    cores: Cores,
}

impl SellOperator {
    pub fn new(matrix: &Matrix) -> Self {
        let rows = matrix.rows();
        let owned = matrix.rows().height();
        let set = |values: &mut LanesF32, lane: usize, value| values.0[lane] = value as f32;
        let slices = Slices::new(rows, 0..owned, |i, j| i != j as usize, set);
        let mut row_sums = vec![LanesF32::default(); slices.columns.groups()];
        (0..owned).for_each(|i| set(&mut row_sums[i / LANES], i % LANES, rows.row(i).map(|(_, value)| value).sum()));
        let border = (0..row_sums.len()).filter(|&slice| !slices.columns.group(slice).are_below(owned)).collect();
        Self { slices, row_sums, border, columns: matrix.columns().clone(), cores: matrix.vectors().cores }
    }

    /// Overwrites `y` with the residual, or, given a step and a scaling, with the next iterate. Collective among
    /// neighbours.
    fn sweep(&self, smoothing: Option<(ChebyshevStep, &[f64])>, b: &[f64], x: &[f64], y: &mut [f64]) {
        let Slices { columns, values } = &self.slices;
        let row_sums = &self.row_sums;
        let isa = self.cores.isa;
        let run = |slices: std::ops::Range<usize>, ghosts: &[f64], y: &mut [f64]| {
            vectorized!(isa, simd => for (index, slice) in slices.enumerate() {
                if ghosts.is_empty() && !columns.group(slice).are_below(x.len()) {
                    continue;
                }
                let own = part(simd, x, slice);
                let mut residual = (-row_sums[slice].load(simd)).mul_add(own, part(simd, b, slice));
                columns.group(slice).read(x, ghosts, &values[columns.range(slice)], #[inline(always)] |x, values| {
                    residual = values.load(simd).mul_add(own - Lanes(from_fn(#[inline(always)] |lane| *x[lane])).load(simd), residual);
                });
                if let Some((step, scaling)) = smoothing {
                    residual = step.next(own, part(simd, y, index), part(simd, scaling, slice) * residual);
                }
                set_part(y, index, residual);
            });
        };
        let halo = self.columns.start_scatter_forward(x, 1);
        for_slices(&self.cores, y, LANES, LANES * values.len().div_ceil(row_sums.len().max(1)), |slices, y| {
            run(slices, &[], y)
        });
        let ghosts = halo.finish();
        self.border.iter().for_each(|&slice| run(slice..slice + 1, &ghosts, &mut y[slice * LANES..]));
    }
}

impl Relax<1> for SellOperator {
    fn residual(&self, b: &[f64], x: &[f64], r: &mut [f64]) {
        self.sweep(None, b, x, r);
    }

    fn relax(&self, step: ChebyshevStep, scaling: &[f64], b: &[f64], x: &[f64], other: &mut [f64]) {
        self.sweep(Some((step, scaling)), b, x, other);
    }
}
