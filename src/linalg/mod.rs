//! Distributed linear algebra: sparse matrices, Krylov methods and multigrid.
//!
//! A vector is a plain slice of the entries that this rank owns. Ghost values live only inside the
//! operation that needs them.

mod aggregation;
mod cg;
mod chebyshev;
mod csr;
mod dense;
mod gmres;
mod level;
mod matrix;
mod multigrid;
mod sliced;
mod system;
#[cfg(test)]
mod tests;
mod vector;

pub(crate) use cg::ConjugateGradient;
pub(crate) use chebyshev::{Chebyshev, Relax};
pub(crate) use csr::Csr;
pub(crate) use gmres::Gmres;
pub(crate) use level::{Level, Recipe, Transfer};
pub(crate) use matrix::Matrix;
pub(crate) use multigrid::{Multigrid, NullSpace};
pub(crate) use sliced::Stencils;
pub use system::{LinearSolver, Unknowns};
pub(crate) use vector::Vectors;

/// When a Krylov method stops.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stop {
    /// On the residual's l² norm, relative to the right-hand side's.
    pub tolerance: f64,
    pub max_iterations: usize,
}

/// How a Krylov solve ended. Whatever the end, the solution holds the last iterate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outcome {
    pub end: End,
    pub iterations: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Converged,
    OutOfIterations,
    IndefiniteOperator,
    IndefinitePreconditioner,
    /// The Krylov space stopped growing, or a value was not finite.
    Breakdown,
}
