//! Krylov methods. They communicate through their operator, preconditioner and inner product alone.

pub(super) mod cg;
pub(super) mod gmres;

/// When a Krylov method stops.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StoppingCriterion {
    /// On the residual's l² norm, relative to the right-hand side's.
    pub tolerance: f64,
    pub max_iterations: usize,
}

/// How a Krylov solve ended. Whatever the reason, the solution holds the last iterate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outcome {
    pub reason: KrylovReason,
    pub iterations: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KrylovReason {
    Converged,
    OutOfIterations,
    IndefiniteOperator,
    IndefinitePreconditioner,
    /// The Krylov space stopped growing, or a value was not finite.
    Breakdown,
}
