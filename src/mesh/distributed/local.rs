//! This rank's cells as callers see them, and the values that callers give for them.

use partition::IndexMap;

use crate::mesh::{Mesh, Part, Point};
use crate::{Error, Result};

impl Mesh {
    /// The number of corners that each cell has.
    pub fn corners(&self) -> usize {
        self.0.cells.shape.corners()
    }

    /// The grid's number for each of this rank's cells. Values for cells come in this order.
    pub fn cell_numbers(&self) -> &[u64] {
        &self.0.cells.numbers
    }

    /// The grid's node at each corner of each of this rank's cells: anticlockwise, or in VTK's order.
    pub fn corner_nodes(&self) -> Vec<u64> {
        self.0.cells.vertices.iter().map(|&vertex| self.0.vertex_nodes[vertex as usize]).collect()
    }

    /// Where those corners are before any move. A cell on a periodic seam stays in one piece.
    pub fn corner_coordinates(&self) -> Vec<[f64; 3]> {
        self.0.corner_coordinates(&self.0.points)
    }
}

impl Part {
    /// The user's coordinates of each corner when the visible vertices are at `points`.
    pub fn corner_coordinates(&self, points: &[Point]) -> Vec<Point> {
        let corners = |cell| self.cells.polytope(cell, points).points.into_iter().take(self.cells.shape.corners());
        (0..self.cells.len()).flat_map(corners).map(|point| self.cells.domain.to_user(point)).collect()
    }

    /// The `rows` of all ranks, and where this rank's start. For small things only. Collective.
    pub(crate) fn share_rows<const N: usize>(&self, rows: &[[Point; N]]) -> (Vec<[Point; N]>, u32) {
        let numbering = IndexMap::new(&self.comm, rows.len());
        let mut all = vec![[[0.0; 3]; N]; numbering.total() as usize];
        all[numbering.start() as usize..][..rows.len()].copy_from_slice(rows);
        let all = self.comm.sum_slice(all.as_flattened().as_flattened());
        (all.as_chunks().0.as_chunks().0.to_vec(), numbering.start() as u32)
    }

    /// Checks a caller's `values`, and returns which of the `allowed` numbers each cell has. The
    /// verdict is this rank's alone.
    pub fn check_positive(&self, values: &[f64], allowed: &[usize], what: &str) -> Result<usize> {
        let given = values.len();
        let cells = self.cells.len();
        let rank = self.comm.rank();
        let Some(&each) = allowed.iter().find(|&each| each * cells == given) else {
            let needed = allowed.iter().map(|each| (each * cells).to_string()).collect::<Vec<_>>().join(" or ");
            return Err(Error::input(format!(
                "the {what} has {given} values on rank {rank}, whose {cells} cells need {needed}"
            )));
        };
        match values.iter().position(|value| !(*value > 0.0 && value.is_finite())) {
            Some(i) => Err(Error::input(format!(
                "the {what} is {} in {}, but must be positive and finite",
                values[i],
                self.cells.describe(i / each, &self.points)
            ))),
            None => Ok(each),
        }
    }

    /// The mean at each visible vertex of the `values` around it, weighted by the areas that cells have
    /// at `points`. There is one value for `each` cell, or one for each corner. Collective among neighbours.
    pub fn average_at_vertices(&self, points: &[Point], values: &[f64], each: usize) -> Vec<f64> {
        let mut sums = vec![[0.0; 2]; self.vertices.owned_and_ghosts()];
        for (cell, vertices) in self.cells.vertices.chunks(self.cells.shape.corners()).enumerate() {
            let area = self.cells.polytope(cell, points).measure();
            for (corner, &vertex) in vertices.iter().enumerate() {
                let [sum, weight] = &mut sums[vertex as usize];
                (*sum, *weight) = (*sum + area * values[cell * each + corner % each], *weight + area);
            }
        }
        let halo = self.vertices.start_scatter_reverse(sums.split_off(self.vertices.owned()).into_flattened(), 2);
        self.vertices.finish_scatter_reverse(halo, sums.as_flattened_mut(), 2);
        self.vertices.append_ghosts(sums.into_iter().map(|[sum, weight]| sum / weight).collect())
    }
}
