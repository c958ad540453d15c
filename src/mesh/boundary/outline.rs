//! The curved boundary of a surface. Every rank has all of it, since a vertex may slide far.

use rustc_hash::FxHashMap;

use super::constraint::Constraint;
use crate::mesh::Part;
use crate::mesh::point::{Point, add, axpy, dot, norm, normalise, scale, sub};

pub(crate) struct Outline {
    segments: Vec<BoundaryEdge>,
    /// This rank's [`Part::boundary`] comes from here on.
    pub first: u32,
    on_sphere: bool,
}

/// An edge of the boundary, with the domain on its left.
struct BoundaryEdge {
    start: Point,
    edge: Point,
    /// The segments before and after it, unless a corner comes between.
    neighbours: [Option<u32>; 2],
    /// The normal of the plane that parts it from each, scaled so that its product with `edge` is 1.
    mitres: [Point; 2],
}

/// The point of the outline that stands for one near it.
pub(crate) struct Foot {
    /// The way there from where the point started.
    pub step: Point,
    /// A change δ of the point moves the foot by (`rate`·δ) `along`.
    pub along: Point,
    pub rate: Point,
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
            BoundaryEdge { start, edge, neighbours, mitres: [0, 1].map(mitre) }
        };
        for (vertex, constraint) in of_vertices {
            if let Some(&segment) = leaving.get(&part.vertices.global(*vertex)) {
                *constraint = Constraint::Curve(segment);
            }
        }
        Self { segments: rows.iter().zip(neighbours).map(segment).collect(), first, on_sphere }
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
        // Walking one way only, and at most once around, ends even for a wild step.
        let way = usize::from(distances(here, origin)[0] >= 0.0);
        for _ in 0..self.segments.len() {
            let Some(next) = here.neighbours[way].filter(|_| distances(here, origin)[way] < 0.0) else { break };
            let next = &self.segments[next as usize];
            origin = if way == 0 { add(origin, next.edge) } else { sub(origin, here.edge) };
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
        Foot { step: sub(foot, origin), along, rate }
    }
}
