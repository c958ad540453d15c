//! Says why a solve reached no valid mesh, and what to try.

use super::run::Ending;
use super::{Method, Report, Settings};
use crate::{Geometry, Mesh};

/// `tangled` names a tangled cell, if there is one.
#[cold]
pub(super) fn explain(
    mesh: &Mesh,
    settings: &Settings,
    ending: Ending,
    report: &Report,
    tangled: Option<String>,
) -> String {
    let method = settings.method.name();
    let after = format!("after {} iterations, at residual {:.1e}", report.iterations, report.residual);
    let what = match ending {
        Ending::OutOfIterations => {
            return format!(
                "{method} had not converged {after}; raise --max-iterations, or --tol if that is close enough"
            );
        }
        Ending::Rounding => return format!("{method} stalled {after}, where rounding takes over; raise --tol"),
        Ending::Converged => format!(
            "the moved mesh has {} tangled cells, among them {}",
            report.tangled_cells,
            tangled.unwrap_or_default()
        ),
        Ending::Stalled => format!("{method} stalled {after}"),
        Ending::Diverged => format!("{method} diverged {after}"),
    };
    let mend = match (settings.method, settings.dt) {
        _ if settings.geometry == Geometry::Linear && mesh.is_sphere() => {
            let and = if settings.method == Method::QuasiNewton { " and --method newton" } else { "" };
            format!("linear cells suit only gentle monitors: use --geometry quadratic{and}")
        }
        (Method::QuasiNewton, _) if ending != Ending::Converged => {
            "it cannot follow a monitor this strong: use --method newton".to_owned()
        }
        (_, Some(dt)) if ending != Ending::Converged => {
            format!("--dt {dt} is unstable: lower --dt, leave it out, or use --method newton")
        }
        _ => {
            let seam = if mesh.is_sphere() { "" } else { ". On a periodic mesh it must be periodic too" };
            format!(
                "the monitor is too sharp or too strong for this mesh: use a finer mesh, a smoother monitor (--smooth, for data) or a lower contrast (--ratio){seam}"
            )
        }
    };
    format!("{what}; {mend}")
}
