//! Monitors from data on a latitude–longitude grid.

use super::smoothing::smooth;
use super::{Function, Samples};
use crate::compute::Cores;
use crate::mesh::Domain;
use crate::mesh::point::{axpy, lon_lat, lon_lat_gradients, scale};
use crate::{Error, Result};

/// Values over the whole sphere, interpolated bilinearly.
#[derive(Clone, Debug)]
pub(crate) struct Raster {
    /// In degrees, ascending, and less than a turn from first to last.
    pub(super) columns: Vec<f64>,
    /// In degrees, ascending from pole to pole.
    pub(super) rows: Vec<f64>,
    /// Row by row; NaN where there is no data.
    pub(super) values: Vec<f64>,
}

const TURN: f64 = 360.0;

/// A gap wider than this many grid spacings is a region without data.
const WIDEST_GAP: f64 = 1.6;

/// A line of the finished grid, and the line of the data that it shows.
type Line = (f64, Option<usize>);

impl Raster {
    /// Takes finite longitudes and latitudes, in degrees and in any order, and `value(column, row)`.
    /// Repeated meridians are dropped, and what the data do not cover is marked as missing.
    pub fn on_sphere(lons: &[f64], lats: &[f64], value: impl Fn(usize, usize) -> f64) -> Result<Self> {
        let (columns, rows) =
            (sorted(lons.iter().map(|lon| lon.rem_euclid(TURN)), TURN), sorted(lats.iter().copied(), f64::INFINITY));
        if columns.len() < 2 || rows.len() < 2 {
            return Err(Error::input(format!(
                "it has {} longitudes and {} latitudes; a map needs at least 2 of each",
                columns.len(),
                rows.len()
            )));
        }
        let (columns, rows) = (complete_turn(columns), reach_poles(rows));
        let mut values = Vec::with_capacity(columns.len() * rows.len());
        for &(_, row) in &rows {
            values.extend(
                columns.iter().map(|&(_, column)| column.zip(row).map_or(f64::NAN, |(column, row)| value(column, row))),
            );
        }
        let places = |lines: Vec<Line>| lines.into_iter().map(|line| line.0).collect();
        let mut raster = Self { columns: places(columns), rows: places(rows), values };
        raster.unite_poles();
        Ok(raster)
    }

    /// A pole is one point, so it takes the mean of its row.
    pub(super) fn unite_poles(&mut self) {
        for row in [0, self.rows.len() - 1] {
            let row = &mut self.values[row * self.columns.len()..][..self.columns.len()];
            let known = || row.iter().filter(|value| !value.is_nan());
            let mean = known().sum::<f64>() / known().count() as f64;
            row.fill(mean);
        }
    }

    /// Smooths the data over `length` radians, and then scales them to run from 1 to `ratio`. The
    /// result falls to 1 towards where there are none. Also says whether the data vary at all.
    pub fn into_monitor(mut self, length: f64, ratio: f64) -> Result<(Self, bool)> {
        let known: Vec<bool> = self.values.iter().map(|value| !value.is_nan()).collect();
        let mut cover = None;
        if known.contains(&false) {
            // Smoothing the data and their cover alike averages the known values alone.
            self.values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
            let mut raster = Self { values: known.iter().map(|&known| f64::from(known)).collect(), ..self.clone() };
            smooth(&mut raster, length);
            cover = Some(raster.values);
        }
        smooth(&mut self, length);
        let cover = |i: usize| cover.as_ref().map_or(1.0, |cover| cover[i]);
        let averages = (0..known.len()).filter(|&i| known[i]).map(|i| self.values[i] / cover(i));
        let (low, high) =
            averages.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
        if low > high {
            return Err(Error::input(
                "every value is missing; choose another variable, or another index with --select",
            ));
        }
        let varies = high - low > 1e-9 * high.abs().max(low.abs());
        for (i, value) in self.values.iter_mut().enumerate() {
            // The cover is a half at a straight edge of the data.
            let (share, fade) =
                (if varies { (*value / cover(i) - low) / (high - low) } else { 0.0 }, 2.0 * cover(i) - 1.0);
            *value = if fade > 0.0 { fade * share.clamp(0.0, 1.0) } else { 0.0 };
        }
        let peak = self.values.iter().copied().fold(0.0, f64::max);
        self.values.iter_mut().for_each(|value| *value = 1.0 + (ratio - 1.0) * *value / peak.max(f64::MIN_POSITIVE));
        Ok((self, peak > 0.0))
    }

    /// The distance from a column to the next, round the back too.
    pub(super) fn column_gap(&self, column: usize) -> f64 {
        self.columns.get(column + 1).copied().unwrap_or(self.columns[0] + TURN) - self.columns[column]
    }

    /// The value at a longitude and latitude, and its derivatives by them.
    fn interpolate(&self, [lon, lat]: [f64; 2]) -> [f64; 3] {
        let (width, lon) = (self.columns.len(), self.columns[0] + (lon - self.columns[0]).rem_euclid(TURN));
        let column = self.columns.partition_point(|&column| column <= lon).max(1) - 1;
        let row = self.rows.partition_point(|&row| row <= lat).clamp(1, self.rows.len() - 1) - 1;
        let (across, up) = (self.column_gap(column), self.rows[row + 1] - self.rows[row]);
        let (u, v) = ((lon - self.columns[column]) / across, (lat - self.rows[row]) / up);
        let [(south, south_rise), (north, north_rise)] = [row, row + 1].map(|row| {
            let (west, east) = (self.values[row * width + column], self.values[row * width + (column + 1) % width]);
            (west + u * (east - west), east - west)
        });
        [south + v * (north - south), (south_rise + v * (north_rise - south_rise)) / across, (north - south) / up]
    }
}

/// The lines at `places`, ascending, without repeats on an axis of this `period`.
fn sorted(places: impl Iterator<Item = f64>, period: f64) -> Vec<Line> {
    // Single precision leaves errors of this size in a longitude.
    const SAME: f64 = 5e-5;
    let mut lines: Vec<Line> = places.zip((0..).map(Some)).collect();
    lines.sort_by(|a, b| a.0.total_cmp(&b.0));
    lines.dedup_by(|later, earlier| later.0 - earlier.0 < SAME);
    if lines.len() > 1 && lines[0].0 + period - lines[lines.len() - 1].0 < SAME {
        lines.pop();
    }
    lines
}

/// Empty lines that lead from `start` towards `end`, the first one `spacing` away and the rest ever
/// farther apart.
fn empty_lines(start: f64, end: f64, spacing: f64) -> impl DoubleEndedIterator<Item = Line> {
    let distances = std::iter::successors(Some(spacing), |distance| Some(spacing + 1.3 * distance));
    let distances: Vec<f64> = distances.take_while(|distance| distance + spacing / 4.0 < (end - start).abs()).collect();
    distances.into_iter().map(move |distance| (start + distance.copysign(end - start), None))
}

fn complete_turn(mut lines: Vec<Line>) -> Vec<Line> {
    let count = lines.len();
    let gap = |i: usize| (lines[(i + 1) % count].0 - lines[i % count].0).rem_euclid(TURN);
    let widest = (0..count).max_by(|&a, &b| gap(a).total_cmp(&gap(b))).unwrap_or(0);
    let (before, width, after) = (gap(widest + count - 1), gap(widest), gap(widest + 1));
    if width > WIDEST_GAP * before.max(after) {
        let (start, middle) = (lines[widest].0, lines[widest].0 + width / 2.0);
        let empty = empty_lines(start, middle, before)
            .chain([(middle, None)])
            .chain(empty_lines(start + width, middle, after).rev());
        lines.splice(widest + 1..widest + 1, empty);
    }
    lines
}

fn reach_poles(lines: Vec<Line>) -> Vec<Line> {
    let towards = |pole: f64, last: Line, spacing: f64| match (pole - last.0).abs() {
        0.0 => Vec::new(),
        gap if gap <= WIDEST_GAP * spacing => vec![(pole, last.1)],
        _ => empty_lines(last.0, pole, spacing).chain([(pole, None)]).collect(),
    };
    let last = lines.len() - 1;
    let (south, north) = (
        towards(-90.0, lines[0], lines[1].0 - lines[0].0),
        towards(90.0, lines[last], lines[last].0 - lines[last - 1].0),
    );
    south.into_iter().rev().chain(lines).chain(north).collect()
}

impl Function for Raster {
    fn check_domain(&self, domain: Domain) -> Result<()> {
        if domain.is_sphere() {
            Ok(())
        } else {
            Err(Error::input("it lies on longitudes and latitudes, but the mesh is a plane; use a mesh of the sphere"))
        }
    }

    fn sample(&self, cores: &Cores, samples: Samples) {
        samples.in_blocks(cores, |(): &mut (), points, values, slopes| {
            for (i, &point) in points.iter().enumerate() {
                let [value, by_lon, by_lat] = self.interpolate(lon_lat(point));
                values[i] = value;
                if let Some(slope) = slopes.get_mut(i) {
                    let [lon, lat] = lon_lat_gradients(point);
                    *slope = axpy(by_lon, lon, scale(by_lat, lat));
                }
            }
        });
    }
}
