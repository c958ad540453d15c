//! From the matrices of cells to a distributed matrix.

use super::dofmap::Incidence;
use super::{Degree, Space};
use crate::linalg::Matrix;

impl Space {
    /// Sums `entry(cell, row node, column node)` over the cells of all ranks. Collective.
    pub fn assemble(&self, degree: Degree, entry: impl Fn(usize, usize, usize) -> f64 + Sync) -> Matrix {
        let map = self.dofmap(degree);
        let unknowns = self.index_map(degree);
        let cores = &self.vectors.cores;
        let incidence = match degree {
            Degree::Linear => &self.vertex_cells,
            Degree::Quadratic => &Incidence::new(map, self.mesh.part().cells.len(), unknowns.owned_and_ghosts()),
        };
        Matrix::assemble(cores, incidence.sum(cores, map, entry), unknowns, unknowns)
    }
}
