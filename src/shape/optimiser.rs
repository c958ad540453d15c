//! The two phases of the shape stage: find the best mesh near the limits, then take the shortest way inside them.

use std::borrow::Cow;

use super::energy::Weights;
use super::gauss_newton::{GaussNewton, ShapeObserver};
use super::limits::Violations;
use super::objective::{AIM, Iterate, Objective, ShapeProblem};
use crate::Result;
use crate::mesh::Point;

/// With a fifth of this anchor, the mesh zigzags from cell to cell where the monitor is steep.
const FIRST_WEIGHTS: Weights = Weights { anchor: 0.5, penalty: 3.0, damping: 0.0, misfit: 1.0, band: 0.07 };

/// The penalty grows by this factor whenever an update of the multipliers has not halved the worst violation. Beyond
/// the greatest, steps are cut short by limits that their matrix did not foresee.
const PENALTY_GROWTH: f64 = 3.0;
const GREATEST_PENALTY: f64 = 80.0;

/// The multipliers are updated after a step that lowers the energy by less than the first share. Within the limits,
/// one that lowers it by less than the second ends the search.
const SETTLED: f64 = 0.05;
const CONVERGED: f64 = 0.005;

/// A mesh with no [`Violations::worst`] above this is near the limits.
const NEAR: f64 = 0.03;

/// On the way inside the limits the penalty doubles with each step, up to the second figure, and the band narrows to
/// the third times the worst violation.
const RESTORING_WEIGHTS: Weights = Weights { misfit: 0.0, penalty: 100.0, band: 0.02, ..FIRST_WEIGHTS };
const GREATEST_RESTORING_PENALTY: f64 = 1e4;
const BAND_PER_VIOLATION: f64 = 0.3;

/// A step on that way that lowers the penalty by less than this share has met aims that cannot all be reached.
const SLOW: f64 = 0.3;

/// That way is blocked when so many steps have not brought the worst violation, or their number, to this share.
const BLOCKED: (usize, f64) = (5, 0.7);

/// A mesh that is still tangled after so many steps will stay so.
const KNOTTED: usize = 15;

/// In each phase.
const MOST_STEPS: usize = 30;

/// It may begin again with more cells held: those that were past their bounds, or within these margins of them. Each held
/// cell costs much, so the first try holds no more than it must.
const HOLDING_MARGINS: [f64; 3] = [0.0, (1.0 - AIM) / 2.0, (1.0 - AIM) / 2.0];

/// A mesh that keeps to the bounds.
pub(crate) struct Shaped {
    /// The visible vertices.
    pub points: Vec<Point>,
    /// At the owned ones.
    pub monitor: Vec<f64>,
    misfit: f64,
}

/// How one search ended.
struct Search {
    best: Shaped,
    /// Whether it reached the bounds by itself.
    is_within: bool,
    /// Where it ended, if it was blocked by cells that cannot be better than they were.
    blocked: Option<Vec<Point>>,
}

/// `starts` are meshes to begin from, or from part of the way to, and may be tangled. Collective.
pub(crate) fn optimise(problem: ShapeProblem, starts: &[&[Point]], observer: &mut ShapeObserver) -> Result<Shaped> {
    let mut first = search(problem, starts, observer)?;
    if !first.is_within && first.blocked.is_none() {
        // A start can be knotted beyond mending, as when its cells wind twice round a vertex.
        let again = search(problem, &[], observer)?;
        if again.best.misfit < first.best.misfit {
            first = again;
        }
    }
    let Search { mut best, mut blocked, .. } = first;
    let mut constraints = Cow::Borrowed(problem.bounds.constraints);
    for margin in HOLDING_MARGINS {
        // A cell that stays where it was is no worse than it was.
        let Some(vertices) = blocked.and_then(|points| problem.bounds.stubborn_vertices(&points, margin)) else {
            break;
        };
        constraints = Cow::Owned(constraints.holding(&vertices));
        let again = search(ShapeProblem { bounds: &problem.bounds.under(&constraints), ..problem }, &[], observer)?;
        blocked = again.blocked;
        if again.best.misfit < best.misfit {
            best = again.best;
        }
    }
    Ok(best)
}

fn search(problem: ShapeProblem, starts: &[&[Point]], observer: &mut ShapeObserver) -> Result<Search> {
    let domain = problem.bounds.part.cells.domain;
    match (domain.dimension(), domain.axes()) {
        (2, 2) => Optimiser::<2, 2>::new(problem, starts)?.run(observer),
        (2, _) => Optimiser::<2, 3>::new(problem, starts)?.run(observer),
        _ => Optimiser::<3, 3>::new(problem, starts)?.run(observer),
    }
}

/// Every method is collective.
struct Optimiser<'a, const TDIM: usize, const GDIM: usize> {
    method: GaussNewton<'a, TDIM, GDIM>,
    /// The mesh of least misfit among those within the bounds, as the unmoved one is.
    best: Vec<Point>,
    least_misfit: f64,
}

impl<'a, const TDIM: usize, const GDIM: usize> Optimiser<'a, TDIM, GDIM> {
    fn new(problem: ShapeProblem<'a>, starts: &[&[Point]]) -> Result<Self> {
        let part = problem.bounds.part;
        let mut objective = Objective::new(problem, FIRST_WEIGHTS);
        let mut first = objective.place(part.points.clone())?;
        let unmoved = objective.balanced_energy(&first);
        let mut lowest = unmoved.total;
        for start in starts {
            for share in [1.0, 0.7, 0.4] {
                let candidate =
                    objective.place(problem.bounds.constraints.between(part, &part.points, start, share))?;
                let energy = objective.balanced_energy(&candidate).total;
                if energy < lowest {
                    lowest = energy;
                    first = candidate;
                    break;
                }
            }
        }
        objective.energy(&first);
        Ok(Self {
            method: GaussNewton::new(objective, first, problem.is_exact),
            best: part.points.clone(),
            least_misfit: unmoved.misfit,
        })
    }

    fn run(mut self, observer: &mut ShapeObserver) -> Result<Search> {
        let bounds = self.method.objective.bounds;
        let mut blocked = None;
        let is_within = self.minimise(observer)?.count == 0 || self.restore(observer)?.count == 0;
        if !is_within {
            let points = &self.method.current.points;
            blocked = bounds.stubborn_vertices(points, 0.0).map(|_| points.clone());
            self.retreat()?;
        }
        let Iterate { points, at_vertices, .. } = self.method.objective.place(self.best)?;
        let monitor = at_vertices[..bounds.part.vertices.owned()].iter().map(|[value, ..]| *value).collect();
        Ok(Search { best: Shaped { points, monitor, misfit: self.least_misfit }, is_within, blocked })
    }

    /// Returns the share by which it lowered the energy, and the violations that it left.
    fn step(&mut self, rescaling: Option<f64>, observer: &mut ShapeObserver) -> Result<(f64, Violations)> {
        let [before, after] = self.method.step(rescaling, observer)?;
        let points = &self.method.current.points;
        let violations = self.method.objective.bounds.violations(points);
        if violations.count == 0 && after.misfit < self.least_misfit {
            self.least_misfit = after.misfit;
            self.best.clone_from(points);
        }
        Ok((if before.total > 0.0 { 1.0 - after.total / before.total } else { 0.0 }, violations))
    }

    /// The method of multipliers, with a few steps between updates.
    fn minimise(&mut self, observer: &mut ShapeObserver) -> Result<Violations> {
        let mut rescaling = None;
        let mut at_last_update = f64::INFINITY;
        let mut steps = 0;
        let mut tangled_for = 0;
        loop {
            let (gain, violations) = self.step(rescaling.take(), observer)?;
            steps += 1;
            let penalty = &mut self.method.objective.weights.penalty;
            let is_done = match violations.count {
                0 => gain < CONVERGED,
                _ => gain < SETTLED && (violations.worst < NEAR || *penalty >= GREATEST_PENALTY),
            };
            tangled_for = if violations.worst.is_infinite() { tangled_for + 1 } else { 0 };
            if is_done || steps == MOST_STEPS || tangled_for == KNOTTED {
                return Ok(violations);
            }
            if gain < SETTLED {
                let growth = if violations.worst > 0.5 * at_last_update { PENALTY_GROWTH } else { 1.0 };
                *penalty *= growth;
                rescaling = Some(growth.recip());
                at_last_update = violations.worst;
            }
        }
    }

    /// Minimises the penalty alone. Nothing then pulls against the limits, and the mesh ends within them.
    fn restore(&mut self, observer: &mut ShapeObserver) -> Result<Violations> {
        self.method.objective.weights = RESTORING_WEIGHTS;
        let mut history: Vec<Violations> = Vec::new();
        loop {
            let (gain, now) = self.step(Some(0.0), observer)?;
            let is_blocked = history.iter().nth_back(BLOCKED.0 - 1).is_some_and(|then| {
                now.worst >= BLOCKED.1 * then.worst && now.count as f64 > BLOCKED.1 * then.count as f64
            });
            history.push(now);
            if now.count == 0 || is_blocked || history.len() == MOST_STEPS {
                return Ok(now);
            }
            if gain < SLOW && now.worst < NEAR {
                self.method.objective.concede(&self.method.current);
            }
            let weights = &mut self.method.objective.weights;
            weights.penalty = (2.0 * weights.penalty).min(GREATEST_RESTORING_PENALTY);
            weights.band = weights.band.min(BAND_PER_VIOLATION * now.worst);
        }
    }

    /// The last resort: goes back towards the best mesh within the bounds, until it is within them too.
    fn retreat(&mut self) -> Result<()> {
        let GaussNewton { objective, current, .. } = &mut self.method;
        let bounds = objective.bounds;
        for share in [0.002, 0.008, 0.03, 0.06, 0.12, 0.25, 0.4, 0.6, 0.8] {
            let points = bounds.constraints.between(bounds.part, &current.points, &self.best, share);
            if bounds.violations(&points).count == 0 {
                let candidate = objective.place(points)?;
                if objective.energy(&candidate).misfit < self.least_misfit {
                    self.best = candidate.points;
                }
                break;
            }
        }
        Ok(())
    }
}
