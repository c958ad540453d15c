//! From the matrices of cells to a distributed matrix.

use super::space::CellMap;
use super::{Degree, Space};
use crate::compute::Cores;
use crate::linalg::{Csr, Matrix};

/// The cells around each unknown, so that threads can build rows without meeting.
pub(super) struct Incidence {
    starts: Vec<u32>,
    /// A cell, and which of its nodes the unknown is.
    places: Vec<(u32, u32)>,
}

impl Incidence {
    pub fn new(map: &CellMap, cells: usize, unknowns: usize) -> Self {
        let all = || (0..cells).flat_map(|cell| (0..map.nodes).map(move |node| (cell, node)));
        let mut starts = vec![0; unknowns + 1];
        all().for_each(|(cell, node)| starts[map.index(cell, node) as usize + 1] += 1);
        for unknown in 0..unknowns {
            starts[unknown + 1] += starts[unknown];
        }
        let (mut next, mut places) = (starts.clone(), vec![(0, 0); cells * map.nodes]);
        all().for_each(|(cell, node)| {
            let place = &mut next[map.index(cell, node) as usize];
            places[*place as usize] = (cell as u32, node as u32);
            *place += 1;
        });
        Self { starts, places }
    }

    /// Sums `entry(cell, row node, column node)` over this rank's cells.
    pub fn sum(&self, cores: &Cores, map: &CellMap, entry: impl Fn(usize, usize, usize) -> f64 + Sync) -> Csr {
        let unknowns = self.starts.len() - 1;
        Csr::build(cores, unknowns, unknowns, |i, row| {
            for &(cell, a) in &self.places[self.starts[i] as usize..self.starts[i + 1] as usize] {
                (0..map.nodes).for_each(|b| row.add(map.index(cell as usize, b), entry(cell as usize, a as usize, b)));
            }
        })
    }
}

impl Space {
    /// Sums `entry(cell, row node, column node)` over the cells of all ranks. Collective.
    pub fn assemble(&self, degree: Degree, entry: impl Fn(usize, usize, usize) -> f64 + Sync) -> Matrix {
        let (map, unknowns, cores) = (self.cell_map(degree), self.ownership(degree), &self.vectors.cores);
        let incidence = match degree {
            Degree::Linear => &self.vertex_cells,
            Degree::Quadratic => &Incidence::new(map, self.mesh.0.cells.len(), unknowns.visible()),
        };
        Matrix::assemble(cores, incidence.sum(cores, map, entry), unknowns, unknowns)
    }
}
