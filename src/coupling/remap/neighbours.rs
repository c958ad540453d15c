//! The cells that share a vertex with each of a rank's cells, on whichever rank they are.

use partition::{IndexMap, Router};

use crate::mesh::Part;

pub(crate) struct Neighbours {
    /// Of the solver's cells.
    pub halo: IndexMap,
    starts: Vec<usize>,
    /// Each neighbour's place in the halo, and its number. They ascend by number, and so do not depend on the ranks.
    entries: Vec<(u32, u64)>,
}

impl Neighbours {
    /// Each cell reports to the owners of its vertices, which tell it of the others that did. Collective.
    pub fn new(part: &Part) -> Self {
        let cells = &part.cells;
        let numbering = IndexMap::new(&part.comm, cells.len());
        let report = |(corner, &vertex): (usize, &u32)| {
            let cell = corner / cells.shape.corners();
            [part.vertices.global(vertex), cells.numbers[cell], numbering.global(cell as u32)]
        };
        let reports = cells.vertices.iter().enumerate().map(report).collect();
        let reports = sorted_at_owners(&part.vertices, reports);
        let mut pairs = Vec::new();
        for around in reports.chunk_by(|a, b| a[0] == b[0]) {
            for &[.., cell] in around {
                pairs.extend(
                    around.iter().filter(|other| other[2] != cell).map(|&[_, number, other]| [cell, number, other]),
                );
            }
        }
        let mut pairs = sorted_at_owners(&numbering, pairs);
        pairs.dedup();
        let halo = numbering.with_ghosts(pairs.iter().map(|pair| pair[2]));
        Self {
            starts: (0..=cells.len() as u64)
                .map(|cell| pairs.partition_point(|pair| pair[0] < halo.start() + cell))
                .collect(),
            entries: pairs.iter().map(|&[_, number, other]| (halo.local(other), number)).collect(),
            halo,
        }
    }

    pub fn of(&self, cell: usize) -> &[(u32, u64)] {
        &self.entries[self.starts[cell]..self.starts[cell + 1]]
    }
}

/// Sends each row to the owner of its first entry. Collective.
fn sorted_at_owners(map: &IndexMap, rows: Vec<[u64; 3]>) -> Vec<[u64; 3]> {
    let owners: Vec<u32> = rows.iter().map(|row| map.owner(row[0])).collect();
    let mut arrived = Router::new(map.comm(), &owners).forward(&rows, 1);
    arrived.sort_unstable();
    arrived
}
