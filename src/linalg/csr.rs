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
    /// Its entries are followed by zeros, which are room for more.
    matrix: Csr,
    /// One past the position of each column's latest entry.
    latest: Vec<u32>,
    start: u32,
    end: u32,
}

impl Row {
    /// Adds `value` to the entry in `column`.
    #[inline(always)]
    pub fn add(&mut self, column: u32, value: f64) {
        if self.end as usize == self.matrix.values.len() {
            self.grow();
        }
        // Whether an entry is new follows no pattern, so a branch on it would be slow.
        let latest = &mut self.latest[column as usize];
        let is_new = *latest <= self.start;
        self.end += u32::from(is_new);
        *latest = std::hint::select_unpredictable(is_new, self.end, *latest);
        self.matrix.columns[*latest as usize - 1] = column;
        self.matrix.values[*latest as usize - 1] += value;
    }

    #[cold]
    fn grow(&mut self) {
        let length = u32::try_from(self.end as usize + 1024).expect("local indices are 32-bit") as usize;
        self.matrix.columns.resize(length, 0);
        self.matrix.values.resize(length, 0.0);
    }
}

/// Building a row costs about as much as streaming this many numbers.
const ROW_COST: usize = 64;

impl Csr {
    /// Makes a `height` × `width` matrix whose row `i` is the sum of what `fill(i, row)` adds.
    pub fn build(cores: &Cores, height: usize, width: usize, fill: impl Fn(usize, &mut Row) + Sync) -> Self {
        let piece = |rows: std::ops::Range<usize>| {
            let guess = 10 * rows.len() + 1024;
            let mut matrix =
                Self { starts: vec![0], columns: Vec::with_capacity(guess), values: Vec::with_capacity(guess), width };
            matrix.starts.reserve(rows.len());
            let mut row = Row { matrix, latest: vec![0; width], start: 0, end: 0 };
            for i in rows {
                fill(i, &mut row);
                row.start = row.end;
                row.matrix.starts.push(row.start);
            }
            row.matrix.columns.truncate(row.end as usize);
            row.matrix.values.truncate(row.end as usize);
            row.matrix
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
        let (mut columns, mut values) = (vec![0; self.columns.len()], vec![0.0; self.values.len()]);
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
            for (k, left) in self.row(i) {
                right.row(k as usize).for_each(|(j, right)| row.add(j, left * right));
            }
        })
    }
}
