//! Distributed linear algebra: sparse matrices, Krylov methods and multigrid.
//!
//! A vector is a plain slice of the entries that this rank owns. Ghost values live only inside the
//! operation that needs them.

mod chebyshev;
mod csr;
mod krylov;
mod matrix;
mod multigrid;
mod refinement;
mod sell;
mod system;
#[cfg(test)]
mod tests;
mod vector;

pub(crate) use chebyshev::{Chebyshev, ChebyshevStep, Relax};
pub(crate) use csr::Csr;
pub(crate) use krylov::cg::ConjugateGradient;
pub(crate) use krylov::gmres::Gmres;
pub(crate) use krylov::{KrylovReason, Outcome, StoppingCriterion};
pub(crate) use matrix::Matrix;
pub(crate) use multigrid::level::{Level, SmootherParameters, Transfer};
pub(crate) use multigrid::vector_valued::{Tensor, VectorMultigrid};
pub(crate) use multigrid::{Multigrid, NullSpace};
pub(crate) use refinement::Refinement;
pub(crate) use sell::SellOperator;
pub use system::{LinearSolver, Unknowns};
pub(crate) use vector::Vectors;
