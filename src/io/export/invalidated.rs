//! Which of a file's other variables a move makes wrong, and what rebuilds them.

use crate::io::format::cf::{AngularAxis, plane_axis};
use crate::io::format::netcdf::Variable;
use crate::mesh::Kind;

/// Parts of the names of lengths, areas, directions and the weights that are made from them.
const GEOMETRIC: &str = "area length dist normal tangent angle weights dxdy gradient_ quality spacing circum cartesian jacobian \
    volume coriolis unitvectors coeffs_reconstruct defc_ deriv_two meshscaling";

/// Parts of names that look like those, and are physics.
const PHYSICAL: &str = "fraction index roughness leaf ice_ seaice icearea icevolume zenith";

const WHOLE_NAMES: &str = "dcedge dvedge xedge yedge zedge lonedge latedge fcell fedge fvertex elon elat elon_vertices elat_vertices \
    vlon_vertices vlat_vertices east north";

/// `on_mesh` says whether it has a dimension that runs over nodes, edges or cells.
pub(super) fn is_invalidated(variable: &Variable, on_mesh: bool, is_real: bool) -> bool {
    let name = variable.name();
    // The statistics of CESM's VRM_Editor. The counts and the total area still hold.
    if name.starts_with("GRID_") {
        return !name.starts_with("GRID_Num") && name != "GRID_Total_Area";
    }
    let name = name.to_lowercase();
    let has_part = |parts: &str| parts.split_whitespace().any(|part| name.contains(part));
    // In a longer name, as in `tau_x`, x is a component.
    let is_place = AngularAxis::of(variable).is_some()
        || (plane_axis(variable).is_some() && variable.keyword("standard_name").ends_with("coordinate"));
    let is_geometric = (has_part(GEOMETRIC) && !has_part(PHYSICAL))
        || WHOLE_NAMES.split_whitespace().any(|whole| whole == name)
        || variable.keyword("standard_name") == "cell_area";
    ["obtusetriangle", "nominalmindc"].contains(&name.as_str()) || (on_mesh && is_real && (is_place || is_geometric))
}

/// Global attributes that identify the grid as it was.
pub(super) fn is_stale_attribute(name: &str) -> bool {
    ["uuidOfHGrid", "uuidOfParHGrid", "number_of_grid_used", "ICON_grid_file_uri", "grid_file_uri", "file_id"]
        .contains(&name)
        || ["mean_cell_area", "mean_dual_cell_area", "mean_edge_length", "mean_dual_edge_length"].contains(&name)
}

pub(super) fn remedy(kind: Kind) -> &'static str {
    match kind {
        Kind::Mpas => "MpasMeshConverter.x rebuilds the mesh from this file, and the model's initialisation the rest",
        Kind::Exodus => "the GRID_ statistics are VRM_Editor's, and the model does not read them",
        Kind::Icon => "ICON needs them, and we know of no tool of its own that rebuilds them from moved vertices",
        _ => "rebuild them with the model's own preprocessor",
    }
}
