//! Says why a solve reached no valid mesh, and what to try.

use super::report::Report;
use crate::linalg::KrylovReason;
use crate::setting::{ACCEPT_PARTIAL, DT, GEOMETRY, MAX_ITERATIONS, METHOD, RATIO, SMOOTH, TOLERANCE};
use crate::solver::NonlinearReason;
use crate::{Geometry, Limits, Mesh, Method, Settings};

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
        NonlinearReason::OutOfIterations => {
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
        _ => format!("use {newton}, which goes on where optimal transport finds no valid mesh"),
    };
    format!("{what}; {mend}")
}

/// For a valid mesh that follows the monitor too loosely, after a dead end. The caller had `asked` for some limits.
#[cold]
pub(crate) fn explain_shortfall(mesh: &Mesh, asked: Limits, report: &Report) -> String {
    let seam = if mesh.part().cells.domain.is_periodic() { ". On a periodic mesh it must be periodic too" } else { "" };
    let relax = if asked == Limits::default() { "" } else { ", relax the limits" };
    format!(
        "no valid mesh follows the monitor closely: with {} the best has equidistribution {:.3}, against {:.3} before the move; \
         give {} to take that mesh{relax}, or make the monitor weaker ({RATIO}) or smoother ({SMOOTH}, for data){seam}",
        report.limits.describe(),
        report.equidistribution,
        report.equidistribution_before.unwrap_or(f64::NAN),
        ACCEPT_PARTIAL.set_to(true)
    )
}

fn breakdown(cause: KrylovReason) -> &'static str {
    match cause {
        KrylovReason::IndefiniteOperator => "met an operator that is not positive definite",
        KrylovReason::IndefinitePreconditioner => "met a preconditioner that is not positive definite",
        _ => "broke down, on a singular operator or a value that is not finite",
    }
}
