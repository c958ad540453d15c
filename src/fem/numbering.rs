//! Numbers the unknowns of the quadratic space in the order in which cells first touch them.

use partition::IndexMap;

use super::Element;
use super::dofmap::DofMap;
use crate::compute::Cores;
use crate::compute::simd::LANES;
use crate::mesh::Part;

/// What a node of an element belongs to. An element lists its nodes in this order.
#[derive(Clone, Copy)]
enum Entity {
    Vertex,
    Edge,
    Face,
    Cell,
}

pub(super) struct DofNumbering {
    pub dofs: IndexMap,
    pub cell_dofs: DofMap,
    /// The unknown at each owned vertex.
    pub vertex_dofs: Vec<u32>,
    /// The cell and the node at which each owned unknown first appears.
    pub first_touch: Vec<(u32, u32)>,
    /// The first owned unknown that each batch brings, then their number.
    pub first_dofs: Vec<usize>,
}

impl DofNumbering {
    /// Collective.
    pub fn new(part: &Part, element: &Element, cores: &Cores) -> Self {
        const UNSEEN: u64 = u64::MAX;
        let cells = part.cells.len();
        let nodes = element.nodes();
        let entities = NodeEntities::new(part, element);
        let owned_faces = part.faces.as_ref().map_or(0, |faces| faces.index_map.owned());
        let centres = cells * (nodes - entities.corners - entities.edges - entities.faces);
        let counts = [part.vertices.owned(), part.edges.index_map.owned(), owned_faces, centres];
        let owned = IndexMap::new(&part.comm, counts.iter().sum());

        let mut numbers = counts.map(|count| vec![UNSEEN; count]);
        let mut first_touch = Vec::with_capacity(owned.owned());
        let mut first_dofs = vec![0];
        for cell in 0..cells {
            for node in 0..nodes {
                let (entity, index) = entities.at(cell, node);
                if let Some(number @ &mut UNSEEN) = numbers[entity as usize].get_mut(index) {
                    *number = owned.start() + first_touch.len() as u64;
                    first_touch.push((cell as u32, node as u32));
                }
            }
            if (cell + 1) % LANES == 0 || cell + 1 == cells {
                first_dofs.push(first_touch.len());
            }
        }

        let [at_vertices, at_edges, at_faces, at_cells] = numbers;
        let vertex_dofs = at_vertices.iter().map(|&number| owned.local(number)).collect();
        let numbers = [
            part.vertices.append_ghosts(at_vertices),
            part.edges.index_map.append_ghosts(at_edges),
            part.faces.as_ref().map_or(Vec::new(), |faces| faces.index_map.append_ghosts(at_faces)),
            at_cells,
        ];
        let dofs = owned.with_ghosts(numbers.iter().zip(counts).flat_map(|(all, owned)| &all[owned..]).copied());
        let locals = dofs.numbering();
        let cell_dofs = DofMap::new(cores, cells, nodes, |cell, node| {
            let (entity, index) = entities.at(cell, node);
            locals.local(numbers[entity as usize][index])
        });
        Self { dofs, cell_dofs, vertex_dofs, first_touch, first_dofs }
    }
}

/// How many of each entity a cell has, and their local indices, cell by cell.
struct NodeEntities<'a> {
    corners: usize,
    edges: usize,
    faces: usize,
    cell_vertices: &'a [u32],
    cell_edges: &'a [u32],
    cell_faces: &'a [u32],
}

impl<'a> NodeEntities<'a> {
    fn new(part: &'a Part, element: &Element) -> Self {
        Self {
            corners: element.shape.corners(),
            edges: element.shape.edges().len(),
            faces: if part.faces.is_some() { element.facets.len() } else { 0 },
            cell_vertices: &part.cells.vertices,
            cell_edges: &part.edges.of_cells,
            cell_faces: part.faces.as_ref().map_or(&[], |faces| &faces.of_cells),
        }
    }

    #[inline]
    fn at(&self, cell: usize, node: usize) -> (Entity, usize) {
        let Self { corners, edges, faces, .. } = *self;
        match node.checked_sub(corners) {
            None => (Entity::Vertex, self.cell_vertices[cell * corners + node] as usize),
            Some(edge) if edge < edges => (Entity::Edge, self.cell_edges[cell * edges + edge] as usize),
            Some(later) if later < edges + faces => {
                (Entity::Face, self.cell_faces[cell * faces + later - edges] as usize)
            }
            Some(_) => (Entity::Cell, cell),
        }
    }
}
