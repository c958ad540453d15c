//! The conservative remap of cell averages between two positions of one mesh.
//!
//! Each new cell is cut by the old cells that it overlaps, however far away and on whichever rank they
//! are. A linear function in each old cell, limited so that it makes no new extremes (Barth and
//! Jespersen, 1989), is integrated over the pieces.
//!
//! Along a curved boundary the two meshes leave slivers of each other uncovered. A new cell then takes the
//! mean over its covered part, and what that adds to the integral is taken back where the bounds allow.

use std::ops::AddAssign;

use bytemuck::{Pod, Zeroable};
use partition::{Comm, Router};

use crate::compute::Cores;
use crate::mesh::point::{Point, axpy, blend, dot, scale, sub, tangents};
use crate::mesh::{Locator, Part, Piece};

pub(super) struct Overlaps {
    /// Carries each of `asked`, a new cell, to a rank with old cells that it may overlap.
    router: Router,
    asked: Vec<u32>,
    /// Their centres are relative to the old cell's.
    pieces: Vec<Piece>,
    /// Of the old cells.
    centres: Vec<Point>,
    new_areas: Vec<f64>,
    /// Whether the meshes' outlines differ.
    is_ragged: bool,
}

/// Meshes that miss less than this share of each other have the same outline.
const ROUNDING: f64 = 1e-13;

impl Overlaps {
    /// `locator` is for the visible vertices at `old`. Collective.
    pub fn new(part: &Part, cores: &Cores, locator: &Locator, old: &[Point], new: &[Point]) -> Self {
        let polygons: Vec<_> = (0..part.cells.len()).map(|cell| part.cells.polygon(cell, new)).collect();
        let (router, asked, mut pieces) = locator.cut(cores, &polygons);
        // Taking areas and centres from the pieces themselves makes their masses add up exactly.
        let mut areas = vec![0.0; polygons.len()];
        let mut centres = vec![[0.0; 3]; polygons.len()];
        for piece in &pieces {
            areas[piece.cell] += piece.area;
            centres[piece.cell] = axpy(piece.area, piece.centre, centres[piece.cell]);
        }
        let new_areas: Vec<f64> = polygons.iter().map(|polygon| polygon.area()).collect();
        let old_area = |cell: usize| part.cells.polygon(cell, old).area();
        let is_ragged = part.is_bounded && {
            let missed =
                |area: &dyn Fn(usize) -> f64| (0..areas.len()).map(|cell| area(cell) - areas[cell]).sum::<f64>();
            let missed = part.comm.sum([missed(&old_area), missed(&|cell| new_areas[cell])]);
            missed[0].max(missed[1]) > ROUNDING * part.measure
        };
        for (cell, (centre, area)) in centres.iter_mut().zip(&mut areas).enumerate() {
            *centre = if *area > 0.0 { scale(area.recip(), *centre) } else { part.cells.polygon(cell, old).centre() };
            *area = if is_ragged { 1.0 } else { old_area(cell) / *area };
        }
        for piece in &mut pieces {
            (piece.area, piece.centre) = (piece.area * areas[piece.cell], sub(piece.centre, centres[piece.cell]));
        }
        Self { router, asked, pieces, centres, new_areas, is_ragged }
    }

    /// From the average in each old cell to that in each new one. Collective.
    pub fn apply(&self, part: &Part, old: &[Point], values: &[f64]) -> Vec<f64> {
        let slopes = self.reconstruct(part, old, values);
        let mut limiters = vec![1.0_f64; values.len()];
        for piece in &self.pieces {
            let (gradient, range) = slopes[piece.cell];
            let rise = dot(gradient, piece.centre);
            let room = if rise > 0.0 { range.highest } else { range.lowest } - values[piece.cell];
            if rise.abs() > room.abs() {
                limiters[piece.cell] = limiters[piece.cell].min(room / rise);
            }
        }
        let mut replies = vec![Sums::<2>::EMPTY; self.router.arrivals()];
        for piece in &self.pieces {
            let (gradient, range) = slopes[piece.cell];
            let value = values[piece.cell] + limiters[piece.cell] * dot(gradient, piece.centre);
            replies[piece.arrival] += Sums { terms: [piece.area * value, piece.area], range };
        }
        let mut totals = vec![Sums::EMPTY; values.len()];
        self.asked
            .iter()
            .zip(self.router.backward(&replies, 1))
            .for_each(|(&cell, reply)| totals[cell as usize] += reply);
        let mean = |(cell, Sums { terms: [mass, covered], range }): (usize, Sums<2>)| {
            // Only a thin cell on a curved boundary can lie wholly outside the old mesh.
            let range = if covered > 0.0 { range } else { slopes[cell].1 };
            let mean = mass / if self.is_ragged { covered } else { self.new_areas[cell] };
            // Only rounding is cut off here.
            (if covered > 0.0 { mean.max(range.lowest).min(range.highest) } else { values[cell] }, range)
        };
        let (mut means, ranges): (Vec<f64>, Vec<Range>) = totals.into_iter().enumerate().map(mean).unzip();
        if self.is_ragged {
            let mass = |cell: usize| values[cell] * part.cells.polygon(cell, old).area();
            self.restore(&part.comm, &mut means, &ranges, (0..values.len()).map(mass));
        }
        means
    }

    /// Gives `means` the integral of the old cells' `masses`. Each goes the same share of the way to the end of
    /// its range. If that is not enough, all change in proportion to their size. Collective.
    fn restore(&self, comm: &Comm, means: &mut [f64], ranges: &[Range], masses: impl Iterator<Item = f64>) {
        let mut sums = [0.0; 3];
        for (((&mean, range), area), mass) in means.iter().zip(ranges).zip(&self.new_areas).zip(masses) {
            let terms = [mass - area * mean, area * (range.highest - mean), area * (range.lowest - mean)];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        let [lacking, above, below] = comm.sum(sums);
        let room = if lacking > 0.0 { above } else { below };
        let share = if lacking.abs() < room.abs() { lacking / room } else { 1.0 };
        for (mean, range) in means.iter_mut().zip(ranges) {
            let end = if lacking > 0.0 { range.highest } else { range.lowest };
            *mean = (*mean + share * (end - *mean)).max(range.lowest).min(range.highest);
        }
        if share == 1.0 {
            let [size] =
                comm.sum([means.iter().zip(&self.new_areas).map(|(mean, area)| mean.abs() * area).sum::<f64>()]);
            means.iter_mut().filter(|_| size > 0.0).for_each(|mean| *mean += (lacking - room) / size * mean.abs());
        }
    }

    /// Each old cell's gradient, and the range of the values around it. A plane is fitted to the cells
    /// at each vertex, and a cell takes the mean of its vertices' planes. One on the boundary has none.
    fn reconstruct(&self, part: &Part, old: &[Point], values: &[f64]) -> Vec<(Point, Range)> {
        let cells = &part.cells;
        let vertices = &part.vertices;
        let count = cells.shape.corners();
        let frame = |vertex: usize| {
            if cells.domain.is_sphere() { tangents(old[vertex]) } else { [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]] }
        };
        let mut sums = vec![Sums::EMPTY; vertices.owned_and_ghosts()];
        for (cell, &q) in values.iter().enumerate() {
            for (&vertex, &corner) in cells.vertices[cell * count..].iter().zip(cells.polygon(cell, old).corners()) {
                let [x, y] = frame(vertex as usize).map(|axis| dot(axis, sub(self.centres[cell], corner)));
                sums[vertex as usize] += Sums {
                    terms: [1.0, x, y, q, x * x, x * y, y * y, x * q, y * q],
                    range: Range { lowest: q, highest: q },
                };
            }
        }
        for vertex in part.boundary.iter().flat_map(|&side| cells.facet_vertices(side as usize)) {
            // Its cells lie nearly in a row. This spoils its fit on every rank.
            sums[vertex as usize].terms[0] = f64::NAN;
        }
        let halo = vertices.start_scatter_reverse(sums.split_off(vertices.owned()), 1);
        vertices.finish_scatter_reverse(halo, &mut sums, 1);
        let fit = |(vertex, Sums { terms, range }): (usize, Sums<9>)| {
            let [n, x, y, q, xx, xy, yy, xq, yq] = terms;
            let [xx, xy, yy, xq, yq] = [xx - x * x / n, xy - x * y / n, yy - y * y / n, xq - x * q / n, yq - y * q / n];
            let determinant = xx * yy - xy * xy;
            let [first, second] = frame(vertex);
            if determinant > 1e-12 * xx * yy {
                let [x, y, z] =
                    blend(&[yy * xq - xy * yq, xx * yq - xy * xq].map(|term| term / determinant), &[first, second]);
                Sums { terms: [x, y, z, 1.0], range }
            } else {
                Sums { terms: [0.0; 4], range }
            }
        };
        let planes = vertices.append_ghosts(sums.into_iter().enumerate().map(fit).collect());
        let mean = |vertices: &[u32]| {
            let mut sum = Sums::EMPTY;
            vertices.iter().for_each(|&vertex| sum += planes[vertex as usize]);
            let [x, y, z, planes] = sum.terms;
            (scale(planes.max(1.0).recip(), [x, y, z]), sum.range)
        };
        cells.vertices.chunks(count).map(mean).collect()
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Range {
    lowest: f64,
    highest: f64,
}

/// Adding two of these adds their terms and joins their ranges.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Sums<const TERMS: usize> {
    terms: [f64; TERMS],
    range: Range,
}

impl<const TERMS: usize> Sums<TERMS> {
    const EMPTY: Self =
        Self { terms: [0.0; TERMS], range: Range { lowest: f64::INFINITY, highest: f64::NEG_INFINITY } };
}

impl<const TERMS: usize> AddAssign for Sums<TERMS> {
    fn add_assign(&mut self, Self { terms, range }: Self) {
        let Self { terms: own, range: Range { lowest, highest } } = *self;
        *self = Self {
            terms: std::array::from_fn(|k| own[k] + terms[k]),
            range: Range { lowest: lowest.min(range.lowest), highest: highest.max(range.highest) },
        };
    }
}
