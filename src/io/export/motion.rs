//! The move as a map of the whole domain, which carries any node of the input's file along.

use crate::Result;
use crate::compute::Cores;
use crate::error::agree;
use crate::mesh::point::{add, axpy, norm, normalise, scale, sub};
use crate::mesh::{Locator, Part, Point};

pub(super) struct Motion<'a> {
    part: &'a Part,
    /// Where the visible vertices went.
    moved: &'a [Point],
    locator: Locator,
    cores: Cores,
}

impl<'a> Motion<'a> {
    /// Collective.
    pub fn new(part: &'a Part, moved: &'a [Point]) -> Result<Self> {
        Ok(Self { part, moved, locator: Locator::new(part, &part.points), cores: agree(&part.comm, Cores::new(1))? })
    }

    /// Moves `nodes`, which are in the file's units. A node that repeats another across a seam stays a
    /// period away from it, and one outside the mesh stays put. Collective.
    pub fn apply(&self, nodes: &mut [Point]) {
        let (cells, before, after) = (&self.part.cells, &self.part.points, self.moved);
        let (domain, count) = (cells.domain, cells.shape.corners());
        let factor = self.part.source.as_ref().map_or(1.0, |source| source.scale);
        let to_unit =
            |&[x, y, z]: &Point| domain.to_unit(scale(factor, [x, y, if domain.is_sphere() { z } else { 0.0 }]));
        let places: Vec<Point> = nodes.iter().map(to_unit).collect();
        let answers = self.locator.evaluate(&self.cores, &places, |hit| {
            // A node of the mesh itself goes exactly where its vertex went.
            let weights = if hit.weights.iter().any(|&weight| weight > 1.0 - 1e-9) {
                hit.weights.map(f64::round)
            } else {
                hit.weights
            };
            cells.vertices[hit.cell * count..][..count].iter().zip(weights).fold([0.0; 3], |sum, (&vertex, weight)| {
                let (start, end) = (before[vertex as usize], after[vertex as usize]);
                axpy(weight, if domain.is_sphere() { end } else { sub(end, start) }, sum)
            })
        });
        for (node, answer) in nodes.iter_mut().zip(answers) {
            *node = match answer {
                Some(direction) if domain.is_sphere() => scale(norm(*node), normalise(direction)),
                Some(step) => add(*node, scale(domain.length() / factor, step)),
                None => *node,
            };
        }
    }
}
