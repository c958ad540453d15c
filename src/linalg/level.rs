//! One level of a V-cycle: smooth, pass the residual down, add the correction, smooth again.

use super::{Chebyshev, Csr, Matrix, Relax, Vectors};

/// The prolongation P from a coarse space to a fine one, and its transpose.
pub(crate) struct Transfer {
    pub prolongation: Matrix,
    /// The transpose of this rank's rows: it has a row for each coarse ghost too.
    pub(super) restriction: Csr,
}

impl Transfer {
    pub fn new(prolongation: Matrix) -> Self {
        Self { restriction: prolongation.rows().transpose(), prolongation }
    }

    /// `coarse = Pᵀ fine`, for the last `V` of the `W` interleaved components. Collective among neighbours.
    pub fn restrict<const W: usize, const V: usize>(&self, fine: &[f64], coarse: &mut [f64]) {
        let (ownership, cores) = (self.prolongation.columns(), self.prolongation.vectors().cores);
        let mut ghosts = vec![0.0; ownership.ghosts().len() * V];
        self.restriction.multiply_rows::<W, V>(&cores, ownership.owned(), fine, &mut ghosts);
        let halo = ownership.start_accumulate(ghosts, V);
        self.restriction.multiply_rows::<W, V>(&cores, 0, fine, coarse);
        ownership.finish_accumulate(halo, coarse, V);
    }
}

/// The smoother and the workspace of one level.
pub(crate) struct Level {
    vectors: Vectors,
    smoother: Chebyshev,
    recipe: Recipe,
    solution: Vec<f64>,
    spare: Vec<f64>,
    coarse_rhs: Vec<f64>,
}

/// How a level smooths and corrects.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Recipe {
    /// Chebyshev steps before, and again after, the coarse correction.
    pub steps: usize,
    /// The eigenvalues that they damp, as fractions of the bound on the largest. Nothing is amplified
    /// as long as the two add up to at least 1.
    pub damped: [f64; 2],
    /// Multiplies the coarse correction.
    pub overcorrection: f64,
}

impl Level {
    /// `row_norms` bounds the l¹ norm of each of the operator's rows from above. Dividing by it
    /// puts every eigenvalue below 1, so none has to be estimated.
    pub fn new(transfer: &Transfer, mut row_norms: Vec<f64>, recipe: Recipe) -> Self {
        row_norms.iter_mut().for_each(|norm| *norm = if *norm > 0.0 { norm.recip() } else { 0.0 });
        Self {
            vectors: transfer.prolongation.vectors(),
            solution: vec![0.0; row_norms.len()],
            spare: vec![0.0; row_norms.len()],
            coarse_rhs: vec![0.0; transfer.prolongation.columns().owned()],
            smoother: Chebyshev { scaling: row_norms, lowest: recipe.damped[0], highest: recipe.damped[1] },
            recipe,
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
        let (x, spare, gain) = (&mut self.solution, &mut self.spare, self.recipe.overcorrection);
        self.smoother.solve(operator, &self.vectors, self.recipe.steps, b, x, spare);
        operator.residual(b, x, spare);
        transfer.restrict::<1, 1>(spare, &mut self.coarse_rhs);
        transfer
            .prolongation
            .multiply_into::<1>(coarse_solve(&self.coarse_rhs), x, |_, [correction], [x]| *x += gain * correction);
        self.smoother.improve(operator, self.recipe.steps, b, x, spare);
        x
    }
}
