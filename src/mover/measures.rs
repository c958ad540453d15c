//! How good a moved mesh is, measured on the cells as users get them.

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
}

pub(crate) struct Measures {
    /// The monitor's integral over each cell, divided by the cell's share.
    pub densities: Vec<f64>,
    pub equidistribution: f64,
    pub vertex_error: Option<f64>,
}

impl<'a> Diagnostics<'a> {
    pub fn new(part: &'a Part, cores: &'a Cores, monitor: &'a Monitor, shares: Option<&'a [f64]>) -> Self {
        Self { part, cores, monitor, shares, exact: None }
    }

    /// For the visible vertices at `points`.
    pub fn measure(&mut self, points: &[Point]) -> Result<Measures> {
        let Self { part, cores, monitor, shares, .. } = *self;
        let mut densities = integrals(part, cores, monitor, points)?;
        for (cell, density) in densities.iter_mut().enumerate() {
            *density /= shares.map_or_else(|| part.cells.polytope(cell, &part.points).measure(), |shares| shares[cell]);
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
        Ok(Measures { equidistribution: variation(part, &densities), densities, vertex_error })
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

/// The standard deviation of all ranks' `values` over their mean. Collective.
fn variation(part: &Part, values: &[f64]) -> f64 {
    let mean = |local: f64| part.comm.sum([local])[0] / part.total_cells as f64;
    let centre = mean(values.iter().sum());
    mean(values.iter().map(|value| (value / centre - 1.0).powi(2)).sum()).sqrt()
}
