//! How good a moved mesh is, measured on the cells as users get them.

use crate::compute::Cores;
use crate::error::agree;
use crate::fem::{Rule, linear_basis};
use crate::mesh::point::{Point, blend, cross, dot, norm, scale};
use crate::mesh::{Part, Polygon};
use crate::{Monitor, Result};

/// Cells whose quadrature points are held at once.
const CELLS_PER_ROUND: usize = 1 << 12;

/// The number of tangled cells when the visible vertices are at `points`, and the name of one.
/// Collective.
pub(super) fn tangled_cells(part: &Part, cores: &Cores, points: &[Point]) -> (u64, Option<String>) {
    let cells = &part.cells;
    let search = |range: std::ops::Range<usize>| {
        range.filter(|&cell| cells.polygon(cell, points).is_tangled()).collect::<Vec<_>>()
    };
    let tangled = cores.map(cells.len(), 64, search).concat();
    let [count] = part.comm.sum([tangled.len() as u64]);
    let name = || part.comm.first_message(tangled.first().map(|&cell| cells.describe(cell, points).into_bytes()));
    (count, (count > 0).then(name).flatten().map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
}

/// For each cell, the integral of the monitor over it once moved, divided by its area before.
/// Collective.
pub(super) fn densities(part: &Part, cores: &Cores, monitor: &Monitor, points: &[Point]) -> Result<Vec<f64>> {
    let (cells, starts) = (&part.cells, &part.points);
    let rule = Rule::gauss(cells.shape, false);
    let stencil = |&at: &[f64; 2]| {
        let basis = linear_basis(cells.shape, at);
        [0, 1, 2].map(|row| basis.iter().map(|sample| [sample.value, sample.slope[0], sample.slope[1]][row]).collect())
    };
    let stencils: Vec<[Vec<f64>; 3]> = rule.points.iter().map(stencil).collect();
    let on_sphere = cells.domain.is_sphere();
    // On the sphere the flat cell is projected from the centre, which makes its edges great circles.
    let sample = |polygon: &Polygon, q: usize| {
        let [flat, u, v] = stencils[q].each_ref().map(|weights| blend(weights, polygon.corners()));
        let (inverse, spanned) = (norm(flat).recip(), cross(u, v));
        let (point, area) =
            if on_sphere { (scale(inverse, flat), dot(flat, spanned) * inverse.powi(3)) } else { (flat, spanned[2]) };
        (point, area * rule.weights[q])
    };

    let count = rule.points.len();
    let (mut densities, mut verdict) = (Vec::with_capacity(cells.len()), Ok(()));
    let [rounds] = part.comm.max([cells.len().div_ceil(CELLS_PER_ROUND) as u64]);
    for round in 0..rounds as usize {
        let range = (round * CELLS_PER_ROUND).min(cells.len())..((round + 1) * CELLS_PER_ROUND).min(cells.len());
        let polygons: Vec<Polygon> = range.clone().map(|cell| cells.polygon(cell, points)).collect();
        let samples = cores.map(polygons.len() * count, 32, |piece| {
            piece.map(|i| sample(&polygons[i / count], i % count)).collect::<Vec<_>>()
        });
        let (places, weights): (Vec<Point>, Vec<f64>) = samples.into_iter().flatten().unzip();
        let mut values = vec![0.0; places.len()];
        verdict = verdict.and(monitor.sample(cores, cells.domain, &places, &mut values, &mut []));
        for (((cell, polygon), weights), values) in
            range.zip(&polygons).zip(weights.chunks(count)).zip(values.chunks(count))
        {
            let mean = weights.iter().zip(values).map(|(weight, value)| weight * value).sum::<f64>()
                / weights.iter().sum::<f64>();
            densities.push(mean * polygon.area() / cells.polygon(cell, starts).area());
        }
    }
    agree(&part.comm, verdict.map(|()| densities))
}

/// The standard deviation of all ranks' `values` over their mean. Collective.
pub(super) fn variation(part: &Part, values: &[f64]) -> f64 {
    let mean = |local: f64| part.comm.sum([local])[0] / part.total_cells as f64;
    let centre = mean(values.iter().sum());
    mean(values.iter().map(|value| (value / centre - 1.0).powi(2)).sum()).sqrt()
}
