//! Brings a partitioned mesh back into the input's order, with a block of it on each rank.

use bytemuck::Pod;
use partition::{Blocks, IndexMap, Router};

use super::blocks::into_block;
use crate::Grid;
use crate::mesh::point::add;
use crate::mesh::{Image, Part, Point};

/// The plan that carries rows from the partition to the blocks.
struct Route {
    router: Router,
    positions: Vec<usize>,
    length: usize,
}

impl Route {
    fn new(blocks: &Blocks, numbers: &[u64]) -> Self {
        let (router, positions) = blocks.route(numbers);
        Self { router, positions, length: blocks.range().count() }
    }

    fn deliver<T: Pod>(&self, rows: &[T], width: usize, block: &mut [T]) {
        let arrived = self.router.forward_borrowed(rows, width);
        if width == 1 {
            // A copy of unknown length would be a call for each value.
            return self.positions.iter().zip(&*arrived).for_each(|(&position, &value)| block[position] = value);
        }
        for (position, row) in self.positions.iter().zip(arrived.chunks(width)) {
            block[position * width..][..width].copy_from_slice(row);
        }
    }
}

/// A mesh as files hold it. A periodic one is unwrapped: where a cell reaches across a seam it gets
/// a copy of the node, and the copies follow all the input's nodes. Every method is collective.
pub(crate) struct NaturalOrder<'a> {
    part: &'a Part,
    cell_route: Route,
    node_route: Route,
    pub first_cell: u64,
    pub cell_nodes: Vec<u64>,
    pub first_node: u64,
    /// The position in this rank's block, and the image, of each copy that it holds.
    copies: Vec<(usize, Image)>,
    pub first_copy: u64,
    /// Copies included.
    pub total_nodes: u64,
}

/// A moved mesh whose cells cross no seam, and values for this rank's block of its nodes.
pub(crate) struct Unwrapped {
    pub grid: Grid,
    /// The node itself, or the one that it repeats.
    pub originals: Vec<u64>,
    pub monitor: Vec<f64>,
}

/// Values for this rank's block of the nodes, and for its copies.
pub(crate) type NodeBlocks<T> = [Vec<T>; 2];

impl<'a> NaturalOrder<'a> {
    pub fn new(part: &'a Part) -> Self {
        let cells = &part.cells;
        let blocks = Blocks::new(&part.comm, part.total_cells);
        let mut corners: Vec<u64> = cells.vertices.iter().map(|&vertex| part.vertex_nodes[vertex as usize]).collect();

        // Ask the holder of each node for the number of its copy.
        let shifted: Vec<usize> = (0..corners.len()).filter(|&corner| cells.images[corner] != 0).collect();
        let (router, positions) = part.nodes.route(&shifted.iter().map(|&corner| corners[corner]).collect::<Vec<_>>());
        let images = router.forward(&shifted.iter().map(|&corner| cells.images[corner]).collect::<Vec<_>>(), 1);
        let wanted: Vec<(usize, Image)> = positions.into_iter().zip(images).collect();
        let mut copies = wanted.clone();
        copies.sort_unstable();
        copies.dedup();
        let numbering = IndexMap::new(&part.comm, copies.len());
        let first_copy = part.nodes.total() + numbering.start();
        let replies: Vec<u64> =
            wanted.iter().map(|copy| first_copy + copies.partition_point(|other| other < copy) as u64).collect();
        shifted.into_iter().zip(router.backward(&replies, 1)).for_each(|(corner, copy)| corners[corner] = copy);

        let mut ordered = Self {
            part,
            cell_route: Route::new(&blocks, &cells.numbers),
            node_route: Route::new(&part.nodes, &part.vertex_nodes[..part.vertices.owned()]),
            first_cell: blocks.range().start,
            cell_nodes: Vec::new(),
            first_node: part.nodes.range().start,
            copies,
            first_copy,
            total_nodes: part.nodes.total() + numbering.total(),
        };
        ordered.cell_nodes = ordered.at_cells(&corners, cells.shape.corners());
        ordered
    }

    /// From `width` values for each of this rank's cells.
    pub fn at_cells<T: Pod>(&self, rows: &[T], width: usize) -> Vec<T> {
        let mut block = vec![T::zeroed(); self.cell_route.length * width];
        self.cell_route.deliver(rows, width, &mut block);
        block
    }

    /// From a value at each owned vertex. Nodes that no cell uses get NaN.
    pub fn at_nodes(&self, values: &[f64]) -> NodeBlocks<f64> {
        let mut block = vec![f64::NAN; self.node_route.length];
        self.node_route.deliver(values, 1, &mut block);
        let copies = self.copies.iter().map(|&(position, _)| block[position]).collect();
        [block, copies]
    }

    /// From a vector at each owned vertex, for this rank's block alone. Nodes that no cell uses get zero.
    pub fn vectors_at_nodes(&self, vectors: &[Point]) -> Vec<Point> {
        let mut block = vec![[0.0; 3]; self.node_route.length];
        self.node_route.deliver(vectors, 1, &mut block);
        block
    }

    /// The user's coordinates of the nodes as they were given.
    pub fn reference_coordinates(&self) -> NodeBlocks<Point> {
        self.unwrap(self.part.node_coordinates.clone())
    }

    /// The user's coordinates when the vertices are at `points`. Nodes that no cell uses stay put.
    pub fn coordinates(&self, points: &[Point]) -> NodeBlocks<Point> {
        let moved: Vec<Point> =
            points[..self.part.vertices.owned()].iter().map(|&point| self.part.cells.domain.to_user(point)).collect();
        let mut block = self.part.node_coordinates.clone();
        self.node_route.deliver(&moved, 1, &mut block);
        self.unwrap(block)
    }

    fn unwrap(&self, block: Vec<Point>) -> NodeBlocks<Point> {
        let copies = self
            .copies
            .iter()
            .map(|&(position, image)| add(block[position], self.part.cells.domain.shift(image)))
            .collect();
        [block, copies]
    }

    /// The mesh with its visible vertices at `points`, and each node stored once.
    pub fn grid(&self, points: &[Point]) -> Grid {
        let Part { comm, name, cells, vertex_nodes, nodes, tags, source, .. } = self.part;
        let corners: Vec<u64> = cells.vertices.iter().map(|&vertex| vertex_nodes[vertex as usize]).collect();
        let corners = self.at_cells(&corners, cells.shape.corners());
        let images = self.at_cells(&cells.images, cells.shape.corners());
        let [coordinates, _] = self.coordinates(points);
        let grid =
            Grid::new(comm, name, cells.domain, cells.shape, self.first_cell, corners, nodes.clone(), coordinates);
        Grid { images, tags: tags.clone(), source: source.clone(), ..grid }
    }

    /// The same with the copies as nodes of their own. `monitor` is at the owned vertices.
    pub fn unwrapped(&self, points: &[Point], monitor: &[f64]) -> Unwrapped {
        let Part { comm, name, cells, .. } = self.part;
        let nodes = Blocks::new(comm, self.total_nodes);
        let numbers: Vec<u64> = self.part.nodes.range().chain((self.first_copy..).take(self.copies.len())).collect();
        let originals = into_block(&nodes, &numbers, &self.originals().concat(), 0);
        let monitor = into_block(&nodes, &numbers, &self.at_nodes(monitor).concat(), 0.0);
        let coordinates = into_block(&nodes, &numbers, &self.coordinates(points).concat(), [0.0; 3]);
        let grid = Grid::new(
            comm,
            name,
            cells.domain,
            cells.shape,
            self.first_cell,
            self.cell_nodes.clone(),
            nodes,
            coordinates,
        );
        Unwrapped { grid, originals, monitor }
    }

    /// Values for the nodes, each part with the number of its first node. Not collective.
    pub fn node_rows<'b, T>(&self, [block, copies]: &'b NodeBlocks<T>) -> [(u64, &'b [T]); 2] {
        [(self.first_node, block), (self.first_copy, copies)]
    }

    /// The input's node that each node is, or is a copy of.
    pub fn originals(&self) -> NodeBlocks<u64> {
        [
            self.part.nodes.range().collect(),
            self.copies.iter().map(|&(position, _)| self.first_node + position as u64).collect(),
        ]
    }
}
