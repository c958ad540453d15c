//! One algebraic multigrid hierarchy across all ranks.

use std::rc::Rc;

use partition::LevelShare;

use super::aggregation::coarsen;
use super::dense::DenseSolver;
use super::{Level, Matrix, Recipe, Transfer};

/// What a symmetric, positive semi-definite matrix sends to zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NullSpace {
    /// Nothing: it is definite.
    Trivial,
    /// Constant vectors, as a Laplacian on a closed domain does.
    Constants,
}

/// Aggregates are three rows wide, which leaves much to the smoother; and the coarse functions have
/// more energy than the smooth errors that they stand for, so their correction falls short.
const RECIPE: Recipe = Recipe { steps: 4, damped: [0.1, 0.92], overcorrection: 1.15 };

/// A level with at most this many rows is solved directly.
const DIRECT_ROWS: u64 = 64;

/// Coarsening that has not ended after this many levels has stalled, as it does on a matrix with
/// no negative couplings. The last level is then left to its smoother.
const MOST_LEVELS: usize = 24;

/// A V-cycle of smoothed aggregation.
pub(crate) struct Multigrid {
    matrix: Rc<Matrix>,
    levels: Vec<(Rc<Matrix>, Transfer, Level)>,
    coarsest: Coarsest,
}

enum Coarsest {
    Direct(DenseSolver),
    Zero(Vec<f64>),
}

impl Multigrid {
    /// Collective.
    pub fn new(matrix: Matrix, null_space: NullSpace) -> Self {
        matrix.columns().comm().clone().phase("multigrid_setup", || Self::build(matrix, null_space))
    }

    fn build(matrix: Matrix, null_space: NullSpace) -> Self {
        let finest = Rc::new(matrix);
        let mut matrix = finest.clone();
        let small = |matrix: &Matrix| {
            let rows = matrix.columns();
            rows.total() <= DIRECT_ROWS && (rows.total() == 0 || rows.owner(0) == rows.owner(rows.total() - 1))
        };
        let mut levels = Vec::new();
        while !small(&matrix) && levels.len() < MOST_LEVELS {
            let (transfer, coarse) = coarsen(&matrix);
            let level = Level::new(&transfer, matrix.row_norms(), RECIPE);
            levels.push((std::mem::replace(&mut matrix, Rc::new(coarse)), transfer, level));
        }
        let coarsest = if small(&matrix) {
            Coarsest::Direct(DenseSolver::new(matrix.rows(), null_space))
        } else {
            Coarsest::Zero(vec![0.0; matrix.rows().height()])
        };
        let share = |matrix: &Rc<Matrix>| LevelShare {
            rows: matrix.rows().height(),
            entries: matrix.rows().columns().len(),
            neighbours: matrix.columns().neighbours(),
        };
        finest.columns().comm().ledger().levels =
            levels.iter().map(|level| &level.0).chain([&matrix]).map(share).collect();
        Self { matrix: finest, levels, coarsest }
    }

    /// The matrix that it was made for.
    pub fn matrix(&self) -> Rc<Matrix> {
        self.matrix.clone()
    }

    /// Approximates A⁻¹ b by one cycle. Collective, but it makes no global reduction.
    pub fn cycle(&mut self, b: &[f64]) -> &[f64] {
        let Self { matrix, levels, coarsest } = self;
        matrix.columns().comm().phase("multigrid_cycles", || descend(levels, coarsest, b))
    }
}

fn descend<'a>(levels: &'a mut [(Rc<Matrix>, Transfer, Level)], coarsest: &'a mut Coarsest, b: &[f64]) -> &'a [f64] {
    match (levels, coarsest) {
        ([(matrix, transfer, level), below @ ..], coarsest) => {
            level.cycle(&**matrix, transfer, b, |b| descend(below, coarsest, b))
        }
        ([], Coarsest::Direct(solver)) => solver.solve(b),
        ([], Coarsest::Zero(zero)) => zero,
    }
}
