//! The Gauss–Newton matrix, kept cell by cell, and the sums from cells to vertices.

use std::ops::Range;

use partition::IndexMap;

use super::energy::packed;
use crate::compute::Cores;
use crate::compute::simd::{LANES, Lanes, LanesF32, SimdFloat, splat, vectorized};
use crate::fem::{DofMap, Incidence};
use crate::linalg::Matrix;
use crate::mesh::Part;

/// On `TDIM` unknowns at each vertex. Each of the three tables has an equal share for each batch.
pub(super) struct Hessian<'a, const TDIM: usize> {
    part: &'a Part,
    cores: &'a Cores,
    cell_vertices: DofMap,
    vertex_cells: Incidence,
    pub matrices: Vec<LanesF32>,
    /// See [`LocalSystem::laplacian`](super::energy::LocalSystem::laplacian).
    pub laplacians: Vec<LanesF32>,
    /// What each cell adds to each of its unknowns.
    pub contributions: Vec<Lanes>,
}

impl<'a, const TDIM: usize> Hessian<'a, TDIM> {
    pub fn new(part: &'a Part, cores: &'a Cores) -> Self {
        let cells = &part.cells;
        let corners = cells.shape.corners();
        let batches = cells.len().div_ceil(LANES);
        let cell_vertices = DofMap::new(cores, cells.len(), corners, |cell, k| cells.vertices[cell * corners + k]);
        Self {
            part,
            cores,
            vertex_cells: Incidence::new(&cell_vertices, cells.len(), part.points.len()),
            cell_vertices,
            matrices: vec![LanesF32::default(); batches * packed(corners * TDIM, 0)],
            laplacians: vec![LanesF32::default(); batches * packed(corners, 0)],
            contributions: vec![Lanes::default(); batches * corners * TDIM],
        }
    }

    /// `y = H x`. Collective among neighbours.
    pub fn multiply(&mut self, x: &[f64], y: &mut [f64]) {
        let halo = self.part.vertices.start_scatter_forward(x, TDIM);
        let interior = self.part.interior_cells / LANES;
        self.multiply_batches(0..interior, x, &[]);
        self.multiply_batches(interior..self.part.cells.len().div_ceil(LANES), x, &halo.finish());
        self.sum_contributions(y);
    }

    fn multiply_batches(&mut self, batches: Range<usize>, owned: &[f64], ghosts: &[f64]) {
        let Self { cores, cell_vertices, matrices, contributions, .. } = self;
        let size = cell_vertices.nodes * TDIM;
        let entries = packed(size, 0);
        let each = batches.len().div_ceil(cores.pieces(batches.len() * entries * LANES)).max(1);
        let jobs = contributions[batches.start * size..batches.end * size].chunks_mut(each * size).enumerate();
        cores.run(jobs, |(job, results)| {
            let mut x = [[Lanes::default(); TDIM]; 8];
            vectorized!(cores.isa, simd => for (batch, y) in (batches.start + job * each..).zip(results.chunks_mut(size)) {
                cell_vertices.batch(batch).read(owned.as_chunks::<TDIM>().0, ghosts.as_chunks().0, &mut x, #[inline(always)] |rows, x| {
                    for k in 0..TDIM {
                        x[k] = Lanes(std::array::from_fn(#[inline(always)] |lane| rows[lane][k]));
                    }
                });
                let x = &x.as_flattened()[..size];
                let matrix = &matrices[batch * entries..][..entries];
                for i in 0..size {
                    let row = &matrix[packed(i, 0)..][..=i];
                    let own = x[i].load(simd);
                    let mut sum = splat(simd, 0.0);
                    for j in 0..i {
                        let entry = row[j].load(simd);
                        sum = entry.mul_add(x[j].load(simd), sum);
                        let mirrored = entry.mul_add(own, y[j].load(simd));
                        y[j].store(mirrored);
                    }
                    y[i].store(row[i].load(simd).mul_add(own, sum));
                }
            });
        });
    }

    /// Sums the contributions into the owned unknowns. Collective among neighbours.
    pub fn sum_contributions(&self, y: &mut [f64]) {
        let Self { cores, vertex_cells, contributions, .. } = self;
        let map: &IndexMap = &self.part.vertices;
        let corners = self.cell_vertices.nodes;
        let contributions = contributions.as_chunks::<TDIM>().0;
        let sum_at = |vertex: usize| {
            let mut sum = [0.0; TDIM];
            for &(cell, corner) in vertex_cells.places(vertex) {
                let terms = &contributions[cell as usize / LANES * corners + corner as usize];
                (0..TDIM).for_each(|k| sum[k] += terms[k][cell as usize % LANES]);
            }
            sum
        };
        let halo = map.start_scatter_reverse((map.owned()..map.owned_and_ghosts()).flat_map(sum_at).collect(), TDIM);
        cores.update([y.as_chunks_mut::<TDIM>().0], 2 * corners * TDIM, |range, [y]| {
            range.zip(y).for_each(|(vertex, y)| *y = sum_at(vertex));
        });
        map.finish_scatter_reverse(halo, y, TDIM);
    }

    /// The cells' Laplacians, summed and multiplied by `factor`. Collective.
    pub fn laplacian(&self, factor: f64) -> Matrix {
        let corners = self.cell_vertices.nodes;
        let laplacians = &self.laplacians;
        let off_diagonal = |cell: usize, a: usize, b: usize| {
            factor
                * f64::from(laplacians[cell / LANES * packed(corners, 0) + packed(a.max(b), a.min(b))].0[cell % LANES])
        };
        let entry = |cell, a, b| match a == b {
            true => -(0..corners).map(|other| off_diagonal(cell, a, other)).sum::<f64>(),
            false => off_diagonal(cell, a, b),
        };
        let rows = self.vertex_cells.sum(self.cores, &self.cell_vertices, entry);
        Matrix::assemble(self.cores, rows, &self.part.vertices, &self.part.vertices)
    }

    /// The number of cells that each owned vertex stands for. Collective among neighbours.
    pub fn cells_per_vertex(&self) -> Vec<f64> {
        let map = &self.part.vertices;
        let share = |vertex| self.vertex_cells.places(vertex).len() as f64 / self.cell_vertices.nodes as f64;
        let halo = map.start_scatter_reverse((map.owned()..map.owned_and_ghosts()).map(share).collect(), 1);
        let mut shares: Vec<f64> = (0..map.owned()).map(share).collect();
        map.finish_scatter_reverse(halo, &mut shares, 1);
        shares
    }
}
