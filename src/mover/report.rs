//! What a solve tells its caller.

use crate::{Iteration, Limits, Stage};

/// A mesh whose equidistribution is below this follows its monitor closely.
pub(super) const CLOSE: f64 = 0.1;

/// The distortion that a mesh may have if optimal transport did not make it as it is, and the settings allow more.
pub(super) const OWN_DISTORTION_LIMIT: f64 = 10.0;

/// The work of one stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StageReport {
    /// Which it is.
    pub stage: Stage,
    /// Its nonlinear steps, rejected ones included.
    pub iterations: usize,
    /// Krylov iterations in all of them.
    pub linear_iterations: usize,
}

impl StageReport {
    /// Those of optimal transport.
    pub(super) fn of_history(history: &[Iteration]) -> Vec<Self> {
        let report = |steps: &[Iteration]| Self {
            stage: steps[0].stage,
            iterations: steps.iter().filter(|iteration| iteration.number > 0).count(),
            linear_iterations: steps.iter().map(|iteration| iteration.linear_iterations).sum(),
        };
        history.chunk_by(|a, b| a.stage == b.stage).map(report).collect()
    }
}

/// What a solve did. It is the same on every rank, apart from the time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// Whether the solve succeeded. Optimal transport has if the residual reached the tolerance, or the floor that
    /// rounding sets, with no cell tangled. Otherwise a later [stage](Report::stages) may have.
    pub converged: bool,
    /// Whether it ended at that floor, above the tolerance. The mesh is then as good as arithmetic allows.
    pub at_rounding_floor: bool,
    /// The power s such that the mesh follows mˢ: 1 unless [`Settings::accept_partial`](crate::Settings::accept_partial)
    /// settled for less, and then the one that fits it best. After a failure, that of the mesh that it would take, or 0.
    pub strength: f64,
    /// The cells of the mesh that optimal transport was solved on. With an [`accuracy`](crate::Settings::accuracy), or
    /// in a host's step, that may be a coarser one, and the steps, the residual and θ are then its own.
    pub solved_cells: u64,
    /// Steps of optimal transport on that mesh, rejected ones included. Those on coarser meshes are not.
    pub iterations: usize,
    /// Krylov iterations in all those steps together.
    pub linear_iterations: usize,
    /// ‖⟨v, ρ − θ⟩‖ / ‖⟨v, θ⟩‖, where ρ is the monitor times the area ratio, where optimal transport ended.
    pub residual: f64,
    /// The mean of ρ.
    pub theta: f64,
    /// The coefficient of variation, over the cells, of the monitor's integral over the moved cell
    /// divided by the cell's area before, and by its reference density. Zero is perfect. Each piece of a mesh
    /// is measured against its own mean.
    pub equidistribution: f64,
    /// The one that was asked for.
    pub accuracy: Option<f64>,
    /// That of the unmoved mesh, if a stage after the first ran.
    pub equidistribution_before: Option<f64>,
    /// Likewise that of optimal transport's mesh, if it was valid. The limits cost the difference.
    pub equidistribution_without_limits: Option<f64>,
    /// The root mean square angle, in radians, from each vertex to where the exact map takes it. There
    /// is one if the monitor depends only on the distance to one place on the sphere, as `x4` does.
    pub vertex_error: Option<f64>,
    /// Cells with a corner whose signed area or volume is not positive.
    pub tangled_cells: u64,
    /// Those that were asked for, and any that the shape stage added.
    pub limits: Limits,
    /// Those that ran, in order.
    pub stages: Vec<StageReport>,
    /// From the partitioned mesh to the moved and checked vertices. The first solve includes the
    /// mover's set-up. Measuring the mesh is left out.
    pub seconds: f64,
    /// The first state, then each step of optimal transport.
    pub history: Vec<Iteration>,
}

impl Report {
    /// That of a solve that succeeded without doing or measuring anything.
    pub(super) fn blank() -> Self {
        Self {
            converged: true,
            at_rounding_floor: false,
            strength: 1.0,
            solved_cells: 0,
            iterations: 0,
            linear_iterations: 0,
            residual: 0.0,
            theta: 0.0,
            equidistribution: f64::NAN,
            accuracy: None,
            equidistribution_before: None,
            equidistribution_without_limits: None,
            vertex_error: None,
            tangled_cells: 0,
            limits: Limits::default(),
            stages: Vec::new(),
            seconds: 0.0,
            history: Vec::new(),
        }
    }

    /// How a valid mesh falls short of what was asked for, in sentences for its user.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.equidistribution > CLOSE {
            let part = format!(", and roughly only to the power {:.3}", self.strength);
            warnings.push(format!(
                "the mesh does not follow the monitor closely (equidistribution {:.3}){}: {}",
                self.equidistribution,
                if self.strength < 1.0 { &part } else { "" },
                self.obstacle(CLOSE)
            ));
        }
        if let Some(accuracy) = self.accuracy.filter(|&accuracy| self.equidistribution > accuracy) {
            warnings.push(format!(
                "the accuracy of {accuracy:e} was not reached, and the equidistribution is {:.2e}: {}",
                self.equidistribution,
                self.obstacle(accuracy)
            ));
        }
        if self.at_rounding_floor {
            warnings.push(format!(
                "rounding keeps the residual at {:.1e}, above the tolerance; more steps would not improve the mesh",
                self.residual
            ));
        }
        warnings
    }

    /// What keeps the equidistribution above a `goal`, and what would lower it.
    fn obstacle(&self, goal: f64) -> String {
        let limits = self.limits.describe();
        // Under a limit on angles, the stage's own on distortion is seldom the one that binds.
        let is_own = self.limits.angle.is_some() && self.limits.distortion == Some(OWN_DISTORTION_LIMIT);
        let binding = Limits { distortion: self.limits.distortion.filter(|_| !is_own), ..self.limits }.describe();
        match self.equidistribution_without_limits {
            None if self.equidistribution_before.is_some() => format!(
                "optimal transport found no valid mesh, and this is the nearest with {limits}; refine less, or more gradually"
            ),
            Some(unlimited) if unlimited <= goal || 1.5 * unlimited < self.equidistribution => {
                format!("keeping {binding} raises it from {unlimited:.3}; allow more, or refine less or more gradually")
            }
            _ => "the monitor changes too much within a cell; smooth it, or use a mesh with more cells".to_owned(),
        }
    }
}
