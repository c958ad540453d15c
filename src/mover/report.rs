//! What a solve tells its caller.

use crate::Iteration;

/// What a solve did. It is the same on every rank, apart from the time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// Whether the residual reached the tolerance, or the floor that rounding sets, with no cell tangled.
    pub converged: bool,
    /// Whether it ended at that floor, above the tolerance. The mesh is then as good as arithmetic allows.
    pub at_rounding_floor: bool,
    /// The power s such that the mesh follows mˢ: 1 unless [`Settings::accept_partial`](crate::Settings::accept_partial)
    /// settled for less. After a failure, the largest that was found to give a valid mesh, or 0.
    pub strength: f64,
    /// Nonlinear steps on this mesh, rejected ones included. Those on coarser meshes are not.
    pub iterations: usize,
    /// Krylov iterations in all steps together.
    pub linear_iterations: usize,
    /// ‖⟨v, ρ − θ⟩‖ / ‖⟨v, θ⟩‖, where ρ is the monitor times the area ratio.
    pub residual: f64,
    /// The mean of ρ.
    pub theta: f64,
    /// The coefficient of variation, over the cells, of the monitor's integral over the moved cell
    /// divided by the cell's area before, and by its reference density. Zero is perfect.
    pub equidistribution: f64,
    /// The root mean square angle, in radians, from each vertex to where the exact map takes it. There
    /// is one if the monitor depends only on the distance to one place on the sphere, as `x4` does.
    pub vertex_error: Option<f64>,
    /// Cells with a corner whose signed area or volume is not positive.
    pub tangled_cells: u64,
    /// From the partitioned mesh to the moved and checked vertices. The first solve includes the
    /// mover's set-up. Measuring the mesh is left out.
    pub seconds: f64,
    /// The first state, then each step.
    pub history: Vec<Iteration>,
}
