//! Finds how the cells of all ranks join: which vertices, edges and faces they share, and where the
//! boundary is.

use partition::{Comm, Sharing};

use crate::error::agree;
use crate::mesh::topology::{BETWEEN_TWO_CELLS, Found, find_entities, has_one_cell};
use crate::mesh::{Cells, Point};
use crate::setting::PERIOD;
use crate::{Error, Result};

/// Rims are small, so only one rank in this many need match their keys, which spares the others messages.
const RANKS_PER_MEETING: u64 = 4;

/// The edges or the faces of this rank's cells, before they are numbered.
pub(crate) struct Shared {
    pub of_cells: Vec<u32>,
    pub sharing: Sharing,
}

pub(crate) struct Connections {
    pub vertices: Sharing,
    pub facets: Shared,
    /// Those of solids. A surface's edges are its facets.
    pub edges: Option<Shared>,
    /// For each facet of each cell.
    pub on_boundary: Vec<bool>,
    /// The facets that lead to another rank's cells.
    pub cut: usize,
}

/// Only what lies on the rim of this rank's piece can be shared. Checks that no cells overlap at a facet.
/// Collective.
pub(crate) fn connect(
    comm: &Comm,
    cells: &Cells,
    total_nodes: u64,
    nodes: &[u64],
    points: &[Point],
) -> Result<Connections> {
    let shape = cells.shape;
    let sides = cells.shape.facets().len();
    let mut facets = find_entities(cells, nodes, shape.facets());
    let is_open = |side: &usize| facets.uses[facets.of_cells[*side] as usize] != BETWEEN_TWO_CELLS;
    let rim: Vec<usize> = (0..facets.of_cells.len()).filter(is_open).collect();
    let distinct = |entities: &mut dyn Iterator<Item = u32>| {
        let mut entities: Vec<u32> = entities.collect();
        entities.sort_unstable();
        entities.dedup();
        entities
    };
    let share = |found: &Found, rim| {
        Sharing::discover(comm, RANKS_PER_MEETING * total_nodes, found.keys.len(), rim, |k| found.keys[k as usize])
    };

    let rim_vertices = distinct(&mut rim.iter().flat_map(|&side| cells.facet_vertices(side)));
    let vertices = Sharing::discover(comm, RANKS_PER_MEETING * total_nodes, nodes.len(), rim_vertices, |vertex| {
        [nodes[vertex as usize]]
    });
    let edges = shape.is_solid().then(|| {
        let edges = find_entities(cells, nodes, shape.edges());
        let around = |&side: &usize| shape.facet_edges(side % sides).map(move |k| (side / sides, k));
        let rim =
            distinct(&mut rim.iter().flat_map(around).map(|(cell, k)| edges.of_cells[cell * shape.edges().len() + k]));
        Shared { sharing: share(&edges, rim), of_cells: edges.of_cells }
    });
    let sharing = share(&facets, distinct(&mut rim.iter().map(|&side| facets.of_cells[side])));

    sharing.sum(&mut facets.uses);
    let uses = |side: usize| facets.uses[facets.of_cells[side] as usize];
    let overlap = rim.iter().find(|&&side| uses(side) != BETWEEN_TWO_CELLS && !has_one_cell(uses(side)));
    let complaint = overlap.map(|side| {
        let is_plane = cells.domain.axes() == 2 && !cells.domain.is_periodic();
        Error::input(format!(
            "{} overlaps a neighbour, or shares {} with several; remove repeated or folded cells{}",
            cells.describe(side / sides, points),
            if shape.is_solid() { "a face" } else { "an edge" },
            if is_plane {
                format!(" or, if the mesh is periodic, give {}", PERIOD.set_to("X,Y"))
            } else {
                String::new()
            }
        ))
    });
    agree(comm, complaint.map_or(Ok(()), Err))?;
    let on_boundary = (0..facets.of_cells.len()).map(|side| has_one_cell(uses(side))).collect();
    let cut = rim.iter().filter(|&&side| uses(side) == BETWEEN_TWO_CELLS).count();
    Ok(Connections { vertices, facets: Shared { of_cells: facets.of_cells, sharing }, edges, on_boundary, cut })
}
