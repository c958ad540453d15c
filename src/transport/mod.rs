//! The Monge–Ampère equation, its solvers, and the [`Mover`] that callers hold.
//!
//! ξ is a reference position, φ the potential and g = w ∇φ, where the mobility w is usually 1. The map moves ξ to x, and σ is the
//! recovered gradient of x − ξ. With r the map's area ratio and m the monitor at x, the density
//! ρ = m·r should equal θ·m₂, where θ is its mean and the reference density m₂, usually 1, has mean 1.
//! The residual vector is F = ⟨v, ρ − θ·m₂⟩.

mod coarse;
mod continuation;
mod density;
mod equation;
mod exact;
mod failure;
mod flat;
mod law;
mod measures;
mod mixed;
mod moments;
mod monge_ampere;
mod mover;
mod newton;
mod nodal;
#[cfg(test)]
mod plain;
mod quasi_newton;
mod recovery;
mod relaxation;
mod report;
mod run;
mod settings;
mod solver;
mod specimen;
mod sphere;
#[cfg(test)]
mod tests;
mod vertices;

pub use exact::AxisymmetricMap;
pub(crate) use measures::tangled_cells;
pub(crate) use mover::Moved;
pub use mover::{Mover, Snapshot};
pub use report::Report;
pub use run::Iteration;
pub use settings::{Method, Settings, Sizes};
pub(crate) use specimen::Specimen;
