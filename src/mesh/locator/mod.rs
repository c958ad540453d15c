//! Finds the cell that holds a point, on whichever rank it is.
//!
//! Each rank has a tree of its cells, and knows a few boxes around every other rank's cells. A point that a rank does
//! not hold itself goes to each rank with a box that holds it, and takes the answer of the cell that it is deepest in.

mod box_tree;
mod inversion;
mod rim;

pub(crate) use inversion::Hit;

use std::ops::ControlFlow;

use bytemuck::{Pod, Zeroable};
use partition::{Comm, Router};

use self::box_tree::{BoxTree, EMPTY, Extent, extent, hull};
use self::inversion::Probe;
use self::rim::Rim;
use super::geometry::clip::Clipper;
use super::point::{Point, add, axpy, bounds, dot, norm, normalise, sub};
use super::{Domain, Part, Polygon, Polytope, Shape};
use crate::compute::Cores;

const BOXES_PER_RANK: usize = 16;

/// A point this far outside a cell, in its reference coordinates, still counts as inside. One that is no farther than
/// the second is on the cell's side, so that no other cell has a better claim.
const SLACK: f64 = 1e-7;
const ON_SIDE: f64 = 1e-12;

/// Finding a point costs about as much as streaming this many numbers.
const POINT_COST: usize = 128;

/// The overlap of one of this rank's cells with a polygon from some rank.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    /// The polygon, as the router counts those that arrive.
    pub arrival: usize,
    pub cell: usize,
    pub area: f64,
    pub centre: Point,
}

/// An answer, and how far from its cell the point was. That is infinite if there is none.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Reply<const WIDTH: usize> {
    distance: f64,
    values: [f64; WIDTH],
}

impl<const WIDTH: usize> Reply<WIDTH> {
    const NONE: Self = Self { distance: f64::INFINITY, values: [0.0; WIDTH] };
}

/// Each of this rank's cells, once for each of its periodic copies that reaches into the domain.
struct Copies {
    domain: Domain,
    shape: Shape,
    /// The cell, and the shift that puts it there.
    origins: Vec<(usize, Point)>,
    corners: Vec<Point>,
    tree: BoxTree,
}

impl Copies {
    #[inline]
    fn corners(&self, copy: usize) -> &[Point] {
        &self.corners[copy * self.shape.corners()..][..self.shape.corners()]
    }

    #[inline]
    fn reply<const WIDTH: usize>(&self, place: Point, answer: impl Fn(&Hit) -> [f64; WIDTH]) -> Reply<WIDTH> {
        let probe = Probe::new(self.domain, self.shape, place);
        let mut least = SLACK;
        let mut deepest = None;
        self.tree.search(extent([place; 2]), |copy| {
            if let Some((excess, at)) = probe.invert(self.corners(copy)).filter(|found| found.0 < least) {
                (least, deepest) = (excess, Some((copy, at)));
            }
            if least <= ON_SIDE { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        deepest.map_or(Reply::NONE, |(copy, at)| Reply {
            distance: least,
            values: answer(&probe.hit(self.origins[copy].0, self.corners(copy), at)),
        })
    }
}

pub(crate) struct Locator {
    comm: Comm,
    copies: Copies,
    /// [`BOXES_PER_RANK`] around the cells of each rank.
    ranks: BoxTree,
    /// On a bounded mesh. Facet `k` of copy `c` is `c · facets + k`.
    rim: Option<Rim>,
}

/// For each rank, a fixed number of boxes that together hold all of its `extents`. Collective.
fn outlines(comm: &Comm, extents: &[Extent]) -> Vec<Extent> {
    let mut own = [EMPTY; BOXES_PER_RANK];
    let runs = extents.chunks(extents.len().div_ceil(BOXES_PER_RANK).max(1));
    own.iter_mut().zip(runs).for_each(|(outline, run)| *outline = hull(run.iter().copied()));
    let all = comm.gather_all::<u64>(&bytemuck::pod_collect_to_vec(&own));
    bytemuck::pod_collect_to_vec(&all)
}

impl Locator {
    /// For the mesh with its visible vertices at `points`. Collective.
    pub fn new(part: &Part, points: &[Point]) -> Self {
        let domain = part.cells.domain;
        let shape = part.cells.shape;
        let on_sphere = domain.is_sphere();
        let facets = shape.facets();
        let mut origins = Vec::with_capacity(part.cells.len());
        let mut corners = Vec::with_capacity(part.cells.vertices.len());
        let mut extents = Vec::with_capacity(part.cells.len());
        let mut rim = Vec::new();
        let mut keep = |cell: usize, polytope: &Polytope, box_: [Point; 2], shift: Point| {
            let first = part.boundary.partition_point(|&side| (side as usize) < cell * facets.len());
            for side in part.boundary[first..].iter().take_while(|&&side| side as usize / facets.len() == cell) {
                let facet = *side as usize % facets.len();
                let ends: Vec<Point> = facets[facet].iter().map(|&end| add(polytope.points[end], shift)).collect();
                rim.push((bounds(&ends, on_sphere), origins.len() * facets.len() + facet));
            }
            origins.push((cell, shift));
            corners.extend(polytope.corners().iter().map(|&corner| add(corner, shift)));
            extents.push(extent(box_.map(|corner| add(corner, shift))));
        };
        // Copies across a seam come last, so that they do not stretch their neighbours' boxes over the whole domain.
        let mut across_seams = Vec::new();
        for &cell in part.curve_order() {
            let polytope = part.cells.polytope(cell as usize, points);
            let box_ = polytope.bounds();
            if !domain.is_periodic() {
                keep(cell as usize, &polytope, box_, [0.0; 3]);
                continue;
            }
            for shift in domain.shifts_inside(box_) {
                match shift {
                    [0.0, 0.0, 0.0] => keep(cell as usize, &polytope, box_, shift),
                    _ => across_seams.push((cell as usize, shift)),
                }
            }
        }
        across_seams.sort_by(|a, b| a.1.partial_cmp(&b.1).unwrap_or(std::cmp::Ordering::Equal));
        for (cell, shift) in across_seams {
            let polytope = part.cells.polytope(cell, points);
            keep(cell, &polytope, polytope.bounds(), shift);
        }
        Self {
            comm: part.comm.clone(),
            ranks: BoxTree::new(outlines(&part.comm, &extents)),
            rim: part.is_bounded.then(|| Rim::new(&part.comm, &rim)),
            copies: Copies { domain, shape, origins, corners, tree: BoxTree::new(extents) },
        }
    }

    /// What `answer` makes of each of `points`, in unit coordinates, on the rank that has its cell.
    /// There is nothing for a point outside the mesh. Collective.
    pub fn evaluate<const WIDTH: usize>(
        &self,
        cores: &Cores,
        points: &[Point],
        answer: impl Fn(&Hit) -> [f64; WIDTH] + Sync,
    ) -> Vec<Option<[f64; WIDTH]>> {
        answers(self.find(cores, points, &answer))
    }

    fn find<const WIDTH: usize>(
        &self,
        cores: &Cores,
        points: &[Point],
        answer: &(impl Fn(&Hit) -> [f64; WIDTH] + Sync),
    ) -> Vec<Reply<WIDTH>> {
        let copies = &self.copies;
        let reply = |place| copies.reply(place, answer);
        let mut replies = vec![Reply::NONE; points.len()];
        cores.update([&mut replies], POINT_COST, |range, [replies]| {
            for (slot, &point) in replies.iter_mut().zip(&points[range]) {
                *slot = wrapped(copies.domain, point).map_or(Reply::NONE, reply);
            }
        });
        if self.comm.size() > 1 {
            let own = self.comm.rank();
            let holders = |place, visit: &mut dyn FnMut(u32)| {
                self.ranks.for_each(extent([place; 2]), |found| {
                    if found / BOXES_PER_RANK != own {
                        visit((found / BOXES_PER_RANK) as u32);
                    }
                });
            };
            self.ask(cores, points, &mut replies, ON_SIDE, holders, reply);
        }
        replies
    }

    /// As [`Locator::evaluate`], but a point outside the mesh gets the answer at the nearest point of the boundary, with
    /// no gradient away from it. There is nothing only for a point that is not finite. Collective.
    pub fn evaluate_nearest<const WIDTH: usize>(
        &self,
        cores: &Cores,
        points: &[Point],
        answer: impl Fn(&Hit) -> [f64; WIDTH] + Sync,
    ) -> Vec<Option<[f64; WIDTH]>> {
        let mut replies = self.find(cores, points, &answer);
        let Some(rim) = &self.rim else { return answers(replies) };
        let copies = &self.copies;
        let Copies { domain, shape, .. } = *copies;
        let facets = shape.facets().len();
        let nearest = |place| {
            let (facet, foot) = rim.nearest(place, |facet| {
                Polytope::new(domain, shape, copies.corners(facet / facets).iter().copied())
                    .nearest_on(facet % facets, place)
            })?;
            let corners = copies.corners(facet / facets);
            let probe = Probe::new(domain, shape, foot);
            let mut hit = probe.hit(copies.origins[facet / facets].0, corners, probe.invert(corners)?.1);
            let distance = norm(sub(place, foot));
            let away = if distance > 0.0 { normalise(sub(place, foot)) } else { [0.0; 3] };
            hit.gradients = hit.gradients.map(|gradient| axpy(-dot(gradient, away), away, gradient));
            Some(Reply { distance, values: answer(&hit) })
        };
        let holders = |place, visit: &mut dyn FnMut(u32)| rim.holders(place).for_each(visit);
        self.ask(cores, points, &mut replies, SLACK, holders, |place| nearest(place).unwrap_or(Reply::NONE));
        answers(replies)
    }

    /// Sends each point whose reply is farther than `enough` to its `holders`, and keeps the nearest. Collective.
    fn ask<const WIDTH: usize>(
        &self,
        cores: &Cores,
        points: &[Point],
        best: &mut [Reply<WIDTH>],
        enough: f64,
        holders: impl Fn(Point, &mut dyn FnMut(u32)),
        reply: impl Fn(Point) -> Reply<WIDTH> + Sync,
    ) {
        let mut asked = Vec::new();
        let mut places = Vec::new();
        let mut ranks = Vec::new();
        for i in (0..points.len()).filter(|&i| best[i].distance > enough) {
            let Some(place) = wrapped(self.copies.domain, points[i]) else { continue };
            let first = ranks.len();
            holders(place, &mut |rank| {
                if !ranks[first..].contains(&rank) {
                    asked.push(i);
                    places.push(place);
                    ranks.push(rank);
                }
            });
        }
        let router = Router::new(&self.comm, &ranks);
        let places = router.forward(&places, 1);
        let mut replies = vec![Reply::NONE; places.len()];
        cores.update([&mut replies], POINT_COST, |range, [replies]| {
            replies.iter_mut().zip(&places[range]).for_each(|(slot, &place)| *slot = reply(place));
        });
        for (i, reply) in asked.into_iter().zip(router.backward(&replies, 1)) {
            if reply.distance < best[i].distance {
                best[i] = reply;
            }
        }
    }

    /// Cuts convex, anticlockwise `polygons` by the cells. Returns the router that took them to the
    /// cells' ranks, the polygon in each of its rows, and the pieces of this rank's cells. Collective.
    pub fn cut(&self, cores: &Cores, polygons: &[Polygon]) -> (Router, Vec<u32>, Vec<Piece>) {
        let copies = &self.copies;
        let domain = copies.domain;
        let count = copies.shape.corners();
        let mut asked = Vec::new();
        let mut corners = Vec::new();
        let mut ranks = Vec::new();
        for (i, polygon) in (0..).zip(polygons) {
            let first = ranks.len();
            overlapping(&self.ranks, domain, polygon, |found, _| {
                let rank = (found / BOXES_PER_RANK) as u32;
                if !ranks[first..].contains(&rank) {
                    asked.push(i);
                    corners.extend(polygon.corners());
                    ranks.push(rank);
                }
            });
        }
        let router = Router::new(&self.comm, &ranks);
        let corners = router.forward::<Point>(&corners, count);
        let pieces = cores.map(router.arrivals(), 8 * POINT_COST, |arrivals| {
            let mut pieces = Vec::new();
            let mut seen = Vec::new();
            let mut clipper = Clipper::default();
            for arrival in arrivals {
                let polygon = Polygon::new(domain, corners[arrival * count..][..count].iter().copied());
                seen.clear();
                overlapping(&copies.tree, domain, &polygon, |copy, shift| {
                    let (cell, own_shift) = copies.origins[copy];
                    // Near a seam, the same two meet again a period away.
                    let apart = sub(shift, own_shift);
                    if !seen.iter().any(|&(other, offset)| other == cell && norm(sub(offset, apart)) < 1e-9) {
                        seen.push((cell, apart));
                        let cutter = Polygon::new(domain, copies.corners(copy).iter().copied());
                        let overlap = clipper.overlap(&shifted(polygon, shift), &cutter);
                        pieces.extend(overlap.map(|(area, centre)| Piece {
                            arrival,
                            cell,
                            area,
                            centre: sub(centre, own_shift),
                        }));
                    }
                });
            }
            pieces
        });
        (router, asked, pieces.concat())
    }
}

fn answers<const WIDTH: usize>(replies: Vec<Reply<WIDTH>>) -> Vec<Option<[f64; WIDTH]>> {
    replies.into_iter().map(|Reply { distance, values }| distance.is_finite().then_some(values)).collect()
}

/// The point on the sphere itself, or on this side of every periodic seam. There is none if it is not finite.
#[inline]
fn wrapped(domain: Domain, point: Point) -> Option<Point> {
    let place = match domain {
        Domain::Sphere { .. } => normalise(point),
        _ if domain.is_periodic() => domain.to_unit(domain.to_user_wrapped(point)),
        _ => point,
    };
    place.iter().all(|x| x.abs() < 1e30).then_some(place)
}

fn shifted(polygon: Polygon, shift: Point) -> Polygon {
    Polygon { points: polygon.points.map(|corner| add(corner, shift)), ..polygon }
}

/// Visits the boxes of `tree` that some periodic copy of `polygon` may overlap, each with that copy's shift.
fn overlapping(tree: &BoxTree, domain: Domain, polygon: &Polygon, mut visit: impl FnMut(usize, Point)) {
    let bounds = polygon.bounds();
    for shift in domain.shifts_inside(bounds) {
        tree.for_each(extent(bounds.map(|corner| add(corner, shift))), |found| visit(found, shift));
    }
}
