//! Whether a moved mesh is still a mesh.

use super::Part;
use crate::compute::Cores;
use crate::mesh::Point;

/// The number of tangled cells when the visible vertices are at `points`, and the name of one.
/// Collective.
pub(crate) fn tangled_cells(part: &Part, cores: &Cores, points: &[Point]) -> (u64, Option<String>) {
    let cells = &part.cells;
    let search = |range: std::ops::Range<usize>| {
        range.filter(|&cell| cells.polytope(cell, points).is_tangled()).collect::<Vec<_>>()
    };
    let tangled = cores.map(cells.len(), 64, search).concat();
    let [count] = part.comm.sum([tangled.len() as u64]);
    let name = || part.comm.first_message(tangled.first().map(|&cell| cells.describe(cell, points).into_bytes()));
    (count, (count > 0).then(name).flatten().map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
}
