//! How good a moved mesh is, measured on the cells as users get them.

use std::time::Instant;

use super::axisymmetric::AxisymmetricMap;
use crate::compute::Cores;
use crate::error::agree;
use crate::fem::Rule;
use crate::mesh::point::{Point, angle, axpy, blend, cross, dot, norm, scale, tangents};
use crate::mesh::{Part, Polytope};
use crate::{Monitor, Result};

/// Cells whose quadrature points are held at once.
const CELLS_PER_ROUND: usize = 1 << 12;

/// Measures meshes against one monitor. Every method is collective.
pub(crate) struct Diagnostics<'a> {
    part: &'a Part,
    cores: &'a Cores,
    monitor: &'a Monitor,
    /// Each cell's area before times its reference density, if that is not 1.
    shares: Option<&'a [f64]>,
    /// Where the exact map takes the owned vertices, once that is known.
    exact: Option<Option<Vec<Point>>>,
    /// The time that it has taken.
    pub seconds: f64,
}

pub(crate) struct Measures {
    /// The monitor's integral over each cell, divided by the cell's share.
    pub densities: Vec<f64>,
    pub equidistribution: f64,
    pub vertex_error: Option<f64>,
}

impl<'a> Diagnostics<'a> {
    pub fn new(part: &'a Part, cores: &'a Cores, monitor: &'a Monitor, shares: Option<&'a [f64]>) -> Self {
        Self { part, cores, monitor, shares, exact: None, seconds: 0.0 }
    }

    /// For the visible vertices at `points`.
    pub fn measure(&mut self, points: &[Point]) -> Result<Measures> {
        let start = Instant::now();
        let Self { part, cores, monitor, shares, .. } = *self;
        let mut densities = integrals(part, cores, monitor, points)?;
        for (cell, density) in densities.iter_mut().enumerate() {
            *density /= self.share(cell);
        }
        let exact = self.exact.get_or_insert_with(|| {
            let map = exact_map(part, cores, monitor).filter(|_| shares.is_none() && !part.is_bounded)?;
            Some(part.points[..part.vertices.owned()].iter().map(|&start| map.apply(start)).collect())
        });
        let vertex_error = exact.as_ref().map(|exact| {
            let [squares] = part.comm.sum([exact
                .iter()
                .zip(points)
                .map(|(&exact, &point)| angle(exact, point).powi(2))
                .sum::<f64>()]);
            (squares / part.vertices.total() as f64).sqrt()
        });
        let equidistribution = variation(part, &densities);
        self.seconds += start.elapsed().as_secs_f64();
        Ok(Measures { equidistribution, densities, vertex_error })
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

/// The integral of the monitor over each cell. Collective.
fn integrals(part: &Part, cores: &Cores, monitor: &Monitor, points: &[Point]) -> Result<Vec<f64>> {
    let cells = &part.cells;
    let rule = Rule::gauss(cells.shape, false);
    let stencils: Vec<_> = rule.points.iter().map(|&at| cells.shape.shares(at)).collect();
    let on_sphere = cells.domain.is_sphere();
    // On the sphere the flat cell is projected from the centre, which makes its edges great circles.
    let sample = |polytope: &Polytope, q: usize| {
        let along = |row: usize| blend(&stencils[q][row], polytope.corners());
        let flat = along(0);
        let spanned = cross(along(1), along(2));
        let (point, area) = if on_sphere {
            let inverse = norm(flat).recip();
            (scale(inverse, flat), dot(flat, spanned) * inverse.powi(3))
        } else {
            (flat, if cells.shape.is_solid() { dot(spanned, along(3)) } else { spanned[2] })
        };
        (point, area * rule.weights[q])
    };

    let count = rule.points.len();
    let mut integrals = Vec::with_capacity(cells.len());
    let mut verdict = Ok(());
    let [rounds] = part.comm.max([cells.len().div_ceil(CELLS_PER_ROUND) as u64]);
    for round in 0..rounds as usize {
        let range = (round * CELLS_PER_ROUND).min(cells.len())..((round + 1) * CELLS_PER_ROUND).min(cells.len());
        let polytopes: Vec<Polytope> = range.map(|cell| cells.polytope(cell, points)).collect();
        let samples = cores.map(polytopes.len() * count, 32, |piece| {
            piece.map(|i| sample(&polytopes[i / count], i % count)).collect::<Vec<_>>()
        });
        let (places, weights): (Vec<Point>, Vec<f64>) = samples.into_iter().flatten().unzip();
        let mut values = vec![0.0; places.len()];
        verdict = verdict.and(monitor.sample(cores, cells.domain, &places, &mut values, &mut []));
        for ((polytope, weights), values) in polytopes.iter().zip(weights.chunks(count)).zip(values.chunks(count)) {
            let mean = weights.iter().zip(values).map(|(weight, value)| weight * value).sum::<f64>()
                / weights.iter().sum::<f64>();
            integrals.push(mean * polytope.measure());
        }
    }
    agree(&part.comm, verdict.map(|()| integrals))
}

/// The standard deviation of all ranks' `values`, each over the mean of its piece of the mesh. Collective.
fn variation(part: &Part, values: &[f64]) -> f64 {
    let means = part.piece_means(values.iter().copied());
    let pieces = part.pieces();
    let square = |(cell, value): (usize, &f64)| (value / means[pieces.of_cell(cell)] - 1.0).powi(2);
    (part.comm.sum([values.iter().enumerate().map(square).sum::<f64>()])[0] / part.total_cells as f64).sqrt()
}
