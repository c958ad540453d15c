//! Chebyshev iteration in single precision on several right-hand sides at once, one in each SIMD lane. Its passes
//! move under half the memory of double precision, and a residual in double precision corrects their rounding.

use super::{Chebyshev, ChebyshevStep, Matrix, Relax};
use crate::compute::simd::{LANES, SimdBase, SimdFloat, VectorF32, vectorized};

/// One round reduces the error by at most this.
const REACH: f64 = 1e-5;

type Row = [f32; LANES];

pub(crate) struct Refinement {
    /// The matrix's entries, each times its row's scaling.
    scaled: Vec<f32>,
    rhs: Vec<Row>,
    iterates: [Vec<Row>; 2],
}

impl Refinement {
    pub fn new(matrix: &Matrix, iteration: &Chebyshev) -> Self {
        let rows = matrix.rows();
        let scaled_row = |i: usize| rows.row(i).map(move |(_, value)| (value * iteration.scaling[i]) as f32);
        let zeros = |length| vec![[0.0; LANES]; length];
        Self {
            scaled: (0..rows.height()).flat_map(scaled_row).collect(),
            rhs: zeros(rows.height()),
            iterates: [zeros(rows.width()), zeros(rows.width())],
        }
    }

    /// Multiplies the error of `x` by about `reduction`, in as many of its `WIDTH` interleaved components as there
    /// are lanes. It starts from zero if told to, and `spare` is as long as `x`. Collective among neighbours.
    pub fn improve<const WIDTH: usize>(
        &mut self,
        (matrix, iteration): (&Matrix, &Chebyshev),
        reduction: f64,
        from_zero: bool,
        b: &[f64],
        x: &mut [f64],
        spare: &mut [f64],
    ) {
        let rounds = (reduction.ln() / REACH.ln()).ceil().max(1.0);
        let steps = iteration.steps_for(reduction.powf(rounds.recip()));
        if from_zero {
            x.fill(0.0);
        }
        for round in 0..rounds as usize {
            let is_zero = from_zero && round == 0;
            if !is_zero {
                Relax::<WIDTH>::residual(matrix, b, x, spare);
            }
            let residuals = if is_zero { b } else { &*spare }.as_chunks::<WIDTH>().0;
            for ((rhs, residual), scaling) in self.rhs.iter_mut().zip(residuals).zip(&iteration.scaling) {
                rhs.iter_mut().zip(residual).for_each(|(rhs, residual)| *rhs = (scaling * residual) as f32);
            }
            self.iterates.iter_mut().for_each(|iterate| iterate.fill([0.0; LANES]));
            for (index, step) in ChebyshevStep::sequence([iteration.lowest, iteration.highest]).take(steps).enumerate()
            {
                self.relax(matrix, step, index == 0);
            }
            for (x, correction) in x.as_chunks_mut::<WIDTH>().0.iter_mut().zip(&self.iterates[0]) {
                x.iter_mut().zip(correction).for_each(|(x, correction)| *x += f64::from(*correction));
            }
        }
    }

    fn relax(&mut self, matrix: &Matrix, step: ChebyshevStep, from_zero: bool) {
        let Self { scaled, rhs, iterates: [current, other] } = self;
        let rows = matrix.rows();
        let cores = matrix.vectors().cores;
        let (owned, ghosts) = current.split_at_mut(rows.height());
        if !from_zero {
            ghosts.copy_from_slice(&matrix.columns().start_scatter_forward(owned, 1).finish());
        }
        let x = &current[..];
        let [momentum, gain] = [step.momentum as f32, step.gain as f32];
        cores.update([&mut other[..rows.height()]], scaled.len() / rows.height().max(1), |range, [other]| {
            vectorized!(cores.isa, simd => for (i, other) in range.zip(other) {
                let entries = if from_zero { 0..0 } else { rows.entries(i) };
                let (columns, last_column) = rows.columns()[entries.clone()].as_chunks::<2>();
                let (values, last_value) = scaled[entries].as_chunks::<2>();
                // Two sums keep the multipliers busy.
                let mut sums = [VectorF32::splat(simd, 0.0); 2];
                for (columns, values) in columns.iter().zip(values) {
                    for k in 0..2 {
                        sums[k] = VectorF32::load_array_ref(simd, &x[columns[k] as usize]).mul_add(values[k], sums[k]);
                    }
                }
                for (&column, &value) in last_column.iter().zip(last_value) {
                    sums[0] = VectorF32::load_array_ref(simd, &x[column as usize]).mul_add(value, sums[0]);
                }
                let own = VectorF32::load_array_ref(simd, &x[i]);
                let residual = VectorF32::load_array_ref(simd, &rhs[i]) - (sums[0] + sums[1]);
                (own + (own - VectorF32::load_array_ref(simd, other)) * momentum + residual * gain).store_array(other);
            })
        });
        std::mem::swap(current, other);
    }
}
