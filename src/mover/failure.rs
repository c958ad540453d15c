//! Says why a solve reached no valid mesh, and what to try.

use super::report::Report;
use crate::solver::NonlinearReason;
use crate::{Geometry, Mesh, Method, Settings};

/// `trouble` names a tangled cell if there is one, and otherwise a place.
#[cold]
pub(crate) fn explain(
    mesh: &Mesh,
    settings: &Settings,
    reason: NonlinearReason,
    report: &Report,
    trouble: Option<String>,
) -> String {
    let method = settings.method.name();
    let after = format!("after {} iterations, at residual {:.1e}", report.iterations, report.residual);
    let trouble = trouble.unwrap_or_default();
    let what = match reason {
        NonlinearReason::OutOfIterations if report.strength == 0.0 => {
            return format!(
                "{method} had not converged {after}; raise --max-iterations, or --tol if that is close enough"
            );
        }
        NonlinearReason::Converged | NonlinearReason::Rounding => {
            format!("the moved mesh has {} tangled cells, among them {trouble}", report.tangled_cells)
        }
        NonlinearReason::Diverged => format!("{method} diverged {after}"),
        _ if report.tangled_cells > 0 => format!("{method} stalled {after}, and tangled {trouble}"),
        _ => format!("{method} stalled {after}, which is largest near {trouble}"),
    };
    if report.strength > 0.0 {
        return format!(
            "the mesh stays valid only up to strength {:.3}, that is, for the monitor to that power; beyond it {what}; \
             give --accept-partial to take that mesh, or refine less, more gradually or further from there",
            report.strength
        );
    }
    let is_tangled_only = matches!(reason, NonlinearReason::Converged | NonlinearReason::Rounding);
    let mend = match (settings.method, settings.dt) {
        _ if settings.geometry == Geometry::Linear && mesh.is_sphere() => {
            let and = if settings.method == Method::QuasiNewton { " and --method newton" } else { "" };
            format!("linear cells suit only gentle monitors: use --geometry quadratic{and}")
        }
        (Method::QuasiNewton, _) if !is_tangled_only => {
            "it cannot follow a monitor this strong: use --method newton".to_owned()
        }
        (_, Some(dt)) if !is_tangled_only => {
            format!("--dt {dt} is unstable: lower --dt, leave it out, or use --method newton")
        }
        _ => {
            let seam = if mesh.part().cells.domain.is_periodic() {
                ". On a periodic mesh it must be periodic too"
            } else {
                ""
            };
            format!(
                "the monitor is too sharp or too strong for this mesh: use a finer mesh, a smoother monitor (--smooth, for data) or a lower contrast (--ratio){seam}"
            )
        }
    };
    format!("{what}; {mend}")
}
