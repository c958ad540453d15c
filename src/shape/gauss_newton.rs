//! One damped Gauss–Newton step: a truncated linear solve, and a search along its direction.

use super::objective::{Energy, Iterate, Objective};
use super::preconditioner::ShapePreconditioner;
use crate::Result;
use crate::linalg::{ConjugateGradient, StoppingCriterion, Vectors};

/// Is shown each step: the root mean square of ρ − 1, the linear iterations, and whether it was taken. Collective.
pub(crate) type ShapeObserver<'a> = dyn FnMut(f64, usize, bool) -> Result<()> + 'a;

/// See [`ConjugateGradient::minimise`].
const TRUNCATION: StoppingCriterion = StoppingCriterion { tolerance: 0.3, max_iterations: 30 };
const NO_TRUNCATION: StoppingCriterion = StoppingCriterion { tolerance: 1e-10, max_iterations: 150 };

/// A preconditioner serves for this many steps, unless the penalty changes.
const PRECONDITIONER_LIFE: usize = 4;

/// A step must gain this share of what the quadratic model promises, within so many trials.
const SUFFICIENT_GAIN: f64 = 0.01;
const MOST_TRIALS: usize = 5;

/// A step that had to be halved multiplies the damping by the first, and raises it to the second. A whole step divides it.
const DAMPING_FACTOR: f64 = 3.0;
const LEAST_DAMPING: f64 = 0.5;

/// For `TDIM` unknowns at each vertex, in a space of `GDIM` dimensions. Every method that does work is collective.
pub(super) struct GaussNewton<'a, const TDIM: usize, const GDIM: usize> {
    /// It was last evaluated at `current`.
    pub objective: Objective<'a, TDIM>,
    pub current: Iterate,
    vectors: Vectors,
    cg: ConjugateGradient,
    truncation: StoppingCriterion,
    gradient: Vec<f64>,
    /// The step goes against it.
    ascent: Vec<f64>,
    preconditioner: Option<Lagged<TDIM, GDIM>>,
}

struct Lagged<const TDIM: usize, const GDIM: usize> {
    cycle: ShapePreconditioner<TDIM, GDIM>,
    penalty: f64,
    age: usize,
}

impl<'a, const TDIM: usize, const GDIM: usize> GaussNewton<'a, TDIM, GDIM> {
    pub fn new(objective: Objective<'a, TDIM>, current: Iterate, is_exact: bool) -> Self {
        let part = objective.bounds.part;
        let vectors = Vectors { comm: part.comm.clone(), cores: objective.bounds.cores.clone() };
        let size = TDIM * part.vertices.owned();
        let cg = ConjugateGradient::new(&vectors, size);
        Self {
            objective,
            current,
            vectors,
            cg,
            truncation: if is_exact { NO_TRUNCATION } else { TRUNCATION },
            gradient: vec![0.0; size],
            ascent: vec![0.0; size],
            preconditioner: None,
        }
    }

    /// Returns the energy before and after. With a `rescaling`, the multipliers are updated first.
    pub fn step(&mut self, rescaling: Option<f64>, observer: &mut ShapeObserver) -> Result<[Energy; 2]> {
        self.objective.balance();
        self.objective.follow_sides(&self.current);
        let before = self.objective.linearise(&self.current, rescaling, &mut self.gradient);
        let linear_iterations = self.solve_linear();
        let (length, after) = self.search(before)?;
        let damping = &mut self.objective.weights.damping;
        if length < 0.5 {
            *damping = (*damping * DAMPING_FACTOR).max(LEAST_DAMPING);
        } else if length == 1.0 {
            *damping /= DAMPING_FACTOR;
        }
        observer(after.imbalance, linear_iterations, length > 0.0)?;
        Ok([before, after])
    }

    fn solve_linear(&mut self) -> usize {
        let penalty = self.objective.weights.penalty;
        self.preconditioner.take_if(|lagged| lagged.penalty != penalty || lagged.age == PRECONDITIONER_LIFE);
        let lagged = self.preconditioner.get_or_insert_with(|| Lagged {
            cycle: ShapePreconditioner::new(&self.objective, &self.current),
            penalty,
            age: 0,
        });
        lagged.age += 1;
        let Objective { hessian, directions, .. } = &mut self.objective;
        let outcome = self.cg.minimise(
            |x, y| hessian.multiply(x, y),
            |b, x| lagged.cycle.apply(&self.vectors.cores, directions, b, x),
            &self.gradient,
            &mut self.ascent,
            self.truncation,
        );
        outcome.iterations
    }

    /// Backtracks until the energy falls. Returns the length taken, which is zero if it never does, and the energy there.
    fn search(&mut self, before: Energy) -> Result<(f64, Energy)> {
        let cells = self.objective.bounds.part.total_cells as f64;
        let promised = self.vectors.dots([(&self.gradient, &self.ascent)])[0] / cells;
        let mut length = 1.0;
        for _ in (0..MOST_TRIALS).filter(|_| promised > 0.0 && promised.is_finite()) {
            let trial = self.objective.advance(&self.current, &self.ascent, -length)?;
            let energy = self.objective.energy(&trial);
            let gain = before.total - energy.total;
            if gain > SUFFICIENT_GAIN * length * promised {
                self.current = trial;
                return Ok((length, energy));
            }
            // Towards the lowest point of the parabola through what is known.
            let share = length * promised / (2.0 * length * promised - gain);
            length *= if share > 0.2 { share } else { 0.2 };
        }
        Ok((0.0, self.objective.energy(&self.current)))
    }
}
