//! The monitor's integral over cells as users get them, with as many points in each as it needs.

use std::array::from_fn;

use crate::compute::Cores;
use crate::compute::simd::{
    LANES, Lanes, Simd, SimdFloat, Vector, axpy, cross, dot, load, scale, splat, store, vectorized,
};
use crate::error::agree;
use crate::fem::Rule;
use crate::mesh::{CellBatch, Part, Point, Shape};
use crate::{Monitor, Result};

/// Cells whose quadrature points are held at once.
const CELLS_PER_ROUND: usize = 1 << 13;

/// In a mesh of more cells than this, each is first tried with few points. Their result stands if the monitor varies by
/// less than this share among them, which on a smooth monitor leaves an error below 10⁻⁷.
const LARGE: u64 = 100_000;
const EVEN: f64 = 0.01;

/// A batch costs about as much as streaming this many numbers for each point of its rule.
const BATCH_COST: usize = 128;

/// The integral over each of so many cells of `part`'s shape and domain, which `gather` puts in batches. Collective.
pub(super) fn integrate(
    part: &Part,
    cores: &Cores,
    monitor: &Monitor,
    count: usize,
    gather: impl Fn([usize; LANES], &mut CellBatch) + Sync,
) -> Result<Vec<f64>> {
    let shape = part.cells.shape;
    let mut integrals = vec![0.0; count];
    let mut uneven = Vec::new();
    let mut verdict = Ok(());
    if part.total_cells > LARGE {
        verdict = Integrator::new(shape, Rule::few_points(shape)).run(
            part,
            cores,
            monitor,
            count,
            &gather,
            |index, integral, spread| {
                integrals[index] = integral;
                uneven.extend((spread > EVEN).then_some(index));
            },
        );
    } else {
        uneven.extend(0..count);
    }
    let chosen = |indices: [usize; LANES], batch: &mut CellBatch| gather(indices.map(|index| uneven[index]), batch);
    let accurate = Integrator::new(shape, Rule::gauss(shape, false));
    let later = accurate
        .run(part, cores, monitor, uneven.len(), &chosen, |index, integral, _| integrals[uneven[index]] = integral);
    agree(&part.comm, verdict.and(later).map(|()| integrals))
}

struct Integrator {
    rule: Rule,
    /// See [`Shape::shares`], for each point of the rule.
    shares: Vec<[[f64; 8]; 4]>,
}

impl Integrator {
    fn new(shape: Shape, rule: Rule) -> Self {
        Self { shares: rule.points.iter().map(|&at| shape.shares(at)).collect(), rule }
    }

    /// Gives `found` each cell's index, its integral, and the range of the monitor in it over its least. Collective, but
    /// the verdict is this rank's alone.
    fn run(
        &self,
        part: &Part,
        cores: &Cores,
        monitor: &Monitor,
        count: usize,
        gather: &(dyn Fn([usize; LANES], &mut CellBatch) + Sync),
        mut found: impl FnMut(usize, f64, f64),
    ) -> Result<()> {
        let each = self.shares.len();
        let own = &part.cells;
        let batches = count.min(CELLS_PER_ROUND).div_ceil(LANES);
        let mut places = vec![[[0.0; 3]; LANES]; batches * each];
        let mut weights = vec![Lanes::default(); batches * each];
        let mut values = vec![[0.0; LANES]; batches * each];
        let mut verdict = Ok(());
        for round in 0..part.comm.max([count.div_ceil(CELLS_PER_ROUND) as u64])[0] as usize {
            let cells = (round * CELLS_PER_ROUND).min(count)..((round + 1) * CELLS_PER_ROUND).min(count);
            let batches = cells.len().div_ceil(LANES);
            let share = batches.div_ceil(cores.pieces(batches * each * BATCH_COST)).max(1);
            let rows = batches * each;
            let jobs = places[..rows].chunks_mut(share * each).zip(weights.chunks_mut(share * each)).enumerate();
            cores.run(jobs, |(job, (places, weights))| {
                let mut batch = own.empty_batch();
                for (index, (places, weights)) in
                    (job * share..).zip(places.chunks_mut(each).zip(weights.chunks_mut(each)))
                {
                    gather(from_fn(|lane| (cells.start + index * LANES + lane).min(cells.end - 1)), &mut batch);
                    vectorized!(cores.isa, simd => self.place(simd, &batch, places, weights));
                }
            });
            let domain = part.cells.domain;
            let sampled = monitor.sample(
                cores,
                domain,
                places[..rows].as_flattened(),
                values[..rows].as_flattened_mut(),
                &mut [],
            );
            verdict = verdict.and(sampled);
            for (first, (weights, values)) in
                cells.clone().step_by(LANES).zip(weights.chunks(each).zip(values.chunks(each)))
            {
                let [mut sums, mut least, mut most] = [[0.0; LANES], values[0], values[0]];
                for (weights, values) in weights.iter().zip(values) {
                    for lane in 0..LANES {
                        sums[lane] += weights[lane] * values[lane];
                        least[lane] = least[lane].min(values[lane]);
                        most[lane] = most[lane].max(values[lane]);
                    }
                }
                for (lane, index) in (first..cells.end).take(LANES).enumerate() {
                    found(index, sums[lane], most[lane] / least[lane] - 1.0);
                }
            }
        }
        verdict
    }

    /// The points of a `batch` of cells, and weights that add up to each cell's exact measure.
    #[inline(always)]
    fn place<S: Simd>(&self, simd: S, batch: &CellBatch, places: &mut [[Point; LANES]], weights: &mut [Lanes]) {
        let CellBatch { shape, on_sphere, ref corners } = *batch;
        let corners = &corners[..shape.corners()];
        let mut total = splat(simd, 0.0);
        for (q, shares) in self.shares.iter().enumerate() {
            let mut point = blend(simd, &shares[0], corners);
            let spanned = cross(blend(simd, &shares[1], corners), blend(simd, &shares[2], corners));
            let mut weight = if shape.is_solid() { dot(spanned, blend(simd, &shares[3], corners)) } else { spanned[2] };
            if on_sphere {
                // The flat cell is projected from the centre, which makes its edges great circles.
                let inverse = splat(simd, 1.0) / dot(point, point).sqrt();
                point = scale(inverse, point);
                weight = dot(point, spanned) * inverse * inverse;
            }
            weight *= self.rule.weights[q];
            total += weight;
            weights[q].store(weight);
            let mut axes = [Lanes::default(); 3];
            store(&mut axes, point);
            for lane in 0..LANES {
                places[q][lane] = [axes[0][lane], axes[1][lane], axes[2][lane]];
            }
        }
        let factor = batch.measures(simd) / total;
        for weight in weights {
            weight.store(weight.load(simd) * factor);
        }
    }
}

#[inline(always)]
fn blend<S: Simd>(simd: S, shares: &[f64; 8], corners: &[[Lanes; 3]]) -> [Vector<S>; 3] {
    let mut sum = [splat(simd, 0.0); 3];
    for (corner, &share) in corners.iter().zip(shares) {
        sum = axpy(splat(simd, share), load(simd, corner), sum);
    }
    sum
}
