//! When the shape stage runs after optimal transport, under which limits, and whether its mesh will do.

use super::measures::{Diagnostics, Measures};
use super::report::{CLOSE, OWN_DISTORTION_LIMIT, StageReport};
use super::{Mover, Snapshot, Watcher};
use crate::io::{ANGLE_LIMIT, DISTORTION_LIMIT};
use crate::mesh::{BoundaryConstraints, Kind, Part, Point, Shape};
use crate::setting::{MAX_ANGLE, MAX_DISTORTION};
use crate::shape::{Bounds, ShapeProblem, Shaped, optimise};
use crate::solver::{Attempt, NonlinearReason};
use crate::{Error, Format, Iteration, Limit, Limits, Method, Monitor, Result, Settings, Stage};

/// After a dead end, a mesh that is not [`CLOSE`] must have at most this share of the unmoved one's equidistribution.
const LEAST_GAIN: f64 = 0.2;

/// Where optimal transport left the visible vertices.
pub(super) struct Uncorrected<'a> {
    pub attempt: &'a Attempt,
    pub points: &'a [Point],
    pub constraints: &'a BoundaryConstraints,
    pub snapshot: Snapshot<'a>,
}

/// What became of a mesh that optimal transport could not make as it was asked to.
pub(super) struct Correction {
    /// None if holding some sides was enough.
    pub shaped: Option<Shaped>,
    pub limits: Limits,
    pub measures: Measures,
    pub equidistribution_before: f64,
    pub equidistribution_without_limits: Option<f64>,
    /// Whether it counts as a success.
    pub will_do: bool,
}

/// Refuses a limit that the cells cannot have.
pub(super) fn check_limits(settings: &Settings, part: &Part) -> Result<()> {
    if matches!(settings.max_angle, Limit::At(_)) && part.cells.shape != Shape::Triangle {
        return Err(Error::input(format!(
            "{MAX_ANGLE} is for triangles, but each cell of {} is a {}; use {MAX_DISTORTION}",
            part.name,
            part.cells.shape.name()
        )));
    }
    Ok(())
}

impl Mover {
    /// Makes later solves keep to the limits of the model that reads `format`, where the settings leave that open.
    pub fn limit_for(&mut self, format: Format) {
        self.formats.push(format);
    }

    /// The limits that the settings and the models ask for.
    pub fn limits(&self) -> Limits {
        let part = self.part();
        let kind = part.source.as_ref().map(|source| source.kind);
        let is_for = |model, format| kind == Some(model) || self.formats.contains(&format);
        let is_spectral = part.cells.shape == Shape::Quadrilateral && part.cells.domain.is_sphere();
        let is_staggered =
            part.cells.shape == Shape::Triangle && (is_for(Kind::Mpas, Format::Mpas) || kind == Some(Kind::Icon));
        let distortion = (is_spectral && is_for(Kind::Exodus, Format::Exodus)).then_some(DISTORTION_LIMIT);
        Limits {
            distortion: self.settings.max_distortion.or_model(distortion),
            angle: self.settings.max_angle.or_model(is_staggered.then_some(ANGLE_LIMIT)),
        }
    }

    /// Whether the shape stage may take over from an attempt that is not valid. The paper's methods fail as they do
    /// there, and a limit on the steps that the caller set is the caller's to raise.
    fn may_recover_from(&self, attempt: &Attempt) -> bool {
        let is_cut_short = attempt.reason == NonlinearReason::OutOfIterations && self.settings.max_iterations.is_some();
        self.settings.method == Method::Newton && (!is_cut_short || self.settings.accept_partial)
    }

    /// Nothing if the transported mesh stands, as a success or as a failure. The shape stage joins the `stages` if it
    /// runs. Collective.
    pub(super) fn correct(
        &self,
        Uncorrected { attempt, points, constraints, snapshot }: Uncorrected,
        monitor: &Monitor,
        diagnostics: &mut Diagnostics,
        stages: &mut Vec<StageReport>,
        observer: &mut Watcher,
    ) -> Result<Option<Correction>> {
        let part = self.part();
        let bounds_for = |limits| Bounds::new(part, self.cores(), constraints, limits);
        let is_valid = attempt.is_valid();
        let met_dead_end = !is_valid || constraints.holds_concave_sides;
        let asked = self.limits();
        if (!is_valid && !self.may_recover_from(attempt)) || (!met_dead_end && bounds_for(asked).admit(points)) {
            return Ok(None);
        }

        let most = if met_dead_end { OWN_DISTORTION_LIMIT } else { f64::INFINITY };
        let limits = Limits { distortion: Some(asked.distortion.unwrap_or(OWN_DISTORTION_LIMIT).min(most)), ..asked };
        let bounds = bounds_for(limits);
        let equidistribution_before = diagnostics.measure(&part.points)?.equidistribution;
        let will_do = |measures: &Measures| {
            !met_dead_end || measures.equidistribution < CLOSE.max(LEAST_GAIN * equidistribution_before)
        };
        let unlimited = is_valid.then(|| diagnostics.measure(points)).transpose()?;
        let equidistribution_without_limits = unlimited.as_ref().map(|measures| measures.equidistribution);
        let (shaped, measures) = match unlimited {
            Some(measures) if met_dead_end && will_do(&measures) && bounds.admit(points) => (None, measures),
            _ => {
                // A caller who asked for no limit, and met no dead end, expects the same mesh on any ranks.
                let is_exact = !met_dead_end && asked == Limits::default();
                let problem = ShapeProblem { bounds: &bounds, monitor, shares: self.shares.as_deref(), is_exact };
                let last = self.moved.as_ref().map(|moved| &moved.points[..]);
                let starts: Vec<_> = [points].into_iter().chain(last).collect();
                let mut stage = StageReport { stage: Stage::Shape, iterations: 0, linear_iterations: 0 };
                let mut observe = |residual, linear_iterations, accepted| {
                    stage.iterations += 1;
                    stage.linear_iterations += linear_iterations;
                    let iteration = Iteration {
                        stage: Stage::Shape,
                        number: stage.iterations,
                        residual,
                        linear_iterations,
                        accepted,
                        equidistribution: None,
                        vertex_error: None,
                    };
                    observer(&iteration, &snapshot)
                };
                let shaped = part.comm.phase("shape", || optimise(problem, &starts, &mut observe))?;
                let measures = diagnostics.measure(&shaped.points)?;
                stages.push(stage);
                (Some(shaped), measures)
            }
        };
        Ok(Some(Correction {
            will_do: will_do(&measures),
            shaped,
            limits,
            measures,
            equidistribution_before,
            equidistribution_without_limits,
        }))
    }
}
