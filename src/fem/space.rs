//! The continuous quadratic functions on a mesh: their unknowns, and how cells reach them.

use partition::IndexMap;

use super::dofmap::{DofMap, Incidence};
use super::element::Basis;
use super::{Batch, Element};
use crate::Mesh;
use crate::compute::simd::{LANES, Lanes};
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
        const UNSEEN: u64 = u64::MAX;
        let part = mesh.part();
        let cells = part.cells.len();
        let corners = element.shape.corners();
        let nodes = element.nodes();
        let edges = element.shape.edges().len();
        let faces = if part.faces.is_some() { element.facets.len() } else { 0 };
        // 0 for vertices, 1 for edges, 2 for faces, 3 for cells; and which one.
        let of_vertices = &part.cells.vertices;
        let of_edges = &part.edges.of_cells;
        let of_faces = part.faces.as_ref().map_or(&[][..], |faces| &faces.of_cells);
        let entity = |cell: usize, node: usize| match node.checked_sub(corners) {
            None => (0, of_vertices[cell * corners + node] as usize),
            Some(edge) if edge < edges => (1, of_edges[cell * edges + edge] as usize),
            Some(later) if later < edges + faces => (2, of_faces[cell * faces + later - edges] as usize),
            Some(_) => (3, cell),
        };
        let owned_faces = part.faces.as_ref().map_or(0, |faces| faces.index_map.owned());
        let centres = cells * (nodes - corners - edges - faces);
        let counts = [part.vertices.owned(), part.edges.index_map.owned(), owned_faces, centres];
        let numbering = IndexMap::new(&part.comm, counts.iter().sum());
        let mut numbers = counts.map(|count| vec![UNSEEN; count]);
        let mut first_touch = Vec::with_capacity(numbering.owned());
        let mut first_dofs = vec![0];
        for cell in 0..cells {
            for node in 0..nodes {
                let (kind, index) = entity(cell, node);
                if let Some(number @ &mut UNSEEN) = numbers[kind].get_mut(index) {
                    *number = numbering.start() + first_touch.len() as u64;
                    first_touch.push((cell as u32, node as u32));
                }
            }
            if (cell + 1) % LANES == 0 || cell + 1 == cells {
                first_dofs.push(first_touch.len());
            }
        }
        let [at_vertices, at_edges, at_faces, at_cells] = numbers;
        let numbers = [
            part.vertices.append_ghosts(at_vertices),
            part.edges.index_map.append_ghosts(at_edges),
            part.faces.as_ref().map_or(Vec::new(), |faces| faces.index_map.append_ghosts(at_faces)),
            at_cells,
        ];
        let dofs = numbering.with_ghosts(numbers.iter().zip(counts).flat_map(|(all, owned)| &all[owned..]).copied());
        let locals = dofs.numbering();
        let cell_dofs = DofMap::new(cores, cells, nodes, |cell, node| {
            let (kind, index) = entity(cell, node);
            locals.local(numbers[kind][index])
        });
        let cell_vertices = DofMap::new(cores, cells, corners, |cell, corner| entity(cell, corner).1 as u32);

        let interpolation = Csr::build(cores, dofs.owned(), part.vertices.owned_and_ghosts(), |dof, row| {
            let (cell, node) = first_touch[dof];
            let weights =
                element.corner_weights[node as usize].iter().enumerate().filter(|&(_, &weight)| weight != 0.0);
            weights.for_each(|(corner, &weight)| row.add(cell_vertices.index(cell as usize, corner), weight));
        });
        Self {
            mesh: mesh.clone(),
            vectors: Vectors { comm: part.comm.clone(), cores: cores.clone() },
            vertex_dofs: numbers[0][..counts[0]].iter().map(|&number| dofs.local(number)).collect(),
            embedding: Transfer::new(&Matrix::new(cores, interpolation, part.vertices.clone())).0,
            vertex_cells: Incidence::new(&cell_vertices, cells, part.vertices.owned_and_ghosts()),
            element,
            dofs,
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
        points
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
