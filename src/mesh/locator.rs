//! Finds the cell that holds a point, on whichever rank it is.
//!
//! Each rank has a tree of its cells, and knows a few boxes around every other rank's cells. A point
//! goes to each rank with a box that holds it, and takes the answer of the cell that it is deepest in.
//! The facets on the boundary are kept likewise, for points outside the mesh.

use bytemuck::{Pod, Zeroable};
use partition::{Comm, Router};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, Envelope, PointDistance, RTree, RTreeNode, RTreeObject};

use super::geometry::clip::Clipper;
use super::geometry::point::bounds;
use super::point::{Point, add, axpy, blend, cross, dot, norm, normalise, scale, sub};
use super::{Domain, Part, Polygon, Polytope, Shape};
use crate::compute::Cores;

const BOXES_PER_RANK: usize = 16;

/// A point this far outside a cell, in its reference coordinates, still counts as inside.
const SLACK: f64 = 1e-7;

/// Finding a point costs about as much as streaming this many numbers.
const POINT_COST: usize = 256;

/// Where a point lies in one of this rank's cells.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hit {
    pub cell: usize,
    /// Each corner's share in a linear interpolant, and the gradient of that share.
    pub weights: [f64; 8],
    pub gradients: [Point; 8],
    /// Negative inside the cell.
    excess: f64,
}

/// The overlap of one of this rank's cells with a polygon from some rank.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Piece {
    /// The polygon, as the router counts those that arrive.
    pub arrival: usize,
    pub cell: usize,
    pub area: f64,
    pub centre: Point,
}

type Boxed = GeomWithData<Rectangle<Point>, u32>;

pub(crate) struct Locator {
    comm: Comm,
    domain: Domain,
    shape: Shape,
    /// Each cell, once for each of its periodic copies that reaches into the domain, with that copy's shift.
    copies: Vec<(usize, Polytope, Point)>,
    cells: Index,
    /// On a bounded mesh. Facet `k` of copy `c` is `c · facets + k`.
    rim: Option<Index>,
}

/// This rank's boxes, and a few around those of each rank.
struct Index {
    own: RTree<Boxed>,
    ranks: RTree<Boxed>,
}

impl Index {
    /// Collective.
    fn new(comm: &Comm, boxes: Vec<Boxed>) -> Self {
        let own = RTree::bulk_load(boxes);
        let outlines: Vec<[Point; 2]> = bytemuck::cast_vec(comm.gather_all(bytemuck::cast_slice(&outline(&own))));
        let known = (0..).zip(outlines).filter(|(_, [low, high])| low[0] <= high[0]);
        let ranks = known.map(|(i, corners)| boxed(corners, i / BOXES_PER_RANK));
        Self { own, ranks: RTree::bulk_load(ranks.collect()) }
    }
}

fn boxed([low, high]: [Point; 2], number: usize) -> Boxed {
    Boxed::new(Rectangle::from_corners(low, high), number as u32)
}

impl Locator {
    /// For the mesh with its visible vertices at `points`. Collective.
    pub fn new(part: &Part, points: &[Point]) -> Self {
        let domain = part.cells.domain;
        let facets = part.cells.shape.facets();
        let mut copies = Vec::new();
        let mut boxes = Vec::new();
        let mut rim = Vec::new();
        let mut later = &part.boundary[..];
        for cell in 0..part.cells.len() {
            let polytope = part.cells.polytope(cell, points);
            let open;
            (open, later) =
                later.split_at(later.iter().take_while(|&&side| side as usize / facets.len() == cell).count());
            for shift in domain.shifts_inside(polytope.bounds()) {
                let polytope = polytope.shifted(shift);
                boxes.push(boxed(polytope.bounds(), copies.len()));
                for facet in open.iter().map(|&side| side as usize % facets.len()) {
                    let corners: Vec<Point> = facets[facet].iter().map(|&corner| polytope.points[corner]).collect();
                    rim.push(boxed(bounds(&corners, polytope.on_sphere), copies.len() * facets.len() + facet));
                }
                copies.push((cell, polytope, shift));
            }
        }
        Self {
            comm: part.comm.clone(),
            domain,
            shape: part.cells.shape,
            copies,
            cells: Index::new(&part.comm, boxes),
            rim: part.is_bounded.then(|| Index::new(&part.comm, rim)),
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
        let Index { own, ranks } = &self.cells;
        let copies = &self.copies;
        let holders = |place| ranks.locate_all_at_point(place).map(|rank| rank.data);
        self.ask(cores, points, holders, |place| {
            let mut deepest: Option<Hit> = None;
            for hit in own.locate_all_at_point(place).filter_map(|found| invert(&copies[found.data as usize], place)) {
                if hit.excess < deepest.map_or(SLACK, |best| best.excess) {
                    deepest = Some(hit);
                }
                // No other cell can hold a point that is well inside this one.
                if hit.excess < -SLACK {
                    break;
                }
            }
            deepest.map(|hit| (hit.excess, answer(&hit)))
        })
    }

    /// The same, but a point outside the mesh gets the answer at the nearest point of the boundary, with no
    /// gradient away from it. There is nothing only for a point that is not finite. Collective.
    pub fn evaluate_nearest<const WIDTH: usize>(
        &self,
        cores: &Cores,
        points: &[Point],
        answer: impl Fn(&Hit) -> [f64; WIDTH] + Sync,
    ) -> Vec<Option<[f64; WIDTH]>> {
        let mut answers = self.evaluate(cores, points, &answer);
        let Some(Index { own, ranks }) = &self.rim else { return answers };
        let copies = &self.copies;
        let facets = self.shape.facets().len();
        // Every box holds a facet, so none that starts beyond the far corner of the closest can hold the nearest.
        let holders = |place: Point| {
            let far = |closest: &Boxed| {
                let low = sub(closest.geom().lower(), place);
                let high = sub(closest.geom().upper(), place);
                (0..3).map(|k| low[k].abs().max(high[k].abs()).powi(2)).sum()
            };
            ranks.locate_within_distance(place, ranks.nearest_neighbor(place).map_or(0.0, far)).map(|rank| rank.data)
        };
        let outside: Vec<usize> = (0..points.len()).filter(|&i| answers[i].is_none()).collect();
        let found = self.ask(cores, &outside.iter().map(|&i| points[i]).collect::<Vec<_>>(), holders, |place| {
            let mut least = f64::INFINITY;
            let mut nearest = None;
            for facet in own.nearest_neighbor_iter(place) {
                if facet.distance_2(&place) > least * least {
                    break;
                }
                let copy = &copies[facet.data as usize / facets];
                let foot = copy.1.nearest_on(facet.data as usize % facets, place);
                if norm(sub(foot, place)) < least {
                    (least, nearest) = (norm(sub(foot, place)), Some((copy, foot)));
                }
            }
            let (copy, foot) = nearest?;
            let mut hit = invert(copy, foot)?;
            let away = if least > 0.0 { normalise(sub(place, foot)) } else { [0.0; 3] };
            hit.gradients = hit.gradients.map(|gradient| axpy(-dot(gradient, away), away, gradient));
            Some((least, answer(&hit)))
        });
        outside.into_iter().zip(found).for_each(|(i, found)| answers[i] = found);
        answers
    }

    /// Sends each point to its `holders`, and takes the reply that has the lowest score. Collective.
    fn ask<const WIDTH: usize, Ranks: Iterator<Item = u32>>(
        &self,
        cores: &Cores,
        points: &[Point],
        holders: impl Fn(Point) -> Ranks,
        reply: impl Fn(Point) -> Option<(f64, [f64; WIDTH])> + Sync,
    ) -> Vec<Option<[f64; WIDTH]>> {
        #[derive(Clone, Copy, Pod, Zeroable)]
        #[repr(C, packed)]
        struct Reply<const WIDTH: usize>(f64, [f64; WIDTH]);

        let mut asked = Vec::new();
        let mut places = Vec::new();
        let mut ranks = Vec::new();
        for (i, &point) in points.iter().enumerate().filter(|(_, point)| point.iter().all(|x| x.abs() < 1e100)) {
            let first = ranks.len();
            let place = self.domain.to_unit(self.domain.to_user_wrapped(point));
            for rank in place.iter().all(|x| x.is_finite()).then(|| holders(place)).into_iter().flatten() {
                if !ranks[first..].contains(&rank) {
                    asked.push(i);
                    places.push(place);
                    ranks.push(rank);
                }
            }
        }
        let router = Router::new(&self.comm, &ranks);
        let places = router.forward(&places, 1);
        let mut replies = vec![Reply(f64::INFINITY, [0.0; WIDTH]); places.len()];
        cores.update([&mut replies], POINT_COST, |range, [replies]| {
            for (slot, &place) in replies.iter_mut().zip(&places[range]) {
                *slot = reply(place).map_or(*slot, |(score, values)| Reply(score, values));
            }
        });
        let mut best = vec![(f64::INFINITY, None); points.len()];
        for (i, Reply(score, values)) in asked.into_iter().zip(router.backward(&replies, 1)) {
            if score < best[i].0 {
                best[i] = (score, Some(values));
            }
        }
        best.into_iter().map(|(_, values)| values).collect()
    }

    /// Cuts convex, anticlockwise `polygons` by the cells. Returns the router that took them to the
    /// cells' ranks, the polygon in each of its rows, and the pieces of this rank's cells. Collective.
    pub fn cut(&self, cores: &Cores, polygons: &[Polygon]) -> (Router, Vec<u32>, Vec<Piece>) {
        let domain = self.domain;
        let count = self.shape.corners();
        let mut asked = Vec::new();
        let mut corners = Vec::new();
        let mut ranks = Vec::new();
        for (i, polygon) in (0..).zip(polygons) {
            let first = ranks.len();
            for (rank, _) in overlapping(&self.cells.ranks, domain, polygon) {
                if !ranks[first..].contains(&rank) {
                    asked.push(i);
                    corners.extend(polygon.corners());
                    ranks.push(rank);
                }
            }
        }
        let router = Router::new(&self.comm, &ranks);
        let corners = router.forward::<Point>(&corners, count);
        let cells = &self.cells.own;
        let copies = &self.copies;
        let pieces = cores.map(router.arrivals(), 4 * POINT_COST, |arrivals| {
            let mut pieces = Vec::new();
            let mut seen = Vec::new();
            let mut clipper = Clipper::default();
            for arrival in arrivals {
                let polygon = Polygon::new(domain, corners[arrival * count..][..count].iter().copied());
                seen.clear();
                for (copy, shift) in overlapping(cells, domain, &polygon) {
                    let (cell, cutter, own_shift) = copies[copy as usize];
                    // Near a seam, the same two meet again a period away.
                    let apart = sub(shift, own_shift);
                    if !seen.iter().any(|&(other, offset)| other == cell && norm(sub(offset, apart)) < 1e-9) {
                        seen.push((cell, apart));
                        let overlap = clipper.overlap(&shifted(polygon, shift), &cutter.polygon());
                        pieces.extend(overlap.map(|(area, centre)| Piece {
                            arrival,
                            cell,
                            area,
                            centre: sub(centre, own_shift),
                        }));
                    }
                }
            }
            pieces
        });
        (router, asked, pieces.concat())
    }
}

fn shifted(polygon: Polygon, shift: Point) -> Polygon {
    Polygon { points: polygon.points.map(|corner| add(corner, shift)), ..polygon }
}

/// The boxes of `tree` that some periodic copy of `polygon` may overlap, each with that copy's shift.
fn overlapping(tree: &RTree<Boxed>, domain: Domain, polygon: &Polygon) -> impl Iterator<Item = (u32, Point)> {
    let [low, high] = polygon.bounds();
    let found = move |shift| {
        tree.locate_in_envelope_intersecting(AABB::from_corners(add(low, shift), add(high, shift)))
            .map(move |found| (found.data, shift))
    };
    domain.shifts_inside([low, high]).flat_map(found)
}

/// A fixed number of boxes that together hold all of `tree`. Unused ones are inside out.
fn outline(tree: &RTree<Boxed>) -> [[Point; 2]; BOXES_PER_RANK] {
    let mut nodes: Vec<&RTreeNode<Boxed>> = tree.root().children().iter().collect();
    while nodes.len() < BOXES_PER_RANK {
        let Some(parent) = nodes.iter().position(|node| !node.is_leaf()) else { break };
        if let RTreeNode::Parent(parent) = nodes.remove(parent) {
            nodes.extend(parent.children());
        }
    }
    let mut boxes = [AABB::new_empty(); BOXES_PER_RANK];
    nodes.iter().enumerate().for_each(|(i, node)| boxes[i * BOXES_PER_RANK / nodes.len()].merge(&node.envelope()));
    boxes.map(|envelope| [envelope.lower(), envelope.upper()])
}

/// The reference coordinates of `point` in a cell, by Newton's method. A cell of a surface is given depth
/// along the normal at the point. On the sphere it is thus seen from the centre, so its edges are great circles.
fn invert(&(cell, ref polytope, _): &(usize, Polytope, Point), point: Point) -> Option<Hit> {
    let shape = polytope.shape;
    let corners = polytope.points.map(|corner| sub(corner, point));
    let corners = &corners[..shape.corners()];
    let up = if polytope.on_sphere { point } else { [0.0, 0.0, 1.0] };
    let mut at = [0.5, 0.5, if shape.is_solid() { 0.5 } else { 0.0 }];
    for round in 0..20 {
        let shares = shape.shares(at);
        let [miss, u, v] = [0, 1, 2].map(|row| blend(&shares[row], corners));
        let w = if shape.is_solid() { blend(&shares[3], corners) } else { up };
        let inverse = dot(cross(u, v), w).recip();
        let duals = [cross(v, w), cross(w, u), if shape.is_solid() { cross(u, v) } else { [0.0; 3] }];
        let step = duals.map(|dual| inverse * dot(dual, miss));
        // In a very small cell, rounding in the corners sets the limit.
        if step.iter().map(|step| step.abs()).sum::<f64>() < if round < 8 { 1e-12 } else { 1e-9 } {
            let depth = if polytope.on_sphere { 1.0 + dot(point, miss) } else { 1.0 };
            let gradient = |corner: usize| scale(depth * inverse, blend(&[1, 2, 3].map(|k| shares[k][corner]), &duals));
            let inside = &at[..shape.dimension()];
            let far = if shape.is_simplex() { inside.iter().sum() } else { inside.iter().copied().fold(0.0, f64::max) };
            let excess = inside.iter().fold(far - 1.0, |excess, t| excess.max(-t));
            let gradients = std::array::from_fn(gradient);
            return (depth > 0.0).then_some(Hit { cell, weights: shares[0], gradients, excess });
        }
        at = sub(at, step);
    }
    None
}
