//! One algebraic multigrid hierarchy across all ranks.

mod aggregation;
mod dense;
pub(crate) mod level;
pub(crate) mod vector_valued;

use partition::{Comm, LevelShare};

use self::aggregation::coarsen;
use self::dense::DenseSolver;
pub(crate) use self::dense::NullSpace;
use super::{Level, Matrix, SellOperator, SmootherParameters, Transfer};

/// Aggregates are three rows wide, which leaves much to the smoother; and the coarse functions have
/// more energy than the smooth errors that they stand for, so their correction falls short.
const SMOOTHER: SmootherParameters =
    SmootherParameters { steps: 3, eigenvalue_range: [0.14, 0.92], overcorrection: 1.15 };

/// A level with at most this many rows is solved directly.
const DIRECT_ROWS: u64 = 64;

/// Coarsening that has not ended after this many levels has stalled. The last level is then left to its smoother.
const MOST_LEVELS: usize = 24;

/// A V-cycle of smoothed aggregation.
pub(crate) struct Multigrid {
    comm: Comm,
    levels: Vec<(SellOperator, Transfer, Level)>,
    coarsest: Coarsest,
}

enum Coarsest {
    Direct(DenseSolver),
    Zero(Vec<f64>),
}

impl Multigrid {
    /// Collective.
    pub fn new(matrix: &Matrix, null_space: NullSpace) -> Self {
        matrix.columns().comm().phase("multigrid_setup", || Self::build(matrix, null_space))
    }

    fn build(finest: &Matrix, null_space: NullSpace) -> Self {
        let mut levels = Vec::new();
        let mut shares = Vec::new();
        let mut coarse = None;
        let coarsest = loop {
            let matrix: &Matrix = coarse.as_ref().unwrap_or(finest);
            let rows = matrix.rows();
            let owners = matrix.columns();
            shares.push(LevelShare {
                rows: rows.height(),
                entries: rows.columns().len(),
                neighbours: owners.neighbours(),
            });
            if fits_one_rank(matrix, DIRECT_ROWS) {
                break Coarsest::Direct(DenseSolver::new(rows, null_space));
            } else if levels.len() == MOST_LEVELS {
                break Coarsest::Zero(vec![0.0; rows.height()]);
            }
            let (transfer, next) = coarsen(matrix);
            let level = Level::new(&transfer, matrix.row_norms(), SMOOTHER);
            levels.push((SellOperator::new(matrix), transfer, level));
            coarse = Some(next);
        };
        let comm = finest.columns().comm().clone();
        // A profile needs as many levels from every rank.
        if !comm.is_subgroup() {
            comm.event_log().levels = shares;
        }
        Self { comm, levels, coarsest }
    }

    /// Approximates A⁻¹ b by one cycle. Collective, but it makes no global reduction.
    pub fn cycle(&mut self, b: &[f64]) -> &[f64] {
        let Self { comm, levels, coarsest } = self;
        comm.phase("multigrid_cycles", || descend(levels, coarsest, b))
    }
}

fn descend<'a>(levels: &'a mut [(SellOperator, Transfer, Level)], coarsest: &'a mut Coarsest, b: &[f64]) -> &'a [f64] {
    match (levels, coarsest) {
        ([(matrix, transfer, level), below @ ..], coarsest) => {
            level.cycle(&*matrix, transfer, b, |b| descend(below, coarsest, b))
        }
        ([], Coarsest::Direct(solver)) => solver.solve(b),
        ([], Coarsest::Zero(zero)) => zero,
    }
}

/// Whether it has at most this many `rows`, and one rank owns them all.
fn fits_one_rank(matrix: &Matrix, rows: u64) -> bool {
    let owners = matrix.columns();
    let total = owners.total();
    total <= rows && (total == 0 || owners.owner(0) == owners.owner(total - 1))
}
