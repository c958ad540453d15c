//! Sums over cells, into a distributed matrix or vector.

use super::dofmap::Incidence;
use super::{Batch, Degree, Space};
use crate::compute::simd::{LANES, Lanes};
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

    /// The mean area or volume of the cells around each unknown. Collective among neighbours.
    pub fn local_areas(&self) -> Vec<f64> {
        let cells = &self.mesh.part().cells;
        let points = &self.mesh.part().points;
        let mut sums = vec![0.0; 2 * self.dofs.owned()];
        self.cell_loop([], &mut [], &mut sums, |batch: Batch<0, 2, ()>, (): &mut ()| {
            let area =
                |lane: usize| cells.polytope((batch.index * LANES + lane).min(cells.len() - 1), points).measure();
            batch.output.fill([Lanes(std::array::from_fn(area)), Lanes([1.0; LANES])]);
        });
        sums.chunks(2).map(|sum| sum[0] / sum[1]).collect()
    }
}
