//! The move as a map of the whole domain, which carries any node of the input's file along.

use crate::compute::Cores;
use crate::error::agree;
use crate::io::read::Raw;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::mesh::point::{add, axpy, norm, normalise, scale, sub};
use crate::mesh::{Domain, Locator, Part, Point};
use crate::{Error, Result};

pub(super) struct Motion<'a> {
    part: &'a Part,
    ordered: &'a NaturalOrder<'a>,
    /// For each visible vertex, in unit coordinates: where it went on the sphere, and elsewhere its displacement.
    moves: Vec<Point>,
    /// The user's length for one of the file's.
    factor: f64,
}

impl<'a> Motion<'a> {
    /// `moved` is where the visible vertices went.
    pub fn new(part: &'a Part, ordered: &'a NaturalOrder<'a>, moved: &[Point]) -> Self {
        let of_vertex = |(&end, &start)| if part.cells.domain.is_sphere() { end } else { sub(end, start) };
        let factor = part.source.as_ref().map_or(1.0, |source| source.scale);
        Self { part, ordered, moves: moved.iter().zip(&part.points).map(of_vertex).collect(), factor }
    }

    /// Moves the mesh that was solved on. Nodes go by their numbers, since the two lips of a slit share their
    /// places. One that repeats another across a seam stays a period from it, and an unused one stays put.
    /// Collective.
    pub fn carry_own(&self, raw: &mut Raw) -> Result<()> {
        let Part { comm, nodes, vertices, .. } = self.part;
        let originals = raw.details.originals.clone().filter(|_| !self.part.cells.domain.is_sphere());
        let numbers =
            originals.or_else(|| raw.details.twins.clone()).unwrap_or_else(|| raw.grid.nodes.range().collect());
        let changed = || Error::input("the input's file has changed since it was read; run again");
        agree(comm, numbers.iter().all(|&node| node < nodes.total()).then_some(()).ok_or_else(changed))?;
        let moves = nodes.fetch(&self.ordered.vectors_at_nodes(&self.moves[..vertices.owned()]), &numbers);
        self.apply(&mut raw.grid.coordinates, moves);
        Ok(())
    }

    /// Moves another mesh's `nodes`, which are in the file's units. One outside our mesh moves as the nearest
    /// point of the boundary does. Collective.
    pub fn carry_other(&self, nodes: &mut [Point]) -> Result<()> {
        let cells = &self.part.cells;
        let moves = &self.moves;
        let cores = agree(&self.part.comm, Cores::new(1))?;
        let domain = cells.domain;
        let count = cells.shape.corners();
        let to_unit =
            |&[x, y, z]: &Point| domain.to_unit(scale(self.factor, [x, y, if domain.axes() == 3 { z } else { 0.0 }]));
        let places: Vec<Point> = nodes.iter().map(to_unit).collect();
        let locator = Locator::new(self.part, &self.part.points);
        let before = &self.part.points;
        let answers = locator.evaluate_nearest(&cores, &places, |hit| {
            // A node that our mesh has too goes exactly where its vertex went.
            let is_vertex = hit.weights.iter().any(|&weight| weight > 1.0 - 1e-9);
            let weights = if is_vertex { hit.weights.map(f64::round) } else { hit.weights };
            let blend = |vectors: &[Point]| {
                let vertices = cells.vertices[hit.cell * count..][..count].iter().zip(weights);
                vertices.fold([0.0; 3], |sum, (&vertex, weight)| axpy(weight, vectors[vertex as usize], sum))
            };
            if domain.is_sphere() { sub(normalise(blend(moves)), normalise(blend(before))) } else { blend(moves) }
        });
        let moves = answers.into_iter().zip(places).map(|(step, place)| match step {
            Some(step) if domain.is_sphere() => add(place, step),
            step => step.unwrap_or_default(),
        });
        self.apply(nodes, moves);
        Ok(())
    }

    /// Whether single precision would change the shape of a moved cell. Collective.
    pub fn needs_double(&self) -> bool {
        /// The share of a cell's thickness by which rounding may move a node.
        const MOST_ROUNDING: f64 = 1e-3;
        let Part { comm, cells, points, .. } = self.part;
        let farthest = match cells.domain {
            Domain::Sphere { .. } => std::f64::consts::TAU,
            Domain::Flat { origin, sides, .. } => (norm(origin) + norm(sides)) / cells.domain.length(),
        };
        let end = |(&step, &start)| if cells.domain.is_sphere() { step } else { add(start, step) };
        let moved: Vec<Point> = self.moves.iter().zip(points).map(end).collect();
        let is_thin = |cell: usize| {
            let cell = cells.polytope(cell, &moved);
            let width = cell.corners().iter().map(|&corner| norm(sub(corner, cell.corners()[0]))).fold(0.0, f64::max);
            let thickness = cell.measure().abs() / width.powi(cells.shape.dimension() as i32 - 1);
            farthest * f64::from(f32::EPSILON) / 2.0 > MOST_ROUNDING * thickness
        };
        comm.max([u8::from((0..cells.len()).any(is_thin))]) == [1]
    }

    /// A move of zero leaves a node as it is, on the sphere too.
    fn apply(&self, nodes: &mut [Point], moves: impl IntoIterator<Item = Point>) {
        let domain = self.part.cells.domain;
        for (node, step) in nodes.iter_mut().zip(moves).filter(|(_, step)| *step != [0.0; 3]) {
            *node = if domain.is_sphere() {
                scale(norm(*node), normalise(step))
            } else {
                axpy(domain.length() / self.factor, step, *node)
            };
        }
    }
}
