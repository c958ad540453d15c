//! Values at a chart's nodes, by moving least squares: a linear fit whose weights rise steeply towards each site.

use std::ops::Range;

use super::chart::{BAND, Chart, Frame};
use super::sites::{Site, Sites};

/// The square of the share of its radius within which a site's weight levels off.
const CORE: f64 = 0.02;

/// Keeps a fit to sites along a line from tilting across it.
const RIDGE: f64 = 1e-6;

/// What the sites that reach a node add up to. They lie at (u, v) from it.
#[derive(Clone, Copy)]
struct Fit {
    /// The weighted sums of 1, u, v, uu, uv, vv, f, uf and vf over the known ones.
    sums: [f64; 9],
    missing_weight: f64,
    range: [f64; 2],
    /// The range of u/v among those with v below zero, and among the others.
    cones: [[f64; 2]; 2],
}

const EMPTY: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];

#[inline]
fn widen([low, high]: &mut [f64; 2], value: f64) {
    *low = if value < *low { value } else { *low };
    *high = if value > *high { value } else { *high };
}

impl Fit {
    const NONE: Self = Self { sums: [0.0; 9], missing_weight: 0.0, range: EMPTY, cones: [EMPTY; 2] };

    #[inline]
    fn add(&mut self, site: &Site, [u, v]: [f64; 2], square: f64) {
        let whole = site.radius * site.radius;
        let rest = whole - square;
        let weight = rest * rest / (whole * whole * (square + CORE * whole));
        let f = site.value;
        if f.is_nan() {
            self.missing_weight += weight;
        } else {
            let terms = [1.0, u, v, u * u, u * v, v * v, f, u * f, v * f];
            self.sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
            widen(&mut self.range, f);
        }
        if square < 1e-12 * whole {
            self.cones = [[f64::NEG_INFINITY, f64::INFINITY]; 2];
        }
        self.surround([u, v]);
    }

    #[inline]
    fn surround(&mut self, [u, v]: [f64; 2]) {
        widen(&mut self.cones[usize::from(v > 0.0)], u / v);
    }

    /// The node is in the sites' convex hull if the cone of those above it meets the mirror image of the cone below.
    fn is_surrounded(&self) -> bool {
        let [below, above] = self.cones;
        below[0].max(above[0]) <= below[1].min(above[1]) + 1e-6
    }

    fn value(&self) -> f64 {
        if !self.is_surrounded() || self.sums[0] <= self.missing_weight {
            return f64::NAN;
        }
        let [_, u, v, uu, uv, vv, f, uf, vf] = self.sums.map(|sum| sum / self.sums[0]);
        let ridge = RIDGE * (uu + vv);
        let [a, b, c] = [uu - u * u + ridge, uv - u * v, vv - v * v + ridge];
        let [p, q] = [uf - u * f, vf - v * f];
        let fitted = f - (u * (c * p - b * q) + v * (a * q - b * p)) / (a * c - b * b);
        if fitted.is_finite() { fitted } else { f }.clamp(self.range[0], self.range[1])
    }
}

/// The values in these `rows`, which are NaN where there are no data, and whether sites surround any node.
pub(super) fn at_nodes(chart: &Chart, sites: &Sites, rows: Range<usize>) -> (Vec<f64>, bool) {
    let [columns, all_rows] = chart.axes;
    let height = |site: &Site| chart.half_sides(site.point, site.radius)[1];
    let heights: Vec<f64> =
        (0..all_rows.count).map(|row| sites.in_row(row).iter().map(height).fold(0.0, f64::max)).collect();
    let period = if all_rows.is_closed { all_rows.count as f64 } else { f64::INFINITY };
    let nodes = chart.nodes();
    let mut values = Vec::with_capacity(rows.len() * columns.count);
    let mut encloses = false;
    let mut fits = vec![Fit::NONE; columns.count];
    for row in rows {
        let frames: Vec<Frame> = nodes(row).into_iter().map(|node| chart.frame(node)).collect();
        let rise = |y: f64| (y - row as f64).abs().min(period - (y - row as f64).abs());
        let near = all_rows.between(row as f64 - BAND as f64, (row + BAND) as f64).into_iter().flatten();
        for site in near.filter(|&near| rise(near as f64) <= heights[near] + 0.5).flat_map(|near| sites.in_row(near)) {
            if rise(site.place[1]) <= height(site) {
                spread(chart, site, &frames, &mut fits);
            }
        }
        encloses |= fits.iter().any(Fit::is_surrounded);
        values.extend(fits.iter_mut().map(|fit| std::mem::replace(fit, Fit::NONE).value()));
    }
    (values, encloses)
}

/// Adds a `site` to the fits that it reaches in one row.
#[inline]
fn spread(chart: &Chart, site: &Site, frames: &[Frame], fits: &mut [Fit]) {
    let [wide, _] = chart.half_sides(site.point, site.radius);
    // Data that stop just short of a wall hold right up to it.
    let mirrors = chart.mirrors(site.point, site.radius);
    for columns in chart.axes[0].between(site.place[0] - wide, site.place[0] + wide) {
        for (frame, fit) in frames[columns.clone()].iter().zip(&mut fits[columns]) {
            let (offset, square) = chart.offset(frame, site.point);
            if square < site.radius * site.radius {
                fit.add(site, offset, square);
                mirrors.iter().for_each(|&mirror| fit.surround(chart.offset(frame, mirror).0));
            }
        }
    }
}
