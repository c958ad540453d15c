//! Small matrices that act on every cell of a batch at once.

use crate::compute::simd::{Isa, Lanes, Simd, SimdFloat, load, splat, store, vectorized};

/// Entries are of order 1, so any below this are zeros that rounding has spoilt.
const ROUNDING: f64 = 1e-14;

/// A linear map between values at a cell's nodes and at its quadrature points. Zeros are not stored,
/// so a rule whose points are the nodes costs little.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    /// Each row's columns and coefficients.
    rows: Vec<Vec<(usize, f64)>>,
    width: usize,
    isa: Isa,
}

impl Table {
    pub fn new(isa: Isa, height: usize, width: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let row = |i| (0..width).map(|j| (j, entry(i, j))).filter(|&(_, value)| value.abs() > ROUNDING).collect();
        Self { rows: (0..height).map(row).collect(), width, isa }
    }

    pub fn height(&self) -> usize {
        self.rows.len()
    }

    pub fn isa(&self) -> Isa {
        self.isa
    }

    pub fn transpose(&self) -> Self {
        let entry = |j, i: usize| self.rows[i].iter().find(|entry| entry.0 == j).map_or(0.0, |entry| entry.1);
        Self::new(self.isa, self.width, self.height(), entry)
    }

    /// Multiplies `SELECTED` components at once, for as many rows as `output` has room for.
    pub fn apply<const SELECTED: usize>(&self, input: &[[Lanes; SELECTED]], output: &mut [[Lanes; SELECTED]]) {
        self.apply_at(input, output, 0);
    }

    /// As [`Table::apply`], into the components of `output` from `first` on.
    pub fn apply_at<const SELECTED: usize, const WIDTH: usize>(
        &self,
        input: &[[Lanes; SELECTED]],
        output: &mut [[Lanes; WIDTH]],
        first: usize,
    ) {
        vectorized!(self.isa, simd => self.multiply::<_, SELECTED, WIDTH, false>(simd, input, output, first));
    }

    /// As [`Table::apply_at`], but adds to `output`.
    pub fn add_at<const SELECTED: usize, const WIDTH: usize>(
        &self,
        input: &[[Lanes; SELECTED]],
        output: &mut [[Lanes; WIDTH]],
        first: usize,
    ) {
        vectorized!(self.isa, simd => self.multiply::<_, SELECTED, WIDTH, true>(simd, input, output, first));
    }

    #[inline(always)]
    fn multiply<S: Simd, const SELECTED: usize, const WIDTH: usize, const ADD: bool>(
        &self,
        simd: S,
        input: &[[Lanes; SELECTED]],
        output: &mut [[Lanes; WIDTH]],
        first: usize,
    ) {
        for (row, output) in self.rows.iter().zip(output) {
            let mut sums = if ADD { load(simd, &output[first..]) } else { [splat(simd, 0.0); SELECTED] };
            for &(column, coefficient) in row {
                let input = &input[column];
                let coefficient = splat(simd, coefficient);
                for k in 0..SELECTED {
                    sums[k] = coefficient.mul_add(input[k].load(simd), sums[k]);
                }
            }
            store(&mut output[first..], sums);
        }
    }
}
