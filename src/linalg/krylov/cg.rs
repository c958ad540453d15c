//! The preconditioned conjugate gradient method.

use crate::linalg::{KrylovReason, Outcome, StoppingCriterion, Vectors};

/// The method's workspace, for vectors of one length.
pub(crate) struct ConjugateGradient {
    vectors: Vectors,
    residual: Vec<f64>,
    direction: Vec<f64>,
    image: Vec<f64>,
}

impl ConjugateGradient {
    pub fn new(vectors: &Vectors, length: usize) -> Self {
        let zero = || vec![0.0; length];
        Self { vectors: vectors.clone(), residual: zero(), direction: zero(), image: zero() }
    }

    /// Solves `A x = b` from zero. `operator` and `preconditioner` write their result into their
    /// second argument; both are symmetric, and positive on the range of A, in which `b` lies.
    /// Collective.
    pub fn solve(
        &mut self,
        operator: impl FnMut(&[f64], &mut [f64]),
        preconditioner: impl FnMut(&[f64], &mut [f64]),
        b: &[f64],
        x: &mut [f64],
        stop: StoppingCriterion,
    ) -> Outcome {
        self.iterate(operator, preconditioner, b, x, stop, 0.0)
    }

    /// As [`ConjugateGradient::solve`], for a step of an optimiser. It stops when an iteration lowers ½ xᵀA x − bᵀx
    /// by less than the tolerance times the mean of those so far (Nash and Sofer, 1990). Collective.
    pub fn minimise(
        &mut self,
        operator: impl FnMut(&[f64], &mut [f64]),
        preconditioner: impl FnMut(&[f64], &mut [f64]),
        b: &[f64],
        x: &mut [f64],
        stop: StoppingCriterion,
    ) -> Outcome {
        self.iterate(operator, preconditioner, b, x, StoppingCriterion { tolerance: 1e-12, ..stop }, stop.tolerance)
    }

    fn iterate(
        &mut self,
        mut operator: impl FnMut(&[f64], &mut [f64]),
        mut preconditioner: impl FnMut(&[f64], &mut [f64]),
        b: &[f64],
        x: &mut [f64],
        stop: StoppingCriterion,
        least_gain: f64,
    ) -> Outcome {
        let Self { vectors, residual, direction, image } = self;
        x.fill(0.0);
        direction.fill(0.0);
        residual.copy_from_slice(b);
        let mut norm = vectors.norm(b);
        let target = stop.tolerance * norm;
        let mut previous_energy = f64::INFINITY;
        let mut iterations = 0;
        let mut total_gain = 0.0;
        let reason = loop {
            if !norm.is_finite() {
                break KrylovReason::Breakdown;
            } else if norm <= target {
                break KrylovReason::Converged;
            } else if iterations == stop.max_iterations {
                break KrylovReason::OutOfIterations;
            }
            preconditioner(residual, image);
            let [energy] = vectors.dots([(residual, image)]);
            if energy <= 0.0 {
                break KrylovReason::IndefinitePreconditioner;
            }
            let momentum = energy / std::mem::replace(&mut previous_energy, energy);
            vectors.combine(image, direction, |new, old| new + momentum * old);
            operator(direction, image);
            // The new residual's norm follows from these, which saves a reduction.
            let [curvature, old, mixed, new] =
                vectors.dots([(direction, image), (residual, residual), (residual, image), (image, image)]);
            if curvature <= 0.0 {
                break KrylovReason::IndefiniteOperator;
            }
            let step = energy / curvature;
            vectors.axpy(step, direction, x);
            vectors.axpy(-step, image, residual);
            let squared = old - 2.0 * step * mixed + step * step * new;
            norm = if squared > 1e-8 * old { squared.sqrt() } else { vectors.norm(residual) };
            iterations += 1;
            total_gain += step * energy;
            if step * energy * (iterations as f64) < least_gain * total_gain {
                break KrylovReason::Converged;
            }
        };
        Outcome { reason, iterations }
    }
}
