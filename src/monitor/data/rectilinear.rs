//! The lines of a latitude–longitude, x–y or x–y–z grid, completed so that they cover a domain.

use crate::mesh::Domain;
use crate::mesh::point::{Point, axpy, lon_lat, lon_lat_gradients, scale};
use crate::setting::SCALE;
use crate::{Error, Result};

const TURN: f64 = 360.0;

/// A gap wider than this many grid spacings is a region without data.
const WIDEST_GAP: f64 = 1.6;

/// A line of the finished grid, and the line of the data that it shows.
type Line = (f64, Option<usize>);

/// Two or three axes. Points are counted with the first running fastest.
#[derive(Clone, Debug)]
pub(crate) struct RectilinearGrid {
    pub(crate) axes: Vec<Axis>,
    /// The axes are then longitude and latitude, and the second runs from pole to pole.
    pub(crate) is_sphere: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Axis {
    /// Ascending, in degrees or the user's units, over less than a period.
    pub lines: Vec<f64>,
    /// The line of the data that each shows.
    pub sources: Vec<Option<usize>>,
    pub period: Option<f64>,
}

/// The extent of a flat domain along one axis.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub start: f64,
    pub length: f64,
    pub is_periodic: bool,
}

impl Span {
    /// One for each axis, or none for a sphere.
    pub fn of(domain: Domain) -> Vec<Self> {
        let Domain::Flat { origin, sides, .. } = domain else { return Vec::new() };
        let span = |k: usize| Self { start: origin[k], length: sides[k], is_periodic: domain.periods()[k] > 0.0 };
        (0..domain.dimension()).map(span).collect()
    }
}

/// Where a place lies along one axis.
#[derive(Clone, Copy, Debug, Default)]
struct Bracket {
    /// What the lines on either side add to a point's number.
    offsets: [usize; 2],
    /// The share of the way from one to the other, and its derivative by the place.
    share: f64,
    rate: f64,
}

/// The box of the grid in which a place lies.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stencil {
    brackets: [Bracket; 3],
    axes: usize,
}

impl RectilinearGrid {
    /// Takes finite longitudes and latitudes, in degrees and in any order. Repeated meridians are
    /// dropped, and what the data do not cover gets lines without data.
    pub fn on_sphere(lons: &[f64], lats: &[f64]) -> Result<Self> {
        let columns = sorted(lons.iter().map(|lon| lon.rem_euclid(TURN)).zip(0..), TURN, true);
        let rows = sorted(lats.iter().copied().zip(0..), TURN, false);
        if columns.len() < 2 || rows.len() < 2 {
            return Err(Error::input(format!(
                "it has {} longitudes and {} latitudes; a map needs at least 2 of each",
                columns.len(),
                rows.len()
            )));
        }
        let rows = reach_ends(rows, [-90.0, 90.0], true);
        Ok(Self {
            axes: vec![Axis::new(complete_turn(columns, TURN), Some(TURN)), Axis::new(rows, None)],
            is_sphere: true,
        })
    }

    /// The same for the part of a grid that lies within the `spans` of a flat domain.
    pub fn in_box(spans: &[Span], places: &[Vec<f64>]) -> Result<Self> {
        let axis = |((span, places), name): ((&Span, &Vec<f64>), char)| {
            let start = span.start;
            let end = span.start + span.length;
            let slack = 1e-6 * span.length;
            let within = |low: f64, high: f64| {
                let kept = places.iter().copied().zip(0..).filter(|(place, _)| (low..=high).contains(place));
                sorted(kept, span.length, span.is_periodic)
            };
            let inside = within(start - slack, end + slack);
            if inside.len() < 2 {
                return Err(Error::input(format!(
                    "fewer than 2 of its values of {name} lie in the mesh, which runs from {start} to {end}; if their units differ, use {SCALE}"
                )));
            } else if span.is_periodic {
                return Ok(Axis::new(complete_turn(inside, span.length), Some(span.length)));
            }
            // The nearest line beyond a wall serves the strip along it.
            let low = places.iter().copied().filter(|&place| place <= start + slack).reduce(f64::max);
            let high = places.iter().copied().filter(|&place| place >= end - slack).reduce(f64::min);
            Ok(Axis::new(reach_ends(within(low.unwrap_or(start), high.unwrap_or(end)), [start, end], false), None))
        };
        let axes = spans.iter().zip(places).zip(['x', 'y', 'z']).map(axis).collect::<Result<_>>()?;
        Ok(Self { axes, is_sphere: false })
    }

    /// The number of points from one line of `axis` to the next.
    pub(crate) fn stride(&self, axis: usize) -> usize {
        self.axes[..axis].iter().map(|axis| axis.lines.len()).product()
    }

    /// For a point in the user's coordinates.
    #[inline]
    pub(crate) fn locate(&self, point: Point) -> Stencil {
        let place = if self.is_sphere {
            let [lon, lat] = lon_lat(point);
            [lon, lat, 0.0]
        } else {
            point
        };
        let mut brackets = [Bracket::default(); 3];
        let mut stride = 1;
        for ((bracket, axis), place) in brackets.iter_mut().zip(&self.axes).zip(place) {
            *bracket = axis.bracket(place, stride);
            stride *= axis.lines.len();
        }
        Stencil { brackets, axes: self.axes.len() }
    }

    /// The Cartesian gradient at `point`, from the derivatives along the axes.
    #[inline]
    pub(crate) fn gradient(&self, point: Point, rates: Point) -> Point {
        if !self.is_sphere {
            return rates;
        }
        let [lon, lat] = lon_lat_gradients(point);
        axpy(rates[0], lon, scale(rates[1], lat))
    }
}

impl Axis {
    fn new(lines: Vec<Line>, period: Option<f64>) -> Self {
        let (lines, sources) = lines.into_iter().unzip();
        Self { lines, sources, period }
    }

    /// The distance from a line to the next, round the back too; NaN if there is no way round.
    pub fn gap(&self, line: usize) -> f64 {
        self.lines.get(line + 1).copied().unwrap_or(self.lines[0] + self.period.unwrap_or(f64::NAN)) - self.lines[line]
    }

    /// Beyond the last line of an open axis, values stay as they are on it.
    #[inline]
    fn bracket(&self, place: f64, stride: usize) -> Bracket {
        let lines = &self.lines;
        let (place, last) = match self.period {
            Some(period) => (lines[0] + (place - lines[0]).rem_euclid(period), lines.len()),
            None => (place, lines.len() - 1),
        };
        let line = lines.partition_point(|&line| line <= place).clamp(1, last) - 1;
        let gap = self.gap(line);
        let share = (place - lines[line]) / gap;
        Bracket {
            offsets: [line, (line + 1) % lines.len()].map(|line| line * stride),
            share: share.clamp(0.0, 1.0),
            rate: if (share - 0.5).abs() < 0.5 + 1e-9 { gap.recip() } else { 0.0 },
        }
    }
}

impl Stencil {
    /// The numbers of the points at the box's corners.
    #[inline]
    pub fn corners(&self) -> impl Iterator<Item = usize> {
        (0..1 << self.axes).map(|corner: usize| (0..3).map(|k| self.brackets[k].offsets[corner >> k & 1]).sum())
    }

    /// The multilinear interpolant of each corner's `value`, and its derivatives along the axes.
    #[inline]
    pub fn interpolate(&self, value: impl Fn(usize) -> f64) -> (f64, Point) {
        let mut corners = [[0.0; 4]; 8];
        corners.iter_mut().zip(self.corners()).for_each(|(corner, point)| corner[0] = value(point));
        for (k, bracket) in self.brackets[..self.axes].iter().enumerate() {
            for pair in 0..1 << (self.axes - k - 1) {
                let low = corners[2 * pair];
                let high = corners[2 * pair + 1];
                corners[pair] = std::array::from_fn(|i| low[i] + bracket.share * (high[i] - low[i]));
                corners[pair][k + 1] = bracket.rate * (high[0] - low[0]);
            }
        }
        let [value, rates @ ..] = corners[0];
        (value, rates)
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
    let before = gap(widest + count - 1);
    let width = gap(widest);
    let after = gap(widest + 1);
    if width > WIDEST_GAP * before.max(after) {
        let start = lines[widest].0;
        let middle = lines[widest].0 + width / 2.0;
        let empty = empty_lines(start, middle, before)
            .chain([(middle, None)])
            .chain(empty_lines(start + width, middle, after).rev());
        lines.splice(widest + 1..widest + 1, empty);
    }
    lines
}

/// Adds lines without data where `lines` stop well short of the `ends`. If they stop just short, and
/// there `must_be_lines` at the ends, those repeat their neighbours.
fn reach_ends(lines: Vec<Line>, ends: [f64; 2], must_be_lines: bool) -> Vec<Line> {
    let towards = |end: f64, last: Line, before: Line| {
        let spacing = (last.0 - before.0).abs();
        let gap = (end - last.0) * (last.0 - before.0).signum();
        if gap > WIDEST_GAP * spacing {
            empty_lines(last.0, end, spacing).chain([(end, None)]).collect()
        } else {
            Vec::from_iter((gap > 0.0 && must_be_lines).then_some((end, last.1)))
        }
    };
    let last = lines.len() - 1;
    let low = towards(ends[0], lines[0], lines[1]);
    let high = towards(ends[1], lines[last], lines[last - 1]);
    low.into_iter().rev().chain(lines).chain(high).collect()
}
