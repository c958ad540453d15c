//! The connected pieces of a mesh. No cell can leave its piece, so each is balanced by itself.

use super::Part;

/// Cells that share a vertex are in one piece.
#[derive(Debug)]
pub(crate) struct Pieces {
    pub count: usize,
    /// Empty if there is only one.
    of_cells: Vec<u32>,
}

impl Pieces {
    /// Collective.
    pub(super) fn new(part: &Part) -> Self {
        if !part.is_bounded {
            // It covers its domain once.
            return Self { count: 1, of_cells: Vec::new() };
        }
        let roots = local_roots(part);
        let labels = least_vertices(part, &roots);
        let is_first = |&vertex: &u32| labels[roots[vertex as usize] as usize] == part.vertices.global(vertex);
        let own: Vec<_> = (0..part.vertices.owned() as u32)
            .filter(is_first)
            .map(|vertex| [[part.vertices.global(vertex) as f64, 0.0, 0.0]])
            .collect();
        let firsts: Vec<u64> = part.share_rows(&own).0.iter().map(|row| row[0][0] as u64).collect();
        let of_cell = |corners: &[u32]| {
            let label = labels[roots[corners[0] as usize] as usize];
            firsts.partition_point(|&first| first < label) as u32
        };
        let cells = part.cells.vertices.chunks(part.cells.shape.corners());
        Self { count: firsts.len(), of_cells: if firsts.len() > 1 { cells.map(of_cell).collect() } else { Vec::new() } }
    }

    #[inline]
    pub fn of_cell(&self, cell: usize) -> usize {
        self.of_cells.get(cell).map_or(0, |&piece| piece as usize)
    }
}

impl Part {
    /// Collective on first use.
    pub fn pieces(&self) -> &Pieces {
        self.pieces.get_or_init(|| Pieces::new(self))
    }

    /// The mean over each piece of a value for each of this rank's cells. Collective.
    pub fn piece_means(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let pieces = self.pieces();
        let mut sums = vec![[0.0; 2]; pieces.count];
        for (cell, value) in values.enumerate() {
            let [sum, count] = &mut sums[pieces.of_cell(cell)];
            *sum += value;
            *count += 1.0;
        }
        self.comm.sum_slice(sums.as_flattened()).chunks(2).map(|pair| pair[0] / pair[1]).collect()
    }
}

/// For each visible vertex, the lowest that this rank's cells join it to.
fn local_roots(part: &Part) -> Vec<u32> {
    fn find(parents: &mut [u32], mut vertex: u32) -> u32 {
        while parents[vertex as usize] != vertex {
            parents[vertex as usize] = parents[parents[vertex as usize] as usize];
            vertex = parents[vertex as usize];
        }
        vertex
    }
    let mut parents: Vec<u32> = (0..part.points.len() as u32).collect();
    for pair in part.cells.vertices.chunks(part.cells.shape.corners()).flat_map(|corners| corners.windows(2)) {
        let [a, b] = [pair[0], pair[1]].map(|vertex| find(&mut parents, vertex));
        parents[a.max(b) as usize] = a.min(b);
    }
    (0..parents.len() as u32).map(|vertex| find(&mut parents, vertex)).collect()
}

/// For each of the `roots`, the least global number of a vertex in its piece. Each round carries those numbers one
/// rank further. Collective.
fn least_vertices(part: &Part, roots: &[u32]) -> Vec<u64> {
    let map = &part.vertices;
    let mut labels = vec![u64::MAX; roots.len()];
    let lower = |labels: &mut [u64], vertex: usize, label: u64| {
        let own = &mut labels[roots[vertex] as usize];
        label < std::mem::replace(own, label.min(*own))
    };
    for vertex in 0..roots.len() {
        lower(&mut labels, vertex, map.global(vertex as u32));
    }
    let owners: Vec<u32> = map.ghosts().iter().map(|&ghost| map.owner(ghost)).collect();
    let router = map.route_to_owners(&owners);
    let shared: Vec<usize> =
        router.forward(map.ghosts(), 1).into_iter().map(|global| map.local(global) as usize).collect();
    let ghosts = map.owned()..roots.len();
    loop {
        let mut has_changed = false;
        let sent: Vec<u64> = ghosts.clone().map(|ghost| labels[roots[ghost] as usize]).collect();
        for (&vertex, label) in shared.iter().zip(router.forward(&sent, 1)) {
            has_changed |= lower(&mut labels, vertex, label);
        }
        let replies: Vec<u64> = shared.iter().map(|&vertex| labels[roots[vertex] as usize]).collect();
        for (ghost, label) in ghosts.clone().zip(router.backward(&replies, 1)) {
            has_changed |= lower(&mut labels, ghost, label);
        }
        if part.comm.max([u8::from(has_changed)]) == [0] {
            return labels;
        }
    }
}
