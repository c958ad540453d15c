//! How good a moved mesh is, measured on the cells as users get them.

use std::borrow::Cow;
use std::time::Instant;

use partition::mix;

use super::axisymmetric::AxisymmetricMap;
use super::integrals::integrate;
use crate::compute::Cores;
use crate::compute::simd::LANES;
use crate::error::agree;
use crate::mesh::point::{Point, axpy, dot, scale, sub, tangents};
use crate::mesh::{CellBatch, Part, Polytope};
use crate::{Iteration, Monitor, Result};

/// An estimate looks at about this many cells.
const SAMPLE_CELLS: u64 = 6000;

/// Some of this rank's cells before the move, and their shares.
struct Sample {
    cells: Vec<Polytope>,
    shares: Vec<f64>,
}

/// Measures meshes against one monitor. Every method is collective.
pub(crate) struct Diagnostics<'a> {
    part: &'a Part,
    cores: &'a Cores,
    monitor: &'a Monitor,
    /// Each cell's area before times its reference density, if that is not 1.
    shares: Option<&'a [f64]>,
    /// Where the exact map takes the owned vertices, once that is known.
    exact: Option<Option<Vec<Point>>>,
    /// See [`Diagnostics::estimate`].
    sample: Option<Sample>,
    /// The time that it has taken.
    pub seconds: f64,
}

pub(crate) struct Measures {
    /// The monitor's integral over each cell, divided by the cell's share.
    pub densities: Vec<f64>,
    pub equidistribution: f64,
}

impl<'a> Diagnostics<'a> {
    pub fn new(part: &'a Part, cores: &'a Cores, monitor: &'a Monitor, shares: Option<&'a [f64]>) -> Self {
        Self { part, cores, monitor, shares, exact: None, sample: None, seconds: 0.0 }
    }

    /// For the visible vertices at `points`.
    pub fn measure(&mut self, points: &[Point]) -> Result<Measures> {
        let Self { part, cores, monitor, shares, .. } = *self;
        let cells = &part.cells;
        let starts = &part.points;
        self.timed(|_| {
            let gather =
                |chosen: [usize; LANES], batch: &mut CellBatch| cells.gather(|lane| chosen[lane], points, batch);
            let mut densities = integrate(part, cores, monitor, cells.len(), gather)?;
            let shares = shares.map_or_else(|| Cow::Owned(cells.measures(cores, starts)), Cow::Borrowed);
            densities.iter_mut().zip(&*shares).for_each(|(density, share)| *density /= share);
            Ok(Measures { equidistribution: variation(part, &densities), densities })
        })
    }

    /// The root mean square angle from the exact map, if that is known.
    pub fn vertex_error(&mut self, points: &[Point]) -> Option<f64> {
        let Self { part, cores, monitor, shares, .. } = *self;
        let starts = &part.points[..part.vertices.owned()];
        self.timed(|this| {
            let exact = this.exact.get_or_insert_with(|| {
                let map = exact_map(part, cores, monitor).filter(|_| shares.is_none() && !part.is_bounded)?;
                let mut ends = starts.to_vec();
                cores.update([&mut ends], 64, |_, [ends]| ends.iter_mut().for_each(|end| *end = map.apply(*end)));
                Some(ends)
            });
            let square = |(&exact, &point)| {
                let chord = dot(sub(exact, point), sub(exact, point));
                // The series is exact to rounding where it is used.
                if chord < 1e-6 {
                    chord * (1.0 + chord / 12.0)
                } else {
                    (2.0 * (chord.sqrt() / 2.0).min(1.0).asin()).powi(2)
                }
            };
            let [squares] = part.comm.sum([exact.as_ref()?.iter().zip(points).map(square).sum::<f64>()]);
            Some((squares / part.vertices.total() as f64).sqrt())
        })
    }

    /// At the owned vertices.
    pub fn monitor_at(&mut self, points: &[Point]) -> Result<Vec<f64>> {
        let Self { part, cores, monitor, .. } = *self;
        let mut values = vec![0.0; part.vertices.owned()];
        self.timed(|_| {
            agree(&part.comm, monitor.sample(cores, part.cells.domain, &points[..values.len()], &mut values, &mut []))
        })?;
        Ok(values)
    }

    /// Fills in an iteration's measures.
    pub fn complete(&mut self, iteration: &mut Iteration, points: &[Point]) -> Result<()> {
        iteration.equidistribution = Some(self.measure(points)?.equidistribution);
        iteration.vertex_error = self.vertex_error(points);
        Ok(())
    }

    fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let start = Instant::now();
        let result = self.part.comm.phase("measure", || work(self));
        self.seconds += start.elapsed().as_secs_f64();
        result
    }

    /// The equidistribution of a sample of the cells under a `map` of points. The sample is the same on any ranks, and
    /// the mesh must be in one piece. This is part of a solve, and of its time.
    pub fn estimate(&mut self, map: impl FnOnce(&[Point]) -> Vec<Point>) -> Result<f64> {
        let Self { part, cores, monitor, .. } = *self;
        if self.sample.is_none() {
            let highest = (u64::MAX / part.total_cells).saturating_mul(SAMPLE_CELLS);
            let chosen: Vec<usize> =
                (0..part.cells.len()).filter(|&cell| mix(&[part.cells.numbers[cell]]) <= highest).collect();
            self.sample = Some(Sample {
                cells: chosen.iter().map(|&cell| part.cells.polytope(cell, &part.points)).collect(),
                shares: chosen.iter().map(|&cell| self.share(cell)).collect(),
            });
        }
        let Sample { cells, shares } = self.sample.as_ref().expect("it was just made");
        let ends = map(&cells.iter().flat_map(Polytope::corners).copied().collect::<Vec<Point>>());
        let count = part.cells.shape.corners();
        let moved = |chosen: [usize; LANES], batch: &mut CellBatch| {
            for (lane, cell) in chosen.into_iter().enumerate() {
                (0..count).for_each(|corner| batch.set(corner, lane, ends[cell * count + corner]));
            }
        };
        let integrals = integrate(part, cores, monitor, cells.len(), moved)?;
        let densities = || integrals.iter().zip(shares).map(|(integral, share)| integral / share);
        let [sum, count] = part.comm.sum([densities().sum(), cells.len() as f64]);
        let [squares] = part.comm.sum([densities().map(|density| (density * count / sum - 1.0).powi(2)).sum::<f64>()]);
        Ok((squares / count).sqrt())
    }

    fn share(&self, cell: usize) -> f64 {
        self.shares.map_or_else(|| self.part.cells.polytope(cell, &self.part.points).measure(), |shares| shares[cell])
    }

    /// The power s, below 1, such that the cells at `points` come nearest to following mˢ: the slope of a fit to the
    /// logarithms of their areas and their mean monitors.
    pub fn strength(&self, points: &[Point], densities: &[f64]) -> f64 {
        const RANGE: [f64; 2] = [0.001, 0.999];
        let part = self.part;
        let shrinkage = |cell| (self.share(cell) / part.cells.polytope(cell, points).measure()).ln();
        let shrinkages: Vec<f64> = (0..part.cells.len()).map(shrinkage).collect();
        let monitors = || densities.iter().zip(&shrinkages).map(|(density, shrinkage)| density.ln() + shrinkage);
        let means = part.piece_means(monitors());
        let mut sums = [0.0; 2];
        for (cell, (monitor, shrinkage)) in monitors().zip(&shrinkages).enumerate() {
            let deviation = monitor - means[part.pieces().of_cell(cell)];
            sums = [sums[0] + deviation * shrinkage, sums[1] + deviation * deviation];
        }
        let [covariance, variance] = part.comm.sum(sums);
        if variance > 0.0 { (covariance / variance).clamp(RANGE[0], RANGE[1]) } else { RANGE[1] }
    }
}

/// The exact map, if the monitor is symmetric about an axis. Collective.
fn exact_map(part: &Part, cores: &Cores, monitor: &Monitor) -> Option<AxisymmetricMap> {
    let centre = monitor.centre()?;
    let [across, _] = tangents(centre);
    let meridian: Vec<Point> =
        AxisymmetricMap::sample_angles().map(|angle| axpy(angle.cos(), centre, scale(angle.sin(), across))).collect();
    let mut values = vec![0.0; meridian.len()];
    monitor.sample(cores, part.cells.domain, &meridian, &mut values, &mut []).ok()?;
    AxisymmetricMap::from_samples(centre, &values).ok()
}

/// The standard deviation of all ranks' `values`, each over the mean of its piece of the mesh. Collective.
fn variation(part: &Part, values: &[f64]) -> f64 {
    let means = part.piece_means(values.iter().copied());
    let pieces = part.pieces();
    let square = |(cell, value): (usize, &f64)| (value / means[pieces.of_cell(cell)] - 1.0).powi(2);
    (part.comm.sum([values.iter().enumerate().map(square).sum::<f64>()])[0] / part.total_cells as f64).sqrt()
}
