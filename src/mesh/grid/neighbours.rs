//! What each cell of a grid learns from across its sides.

use bytemuck::{Pod, Zeroable};
use partition::{Comm, Router, mix};

use super::Grid;
use crate::mesh::Cells;
use crate::mesh::topology::key;

/// What a cell learns from across its sides.
#[derive(Clone, Copy, Default)]
pub(super) struct Across {
    pub largest: f32,
    pub excess: f32,
    pub open_sides: u8,
    pub overlaps: bool,
}

/// One side of a cell on its way to meet the other. The key's lowest bit says which way it runs.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Side {
    key: u64,
    measure: f32,
    excess: f32,
}

/// A side that has not met its neighbour yet.
#[derive(Clone, Copy)]
struct Waiting {
    side: Side,
    /// [`NONE`] once it has.
    cell: u32,
    facet: u32,
    /// The next in its vertex's list.
    earlier: u32,
}

const NONE: u32 = u32::MAX;

impl Across {
    fn meet(&mut self, own: Side, other: Side) {
        if other.measure < 0.0 {
            self.open_sides += 1;
            return;
        }
        self.largest = self.largest.max(other.measure);
        self.excess = self.excess.max(own.excess + other.excess);
        self.overlaps |= other.key == own.key && own.measure <= other.measure;
    }
}

impl Grid {
    /// `cells` are this rank's slice. Sides that pair off within it, one running each way, meet there. The others go to
    /// the rank that has their lowest node, and each gets the side that it met in reply. Collective.
    pub(super) fn meet_neighbours(&self, cells: &Cells, measures: &[f64], excesses: &[[f32; 3]]) -> Vec<Across> {
        let facets = self.shape.facets();
        let corners = self.shape.corners();
        let side = |cell: usize, facet: usize| {
            let first = cell * corners;
            let (key, forwards) = key(facets[facet], |k| (self.corners[first + k], self.images[first + k]));
            Side {
                key: mix(&key) << 1 | u64::from(forwards == (measures[cell] > 0.0)),
                measure: measures[cell].abs() as f32,
                excess: excesses.get(cell).map_or(0.0, |excess| excess[facet]),
            }
        };
        let mut found = vec![Across::default(); measures.len()];
        // Each vertex heads a list of the sides that wait there.
        let mut heads = vec![NONE; cells.vertices.iter().max().map_or(0, |&most| most as usize + 1)];
        let mut waiting: Vec<Waiting> = Vec::new();
        let mut vacant = Vec::new();
        for (cell, vertices) in cells.vertices.chunks(corners).enumerate() {
            for (facet, ends) in facets.iter().enumerate() {
                let own = side(cell, facet);
                let head = &mut heads[ends.iter().fold(NONE, |first, &end| first.min(vertices[end])) as usize];
                let mut later = NONE;
                let mut at = *head;
                while at != NONE && waiting[at as usize].side.key != own.key ^ 1 {
                    (later, at) = (at, waiting[at as usize].earlier);
                }
                if let Some(&Waiting { side: other, cell: neighbour, earlier, .. }) = waiting.get(at as usize) {
                    found[cell].meet(own, other);
                    found[neighbour as usize].meet(other, own);
                    *waiting.get_mut(later as usize).map_or(head, |later| &mut later.earlier) = earlier;
                    waiting[at as usize].cell = NONE;
                    vacant.push(at);
                } else {
                    let entry = Waiting { side: own, cell: cell as u32, facet: facet as u32, earlier: *head };
                    *head = vacant.pop().unwrap_or(waiting.len() as u32);
                    match waiting.get_mut(*head as usize) {
                        Some(place) => *place = entry,
                        None => waiting.push(entry),
                    }
                }
            }
        }
        waiting.retain(|entry| entry.cell != NONE);
        let holder = |&Waiting { cell, facet, .. }: &Waiting| {
            let nodes = facets[facet as usize].iter().map(|corner| self.corners[cell as usize * corners + corner]);
            self.nodes.holder(nodes.fold(u64::MAX, u64::min))
        };
        let sides: Vec<Side> = waiting.iter().map(|entry| entry.side).collect();
        let met = partners(&self.comm, &sides, &waiting.iter().map(holder).collect::<Vec<u32>>());
        waiting.iter().zip(met).for_each(|(own, other)| found[own.cell as usize].meet(own.side, other));
        found
    }
}

/// For each side another of the same nodes, by preference one that runs the same way. A lone side gets
/// a negative measure. Collective.
fn partners(comm: &Comm, sides: &[Side], ranks: &[u32]) -> Vec<Side> {
    let router = Router::new(comm, ranks);
    let arrivals = router.forward(sides, 1);
    let mut order: Vec<(u64, usize)> = arrivals.iter().map(|side| side.key).zip(0..).collect();
    order.sort_unstable();
    let mut replies = vec![Side { key: 0, measure: -1.0, excess: 0.0 }; arrivals.len()];
    for group in order.chunk_by(|a, b| a.0 >> 1 == b.0 >> 1).filter(|group| group.len() > 1) {
        for (k, &(key, arrival)) in group.iter().enumerate() {
            let other = if k > 0 && (group[k - 1].0 == key || k + 1 == group.len()) { k - 1 } else { k + 1 };
            replies[arrival] = arrivals[group[other].1];
        }
    }
    router.backward(&replies, 1)
}
