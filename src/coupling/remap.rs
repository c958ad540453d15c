//! The conservative remap of cell averages between two positions of one mesh.
//!
//! Each new cell is cut by the old cells that it overlaps, however far away and on whichever rank they
//! are. A linear function in each old cell, limited so that it makes no new extremes (Barth and
//! Jespersen, 1989), is integrated over the pieces.

use std::ops::AddAssign;

use bytemuck::{Pod, Zeroable};
use partition::Router;

use crate::compute::Cores;
use crate::mesh::point::{Point, add, axpy, dot, scale, sub, tangents};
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
}

impl Overlaps {
    /// `locator` is for the visible vertices at `old`. Collective.
    pub fn new(part: &Part, cores: &Cores, locator: &Locator, old: &[Point], new: &[Point]) -> Self {
        let polygons: Vec<_> = (0..part.cells.len()).map(|cell| part.cells.polygon(cell, new)).collect();
        let (router, asked, mut pieces) = locator.cut(cores, &polygons);
        // Taking areas and centres from the pieces themselves makes their masses add up exactly.
        let (mut areas, mut centres) = (vec![0.0; polygons.len()], vec![[0.0; 3]; polygons.len()]);
        for piece in &pieces {
            areas[piece.cell] += piece.area;
            centres[piece.cell] = axpy(piece.area, piece.centre, centres[piece.cell]);
        }
        for (cell, (centre, area)) in centres.iter_mut().zip(&mut areas).enumerate() {
            *centre = scale(area.recip(), *centre);
            *area = part.cells.polygon(cell, old).area() / *area;
        }
        for piece in &mut pieces {
            (piece.area, piece.centre) = (piece.area * areas[piece.cell], sub(piece.centre, centres[piece.cell]));
        }
        Self { router, asked, pieces, centres, new_areas: polygons.iter().map(|polygon| polygon.area()).collect() }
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
        let mut replies = vec![Sums::<1>::EMPTY; self.router.arrivals()];
        for piece in &self.pieces {
            let (gradient, range) = slopes[piece.cell];
            let value = values[piece.cell] + limiters[piece.cell] * dot(gradient, piece.centre);
            replies[piece.arrival] += Sums { terms: [piece.area * value], range };
        }
        let mut totals = vec![Sums::EMPTY; values.len()];
        self.asked
            .iter()
            .zip(self.router.backward(&replies, 1))
            .for_each(|(&cell, reply)| totals[cell as usize] += reply);
        // Only rounding is cut off here.
        totals
            .into_iter()
            .zip(&self.new_areas)
            .map(|(Sums { terms: [mass], range }, area)| (mass / area).max(range.lowest).min(range.highest))
            .collect()
    }

    /// Each old cell's gradient, and the range of the values around it. A plane is fitted to the cells
    /// at each vertex, and a cell takes the mean of its vertices' planes.
    fn reconstruct(&self, part: &Part, old: &[Point], values: &[f64]) -> Vec<(Point, Range)> {
        let (cells, vertices) = (&part.cells, &part.vertices);
        let count = cells.shape.corners();
        let frame = |vertex: usize| {
            if cells.domain.is_sphere() { tangents(old[vertex]) } else { [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]] }
        };
        let mut sums = vec![Sums::EMPTY; vertices.visible()];
        for (cell, &q) in values.iter().enumerate() {
            for (&vertex, &corner) in cells.vertices[cell * count..].iter().zip(cells.polygon(cell, old).corners()) {
                let [x, y] = frame(vertex as usize).map(|axis| dot(axis, sub(self.centres[cell], corner)));
                sums[vertex as usize] += Sums {
                    terms: [1.0, x, y, q, x * x, x * y, y * y, x * q, y * q],
                    range: Range { lowest: q, highest: q },
                };
            }
        }
        let halo = vertices.start_accumulate(sums.split_off(vertices.owned()), 1);
        vertices.finish_accumulate(halo, &mut sums, 1);
        let fit = |(vertex, Sums { terms, range }): (usize, Sums<9>)| {
            let [n, x, y, q, xx, xy, yy, xq, yq] = terms;
            let [xx, xy, yy, xq, yq] = [xx - x * x / n, xy - x * y / n, yy - y * y / n, xq - x * q / n, yq - y * q / n];
            let (determinant, [first, second]) = (xx * yy - xy * xy, frame(vertex));
            let inverse = if determinant > 1e-12 * xx * yy { determinant.recip() / count as f64 } else { 0.0 };
            Sums {
                terms: add(scale(inverse * (yy * xq - xy * yq), first), scale(inverse * (xx * yq - xy * xq), second)),
                range,
            }
        };
        let planes = vertices.append_ghosts(sums.into_iter().enumerate().map(fit).collect());
        let mean = |vertices: &[u32]| {
            let mut sum = Sums::EMPTY;
            vertices.iter().for_each(|&vertex| sum += planes[vertex as usize]);
            (sum.terms, sum.range)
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
struct Sums<const N: usize> {
    terms: [f64; N],
    range: Range,
}

impl<const N: usize> Sums<N> {
    const EMPTY: Self = Self { terms: [0.0; N], range: Range { lowest: f64::INFINITY, highest: f64::NEG_INFINITY } };
}

impl<const N: usize> AddAssign for Sums<N> {
    fn add_assign(&mut self, Self { terms, range }: Self) {
        let Self { terms: own, range: Range { lowest, highest } } = *self;
        *self = Self {
            terms: std::array::from_fn(|k| own[k] + terms[k]),
            range: Range { lowest: lowest.min(range.lowest), highest: highest.max(range.highest) },
        };
    }
}
