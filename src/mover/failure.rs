//! Says why a solve reached no valid mesh, and what to try.

use super::report::Report;
use crate::linalg::KrylovReason;
use crate::setting::{ACCEPT_PARTIAL, DT, GEOMETRY, MAX_ITERATIONS, METHOD, RATIO, SMOOTH, TOLERANCE};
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
                "{method} had not converged {after}; raise {MAX_ITERATIONS}, or {TOLERANCE} if that is close enough"
            );
        }
        NonlinearReason::Converged | NonlinearReason::Rounding => {
            format!("the moved mesh has {} tangled cells, among them {trouble}", report.tangled_cells)
        }
        NonlinearReason::Diverged => format!("{method} diverged {after}"),
        NonlinearReason::LinearSolveFailed(cause) => {
            format!("{method} stopped {after}, near {trouble}: its linear solve {}", breakdown(cause))
        }
        _ if report.tangled_cells > 0 => format!("{method} stalled {after}, and tangled {trouble}"),
        _ => format!("{method} stalled {after}, which is largest near {trouble}"),
    };
    if report.strength > 0.0 {
        return format!(
            "the mesh stays valid only up to strength {:.3}, that is, for the monitor to that power; beyond it {what}; \
             give {} to take that mesh, or refine less, more gradually or further from there",
            report.strength,
            ACCEPT_PARTIAL.set_to(true)
        );
    }
    let is_tangled_only = matches!(reason, NonlinearReason::Converged | NonlinearReason::Rounding);
    let newton = METHOD.set_to("newton");
    let mend = match (settings.method, settings.dt) {
        _ if settings.geometry == Geometry::Linear && mesh.is_sphere() => {
            let and = if settings.method == Method::QuasiNewton { format!(" and {newton}") } else { String::new() };
            format!("linear cells suit only gentle monitors: use {}{and}", GEOMETRY.set_to("quadratic"))
        }
        (Method::QuasiNewton, _) if !is_tangled_only => {
            format!("it cannot follow a monitor this strong: use {newton}")
        }
        (_, Some(dt)) if !is_tangled_only => {
            format!("{} is unstable: lower {DT}, leave it out, or use {newton}", DT.set_to(dt))
        }
        _ => {
            let seam = if mesh.part().cells.domain.is_periodic() {
                ". On a periodic mesh it must be periodic too"
            } else {
                ""
            };
            format!(
                "the monitor is too sharp or too strong for this mesh: use a finer mesh, a smoother monitor ({SMOOTH}, for data) or a lower contrast ({RATIO}){seam}"
            )
        }
    };
    format!("{what}; {mend}")
}

fn breakdown(cause: KrylovReason) -> &'static str {
    match cause {
        KrylovReason::IndefiniteOperator => "met an operator that is not positive definite",
        KrylovReason::IndefinitePreconditioner => "met a preconditioner that is not positive definite",
        _ => "broke down, on a singular operator or a value that is not finite",
    }
}
