//! The geometry of a conservative remap: the pieces into which old cells cut new ones, and each old cell's stencil.
//!
//! An old cell is laid flat on the plane that touches it, from the sphere's centre, so that its edges are straight. Areas and
//! centres are taken from its pieces themselves, which makes their masses add up exactly.

use bytemuck::{Pod, Zeroable};
use partition::{IndexMap, Router};

use super::Neighbours;
use crate::compute::Cores;
use crate::mesh::point::{Point, axpy, dot, normalise, scale, sub, tangents};
use crate::mesh::{Domain, Locator, Part, Piece, Polygon};

pub(super) type Pair = [f64; 2];

/// Meshes that miss less than this share of each other have the same outline.
const ROUNDING: f64 = 1e-13;

/// Keeps a gradient finite where the neighbours lie in a row.
const REGULARISATION: f64 = 1e-10;

/// Where the cells of these numbers overlap. The `offset` is from the old cell's centre.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Overlap {
    pub new: u64,
    pub old: u64,
    pub area: f64,
    pub offset: Pair,
}

/// What it takes to reconstruct a field in an old cell.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Stencil {
    pub cell: u64,
    /// How many [`Term`]s it has.
    pub terms: u64,
    /// From its centre. A triangle repeats one.
    pub corners: [Pair; 4],
    /// The means of x², xy and y² over its pieces' centres.
    pub spread: [f64; 3],
}

/// The gradient is the sum of these weights, each times how much higher the field is in that neighbour.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Term {
    pub cell: u64,
    pub weights: Pair,
}

/// What the host's cells on this rank need.
pub(super) struct Overlaps {
    pub overlaps: Vec<Overlap>,
    /// Those of the old cells that they name, with the terms of each in turn.
    pub stencils: Vec<Stencil>,
    pub terms: Vec<Term>,
    /// Whether the meshes' outlines differ.
    pub is_ragged: bool,
}

/// The flat coordinates of one old cell.
struct Chart {
    centre: Point,
    axes: [Point; 2],
    on_sphere: bool,
}

impl Chart {
    fn new(domain: Domain, centre: Point) -> Self {
        let on_sphere = domain.is_sphere();
        Self { centre, axes: if on_sphere { tangents(centre) } else { [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]] }, on_sphere }
    }

    fn flatten(&self, point: Point) -> Pair {
        let zoom = if self.on_sphere { dot(point, self.centre).recip() } else { 1.0 };
        self.axes.map(|axis| zoom * dot(axis, sub(point, self.centre)))
    }
}

impl Overlaps {
    /// The `locator` is for the visible vertices at `old`. `host` numbers the host's cells. Collective.
    pub fn new(
        part: &Part,
        cores: &Cores,
        neighbours: &Neighbours,
        (locator, old): (&Locator, &[Point]),
        new: &[Point],
        host: &IndexMap,
    ) -> Self {
        let cells = &part.cells;
        let polygons: Vec<Polygon> = (0..cells.len()).map(|cell| cells.polygon(cell, new)).collect();
        let (router, asked, mut pieces) = locator.cut(cores, &polygons);
        let new_numbers =
            router.forward(&asked.iter().map(|&cell| cells.numbers[cell as usize]).collect::<Vec<u64>>(), 1);
        pieces.sort_unstable_by_key(|piece| (piece.cell, new_numbers[piece.arrival]));

        let old_areas = cells.measures(cores, old);
        let is_ragged = part.is_bounded && {
            let covered: f64 = pieces.iter().map(|piece| piece.area).sum();
            let [old, new] = [old_areas.iter().sum::<f64>(), cells.measures(cores, new).iter().sum()];
            let missed = part.comm.sum([old - covered, new - covered]);
            missed[0].max(missed[1]) > ROUNDING * part.measure
        };
        let mut centres: Vec<Point> = (0..cells.len()).map(|cell| cells.polytope(cell, old).centre()).collect();
        let by_cell = || pieces.chunk_by(|a, b| a.cell == b.cell);
        by_cell().for_each(|pieces| centres[pieces[0].cell] = centroid(cells.domain, pieces));
        let centres = neighbours.halo.append_ghosts(centres);

        let mut overlaps = Addressed::default();
        let mut stencils = Addressed::default();
        let mut terms = Addressed::default();
        let mut own_terms = Vec::new();
        let mut offsets = Vec::new();
        for pieces in by_cell() {
            let cell = pieces[0].cell;
            let number = cells.numbers[cell];
            let chart = Chart::new(cells.domain, centres[cell]);
            fit(cells.domain, &chart, neighbours.of(cell), &centres, &mut own_terms);
            let stencil = Stencil {
                cell: number,
                terms: own_terms.len() as u64,
                ..outline(&chart, &cells.polygon(cell, old), pieces, &mut offsets)
            };
            let stretch =
                if is_ragged { 1.0 } else { old_areas[cell] / pieces.iter().map(|piece| piece.area).sum::<f64>() };
            let mut last_rank = None;
            for (piece, &offset) in pieces.iter().zip(&offsets) {
                let new = new_numbers[piece.arrival];
                let rank = host.owner(new);
                overlaps.add(rank, &[Overlap { new, old: number, area: stretch * piece.area, offset }]);
                if last_rank.replace(rank) != Some(rank) {
                    stencils.add(rank, &[stencil]);
                    terms.add(rank, &own_terms);
                }
            }
        }
        Self {
            overlaps: overlaps.deliver(part),
            stencils: stencils.deliver(part),
            terms: terms.deliver(part),
            is_ragged,
        }
    }
}

fn centroid(domain: Domain, pieces: &[Piece]) -> Point {
    let area: f64 = pieces.iter().map(|piece| piece.area).sum();
    let mean = pieces.iter().fold([0.0; 3], |sum, piece| axpy(piece.area / area, piece.centre, sum));
    if domain.is_sphere() { normalise(mean) } else { mean }
}

/// The corners and the spread of a stencil, and the `offsets` of the cell's pieces.
fn outline(chart: &Chart, cell: &Polygon, pieces: &[Piece], offsets: &mut Vec<Pair>) -> Stencil {
    offsets.clear();
    offsets.extend(pieces.iter().map(|piece| chart.flatten(piece.centre)));
    let area: f64 = pieces.iter().map(|piece| piece.area).sum();
    let mean = |offsets: &[Pair], of: fn(&Pair) -> f64| {
        pieces.iter().zip(offsets).map(|(piece, offset)| piece.area * of(offset)).sum::<f64>() / area
    };
    let centre = [mean(offsets, |[x, _]| *x), mean(offsets, |[_, y]| *y)];
    let centred = |[x, y]: Pair| [x - centre[0], y - centre[1]];
    offsets.iter_mut().for_each(|offset| *offset = centred(*offset));
    Stencil {
        corners: [0, 1, 2, cell.count - 1].map(|corner| centred(chart.flatten(cell.points[corner]))),
        spread: [mean(offsets, |[x, _]| x * x), mean(offsets, |[x, y]| x * y), mean(offsets, |[_, y]| y * y)],
        ..Zeroable::zeroed()
    }
}

/// The terms of a least-squares gradient, in which each neighbour counts by its inverse square distance.
fn fit(domain: Domain, chart: &Chart, neighbours: &[(u32, u64)], centres: &[Point], terms: &mut Vec<Term>) {
    let periods = scale(domain.length().recip(), domain.periods());
    let [mut xx, mut xy, mut yy] = [0.0; 3];
    terms.clear();
    for &(place, cell) in neighbours {
        let mut apart = sub(centres[place as usize], chart.centre);
        for k in (0..2).filter(|&k| periods[k] > 0.0) {
            apart[k] -= (apart[k] / periods[k]).round() * periods[k];
        }
        let [x, y] = chart.axes.map(|axis| dot(axis, apart));
        let weight = (x * x + y * y).max(f64::MIN_POSITIVE).recip();
        [xx, xy, yy] = [xx + weight * x * x, xy + weight * x * y, yy + weight * y * y];
        terms.push(Term { cell, weights: [weight * x, weight * y] });
    }
    [xx, yy] = [xx + REGULARISATION, yy + REGULARISATION];
    let inverse = (xx * yy - xy * xy).recip();
    for Term { weights: [x, y], .. } in terms {
        [*x, *y] = [inverse * (yy * *x - xy * *y), inverse * (xx * *y - xy * *x)];
    }
}

/// Rows that are to go to other ranks.
struct Addressed<T> {
    ranks: Vec<u32>,
    rows: Vec<T>,
}

impl<T> Default for Addressed<T> {
    fn default() -> Self {
        Self { ranks: Vec::new(), rows: Vec::new() }
    }
}

impl<T: Pod> Addressed<T> {
    fn add(&mut self, rank: u32, rows: &[T]) {
        self.rows.extend_from_slice(rows);
        self.ranks.resize(self.rows.len(), rank);
    }

    /// Those from one rank stay in order. Collective.
    fn deliver(self, part: &Part) -> Vec<T> {
        if part.comm.size() == 1 { self.rows } else { Router::new(&part.comm, &self.ranks).forward(&self.rows, 1) }
    }
}
