//! Whether a moved mesh is still a mesh.

use super::Part;
use crate::compute::Cores;
use crate::mesh::Point;
use crate::mesh::geometry::batch::FLAT;

/// The number of tangled cells when the visible vertices are at `points`, and the name of one.
/// Collective.
pub(crate) fn tangled_cells(part: &Part, cores: &Cores, points: &[Point]) -> (u64, Option<String>) {
    let cells = &part.cells;
    let sines = cells.scaled_jacobians(cores, points);
    let tangled: Vec<usize> = (0..cells.len()).filter(|&cell| sines[cell] <= FLAT).collect();
    let [count] = part.comm.sum([tangled.len() as u64]);
    let name = || part.comm.first_message(tangled.first().map(|&cell| cells.describe(cell, points).into_bytes()));
    (count, (count > 0).then(name).flatten().map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
}
