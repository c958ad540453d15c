//! Finds the nearest place on a mesh's boundary, for points outside the mesh.

use partition::Comm;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{PointDistance, RTree};

use super::box_tree::extent;
use super::{BOXES_PER_RANK, outlines};
use crate::mesh::point::{Point, norm, sub};

type Boxed = GeomWithData<Rectangle<Point>, u32>;

/// This rank's facets of the boundary, and a few boxes around those of each rank.
pub(super) struct Rim {
    own: RTree<Boxed>,
    ranks: RTree<Boxed>,
}

fn boxed([low, high]: [Point; 2], number: usize) -> Boxed {
    Boxed::new(Rectangle::from_corners(low, high), number as u32)
}

impl Rim {
    /// From the bounds and the number of each facet. Collective.
    pub fn new(comm: &Comm, facets: &[([Point; 2], usize)]) -> Self {
        // Single precision may have shrunk a box by this much.
        const ROUNDING: f64 = 2e-7;
        let widened = |corner: [f32; 3], sign: f64| corner.map(f64::from).map(|x| x + sign * ROUNDING * x.abs());
        let all = outlines(comm, &facets.iter().map(|facet| extent(facet.0)).collect::<Vec<_>>());
        let known = all.into_iter().enumerate().filter(|(_, [low, high])| low[0] <= high[0]);
        let ranks = known.map(|(i, [low, high])| boxed([widened(low, -1.0), widened(high, 1.0)], i / BOXES_PER_RANK));
        Self {
            own: RTree::bulk_load(facets.iter().map(|&(bounds, number)| boxed(bounds, number)).collect()),
            ranks: RTree::bulk_load(ranks.collect()),
        }
    }

    /// The ranks that may have the nearest facet. Every box holds a facet, so none that starts beyond the far corner of
    /// the closest can.
    pub fn holders(&self, place: Point) -> impl Iterator<Item = u32> {
        let far = |closest: &Boxed| {
            let low = sub(closest.geom().lower(), place);
            let high = sub(closest.geom().upper(), place);
            (0..3).map(|k| low[k].abs().max(high[k].abs()).powi(2)).sum()
        };
        let reach = self.ranks.nearest_neighbor(place).map_or(0.0, far);
        self.ranks.locate_within_distance(place, reach).map(|rank| rank.data)
    }

    /// This rank's nearest facet and the nearest point on it, which `foot_on` gives for any facet.
    pub fn nearest(&self, place: Point, foot_on: impl Fn(usize) -> Point) -> Option<(usize, Point)> {
        let mut least = f64::INFINITY;
        let mut nearest = None;
        for facet in self.own.nearest_neighbor_iter(place) {
            if facet.distance_2(&place) > least * least {
                break;
            }
            let foot = foot_on(facet.data as usize);
            if norm(sub(foot, place)) < least {
                (least, nearest) = (norm(sub(foot, place)), Some((facet.data as usize, foot)));
            }
        }
        nearest
    }
}
