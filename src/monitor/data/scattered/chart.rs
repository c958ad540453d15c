//! Evenly spaced lines over scattered points, and the geometry between their crossings and those points.

use std::ops::Range;

use partition::{Blocks, Comm};

use super::Sample;
use crate::mesh::Domain;
use crate::mesh::point::{Point, blend, dot, from_lon_lat, sub};
use crate::monitor::{Extent, Processing, RectilinearGrid, Span};
use crate::{Feature, Result};

/// Ranks take whole bands of this many rows, and no site reaches beyond the next band.
pub(super) const BAND: usize = 96;

/// The nodes are at most twice the points, or this many.
const LEAST_NODE_LIMIT: f64 = (1 << 18) as f64;

/// The lines within a smoothing length, and across the data at the least.
const LINES_PER_LENGTH: f64 = 8.0;

/// The lines within a spacing of the data, for values.
const LINES_PER_SPACING: f64 = 3.0;

/// Derivatives are taken at the data's own resolution: at this step, a chart of the globe has a node for each point.
const SPACINGS_PER_STEP: f64 = 1.25;

/// Lines go on to a wall or a pole if the data stop short of it by less than this share of their span.
const SHORTFALL: f64 = 0.25;

/// Frames are turned by this angle, in radians, so that no grid's own lines lie along their axes or diagonals.
const SKEW: f64 = 0.371;

#[derive(Clone, Copy)]
pub(super) struct Lines {
    first: f64,
    step: f64,
    pub count: usize,
    /// Whether the first follows the last.
    pub is_closed: bool,
}

impl Lines {
    pub fn at(self, line: usize) -> f64 {
        self.first + self.step * line as f64
    }

    /// The lines from `low` to `high`, which count in steps.
    #[inline]
    pub fn between(self, low: f64, high: f64) -> [Range<usize>; 2] {
        wrap(-floor(-low)..floor(high) + 1, self.count, self.is_closed)
    }
}

/// `f64::floor` is a call on the baseline instruction set.
#[inline]
pub(super) fn floor(x: f64) -> i64 {
    x as i64 - i64::from((x as i64) as f64 > x)
}

/// The part of `0..count` in `range`, which goes round the back if the axis `is_closed`.
#[inline]
pub(super) fn wrap(range: Range<i64>, count: usize, is_closed: bool) -> [Range<usize>; 2] {
    let count = count as i64;
    let within = |start: i64, end: i64| start.clamp(0, count) as usize..end.clamp(0, count) as usize;
    match range {
        Range { start, end } if !is_closed || (start >= 0 && end <= count) => [within(start, end), 0..0],
        Range { start, end } if end - start >= count => [within(0, count), 0..0],
        Range { start, end } => {
            let shift = start.div_euclid(count) * count;
            [within(start - shift, end - shift), within(0, end - shift - count)]
        }
    }
}

/// Axes in the tangent plane at a point.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    origin: Point,
    axes: [Point; 2],
}

/// Places on it count in steps from the first lines. Lengths are in radians on the sphere, and the user's units on a plane.
pub(super) struct Chart {
    domain: Domain,
    periods: Point,
    /// The sine and the cosine of [`SKEW`].
    skew: (f64, f64),
    pub axes: [Lines; 2],
    pub bands: Blocks,
    /// The length from row to row, and from one point to the next among most of the data.
    pub row_height: f64,
    pub spacing: f64,
    /// Whether the data go on beyond the walls.
    pub is_cropped: bool,
}

impl Chart {
    /// There is none if the `extent` lies outside a flat `domain`. Collective.
    pub fn new(
        comm: &Comm,
        domain: Domain,
        samples: &[Sample],
        extent: &Extent,
        processing: Processing,
    ) -> Option<Self> {
        let data = [extent.ranges[0], extent.ranges[1]];
        let periods = domain.periods();
        let is_round = domain.is_sphere() && data[0][1] - data[0][0] >= 360.0;
        let is_closed = [is_round || periods[0] > 0.0, periods[1] > 0.0];
        let ends = match domain {
            Domain::Flat { origin, sides, .. } => [0, 1].map(|k| [origin[k], origin[k] + sides[k]]),
            Domain::Sphere { .. } => [data[0], if is_round { [-90.0, 90.0] } else { data[1] }],
        };
        if (0..2).any(|k| data[k][0] >= ends[k][1] || data[k][1] <= ends[k][0]) {
            return None;
        }
        let shown = [0, 1].map(|k| {
            let ([low, high], [start, end]) = (data[k], ends[k]);
            let slack = if is_closed[k] { f64::INFINITY } else { SHORTFALL * (high - low) };
            [if low - start < slack { start } else { low }, if end - high < slack { end } else { high }]
        });
        let degree = 1.0_f64.to_radians();
        let widest = 0.0_f64.clamp(shown[1][0], shown[1][1]).to_radians().cos();
        let units = if domain.is_sphere() { [degree * widest, degree] } else { [1.0; 2] };
        let sides = [0, 1].map(|k| units[k] * (shown[k][1] - shown[k][0]));

        let [points] = comm.sum([samples.len() as f64]);
        let spacing = median_spacing(comm, samples, extent, points);
        let wanted = match processing.feature {
            Feature::Value => (spacing / LINES_PER_SPACING).max(processing.length / LINES_PER_LENGTH),
            _ => SPACINGS_PER_STEP * spacing,
        };
        let most = (2.0 * points).max(LEAST_NODE_LIMIT);
        let least = (sides[0] * sides[1] / most).sqrt().max(sides[0].max(sides[1]) / most);
        let step = wanted.min(sides[0].min(sides[1]) / LINES_PER_LENGTH).max(least);
        let axes = [0, 1].map(|k| {
            let ([start, end], [low, high]) = (shown[k], data[k]);
            let gaps = (sides[k] / step).ceil().max(2.0);
            let step = (end - start) / gaps;
            // Data just beyond a wall serve the strip along it.
            let [before, after] =
                [start - low, high - end].map(|beyond| (beyond / step).ceil().clamp(0.0, BAND as f64));
            let (first, count) =
                if is_closed[k] { (start, gaps) } else { (start - before * step, before + gaps + 1.0 + after) };
            Lines { first, step, count: count as usize, is_closed: is_closed[k] }
        });
        Some(Self {
            domain,
            periods,
            skew: SKEW.sin_cos(),
            axes,
            bands: Blocks::new(comm, axes[1].count.div_ceil(BAND) as u64),
            row_height: units[1] * axes[1].step,
            spacing,
            is_cropped: (0..2).any(|k| data[k][0] < ends[k][0] || data[k][1] > ends[k][1]),
        })
    }

    pub fn grid(&self) -> Result<RectilinearGrid> {
        let places = self.axes.map(|axis| (0..axis.count).map(|line| axis.at(line)).collect::<Vec<f64>>());
        match self.domain {
            Domain::Sphere { .. } => {
                // Rounding must neither pass a pole nor stop short of it.
                let exact = |&lat: &f64| if lat.abs() > 90.0 - 1e-9 { 90.0_f64.copysign(lat) } else { lat };
                RectilinearGrid::on_sphere(&places[0], &places[1].iter().map(exact).collect::<Vec<f64>>())
            }
            flat => RectilinearGrid::in_box(&Span::of(flat), &places),
        }
    }

    /// This rank's.
    pub fn own_rows(&self) -> Range<usize> {
        let Range { start, end } = self.bands.range();
        let [start, end] = [start, end].map(|band| (band as usize * BAND).min(self.axes[1].count));
        start..end
    }

    /// The greatest radius of a site.
    pub fn reach(&self) -> f64 {
        let bands = 0.9 * BAND as f64 * self.row_height;
        // Much beyond this, the tangent plane folds the sphere over.
        if self.domain.is_sphere() { bands.min(1.2) } else { bands }
    }

    /// The place of a sample, within half a step of a line, unless it lies off the chart.
    #[inline]
    pub fn place(&self, sample: &Sample) -> Option<[f64; 2]> {
        let along = |k: usize| {
            let Lines { first, step, count, is_closed } = self.axes[k];
            let count = count as f64;
            let mut steps = (sample[k] - first) / step + 0.5;
            if !(0.0..count).contains(&steps) {
                // A periodic mesh may keep a node a little outside its period.
                let is_near = || (steps - count / 2.0).abs() < count / 2.0 + 2.0 * self.spacing / step;
                if k == 0 && self.domain.is_sphere() {
                    steps = steps.rem_euclid(if is_closed { count } else { 360.0 / step });
                } else if is_closed && is_near() {
                    steps = steps.rem_euclid(count);
                }
            }
            (0.0..count).contains(&steps).then_some(steps - 0.5)
        };
        Some([along(0)?, along(1)?])
    }

    /// Bins are about as wide as they are high, so rows near a pole have few.
    pub fn bins(&self, row: usize) -> usize {
        let [columns, rows] = self.axes;
        let narrowing = if self.domain.is_sphere() { rows.at(row).to_radians().cos() } else { 1.0 };
        ((columns.count as f64 * columns.step * narrowing / rows.step).round() as usize)
            .clamp(3.min(columns.count), columns.count)
    }

    /// On the sphere of radius 1, or on the plane.
    pub fn point(&self, place: [f64; 2]) -> Point {
        let [x, y] = [0, 1].map(|k| self.axes[k].first + self.axes[k].step * place[k]);
        if self.domain.is_sphere() { from_lon_lat(x, y) } else { [x, y, 0.0] }
    }

    /// The points of the nodes, a row at a time.
    pub fn nodes(&self) -> impl Fn(usize) -> Vec<Point> {
        let [columns, rows] = self.axes;
        let xs: Vec<f64> = (0..columns.count).map(|column| columns.at(column)).collect();
        let equator: Vec<Point> = xs.iter().map(|&lon| from_lon_lat(lon, 0.0)).collect();
        let is_sphere = self.domain.is_sphere();
        move |row| {
            let (sin, cos) = rows.at(row).to_radians().sin_cos();
            match is_sphere {
                true => equator.iter().map(|&[x, y, _]| [cos * x, cos * y, sin]).collect(),
                false => xs.iter().map(|&x| [x, rows.at(row), 0.0]).collect(),
            }
        }
    }

    #[inline]
    pub fn frame(&self, origin @ [x, y, z]: Point) -> Frame {
        let axial = (x * x + y * y).sqrt();
        let upright = match self.domain.is_sphere() && axial > 0.0 {
            true => [[-y / axial, x / axial, 0.0], [-x * z / axial, -y * z / axial, axial]],
            false => [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]],
        };
        let (sin, cos) = self.skew;
        Frame { origin, axes: [blend(&[cos, sin], &upright), blend(&[-sin, cos], &upright)] }
    }

    /// The way to the nearest image of `point` along the frame's axes, and the square of its distance.
    #[inline]
    pub fn offset(&self, frame: &Frame, point: Point) -> ([f64; 2], f64) {
        let mut way = sub(point, frame.origin);
        for k in 0..2 {
            if self.periods[k] > 0.0 && 2.0 * way[k].abs() > self.periods[k] {
                way[k] -= self.periods[k].copysign(way[k]);
            }
        }
        ([dot(way, frame.axes[0]), dot(way, frame.axes[1])], dot(way, way))
    }

    /// Half the sides, in steps, of a box that holds the disc of this `radius` about `point`.
    #[inline]
    pub fn half_sides(&self, [x, y, _]: Point, radius: f64) -> [f64; 2] {
        let [columns, rows] = self.axes;
        if !self.domain.is_sphere() {
            return [radius / columns.step, radius / rows.step];
        }
        // These bound the arcsines from above.
        let angle = radius * (1.0 + radius * radius / 12.0);
        let sine = angle / (x * x + y * y).sqrt();
        let turn = if sine < 1.0 { (sine * (1.0 + 0.58 * sine * sine)).to_degrees() } else { 360.0 };
        [(turn / columns.step).min(columns.count as f64), angle.to_degrees() / rows.step]
    }

    /// The images of `point` in the walls within this `radius`.
    #[inline]
    pub fn mirrors(&self, point: Point, radius: f64) -> Vec<Point> {
        let Domain::Flat { origin, sides, .. } = self.domain else { return Vec::new() };
        let mut images = Vec::new();
        for k in (0..2).filter(|&k| !self.axes[k].is_closed) {
            for wall in [origin[k], origin[k] + sides[k]].into_iter().filter(|wall| (point[k] - wall).abs() < radius) {
                let mirror = |mut image: Point| {
                    image[k] = 2.0 * wall - image[k];
                    image
                };
                images.extend(images.clone().into_iter().chain([point]).map(mirror));
            }
        }
        images
    }
}

/// The root of the area for each point, in the bin of a coarse histogram that holds the median point. Collective.
fn median_spacing(comm: &Comm, samples: &[Sample], extent: &Extent, points: f64) -> f64 {
    let bins = ((points / 64.0).sqrt() as usize).clamp(1, 64);
    let [[west, east], [south, north]] = [extent.ranges[0], extent.ranges[1]];
    let sides = [(east - west) / bins as f64, (north - south) / bins as f64];
    let mut counts = vec![0.0; bins * bins];
    for &[x, y, _] in samples {
        let along =
            if extent.is_sphere && !(west..=east).contains(&x) { (x - west).rem_euclid(360.0) } else { x - west };
        let [column, row] = [along / sides[0], (y - south) / sides[1]].map(|steps| (steps as usize).min(bins - 1));
        counts[row * bins + column] += 1.0;
    }
    let area = |row: usize| {
        let height = |row: usize| (south + row as f64 * sides[1]).to_radians().sin();
        if extent.is_sphere { sides[0].to_radians() * (height(row + 1) - height(row)) } else { sides[0] * sides[1] }
    };
    let filled = comm.sum_slice(&counts).into_iter().enumerate().filter(|&(_, count)| count > 0.0);
    let mut shares: Vec<[f64; 2]> = filled.map(|(bin, count)| [area(bin / bins) / count, count]).collect();
    shares.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let mut passed = 0.0;
    let is_median = |[_, count]: &[f64; 2]| {
        passed += count;
        2.0 * passed >= points
    };
    shares.into_iter().find(is_median).map_or(0.0, |[area, _]| area.sqrt())
}
