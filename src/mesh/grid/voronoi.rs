//! MPAS's measure of its cells, which are the polygons that join the circumcentres around each node.

use partition::Router;

use super::Grid;
use crate::mesh::point::{Point, angle, norm, sub};
use crate::mesh::{Cells, Shape};

/// Where a triangle's corner lies in the ring around its node: after the edge `from` and before the edge `to`.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Sector {
    node: u64,
    /// The nodes at the far ends of those edges.
    ends: [u64; 2],
    /// From the node on a plane, and from the origin on the sphere.
    circumcentre: Point,
}

impl Grid {
    /// The least `cellQuality`, a polygon's shortest side over its longest, among this rank's nodes that are not on
    /// a boundary. With it come that node and its place. Collective.
    pub(super) fn worst_polygon(&self, cells: &Cells, points: &[Point]) -> Option<(f64, u64, Point)> {
        if self.shape != Shape::Triangle {
            return None;
        }
        let on_sphere = self.domain.is_sphere();
        let sectors = (0..cells.len()).flat_map(|cell| {
            let triangle = cells.polygon(cell, points);
            let centre = triangle.circumcentre();
            let nodes = &self.corners[3 * cell..][..3];
            (0..3).map(move |k| Sector {
                node: nodes[k],
                ends: [nodes[(k + 1) % 3], nodes[(k + 2) % 3]],
                circumcentre: if on_sphere { centre } else { sub(centre, triangle.points[k]) },
            })
        });
        let holders: Vec<u32> = self.corners.iter().map(|&node| self.nodes.holder(node)).collect();
        let mut sectors = Router::new(&self.comm, &holders).forward(&sectors.collect::<Vec<_>>(), 1);
        sectors.sort_unstable_by_key(|sector| sector.node);
        let distance = |a: Point, b: Point| if on_sphere { angle(a, b) } else { norm(sub(a, b)) };
        let quality = |ring: &[Sector]| {
            let mut shortest = f64::INFINITY;
            let mut longest = 0.0;
            for (k, sector) in ring.iter().enumerate() {
                for end in sector.ends {
                    let (_, next) =
                        ring.iter().enumerate().find(|(other, next)| *other != k && next.ends.contains(&end))?;
                    let side = distance(sector.circumcentre, next.circumcentre);
                    shortest = side.min(shortest);
                    longest = side.max(longest);
                }
            }
            let node = ring[0].node;
            let place = self.coordinates[(node - self.nodes.range().start) as usize];
            Some((if longest > 0.0 { shortest / longest } else { 0.0 }, node, place))
        };
        sectors.chunk_by(|a, b| a.node == b.node).filter_map(quality).min_by(|a, b| a.0.total_cmp(&b.0))
    }
}
