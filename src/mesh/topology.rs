//! Finds the vertices and edges of one rank's cells.

use rustc_hash::FxHashMap;

use super::Image;

/// Numbers nodes as they first appear. Returns each corner's vertex and each vertex's node.
pub(super) fn find_vertices(corners: &[u64]) -> (Vec<u32>, Vec<u64>) {
    let mut nodes = Vec::new();
    let mut known = FxHashMap::with_capacity_and_hasher(corners.len() / 4, Default::default());
    let vertex = |&node: &u64| {
        *known.entry(node).or_insert_with(|| {
            nodes.push(node);
            nodes.len() as u32 - 1
        })
    };
    (corners.iter().map(vertex).collect(), nodes)
}

/// What names a cell's side on every rank: its nodes, and the periods that it crosses, since on
/// a small periodic mesh several edges join the same two nodes. Also says whether the side runs
/// from the first node to the second.
#[inline]
pub(super) fn edge_key(from: (u64, Image), to: (u64, Image)) -> ([u64; 3], bool) {
    let common = from.1 & to.1;
    let (from, to) = ((from.0, from.1 ^ common), (to.0, to.1 ^ common));
    let (low, high) = (from.min(to), from.max(to));
    ([low.0, high.0, u64::from(low.1) << 8 | u64::from(high.1)], from < to)
}

/// An edge's count of sides: those that run forwards, plus 2³² times those that run backwards.
const FORWARDS: u64 = 1;
const BACKWARDS: u64 = 1 << 32;
pub(super) const BETWEEN_TWO_CELLS: u64 = FORWARDS + BACKWARDS;

pub(super) fn has_one_cell(sides: u64) -> bool {
    sides == FORWARDS || sides == BACKWARDS
}

pub(super) struct Edges {
    /// The edge from each corner to the next.
    pub of_sides: Vec<u32>,
    pub keys: Vec<[u64; 3]>,
    /// See [`BETWEEN_TWO_CELLS`].
    pub sides: Vec<u64>,
}

/// Numbers edges as they first appear, for cells of `count` corners.
pub(super) fn find_edges(vertices: &[u32], images: &[Image], nodes: &[u64], count: usize) -> Edges {
    const NONE: u32 = u32::MAX;
    let mut edges = Edges { of_sides: Vec::with_capacity(vertices.len()), keys: Vec::new(), sides: Vec::new() };
    // Each vertex heads a short list of the edges that lead from it to later vertices.
    let (mut latest, mut earlier) = (vec![NONE; nodes.len()], Vec::new());
    for (vertices, images) in vertices.chunks_exact(count).zip(images.chunks_exact(count)) {
        for (from, to) in (0..count).zip((1..count).chain([0])) {
            let end = |corner: usize| (nodes[vertices[corner] as usize], images[corner]);
            let (key, forwards) = edge_key(end(from), end(to));
            let head = &mut latest[vertices[from].min(vertices[to]) as usize];
            let mut edge = *head;
            while edge != NONE && edges.keys[edge as usize] != key {
                edge = earlier[edge as usize];
            }
            if edge == NONE {
                edge = earlier.len() as u32;
                earlier.push(std::mem::replace(head, edge));
                edges.keys.push(key);
                edges.sides.push(0);
            }
            edges.sides[edge as usize] += if forwards { FORWARDS } else { BACKWARDS };
            edges.of_sides.push(edge);
        }
    }
    edges
}
