//! The limits on shape, and whether a mesh keeps to them as users measure it.

use std::f64::consts::FRAC_PI_3;

use crate::compute::Cores;
use crate::mesh::point::{Point, norm, sub};
use crate::mesh::{BoundaryConstraints, Part, Polytope};

/// The limits in force. A cell that was past one before the move takes its own shape as its limit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Limits {
    /// On [`Quality::distortion`](crate::Quality::distortion).
    pub distortion: Option<f64>,
    /// On the widest angle of a triangle, in degrees.
    pub angle: Option<f64>,
}

impl Limits {
    /// As in "distortion within 10 and angles within 75°".
    pub(crate) fn describe(self) -> String {
        let distortion = self.distortion.map(|limit| format!("distortion within {limit}"));
        let angle = self.angle.map(|limit| format!("angles within {limit}°"));
        distortion.into_iter().chain(angle).collect::<Vec<_>>().join(" and ")
    }
}

/// The share of its own shape by which a cell may pass that. Some can be no better than they were, such as the
/// three at a corner of a cubed sphere, and end just as they were to within this.
const TOLERANCE: f64 = 2e-8;

/// Measuring a cell costs about as much as streaming this many numbers.
const CELL_COST: usize = 128;

/// The most that one cell may reach. Infinite where there is no limit.
#[derive(Clone, Copy)]
pub(super) struct CellBounds {
    pub distortion: f64,
    /// In radians.
    pub angle: f64,
}

impl CellBounds {
    /// The least that each can be.
    pub const IDEAL: Self = Self { distortion: 1.0, angle: FRAC_PI_3 };

    /// The bounds without their tolerance.
    pub fn strict(self) -> Self {
        Self { distortion: self.distortion / (1.0 + TOLERANCE), angle: self.angle / (1.0 + TOLERANCE) }
    }

    /// How far a cell is past them, as a share of the way from the ideal.
    fn excess(self, cell: &Polytope) -> f64 {
        let past = |bound: f64, ideal: f64, measure: fn(&Polytope) -> f64| {
            if bound.is_finite() { (measure(cell) - bound) / (bound - ideal).max(TOLERANCE) } else { -1.0 }
        };
        if cell.is_tangled() {
            return f64::INFINITY;
        }
        past(self.distortion, Self::IDEAL.distortion, Polytope::distortion).max(past(
            self.angle,
            Self::IDEAL.angle,
            widest_angle,
        ))
    }
}

/// The limits, cell by cell.
#[derive(Clone)]
pub(crate) struct Bounds<'a> {
    pub(super) part: &'a Part,
    pub(super) cores: &'a Cores,
    pub(super) constraints: &'a BoundaryConstraints,
    pub limits: Limits,
    /// Empty if there are no limits.
    of_cells: Vec<CellBounds>,
}

/// How far a mesh is from keeping to its bounds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Violations {
    /// Cells that are tangled or past a bound, and edges that cut too much off a curved side.
    pub count: u64,
    /// The largest excess, as a share of the way from the ideal to the bound.
    pub worst: f64,
}

impl Violations {
    fn with(self, excess: f64) -> Self {
        Self { count: self.count + u64::from(excess > 0.0), worst: self.worst.max(excess) }
    }
}

pub(super) fn widest_angle(cell: &Polytope) -> f64 {
    cell.polygon().cosines().fold(1.0, f64::min).max(-1.0).acos()
}

impl<'a> Bounds<'a> {
    pub fn new(part: &'a Part, cores: &'a Cores, constraints: &'a BoundaryConstraints, limits: Limits) -> Self {
        let cells = &part.cells;
        let points = &part.points;
        let of_cell = |cell| {
            let before = cells.polytope(cell, points);
            let bound = |limit: Option<f64>, measure: fn(&Polytope) -> f64| {
                limit.map_or(f64::INFINITY, |limit| limit.max((1.0 + TOLERANCE) * measure(&before)))
            };
            CellBounds {
                distortion: bound(limits.distortion, Polytope::distortion),
                angle: bound(limits.angle.map(f64::to_radians), widest_angle),
            }
        };
        let count = if limits == Limits::default() { 0 } else { cells.len() };
        let of_cells = cores.map(count, CELL_COST, |range| range.map(of_cell).collect::<Vec<_>>()).concat();
        Self { part, cores, constraints, limits, of_cells }
    }

    pub(super) fn of_cell(&self, cell: usize) -> CellBounds {
        self.of_cells[cell]
    }

    /// Whether an untangled mesh keeps to them. Collective.
    pub fn admit(&self, points: &[Point]) -> bool {
        let is_free = self.limits == Limits::default() && self.constraints.outline.is_none();
        is_free || self.violations(points).count == 0
    }

    /// Collective.
    pub(super) fn violations(&self, points: &[Point]) -> Violations {
        let cells = &self.part.cells;
        let of_cells = &self.of_cells;
        let excess = |cell: usize| of_cells[cell].excess(&cells.polytope(cell, points));
        let mut found = self
            .cores
            .map(of_cells.len(), CELL_COST, |range| range.map(excess).fold(Violations::default(), Violations::with));
        found.push(self.sides(points).map(|side| side.coarseness - 1.0).fold(Violations::default(), Violations::with));
        let [count] = self.part.comm.sum([found.iter().map(|found| found.count).sum::<u64>()]);
        let [worst] = self.part.comm.max([found.iter().map(|found| found.worst).fold(0.0, f64::max)]);
        Violations { count, worst }
    }

    /// The owned vertices of the cells that were past a limit before the move, and are now past their bounds or within
    /// `margin` of them. None unless some such cell is past them. Collective.
    pub(super) fn stubborn_vertices(&self, points: &[Point], margin: f64) -> Option<Vec<u32>> {
        let Part { cells, vertices, comm, .. } = self.part;
        let corners = cells.shape.corners();
        let mut marks = vec![0_u32; vertices.owned_and_ghosts()];
        let mut is_past = false;
        for (cell, bounds) in self.of_cells.iter().enumerate() {
            let was_past = Some(bounds.distortion) > self.limits.distortion
                || self.limits.angle.is_some_and(|limit| bounds.angle > limit.to_radians());
            let excess = bounds.excess(&cells.polytope(cell, points));
            if was_past && excess > -margin {
                is_past |= excess > 0.0;
                cells.vertices[cell * corners..][..corners].iter().for_each(|&vertex| marks[vertex as usize] = 1);
            }
        }
        let halo = vertices.start_scatter_reverse(marks.split_off(vertices.owned()), 1);
        vertices.finish_scatter_reverse(halo, &mut marks, 1);
        let marked = (0..).zip(marks).filter_map(|(vertex, mark)| (mark > 0).then_some(vertex));
        (comm.max([u8::from(is_past)]) == [1]).then(|| marked.collect())
    }

    pub(super) fn under<'b>(&self, constraints: &'b BoundaryConstraints) -> Bounds<'b>
    where
        'a: 'b,
    {
        Bounds { constraints, ..self.clone() }
    }

    /// This rank's edges on the boundary of a surface that has a curved side.
    pub(super) fn sides(&self, points: &[Point]) -> impl Iterator<Item = MovedSide> {
        let part = self.part;
        let corners = part.cells.shape.corners();
        self.constraints.outline.iter().flat_map(move |outline| {
            (outline.first..).zip(&part.boundary).map(move |(segment, &side)| {
                let cell = side as usize / corners;
                let corner = side as usize % corners;
                let [before, after] = [&part.points[..], points].map(|points| part.cells.polygon(cell, points).points);
                let ends = [corner, (corner + 1) % corners];
                MovedSide {
                    cell,
                    corner,
                    length: norm(sub(after[ends[1]], after[ends[0]])),
                    coarseness: outline.coarseness(segment, ends.map(|end| sub(after[end], before[end]))),
                }
            })
        })
    }
}

/// The edge of a cell from one corner to the next.
pub(super) struct MovedSide {
    pub cell: usize,
    pub corner: usize,
    pub length: f64,
    /// See [`Outline::coarseness`](crate::mesh::Outline::coarseness).
    pub coarseness: f64,
}
