//! Monitors from data on a latitude–longitude or x–y grid.

use super::data::{Recipe, Support};
use super::smoothing::smooth;
use super::{Function, Samples};
use crate::compute::Cores;
use crate::mesh::Domain;
use crate::mesh::point::{Point, add, axpy, lon_lat, lon_lat_gradients, scale};
use crate::{Error, Result};

/// Values over the whole domain, interpolated bilinearly.
#[derive(Clone, Debug)]
pub(crate) struct Raster {
    /// The columns and the rows, ascending, in degrees or the user's units. They span less than a
    /// period, but for the sphere's rows, which run from pole to pole.
    pub(super) lines: [Vec<f64>; 2],
    /// The periods, on a plane.
    pub(super) plane: Option<[f64; 2]>,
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
        let columns = sorted(lons.iter().map(|lon| lon.rem_euclid(TURN)).zip(0..), TURN, true);
        let rows = sorted(lats.iter().copied().zip(0..), TURN, false);
        if columns.len() < 2 || rows.len() < 2 {
            return Err(Error::input(format!(
                "it has {} longitudes and {} latitudes; a map needs at least 2 of each",
                columns.len(),
                rows.len()
            )));
        }
        let mut raster = Self::new([complete_turn(columns, TURN), reach_poles(rows)], None, value);
        unite_poles(&mut raster.values, raster.lines[0].len());
        Ok(raster)
    }

    /// The same for the part of an x–y grid that lies in `domain`.
    pub fn on_plane(domain: Domain, xs: &[f64], ys: &[f64], value: impl Fn(usize, usize) -> f64) -> Result<Self> {
        let [origin, sides] = domain.rectangle().unwrap_or_default();
        // A bounded plane is given a margin, and then treated as periodic.
        let period = [0, 1].map(|k| if domain.periods()[k] > 0.0 { sides[k] } else { 2.0 * sides[k] });
        let axis = |k: usize, places: &[f64]| {
            let is_inside = |(place, _): &(f64, usize)| (-1e-6..1.0 + 1e-6).contains(&((place - origin[k]) / sides[k]));
            let lines = sorted(places.iter().copied().zip(0..).filter(is_inside), period[k], true);
            if lines.len() < 2 {
                let (name, start, end) = (["x", "y"][k], origin[k], origin[k] + sides[k]);
                return Err(Error::input(format!(
                    "fewer than 2 of its values of {name} lie in the mesh, which runs from {start} to {end}; if their units differ, use --scale"
                )));
            }
            Ok(complete_turn(lines, period[k]))
        };
        Ok(Self::new([axis(0, xs)?, axis(1, ys)?], Some(period), value))
    }

    fn new([columns, rows]: [Vec<Line>; 2], plane: Option<[f64; 2]>, value: impl Fn(usize, usize) -> f64) -> Self {
        let mut values = Vec::with_capacity(columns.len() * rows.len());
        for &(_, row) in &rows {
            values.extend(
                columns.iter().map(|&(_, column)| column.zip(row).map_or(f64::NAN, |(column, row)| value(column, row))),
            );
        }
        Self { lines: [columns, rows].map(|lines| lines.into_iter().map(|line| line.0).collect()), plane, values }
    }

    /// Also says whether the data vary at all.
    pub fn into_monitor(mut self, recipe: Recipe) -> Result<(Self, bool)> {
        let mut values = std::mem::take(&mut self.values);
        let varies = recipe.apply(&mut Lattice { raster: &self, length: recipe.length }, &mut values)?;
        Ok((Self { values, ..self }, varies))
    }

    /// From shades between 0 and 1, a monitor between 1 and `ratio` whose steps are `width` radians wide.
    pub fn into_region(mut self, width: f64, ratio: f64) -> Self {
        let mut values = std::mem::take(&mut self.values);
        // A blurred step is then as steep as the cubic one around other regions.
        smooth(&self, &mut values, width / 3.76);
        values.iter_mut().for_each(|value| *value = ratio.powf(*value));
        Self { values, ..self }
    }

    fn period(&self, axis: usize) -> Option<f64> {
        self.plane.map(|period| period[axis]).or((axis == 0).then_some(TURN))
    }

    /// The distance from a line to the next, round the back too.
    pub(super) fn gap(&self, axis: usize, line: usize) -> f64 {
        let lines = &self.lines[axis];
        lines.get(line + 1).copied().unwrap_or(lines[0] + self.period(axis).unwrap_or(f64::NAN)) - lines[line]
    }

    /// The lines on either side of `place`, the share of the way from one to the other, and their distance.
    fn bracket(&self, axis: usize, place: f64) -> ([usize; 2], f64, f64) {
        let lines = &self.lines[axis];
        let (place, last) = match self.period(axis) {
            Some(period) => (lines[0] + (place - lines[0]).rem_euclid(period), lines.len()),
            None => (place, lines.len() - 1),
        };
        let line = lines.partition_point(|&line| line <= place).clamp(1, last) - 1;
        let gap = self.gap(axis, line);
        ([line, (line + 1) % lines.len()], (place - lines[line]) / gap, gap)
    }

    /// The value at a place on the map, and its derivatives along the two axes.
    fn interpolate(&self, [x, y]: [f64; 2]) -> [f64; 3] {
        let ((columns, u, across), (rows, v, up)) = (self.bracket(0, x), self.bracket(1, y));
        let [(south, south_rise), (north, north_rise)] = rows.map(|row| {
            let [west, east] = columns.map(|column| self.values[row * self.lines[0].len() + column]);
            (west + u * (east - west), east - west)
        });
        [south + v * (north - south), (south_rise + v * (north_rise - south_rise)) / across, (north - south) / up]
    }
}

/// A pole is one point, so it takes the mean of its row.
pub(super) fn unite_poles(values: &mut [f64], width: usize) {
    for first in [0, values.len() - width] {
        let row = &mut values[first..][..width];
        let known = || row.iter().filter(|value| !value.is_nan());
        let mean = known().sum::<f64>() / known().count() as f64;
        row.fill(mean);
    }
}

/// The points of a raster, and the length to smooth over.
pub(super) struct Lattice<'a> {
    pub raster: &'a Raster,
    pub length: f64,
}

impl Support for Lattice<'_> {
    fn is_sphere(&self) -> bool {
        self.raster.plane.is_none()
    }

    /// By central differences, or one-sided ones beside a missing value.
    fn gradient(&self, values: &[f64]) -> Vec<Point> {
        let (raster, counts) = (self.raster, self.raster.lines.each_ref().map(Vec::len));
        let rate = |axis: usize, i: usize| {
            let (line, stride, count) = ([i % counts[0], i / counts[0]][axis], [1, counts[0]][axis], counts[axis]);
            let (before, after) = ((line + count - 1) % count, (line + 1) % count);
            let at = |other: usize| values[i - line * stride + other * stride];
            let sides =
                [(values[i] - at(before), raster.gap(axis, before)), (at(after) - values[i], raster.gap(axis, line))];
            let (rise, run) = sides
                .into_iter()
                .filter(|side| !side.0.is_nan())
                .fold((0.0, 0.0), |sum, side| (sum.0 + side.0, sum.1 + side.1));
            rise / run
        };
        if !self.is_sphere() {
            return (0..values.len()).map(|i| [rate(0, i), rate(1, i), 0.0]).collect();
        }
        let [lons, lats] = raster
            .lines
            .each_ref()
            .map(|lines| lines.iter().map(|line| line.to_radians().sin_cos()).collect::<Vec<_>>());
        let on_sphere = |i: usize| {
            let ((sin_lon, cos_lon), (sin_lat, cos_lat)) = (lons[i % counts[0]], lats[i / counts[0]]);
            let north = scale(rate(1, i).to_degrees(), [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]);
            axpy(rate(0, i).to_degrees() / cos_lat, [-sin_lon, cos_lon, 0.0], north)
        };
        let mut slopes: Vec<Point> = (0..values.len()).map(on_sphere).collect();
        for (pole, beside) in [(0, 1), (counts[1] - 1, counts[1] - 2)] {
            let sum = slopes[beside * counts[0]..][..counts[0]].iter().fold([0.0; 3], |sum, &slope| add(sum, slope));
            slopes[pole * counts[0]..][..counts[0]].fill(scale((counts[0] as f64).recip(), sum));
        }
        slopes
    }

    fn smooth(&mut self, values: &mut [f64]) -> Result<()> {
        smooth(self.raster, values, self.length);
        Ok(())
    }
}

/// The lines at `places`, ascending and without repeats, round the back too if the axis `is_closed`.
fn sorted(places: impl Iterator<Item = (f64, usize)>, period: f64, is_closed: bool) -> Vec<Line> {
    // Single precision leaves errors of this size in a longitude.
    let same = 5e-5 * period / TURN;
    let mut lines: Vec<Line> = places.map(|(place, index)| (place, Some(index))).collect();
    lines.sort_by(|a, b| a.0.total_cmp(&b.0));
    lines.dedup_by(|later, earlier| later.0 - earlier.0 < same);
    if is_closed && lines.len() > 1 && lines[0].0 + period - lines[lines.len() - 1].0 < same {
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

fn complete_turn(mut lines: Vec<Line>, period: f64) -> Vec<Line> {
    let count = lines.len();
    let gap = |i: usize| (lines[(i + 1) % count].0 - lines[i % count].0).rem_euclid(period);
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
        match self.plane {
            None => super::check_sphere(domain),
            Some(_) if domain.is_sphere() => {
                Err(Error::input("it lies on x and y, but the mesh is a sphere; use a plane"))
            }
            Some(_) => Ok(()),
        }
    }

    fn sample(&self, cores: &Cores, samples: Samples) {
        samples.in_blocks(cores, |(): &mut (), points, values, slopes| {
            for (i, &point) in points.iter().enumerate() {
                let [value, across, up] =
                    self.interpolate(if self.plane.is_some() { [point[0], point[1]] } else { lon_lat(point) });
                values[i] = value;
                match slopes.get_mut(i) {
                    Some(slope) if self.plane.is_some() => *slope = [across, up, 0.0],
                    Some(slope) => {
                        let [lon, lat] = lon_lat_gradients(point);
                        *slope = axpy(across, lon, scale(up, lat));
                    }
                    None => (),
                }
            }
        });
    }
}
