//! MPAS. The mesh that moves is the dual one: MPAS's cell centres are its nodes, and MPAS's vertices
//! are the circumcentres of its triangles.

use partition::Comm;

use super::connectivity::{Arrangement, Connectivity};
use super::{Quantity, Scheme, Site};
use crate::Result;
use crate::io::format::netcdf::Dataset;
use crate::mesh::Kind;
use crate::mesh::distributed::blocks::position;
use crate::setting::EXPORT;

pub(super) fn describe(file: &Dataset) -> Option<Result<Scheme>> {
    let triangles = file.find("cellsOnVertex")?;
    let is_set = |name: &str| file.text(name).map(|text| text.eq_ignore_ascii_case("yes"));
    let angular = file.find("xCell").is_none();
    let coordinates: &[&str] = if angular { &["lonCell", "latCell"] } else { &["xCell", "yCell", "zCell"] };
    let period = file.number("x_period").zip(file.number("y_period")).filter(|_| is_set("is_periodic") == Some(true));
    Some(Arrangement::of(&triangles, Some("nVertices")).map(|table| {
        let mut scheme = Scheme {
            kind: Kind::Mpas,
            cells: table.cells,
            tables: vec![table],
            start_index: Some(1),
            coordinates: coordinates.iter().map(|&name| name.to_owned()).collect(),
            angular,
            radians: true,
            period: period.map(|(x, y)| [x, y, 0.0]),
            derived: vec![
                ("areaTriangle".to_owned(), Site::Centre, Quantity::Area),
                ("meshDensity".to_owned(), Site::Node, Quantity::Density),
            ],
            ..Scheme::default()
        };
        for (suffix, site) in [("Cell", Site::Node), ("Vertex", Site::Circumcentre)] {
            scheme.derive(&["x", "y", "z"].map(|axis| format!("{axis}{suffix}")), site, false);
            scheme.derive(&["lon", "lat"].map(|angle| format!("{angle}{suffix}")), site, true);
        }
        scheme
    }))
}

/// Drops the triangles on the rim of a regional mesh, where one of MPAS's vertices lacks some of its cells. If there
/// were any among the `total`, says why the file cannot be written again. Collective.
pub(super) fn drop_rim(comm: &Comm, triangles: &mut Connectivity, total: u64) -> Option<String> {
    let is_whole = |row: &&[i64]| !row.contains(&0) || triangles.start_index == Some(0);
    triangles.entries = triangles.entries.chunks(triangles.width).filter(is_whole).flatten().copied().collect();
    let (first, kept) = position(comm, triangles.entries.len() / triangles.width);
    triangles.first_cell = first;
    (kept < total).then(|| {
        format!(
            "the vertices on the rim of a regional MPAS mesh lack some of their cells, so they cannot be placed; use {}",
            EXPORT.set_to("mpas")
        )
    })
}
