//! Which unknowns each cell has, and which cells each unknown has.

use crate::compute::simd::LANES;
use crate::compute::{Cores, IndexTable, Indices};
use crate::linalg::Csr;

/// The unknown at each node of each cell, batch by batch with the cell as the fastest index. The
/// last batch is padded with copies of the last cell.
pub(crate) struct DofMap {
    pub nodes: usize,
    batches: IndexTable,
}

impl DofMap {
    pub fn new(cores: &Cores, cells: usize, nodes: usize, index: impl Fn(usize, usize) -> u32 + Sync) -> Self {
        let batches = cells.div_ceil(LANES);
        let mut rows = vec![[0; LANES]; batches * nodes];
        cores.update([&mut rows], 4 * LANES, |range, [rows]| {
            for (place, row) in range.zip(rows) {
                let first = place / nodes * LANES;
                let node = place % nodes;
                (0..LANES).for_each(|lane| row[lane] = index((first + lane).min(cells - 1), node));
            }
        });
        let starts = (0..=batches).map(|batch| (batch * nodes) as u32).collect();
        Self { nodes, batches: IndexTable::new(rows, starts) }
    }

    #[inline]
    pub fn index(&self, cell: usize, node: usize) -> u32 {
        self.batches.rows()[cell / LANES * self.nodes + node][cell % LANES]
    }

    #[inline]
    pub fn batch(&self, batch: usize) -> Indices<'_> {
        self.batches.group(batch)
    }
}

/// The cells around each unknown, so that threads can build rows without meeting.
pub(crate) struct Incidence {
    starts: Vec<u32>,
    /// A cell, and which of its nodes the unknown is.
    places: Vec<(u32, u32)>,
}

impl Incidence {
    pub fn new(map: &DofMap, cells: usize, unknowns: usize) -> Self {
        let all = || (0..cells).flat_map(|cell| (0..map.nodes).map(move |node| (cell, node)));
        let mut starts = vec![0; unknowns + 1];
        all().for_each(|(cell, node)| starts[map.index(cell, node) as usize + 1] += 1);
        for unknown in 0..unknowns {
            starts[unknown + 1] += starts[unknown];
        }
        let mut next = starts.clone();
        let mut places = vec![(0, 0); cells * map.nodes];
        all().for_each(|(cell, node)| {
            let place = &mut next[map.index(cell, node) as usize];
            places[*place as usize] = (cell as u32, node as u32);
            *place += 1;
        });
        Self { starts, places }
    }

    /// The cells around an unknown, each with the node that it is there.
    #[inline]
    pub fn places(&self, unknown: usize) -> &[(u32, u32)] {
        &self.places[self.starts[unknown] as usize..self.starts[unknown + 1] as usize]
    }

    /// Sums `entry(cell, row node, column node)` over this rank's cells.
    pub fn sum(&self, cores: &Cores, map: &DofMap, entry: impl Fn(usize, usize, usize) -> f64 + Sync) -> Csr {
        let unknowns = self.starts.len() - 1;
        Csr::build(cores, unknowns, unknowns, |i, row| {
            for &(cell, a) in self.places(i) {
                (0..map.nodes).for_each(|b| row.add(map.index(cell as usize, b), entry(cell as usize, a as usize, b)));
            }
        })
    }
}
