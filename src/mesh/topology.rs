//! Finds the vertices, edges and faces of one rank's cells.

use rustc_hash::FxHashMap;

use super::geometry::shape::Entities;
use super::{Cells, Image};

/// Numbers nodes as they first appear. Returns each corner's vertex and each vertex's node.
pub(super) fn find_vertices(corners: &[u64]) -> (Vec<u32>, Vec<u64>) {
    const UNSEEN: u32 = u32::MAX;
    let (least, most) = corners.iter().fold((u64::MAX, 0), |(least, most), &node| (node.min(least), node.max(most)));
    // A table is quicker than a hash, where the numbers lie close enough to keep it small.
    let is_compact = most.saturating_sub(least) < 2 * corners.len() as u64;
    let mut table = vec![UNSEEN; if is_compact { (most - least + 1) as usize } else { 0 }];
    let mut known =
        FxHashMap::with_capacity_and_hasher(if is_compact { 0 } else { corners.len() / 4 }, Default::default());
    let mut nodes = Vec::new();
    let vertex = |&node: &u64| {
        let vertex = if is_compact { &mut table[(node - least) as usize] } else { known.entry(node).or_insert(UNSEEN) };
        if *vertex == UNSEEN {
            *vertex = nodes.len() as u32;
            nodes.push(node);
        }
        *vertex
    };
    (corners.iter().map(vertex).collect(), nodes)
}

/// What names an edge or a face on every rank: its lowest node and the two beside that. Each comes with
/// the periods that it crosses, since on a small periodic mesh several edges join the same nodes.
pub(super) type Key = [u64; 3];

/// The key of the edge or face through these `corners` of a cell, of which `end` gives the node and the
/// image. Also says which of the two ways round it runs.
#[inline]
pub(super) fn key(corners: &[usize], end: impl Fn(usize) -> (u64, Image)) -> (Key, bool) {
    let count = corners.len();
    let mut ends = [u64::MAX; 4];
    let common = corners.iter().fold(Image::MAX, |common, &corner| common & end(corner).1);
    for (packed, &corner) in ends.iter_mut().zip(corners) {
        let (node, image) = end(corner);
        *packed = node << 3 | u64::from(image ^ common);
    }
    if count == 2 {
        return ([ends[0].min(ends[1]), ends[0].max(ends[1]), 0], ends[0] < ends[1]);
    }
    let lowest = (1..count).fold(0, |lowest, k| if ends[k] < ends[lowest] { k } else { lowest });
    let next = ends[(lowest + 1) % count];
    let previous = ends[(lowest + count - 1) % count];
    ([ends[lowest], next.min(previous), next.max(previous)], next < previous)
}

/// A facet's count of cells: those in which it runs forwards, plus 2³² times those in which it runs backwards.
const FORWARDS: u64 = 1;
const BACKWARDS: u64 = 1 << 32;
pub(super) const BETWEEN_TWO_CELLS: u64 = FORWARDS + BACKWARDS;

pub(super) fn has_one_cell(uses: u64) -> bool {
    uses == FORWARDS || uses == BACKWARDS
}

/// The edges or the faces of some cells.
pub(super) struct Found {
    /// Those of each cell.
    pub of_cells: Vec<u32>,
    pub keys: Vec<Key>,
    /// See [`BETWEEN_TWO_CELLS`].
    pub uses: Vec<u64>,
}

/// Numbers the `entities` of the cells as they first appear. `nodes` has each vertex's node.
pub(super) fn find_entities(cells: &Cells, nodes: &[u64], entities: Entities) -> Found {
    const NONE: u32 = u32::MAX;
    let count = cells.shape.corners();
    let mut found =
        Found { of_cells: Vec::with_capacity(cells.len() * entities.len()), keys: Vec::new(), uses: Vec::new() };
    // Each vertex heads a short list of the entities whose other vertices come later.
    let mut latest = vec![NONE; nodes.len()];
    let mut earlier = Vec::new();
    for (vertices, images) in cells.vertices.chunks_exact(count).zip(cells.images.chunks_exact(count)) {
        for corners in entities {
            let (key, forwards) = key(corners, |corner| (nodes[vertices[corner] as usize], images[corner]));
            let head = &mut latest[corners.iter().fold(NONE, |first, &corner| first.min(vertices[corner])) as usize];
            let mut entity = *head;
            while entity != NONE && found.keys[entity as usize] != key {
                entity = earlier[entity as usize];
            }
            if entity == NONE {
                entity = earlier.len() as u32;
                earlier.push(std::mem::replace(head, entity));
                found.keys.push(key);
                found.uses.push(0);
            }
            found.uses[entity as usize] += if forwards { FORWARDS } else { BACKWARDS };
            found.of_cells.push(entity);
        }
    }
    found
}
