//! Smoothed aggregation (Vaněk, Mandel and Brezina, 1996): from a matrix to the next coarser one.
//!
//! Aggregates stay within a rank, but the prolongation is smoothed across ranks, and small levels
//! are gathered onto fewer of them.

use std::borrow::Cow;

use partition::IndexMap;

use crate::linalg::matrix::{Entry, entries_of};
use crate::linalg::{Csr, Matrix, Transfer};

/// Row i depends strongly on j if −aᵢⱼ is at least this fraction of the row's largest −aᵢₖ. Above
/// 1/4, the corners of a stretched bilinear stencil count as weak, so aggregates follow the stretch.
const STRENGTH: f64 = 0.4;

/// ω in P = (I − ω D⁻¹ A) T, with T the aggregates' indicator and A, D from strong entries alone.
/// It is about 4/3 over the largest eigenvalue of D⁻¹ A.
const DAMPING: f64 = 0.85;

/// Ranks pool their rows of a level until they have this many.
pub(crate) const ROWS_PER_RANK: u64 = 256;

const UNASSIGNED: u32 = u32::MAX;

/// In place of a global aggregate, on its way to other ranks.
const NO_AGGREGATE: u64 = u64::MAX;

/// The transfer to the next level, and that level's matrix Pᵀ A P. Collective.
pub(crate) fn coarsen(fine: &Matrix) -> (Transfer, Matrix) {
    let cores = fine.vectors().cores;
    let rows = fine.rows();
    let columns = fine.columns();
    let strong = Csr::build(&cores, rows.height(), rows.width(), |i, row| {
        let off_diagonal = rows.row(i).filter(|&(j, _)| j as usize != i);
        let largest = off_diagonal.clone().fold(f64::MIN_POSITIVE, |largest, (_, value)| largest.max(-value));
        off_diagonal.filter(|&(_, value)| -value >= STRENGTH * largest).for_each(|(j, value)| row.add(j, -value));
    });
    let (aggregates, count) = aggregate(&strong);

    let numbering = IndexMap::new(columns.comm(), count);
    let to_global = |local: Option<u32>| local.map_or(NO_AGGREGATE, |local| numbering.start() + u64::from(local));
    let globals = columns.append_ghosts(aggregates.into_iter().map(to_global).collect());
    let globals = globals.iter().map(|&global| (global != NO_AGGREGATE).then_some(global));
    let coarse = numbering.gathered(ROWS_PER_RANK).with_ghosts(globals.clone().flatten());
    let aggregates: Vec<Option<u32>> = globals.map(|global| global.map(|global| coarse.local(global))).collect();

    let smoothed = Csr::build(&cores, rows.height(), coarse.owned_and_ghosts(), |i, row| {
        let Some(own) = aggregates[i] else { return };
        // Weak entries are lumped into the diagonal, so that P reproduces constants where A kills them.
        let excess = rows.row(i).map(|(_, value)| value).sum::<f64>().max(0.0);
        let neighbours: f64 = strong.row(i).map(|(_, weight)| weight).sum();
        row.add(own, 1.0 - DAMPING);
        let scale = DAMPING / (neighbours + excess);
        for (j, weight) in strong.row(i) {
            aggregates[j as usize].inspect(|&aggregate| row.add(aggregate, scale * weight));
        }
    });
    drop(strong);
    let prolongation = Matrix::new(&cores, smoothed, coarse);
    let (transfer, transpose) = Transfer::new(&prolongation);

    let (extended, reached) = with_ghost_rows(&prolongation, columns);
    let part = transpose.product(&cores, &rows.product(&cores, &extended));
    (transfer, Matrix::assemble_with(&cores, part, prolongation.columns(), prolongation.columns(), &reached))
}

/// The aggregate of each row, and their number. A row whose strong neighbours are all free founds one with them; the
/// rows left over join their strongest neighbour's. A row without strong neighbours, such as a Dirichlet condition, is
/// in none: the smoother solves for it, and alone in an aggregate it would last through every level.
fn aggregate(strong: &Csr) -> (Vec<Option<u32>>, usize) {
    let rows = strong.height();
    let is_coupled = |i: usize| !strong.entries(i).is_empty();
    let neighbours = |i: usize| strong.row(i).map(|(j, weight)| (j as usize, weight)).filter(move |&(j, _)| j < rows);
    let mut founded = vec![UNASSIGNED; rows];
    let mut count = 0;
    for i in (0..rows).filter(|&i| is_coupled(i)) {
        if founded[i] == UNASSIGNED && neighbours(i).all(|(j, _)| founded[j] == UNASSIGNED) {
            founded[i] = count;
            neighbours(i).for_each(|(j, _)| founded[j] = count);
            count += 1;
        }
    }
    let join = |i: usize| {
        let taken = neighbours(i).filter(|&(j, _)| founded[j] != UNASSIGNED);
        founded[taken.max_by(|a, b| a.1.total_cmp(&b.1)).expect("or the row would have founded one").0]
    };
    let of_row = |i: usize| is_coupled(i).then(|| if founded[i] == UNASSIGNED { join(i) } else { founded[i] });
    ((0..rows).map(of_row).collect(), count as usize)
}

/// The rows of `matrix` for all that `rows` sees, ghosts included, and the ghost columns that those reach.
/// Collective among neighbours.
fn with_ghost_rows<'a>(matrix: &'a Matrix, rows: &IndexMap) -> (Cow<'a, Csr>, Vec<u64>) {
    let own = matrix.rows();
    let columns = matrix.columns();
    let mut outgoing = Vec::new();
    let mut readers = Vec::new();
    for (reader, i) in rows.readers() {
        let row = rows.global(i);
        outgoing.extend(own.row(i as usize).map(|(j, value)| Entry { row, column: columns.global(j), value }));
        readers.resize(outgoing.len(), reader);
    }
    // Owners send in the order of their rows, so the entries arrive sorted.
    let incoming = rows.route_to_readers(&readers).forward(&outgoing, 1);
    let reached =
        columns.ghosts_among(columns.ghosts().iter().copied().chain(incoming.iter().map(|entry| entry.column)));
    if rows.ghosts().is_empty() {
        return (Cow::Borrowed(own), reached);
    }
    let old = columns.numbering();
    let new = columns.numbering_with(&reached);
    let ghosts = rows.ghosts();
    let extended =
        Csr::build(&matrix.vectors().cores, rows.owned_and_ghosts(), columns.owned() + reached.len(), |i, row| match i
            .checked_sub(own.height())
        {
            None => own.row(i).for_each(|(j, value)| row.add(new.local(old.global(j)), value)),
            Some(ghost) => {
                entries_of(&incoming, ghosts[ghost]).for_each(|entry| row.add(new.local(entry.column), entry.value))
            }
        });
    (Cow::Owned(extended), reached)
}
