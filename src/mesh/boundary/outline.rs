//! The curved boundary of a surface. Every rank has all of it, since a vertex may slide far.

use rustc_hash::FxHashMap;

use super::constraint::Constraint;
use crate::mesh::Part;
use crate::mesh::point::{Point, add, axpy, cross, dot, norm, normalise, scale, sub};

#[derive(Clone)]
pub(crate) struct Outline {
    segments: Vec<BoundaryEdge>,
    /// This rank's [`Part::boundary`] comes from here on.
    pub first: u32,
    on_sphere: bool,
}

/// An edge of the boundary, with the domain on its left.
#[derive(Clone)]
struct BoundaryEdge {
    start: Point,
    edge: Point,
    /// The segments before and after it, unless a corner comes between.
    neighbours: [Option<u32>; 2],
    /// The normal of the plane that parts it from each, scaled so that its product with `edge` is 1.
    mitres: [Point; 2],
    /// The angle that the side turns through along it, either way: half of that at each end.
    turning: f64,
    side: SideShape,
}

/// What is known of a whole side, from corner to corner.
#[derive(Clone, Copy, Default)]
struct SideShape {
    is_concave: bool,
    /// The most turning that one edge of a moved mesh may cut across.
    most_turning: f64,
}

/// A side that turns away from the domain by more than this in all is concave.
const CONCAVE: f64 = 5_f64.to_radians();

/// An edge may cut across this many times the turning of the side's coarsest edge before the move, within these
/// bounds. Beyond the upper one a reader takes a vertex for a corner. A side that was coarser gets the slack.
const COARSENING: f64 = 3.0;
const TURNING_BOUNDS: [f64; 2] = [12_f64.to_radians(), 30_f64.to_radians()];
const SLACK: f64 = 1.2;

/// The point of the outline that stands for one near it.
pub(crate) struct Foot {
    /// The way there from where the point started.
    pub step: Point,
    /// A change δ of the point moves the foot by (`rate`·δ) `along`.
    pub along: Point,
    pub rate: Point,
    /// The side's turning from the start of the point's segment up to there; negative backwards.
    turning: f64,
}

impl Outline {
    /// Also puts each vertex that `of_vertices` on its segment. Collective.
    pub(crate) fn new(part: &Part, of_vertices: &mut [(u32, Constraint)]) -> Self {
        let cells = &part.cells;
        let sides = part.cells.shape.corners();
        let on_sphere = part.cells.domain.is_sphere();
        let mut held = vec![0.0; part.vertices.owned()];
        of_vertices
            .iter()
            .filter(|(_, constraint)| *constraint == Constraint::Held)
            .for_each(|&(vertex, _)| held[vertex as usize] = 1.0);
        let held = part.vertices.append_ghosts(held);
        let row = |&side: &u32| {
            let cell = side as usize / sides;
            let corners = [side as usize % sides, (side as usize + 1) % sides];
            let [start, end] = corners.map(|corner| cells.polygon(cell, &part.points).corners()[corner]);
            let [from, to] = corners.map(|corner| cells.vertices[cell * sides + corner]);
            [
                start,
                sub(end, start),
                [part.vertices.global(from) as f64, part.vertices.global(to) as f64, held[from as usize]],
            ]
        };
        let (rows, first) = part.share_rows(&part.boundary.iter().map(row).collect::<Vec<_>>());
        let leaving: FxHashMap<u64, u32> = (0..)
            .zip(&rows)
            .filter(|(_, row)| row[2][2] == 0.0)
            .map(|(index, row)| (row[2][0] as u64, index))
            .collect();
        let mut neighbours = vec![[None; 2]; rows.len()];
        for (index, row) in rows.iter().enumerate() {
            if let Some(&next) = leaving.get(&(row[2][1] as u64)) {
                (neighbours[index][1], neighbours[next as usize][0]) = (Some(next), Some(index as u32));
            }
        }
        let segment = |(&[start, edge, _], neighbours): (&[Point; 3], [Option<u32>; 2])| {
            let mitre = |end: usize| {
                let other = neighbours[end].map_or(edge, |other| rows[other as usize][1]);
                let mean = add(normalise(edge), normalise(other));
                let joint = axpy(end as f64, edge, start);
                let tangent = if on_sphere { axpy(-dot(mean, joint), joint, mean) } else { mean };
                scale(dot(tangent, edge).recip(), tangent)
            };
            BoundaryEdge {
                start,
                edge,
                neighbours,
                mitres: [0, 1].map(mitre),
                turning: 0.0,
                side: SideShape::default(),
            }
        };
        for (vertex, constraint) in of_vertices {
            if let Some(&segment) = leaving.get(&part.vertices.global(*vertex)) {
                *constraint = Constraint::Curve(segment);
            }
        }
        let mut outline = Self { segments: rows.iter().zip(neighbours).map(segment).collect(), first, on_sphere };
        outline.measure_sides();
        outline
    }

    /// The angle from a segment to the next on its side, positive towards the domain.
    fn turn_after(&self, segment: u32) -> f64 {
        let here = &self.segments[segment as usize];
        here.neighbours[1].map_or(0.0, |next| {
            let next = &self.segments[next as usize];
            let normal = if self.on_sphere { next.start } else { [0.0, 0.0, 1.0] };
            let [from, to] = [here.edge, next.edge].map(|edge| cross(normal, edge));
            dot(normal, cross(from, to)).atan2(dot(from, to))
        })
    }

    fn measure_sides(&mut self) {
        let count = self.segments.len() as u32;
        let turns: Vec<f64> = (0..count).map(|segment| self.turn_after(segment)).collect();
        for (here, turn) in self.segments.iter_mut().zip(&turns) {
            here.turning = (turn.abs() + here.neighbours[0].map_or(0.0, |before| turns[before as usize].abs())) / 2.0;
        }
        // Sides that begin at a corner come first. What they leave are closed loops.
        let open: Vec<u32> =
            (0..count).filter(|&first| self.segments[first as usize].neighbours[0].is_none()).collect();
        let mut is_seen = vec![false; self.segments.len()];
        for first in open.into_iter().chain(0..count) {
            let chain: Vec<usize> = std::iter::successors(Some(first), |&at| self.segments[at as usize].neighbours[1])
                .map(|at| at as usize)
                .take_while(|&at| !std::mem::replace(&mut is_seen[at], true))
                .collect();
            let coarsest = chain.iter().map(|&at| self.segments[at].turning).fold(0.0, f64::max);
            let side = SideShape {
                is_concave: chain.iter().map(|&at| (-turns[at]).max(0.0)).sum::<f64>() > CONCAVE,
                most_turning: (COARSENING * coarsest).clamp(TURNING_BOUNDS[0], TURNING_BOUNDS[1]).max(SLACK * coarsest),
            };
            chain.iter().for_each(|&at| self.segments[at].side = side);
        }
    }

    pub fn has_concave_side(&self) -> bool {
        self.segments.iter().any(|segment| segment.side.is_concave)
    }

    pub fn is_concave(&self, segment: u32) -> bool {
        self.segments[segment as usize].side.is_concave
    }

    /// The turning that a segment cuts across once its ends have taken these `steps`, as a share of the most that
    /// it may. Above 1 the side has become a coarse polygon there.
    pub fn coarseness(&self, segment: u32, steps: [Point; 2]) -> f64 {
        let turning = self.foot(segment, 1.0, steps[1]).turning - self.foot(segment, 0.0, steps[0]).turning;
        turning / self.segments[segment as usize].side.most_turning
    }

    /// The foot of the point that starts a `share` of the way along a `segment` and takes a `step`.
    ///
    /// The lines that join points to their feet fan out between the mitres, so that the foot moves without
    /// jumps or pauses, which the nearest point does not. Past a corner the side goes straight on.
    pub fn foot(&self, segment: u32, share: f64, step: Point) -> Foot {
        let mut here = &self.segments[segment as usize];
        let mut origin = scale(share, here.edge);
        if self.on_sphere {
            origin = sub(normalise(add(here.start, origin)), here.start);
        }
        let distances = |here: &BoundaryEdge, origin: Point| {
            let offset = add(origin, step);
            [dot(offset, here.mitres[0]), dot(sub(here.edge, offset), here.mitres[1])]
        };
        let mut turning = 0.0;
        // Walking one way only, and at most once around, ends even for a wild step.
        let way = usize::from(distances(here, origin)[0] >= 0.0);
        for _ in 0..self.segments.len() {
            let Some(next) = here.neighbours[way].filter(|_| distances(here, origin)[way] < 0.0) else { break };
            let next = &self.segments[next as usize];
            origin = if way == 0 { add(origin, next.edge) } else { sub(origin, here.edge) };
            turning += if way == 0 { -next.turning } else { here.turning };
            here = next;
        }
        let [after, before] = distances(here, origin);
        let [first, second] = here.mitres;
        let (share, rate) = if after <= 0.0 {
            (after, first)
        } else if before <= 0.0 {
            (1.0 - before, second)
        } else {
            let sum = after + before;
            (after / sum, scale(sum.powi(-2), axpy(before, first, scale(after, second))))
        };
        let mut foot = scale(share, here.edge);
        let mut along = here.edge;
        if self.on_sphere {
            let chord = add(here.start, foot);
            let inverse = norm(chord).recip();
            let point = normalise(chord);
            (foot, along) = (sub(point, here.start), scale(inverse, axpy(-dot(point, along), point, along)));
        }
        Foot { step: sub(foot, origin), along, rate, turning: turning + share.clamp(0.0, 1.0) * here.turning }
    }
}
