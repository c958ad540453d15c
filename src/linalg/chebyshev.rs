//! Chebyshev iteration: the multigrid smoother, and the solver for mass matrices. It needs no
//! global reduction, and its result does not depend on how rows are spread over ranks.

use std::ops::{Add, Mul, Sub};

use super::Vectors;

/// An operator A that acts on `WIDTH` interleaved vectors at once. Both methods are collective among
/// neighbours.
pub(crate) trait Relax<const WIDTH: usize> {
    /// `r = b − A x`.
    fn residual(&self, b: &[f64], x: &[f64], r: &mut [f64]);

    /// Overwrites `other`, the iterate before `x`, with the [next](ChebyshevStep::next) one.
    fn relax(&self, step: ChebyshevStep, scaling: &[f64], b: &[f64], x: &[f64], other: &mut [f64]);
}

/// The weights of one step of the three-term recurrence.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ChebyshevStep {
    pub momentum: f64,
    pub gain: f64,
}

impl ChebyshevStep {
    /// The steps that damp the eigenvalues from `lowest` to `highest`.
    pub fn sequence([lowest, highest]: [f64; 2]) -> impl Iterator<Item = Self> {
        let centre = (highest + lowest) / 2.0;
        let half_width = (highest - lowest) / 2.0;
        let later = std::iter::repeat(()).scan(half_width / centre, move |ratio, ()| {
            let next = 1.0 / (2.0 * centre / half_width - *ratio);
            Some(Self { momentum: next * std::mem::replace(ratio, next), gain: 2.0 * next / half_width })
        });
        std::iter::once(Self { momentum: 0.0, gain: 1.0 / centre }).chain(later)
    }

    /// An entry of the next iterate, or a lane of them, from those of this one, the one `before` it, and
    /// `scaling·(b − A x)`.
    #[inline(always)]
    pub fn next<T>(self, x: T, before: T, scaled_residual: T) -> T
    where
        T: Copy + Add<Output = T> + Sub<Output = T> + Mul<f64, Output = T>,
    {
        x + (x - before) * self.momentum + scaled_residual * self.gain
    }
}

/// Damps the error over the eigenvalues of `scaling · A` that lie in `lowest..highest`.
pub(crate) struct Chebyshev {
    /// A diagonal approximation to A⁻¹, one value for each row.
    pub scaling: Vec<f64>,
    pub lowest: f64,
    pub highest: f64,
}

impl Chebyshev {
    /// The fewest steps that multiply the error by at most `reduction`.
    pub fn steps_for(&self, reduction: f64) -> usize {
        let root = (self.highest / self.lowest).sqrt();
        ((2.0 / reduction).ln() / ((root + 1.0) / (root - 1.0)).ln()).ceil().max(1.0) as usize
    }

    fn steps(&self) -> impl Iterator<Item = ChebyshevStep> {
        ChebyshevStep::sequence([self.lowest, self.highest])
    }

    /// Takes `steps` steps on `A x = b` from the given `x`. `spare` is as long as `x`, and finite.
    pub fn improve<const WIDTH: usize>(
        &self,
        operator: &impl Relax<WIDTH>,
        steps: usize,
        b: &[f64],
        x: &mut Vec<f64>,
        spare: &mut Vec<f64>,
    ) {
        self.advance(operator, self.steps().take(steps), b, x, spare);
    }

    /// As [`Chebyshev::improve`], from zero, which saves one product.
    pub fn solve<const WIDTH: usize>(
        &self,
        operator: &impl Relax<WIDTH>,
        vectors: &Vectors,
        steps: usize,
        b: &[f64],
        x: &mut Vec<f64>,
        spare: &mut Vec<f64>,
    ) {
        let mut steps = self.steps().take(steps);
        let gain = steps.next().expect("at least one step").gain;
        let rows = b.as_chunks::<WIDTH>().0;
        let scaling = &self.scaling;
        vectors.cores.update([x.as_chunks_mut::<WIDTH>().0, spare.as_chunks_mut().0], WIDTH, |range, [x, before]| {
            for ((x, b), scaling) in x.iter_mut().zip(&rows[range.clone()]).zip(&scaling[range]) {
                *x = b.map(|b| gain * scaling * b);
            }
            before.fill([0.0; WIDTH]);
        });
        self.advance(operator, steps, b, x, spare);
    }

    fn advance<const WIDTH: usize>(
        &self,
        operator: &impl Relax<WIDTH>,
        steps: impl Iterator<Item = ChebyshevStep>,
        b: &[f64],
        x: &mut Vec<f64>,
        other: &mut Vec<f64>,
    ) {
        for step in steps {
            operator.relax(step, &self.scaling, b, x, other);
            std::mem::swap(x, other);
        }
    }
}
