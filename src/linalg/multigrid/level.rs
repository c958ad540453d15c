//! One level of a V-cycle: smooth, pass the residual down, add the correction, smooth again.

use partition::IndexMap;

use crate::linalg::sell::SellMatrix;
use crate::linalg::{Chebyshev, Csr, Matrix, Relax, Vectors};

/// The prolongation P from a coarse space to a fine one, and its transpose. Products are collective among
/// neighbours.
pub(crate) struct Transfer {
    prolongation: SellMatrix,
    /// The transpose of this rank's rows: those for the owned coarse unknowns, and those for the ghosts.
    restriction: [SellMatrix; 2],
    coarse: IndexMap,
    vectors: Vectors,
}

impl Transfer {
    /// Also returns the transpose of this rank's rows.
    pub fn new(matrix: &Matrix) -> (Self, Csr) {
        let rows = matrix.rows();
        let coarse = matrix.columns().clone();
        let vectors = matrix.vectors();
        let parts = [0..coarse.owned(), coarse.owned()..coarse.owned_and_ghosts()];
        let transposed = || {
            let transpose = rows.transpose();
            (parts.map(|rows| SellMatrix::new(&transpose, rows)), transpose)
        };
        let ((restriction, transpose), prolongation) =
            vectors.cores.join(rows.columns().len(), transposed, || SellMatrix::new(rows, 0..rows.height()));
        (Self { prolongation, restriction, coarse, vectors }, transpose)
    }

    /// The coarse unknowns that this rank owns.
    pub fn coarse_rows(&self) -> usize {
        self.coarse.owned()
    }

    /// `fine = gain · P coarse` for `WIDTH` interleaved components, added to what it holds if `ADD`.
    pub fn prolong<const WIDTH: usize, const ADD: bool>(&self, gain: f64, coarse: &[f64], fine: &mut [f64]) {
        let ghosts = self.coarse.start_scatter_forward(coarse, WIDTH).finish();
        self.prolongation.multiply::<WIDTH, WIDTH, ADD>(&self.vectors.cores, gain, [coarse, &ghosts], fine);
    }

    /// `coarse = Pᵀ fine`, for the last `SELECTED` of the `WIDTH` interleaved components.
    pub fn restrict<const WIDTH: usize, const SELECTED: usize>(&self, fine: &[f64], coarse: &mut [f64]) {
        let [owned_rows, ghost_rows] = &self.restriction;
        let cores = &self.vectors.cores;
        let mut ghosts = vec![0.0; self.coarse.ghosts().len() * SELECTED];
        ghost_rows.multiply::<WIDTH, SELECTED, false>(cores, 1.0, [fine, &[]], &mut ghosts);
        let halo = self.coarse.start_scatter_reverse(ghosts, SELECTED);
        owned_rows.multiply::<WIDTH, SELECTED, false>(cores, 1.0, [fine, &[]], coarse);
        self.coarse.finish_scatter_reverse(halo, coarse, SELECTED);
    }
}

/// The smoother and the workspace of one level.
pub(crate) struct Level {
    vectors: Vectors,
    smoother: Chebyshev,
    parameters: SmootherParameters,
    solution: Vec<f64>,
    spare: Vec<f64>,
    coarse_rhs: Vec<f64>,
}

/// How a level smooths and corrects.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SmootherParameters {
    /// Chebyshev steps before, and again after, the coarse correction.
    pub steps: usize,
    /// The eigenvalues that they damp, as fractions of the bound on the largest. Nothing is amplified
    /// as long as the two add up to at least 1.
    pub eigenvalue_range: [f64; 2],
    /// Multiplies the coarse correction.
    pub overcorrection: f64,
}

impl Level {
    /// `row_norms` bounds the l¹ norm of each of the operator's rows from above. Dividing by it
    /// puts every eigenvalue below 1, so none has to be estimated.
    pub fn new(transfer: &Transfer, mut row_norms: Vec<f64>, parameters: SmootherParameters) -> Self {
        row_norms.iter_mut().for_each(|norm| *norm = if *norm > 0.0 { norm.recip() } else { 0.0 });
        Self {
            vectors: transfer.vectors.clone(),
            solution: vec![0.0; row_norms.len()],
            spare: vec![0.0; row_norms.len()],
            coarse_rhs: vec![0.0; transfer.coarse.owned()],
            smoother: Chebyshev {
                scaling: row_norms,
                lowest: parameters.eigenvalue_range[0],
                highest: parameters.eigenvalue_range[1],
            },
            parameters,
        }
    }

    /// Approximates A⁻¹ b, symmetrically if `coarse_solve` is symmetric. Collective among neighbours.
    pub fn cycle<'a>(
        &mut self,
        operator: &impl Relax<1>,
        transfer: &Transfer,
        b: &[f64],
        coarse_solve: impl FnOnce(&[f64]) -> &'a [f64],
    ) -> &[f64] {
        let x = &mut self.solution;
        let spare = &mut self.spare;
        let gain = self.parameters.overcorrection;
        self.smoother.solve(operator, &self.vectors, self.parameters.steps, b, x, spare);
        operator.residual(b, x, spare);
        transfer.restrict::<1, 1>(spare, &mut self.coarse_rhs);
        transfer.prolong::<1, true>(gain, coarse_solve(&self.coarse_rhs), x);
        self.smoother.improve(operator, self.parameters.steps, b, x, spare);
        x
    }
}
