//! The continuous quadratic functions on a mesh: their unknowns, and how cells reach them.

use partition::{IndexMap, mix};

use super::Element;
use super::dofmap::{DofMap, Incidence};
use super::element::Basis;
use super::numbering::DofNumbering;
use crate::Mesh;
use crate::compute::simd::LANES;
use crate::compute::{Cores, Indices};
use crate::linalg::{Csr, Matrix, Transfer, Vectors};
use crate::mesh::Point;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Degree {
    /// One unknown at each vertex.
    Linear,
    Quadratic,
}

pub(crate) struct Space {
    pub mesh: Mesh,
    pub element: Element,
    pub vectors: Vectors,
    /// An unknown belongs to the owner of its vertex, edge, face or cell.
    pub dofs: IndexMap,
    /// The unknown at each owned vertex.
    pub vertex_dofs: Vec<u32>,
    /// From the linear functions to the quadratic ones.
    pub embedding: Transfer,
    pub(super) cell_dofs: DofMap,
    pub(super) cell_vertices: DofMap,
    pub(super) vertex_cells: Incidence,
    /// Owned unknowns are numbered as cells first touch them: batch `b` brings
    /// `first_dofs[b]..first_dofs[b + 1]`.
    pub(super) first_dofs: Vec<usize>,
}

impl Space {
    /// Collective.
    pub fn new(mesh: &Mesh, element: Element, cores: &Cores) -> Self {
        let part = mesh.part();
        let cells = part.cells.len();
        let corners = element.shape.corners();
        let DofNumbering { dofs, cell_dofs, vertex_dofs, first_touch, first_dofs } =
            DofNumbering::new(part, &element, cores);
        let of_cells = &part.cells.vertices;
        let cell_vertices = DofMap::new(cores, cells, corners, |cell, corner| of_cells[cell * corners + corner]);

        let interpolation = Csr::build(cores, dofs.owned(), part.vertices.owned_and_ghosts(), |dof, row| {
            let (cell, node) = first_touch[dof];
            let weights =
                element.corner_weights[node as usize].iter().enumerate().filter(|&(_, &weight)| weight != 0.0);
            weights.for_each(|(corner, &weight)| row.add(cell_vertices.index(cell as usize, corner), weight));
        });
        Self {
            mesh: mesh.clone(),
            vectors: Vectors { comm: part.comm.clone(), cores: cores.clone() },
            embedding: Transfer::new(&Matrix::new(cores, interpolation, part.vertices.clone())).0,
            vertex_cells: Incidence::new(&cell_vertices, cells, part.vertices.owned_and_ghosts()),
            element,
            dofs,
            vertex_dofs,
            cell_dofs,
            cell_vertices,
            first_dofs,
        }
    }

    pub fn batches(&self) -> usize {
        self.first_dofs.len() - 1
    }

    /// Gives the unknown at each node of a batch's cells, on any thread.
    pub fn batch_unknowns<'a>(&'a self, degree: Degree) -> impl Fn(usize) -> Indices<'a> + Sync + Copy {
        let map = self.dofmap(degree);
        move |batch| map.batch(batch)
    }

    pub fn index_map(&self, degree: Degree) -> &IndexMap {
        match degree {
            Degree::Linear => &self.mesh.part().vertices,
            Degree::Quadratic => &self.dofs,
        }
    }

    pub(super) fn basis(&self, degree: Degree) -> &Basis {
        match degree {
            Degree::Linear => &self.element.cell.linear,
            Degree::Quadratic => &self.element.cell.quadratic,
        }
    }

    pub(super) fn dofmap(&self, degree: Degree) -> &DofMap {
        match degree {
            Degree::Linear => &self.cell_vertices,
            Degree::Quadratic => &self.cell_dofs,
        }
    }

    /// Where each owned unknown is, on the surface itself.
    pub fn node_points(&self) -> Vec<Point> {
        let cells = &self.mesh.part().cells;
        let vertices = &self.mesh.part().points;
        let mut points = vec![[0.0; 3]; self.dofs.owned()];
        let Self { first_dofs, cell_dofs, element, .. } = self;
        self.vectors.cores.update([&mut points], 16, |range, [points]| {
            // Owned unknowns first appear in order.
            let mut next = range.start;
            let first_batch = first_dofs.partition_point(|&first| first <= range.start) - 1;
            for cell in first_batch * LANES..cells.len() {
                let polytope = cells.polytope(cell, vertices);
                for (node, weights) in element.corner_weights.iter().enumerate() {
                    if next == range.end {
                        return;
                    } else if cell_dofs.index(cell, node) as usize == next {
                        points[next - range.start] = polytope.point(weights);
                        next += 1;
                    }
                }
            }
        });
        // A cell may have met a vertex across a periodic seam.
        self.vertex_dofs.iter().zip(vertices).for_each(|(&dof, &vertex)| points[dof as usize] = vertex);
        points
    }

    /// A name for each owned unknown that follows from the keys of the visible vertices around it, and so does not
    /// depend on the ranks.
    pub fn dof_keys(&self, vertex_keys: &[u64]) -> Vec<u64> {
        let mut keys = vec![0; self.dofs.owned_and_ghosts()];
        for (cell, vertices) in self.mesh.part().cells.vertices.chunks(self.element.shape.corners()).enumerate() {
            for (node, weights) in self.element.corner_weights.iter().enumerate() {
                let around = vertices.iter().zip(weights).filter(|(_, weight)| weight.abs() > 1e-9);
                keys[self.cell_dofs.index(cell, node) as usize] =
                    around.map(|(&vertex, _)| mix(&[vertex_keys[vertex as usize]])).fold(0, u64::wrapping_add);
            }
        }
        keys.truncate(self.dofs.owned());
        keys
    }

    /// The inverse of [`Space::by_cell`].
    pub fn join_cells(&self, values: &[f64]) -> Vec<f64> {
        let mut function = vec![0.0; self.dofs.owned_and_ghosts()];
        let map = &self.cell_dofs;
        values
            .iter()
            .enumerate()
            .for_each(|(i, &value)| function[map.index(i / map.nodes, i % map.nodes) as usize] = value);
        function.truncate(self.dofs.owned());
        function
    }

    /// A quadratic function's value at each node of each of this rank's cells. Collective among
    /// neighbours.
    pub fn by_cell(&self, function: &[f64]) -> Vec<f64> {
        let visible = self.dofs.append_ghosts(function.to_vec());
        let map = &self.cell_dofs;
        let cell = |cell| (0..map.nodes).map(move |node| map.index(cell, node) as usize);
        (0..self.mesh.part().cells.len()).flat_map(cell).map(|dof| visible[dof]).collect()
    }
}
