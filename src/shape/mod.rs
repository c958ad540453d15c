//! The shape stage: moves the vertices directly, to equidistribute as well as limits on the cells' shapes allow.
//!
//! It minimises a sum of squares by Gauss–Newton steps. Each cell has a residual for its density, and each corner one
//! for its change of shape, which keeps the mesh smooth. The limits enter through an augmented Lagrangian.
//! `docs/method.md` has the formulas.

mod corner;
mod energy;
mod gauss_newton;
mod hessian;
mod limits;
mod objective;
mod optimiser;
mod preconditioner;
#[cfg(test)]
mod tests;

pub(crate) use limits::Bounds;
pub use limits::Limits;
pub(crate) use objective::ShapeProblem;
pub(crate) use optimiser::{Shaped, optimise};
