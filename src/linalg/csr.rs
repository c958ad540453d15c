//! Sparse matrices within one rank, in compressed rows.

use crate::compute::Cores;

/// Row `i` holds entries `starts[i]..starts[i + 1]`, in no particular order and without repeats.
#[derive(Clone, Debug)]
pub(crate) struct Csr {
    starts: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
    width: usize,
}

/// The row under construction in [`Csr::build`].
pub(crate) struct Row {
    /// One of each for every column.
    sums: Vec<f64>,
    is_used: Vec<bool>,
    /// The row's columns, then room for one more.
    columns: Vec<u32>,
    length: usize,
}

impl Row {
    /// Adds `value` to the entry in `column`.
    #[inline(always)]
    pub fn add(&mut self, column: u32, value: f64) {
        Self::put(&mut self.sums, &mut self.is_used, &mut self.columns, &mut self.length, column, value);
    }

    #[inline(always)]
    fn put(sums: &mut [f64], is_used: &mut [bool], columns: &mut [u32], length: &mut usize, column: u32, value: f64) {
        // Whether an entry is new follows no pattern, so a branch on it would be slow.
        columns[*length] = column;
        *length += usize::from(!std::mem::replace(&mut is_used[column as usize], true));
        sums[column as usize] += value;
    }
}

/// Building a row costs about as much as streaming this many numbers.
const ROW_COST: usize = 64;

impl Csr {
    /// Makes a `height` × `width` matrix whose row `i` is the sum of what `fill(i, row)` adds.
    pub fn build(cores: &Cores, height: usize, width: usize, fill: impl Fn(usize, &mut Row) + Sync) -> Self {
        let piece = |rows: std::ops::Range<usize>| {
            let guess = 10 * rows.len();
            let starts = Vec::with_capacity(rows.len() + 1);
            let columns = Vec::with_capacity(guess);
            let values = Vec::with_capacity(guess);
            let mut matrix = Self { starts, columns, values, width };
            let mut row =
                Row { sums: vec![0.0; width], is_used: vec![false; width], columns: vec![0; width + 1], length: 0 };
            matrix.starts.push(0);
            for i in rows {
                fill(i, &mut row);
                for &column in &row.columns[..std::mem::take(&mut row.length)] {
                    row.is_used[column as usize] = false;
                    matrix.columns.push(column);
                    matrix.values.push(std::mem::take(&mut row.sums[column as usize]));
                }
                matrix.starts.push(u32::try_from(matrix.columns.len()).expect("local indices are 32-bit"));
            }
            matrix
        };
        let mut whole = cores.map(height, ROW_COST, piece).into_iter().reduce(Self::stack).expect("at least one piece");
        whole.columns.shrink_to_fit();
        whole.values.shrink_to_fit();
        whole
    }

    fn stack(mut self, below: Self) -> Self {
        let offset = self.columns.len();
        let shifted = |&start| u32::try_from(offset + start as usize).expect("local indices are 32-bit");
        self.starts.extend(below.starts[1..].iter().map(shifted));
        self.columns.extend(below.columns);
        self.values.extend(below.values);
        self
    }

    pub fn height(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn width(&self) -> usize {
        self.width
    }

    /// The positions of row `i` among all entries.
    #[inline(always)]
    pub fn entries(&self, i: usize) -> std::ops::Range<usize> {
        self.starts[i] as usize..self.starts[i + 1] as usize
    }

    /// The columns and values of row `i`.
    #[inline(always)]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (u32, f64)> + Clone {
        let entries = self.entries(i);
        self.columns[entries.clone()].iter().copied().zip(self.values[entries].iter().copied())
    }

    /// The column of every entry.
    pub fn columns(&self) -> &[u32] {
        &self.columns
    }

    pub fn transpose(&self) -> Self {
        let mut starts = vec![0; self.width + 1];
        self.columns.iter().for_each(|&column| starts[column as usize + 1] += 1);
        for column in 0..self.width {
            starts[column + 1] += starts[column];
        }
        let mut next = starts.clone();
        let mut columns = vec![0; self.columns.len()];
        let mut values = vec![0.0; self.values.len()];
        for i in 0..self.height() {
            for (column, value) in self.row(i) {
                let place = &mut next[column as usize];
                (columns[*place as usize], values[*place as usize]) = (i as u32, value);
                *place += 1;
            }
        }
        Self { starts, columns, values, width: self.height() }
    }

    pub fn product(&self, cores: &Cores, right: &Self) -> Self {
        assert_eq!(self.width, right.height());
        Self::build(cores, self.height(), right.width, |i, row| {
            // Plain slices and a count let the compiler keep all this in registers.
            let sums = &mut row.sums[..];
            let is_used = &mut row.is_used[..];
            let columns = &mut row.columns[..];
            let mut length = 0;
            for (k, left) in self.row(i) {
                for (j, right) in right.row(k as usize) {
                    Row::put(sums, is_used, columns, &mut length, j, left * right);
                }
            }
            row.length = length;
        })
    }
}
