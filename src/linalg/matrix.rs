//! Sparse matrices whose rows are spread over the ranks.

use bytemuck::{Pod, Zeroable};
use partition::IndexMap;

use super::{ChebyshevStep, Csr, Relax, Vectors};
use crate::compute::Cores;
use crate::compute::simd::vectorized;

/// This rank's rows, with columns numbered as `columns` numbers them: owned ones, then ghosts.
pub(crate) struct Matrix {
    rows: Csr,
    columns: IndexMap,
    cores: Cores,
    /// Rows that must wait for ghost values, ascending.
    border: Vec<u32>,
}

/// A matrix entry on its way to another rank, in global indices.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Entry {
    pub row: u64,
    pub column: u64,
    pub value: f64,
}

/// The part of `entries`, which are sorted by row, that lies in `row`.
pub(super) fn entries_of(entries: &[Entry], row: u64) -> impl Iterator<Item = &Entry> {
    entries[entries.partition_point(|entry| entry.row < row)..].iter().take_while(move |entry| entry.row == row)
}

impl Matrix {
    pub fn new(cores: &Cores, rows: Csr, columns: IndexMap) -> Self {
        assert_eq!(rows.width(), columns.owned_and_ghosts());
        let owned = columns.owned() as u32;
        let candidates = if columns.ghosts().is_empty() { 0 } else { rows.height() as u32 };
        let border = (0..candidates).filter(|&i| rows.row(i as usize).any(|(j, _)| j >= owned)).collect();
        Self { rows, columns, cores: cores.clone(), border }
    }

    /// Sums the ranks' `parts`, each of which has a row for everything that `rows` lets it see and
    /// a column for everything that `columns` does. Ghost rows go to their owners. Collective.
    pub fn assemble(cores: &Cores, part: Csr, rows: &IndexMap, columns: &IndexMap) -> Self {
        Self::assemble_with(cores, part, rows, columns, columns.ghosts())
    }

    /// The same if the columns beyond the owned ones are these `ghosts`.
    pub(super) fn assemble_with(cores: &Cores, part: Csr, rows: &IndexMap, columns: &IndexMap, ghosts: &[u64]) -> Self {
        assert_eq!((part.height(), part.width()), (rows.owned_and_ghosts(), columns.owned() + ghosts.len()));
        let old = columns.numbering_with(ghosts);
        let mut outgoing = Vec::new();
        for (i, &row) in (rows.owned()..).zip(rows.ghosts()) {
            outgoing.extend(part.row(i).map(|(j, value)| Entry { row, column: old.global(j), value }));
        }
        let owners: Vec<u32> = outgoing.iter().map(|entry| rows.owner(entry.row)).collect();
        let mut incoming = rows.route_to_owners(&owners).forward(&outgoing, 1);
        incoming.sort_by_key(|entry| entry.row);

        let owned = columns.owned() as u32;
        let kept = &part.columns()[..part.columns().len() - outgoing.len()];
        let used = kept.iter().filter(|&&j| j >= owned).map(|&j| old.global(j));
        let needed = columns.with_ghosts(used.chain(incoming.iter().map(|entry| entry.column)));
        if incoming.is_empty() && rows.ghosts().is_empty() && needed.ghosts() == ghosts {
            return Self::new(cores, part, needed);
        }
        let new = needed.numbering();
        let first = rows.start();
        let summed = Csr::build(cores, rows.owned(), needed.owned_and_ghosts(), |i, row| {
            part.row(i).for_each(|(j, value)| row.add(new.local(old.global(j)), value));
            entries_of(&incoming, first + i as u64).for_each(|entry| row.add(new.local(entry.column), entry.value));
        });
        Self::new(cores, summed, needed)
    }

    pub fn rows(&self) -> &Csr {
        &self.rows
    }

    pub fn columns(&self) -> &IndexMap {
        &self.columns
    }

    pub fn vectors(&self) -> Vectors {
        Vectors { comm: self.columns.comm().clone(), cores: self.cores.clone() }
    }

    /// The diagonal of a square matrix.
    pub fn diagonal(&self) -> Vec<f64> {
        let entry = |i| self.rows.row(i).find(|&(j, _)| j as usize == i).map_or(0.0, |(_, value)| value);
        (0..self.rows.height()).map(entry).collect()
    }

    /// The l¹ norm of each row.
    pub fn row_norms(&self) -> Vec<f64> {
        (0..self.rows.height()).map(|i| self.rows.row(i).map(|(_, value)| value.abs()).sum()).collect()
    }

    /// The sum with a matrix that has the same ghost columns.
    pub fn plus(&self, other: &Self) -> Self {
        assert_eq!(self.columns.ghosts(), other.columns.ghosts());
        let terms = [&self.rows, &other.rows];
        let sum = Csr::build(&self.cores, self.rows.height(), self.rows.width(), |i, row| {
            terms.iter().flat_map(|term| term.row(i)).for_each(|(j, value)| row.add(j, value));
        });
        Self::new(&self.cores, sum, self.columns.clone())
    }

    /// `y = A x`. Collective among neighbours.
    pub fn multiply(&self, x: &[f64], y: &mut [f64]) {
        self.multiply_into::<1>(x, y, |_, product, y| *y = product);
    }

    /// Multiplies `WIDTH` interleaved vectors at once, and calls `finish(i, (A x)[i], &mut y[i])` for
    /// each row. Rows without ghost columns are done while the halo is in flight. Collective among
    /// neighbours.
    pub fn multiply_into<const WIDTH: usize>(
        &self,
        x: &[f64],
        y: &mut [f64],
        finish: impl Fn(usize, [f64; WIDTH], &mut [f64; WIDTH]) + Sync,
    ) {
        assert_eq!(y.len(), self.rows.height() * WIDTH);
        let halo = self.columns.start_scatter_forward(x, WIDTH);
        let x = x.as_chunks::<WIDTH>().0;
        let y = y.as_chunks_mut::<WIDTH>().0;
        let rows = &self.rows;
        let border = &self.border;
        let isa = self.cores.isa;
        let cost = rows.columns().len().div_ceil(rows.height().max(1)) * WIDTH.div_ceil(4);
        self.cores.update([y], cost, |range, [y]| {
            let skipped = border[border.partition_point(|&i| (i as usize) < range.start)..].iter();
            let mut start = range.start;
            for end in skipped.map(|&i| i as usize).take_while(|&i| i < range.end).chain([range.end]) {
                vectorized!(isa, _simd => for i in start..end {
                    finish(i, row_product(rows, i, x, &[]), &mut y[i - range.start]);
                });
                start = end + 1;
            }
        });
        let ghosts = halo.finish();
        for i in border.iter().map(|&i| i as usize) {
            finish(i, row_product(rows, i, x, ghosts.as_chunks().0), &mut y[i]);
        }
    }
}

#[inline(always)]
fn row_product<const WIDTH: usize>(
    rows: &Csr,
    i: usize,
    owned: &[[f64; WIDTH]],
    ghosts: &[[f64; WIDTH]],
) -> [f64; WIDTH] {
    let mut sum = [0.0; WIDTH];
    for (j, value) in rows.row(i) {
        let x = match owned.get(j as usize) {
            Some(x) => x,
            None => &ghosts[j as usize - owned.len()],
        };
        for k in 0..WIDTH {
            sum[k] += value * x[k];
        }
    }
    sum
}

impl<const WIDTH: usize> Relax<WIDTH> for Matrix {
    fn residual(&self, b: &[f64], x: &[f64], r: &mut [f64]) {
        let b = b.as_chunks::<WIDTH>().0;
        self.multiply_into::<WIDTH>(
            x,
            r,
            #[inline(always)]
            |i, product, r| {
                for k in 0..WIDTH {
                    r[k] = b[i][k] - product[k];
                }
            },
        );
    }

    fn relax(&self, step: ChebyshevStep, scaling: &[f64], b: &[f64], x: &[f64], other: &mut [f64]) {
        let b = b.as_chunks::<WIDTH>().0;
        let current = x.as_chunks::<WIDTH>().0;
        self.multiply_into::<WIDTH>(
            x,
            other,
            #[inline(always)]
            move |i, product, other| {
                let b = b[i];
                let x = current[i];
                let scaling = scaling[i];
                for k in 0..WIDTH {
                    other[k] = step.next(x[k], other[k], scaling * (b[k] - product[k]));
                }
            },
        );
    }
}
