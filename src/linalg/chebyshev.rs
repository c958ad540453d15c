//! Chebyshev iteration: the multigrid smoother, and the solver for mass matrices. It needs no
//! global reduction, and its result does not depend on how rows are spread over ranks.

use super::Vectors;

/// An operator A that acts on `WIDTH` interleaved vectors at once. Both methods are collective among
/// neighbours.
pub(crate) trait Relax<const WIDTH: usize> {
    /// `r = b − A x`.
    fn residual(&self, b: &[f64], x: &[f64], r: &mut [f64]);

    /// Overwrites `other`, the iterate before `x`, with the one after it:
    /// `x + momentum·(x − other) + gain·scaling·(b − A x)`, where `weights` is `[momentum, gain]`.
    fn relax(&self, weights: [f64; 2], scaling: &[f64], b: &[f64], x: &[f64], other: &mut [f64]);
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

    /// The momentum and gain of each step, from the three-term recurrence.
    fn weights(&self) -> impl Iterator<Item = [f64; 2]> {
        let centre = (self.highest + self.lowest) / 2.0;
        let half_width = (self.highest - self.lowest) / 2.0;
        let later = std::iter::repeat(()).scan(half_width / centre, move |ratio, ()| {
            let next = 1.0 / (2.0 * centre / half_width - *ratio);
            Some([next * std::mem::replace(ratio, next), 2.0 * next / half_width])
        });
        std::iter::once([0.0, 1.0 / centre]).chain(later)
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
        self.advance(operator, self.weights().take(steps), b, x, spare);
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
        let mut weights = self.weights().take(steps);
        let [_, gain] = weights.next().expect("at least one step");
        let rows = b.as_chunks::<WIDTH>().0;
        let scaling = &self.scaling;
        vectors.cores.update([x.as_chunks_mut::<WIDTH>().0, spare.as_chunks_mut().0], WIDTH, |range, [x, before]| {
            for ((x, b), scaling) in x.iter_mut().zip(&rows[range.clone()]).zip(&scaling[range]) {
                *x = b.map(|b| gain * scaling * b);
            }
            before.fill([0.0; WIDTH]);
        });
        self.advance(operator, weights, b, x, spare);
    }

    fn advance<const WIDTH: usize>(
        &self,
        operator: &impl Relax<WIDTH>,
        weights: impl Iterator<Item = [f64; 2]>,
        b: &[f64],
        x: &mut Vec<f64>,
        other: &mut Vec<f64>,
    ) {
        for weights in weights {
            operator.relax(weights, &self.scaling, b, x, other);
            std::mem::swap(x, other);
        }
    }
}
