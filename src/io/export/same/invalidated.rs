//! Which of a file's other variables a move makes wrong, and what rebuilds them.

use crate::io::format::cf::{
    AngularAxis, is_among, is_dimensionless, is_elevation, metres_per_unit, plane_axis, position_axis, stated_unit,
    words,
};
use crate::io::format::netcdf::{Dataset, Variable};
use crate::mesh::Kind;

/// Words for lengths, areas, directions and the weights that are made from them.
const GEOMETRIC: &str = "area areas length lengths dist distance normal normals tangent angle angles weights dxdy quality spacing \
    circumcenter circumcentre cartesian jacobian volume coriolis";

/// Words that tie those to the mesh.
const ENTITIES: &str = "cell cells edge edges edgequad face faces elem element nod node nodes vertex vertices vert triangle kite \
    dual primal grid mesh parameter";

/// Words that make physics of them, as in `normalVelocity`.
const PHYSICAL: &str = "fraction index roughness leaf ice seaice snow zenith velocity flux wind stress wave mixing";

/// What MPAS, ICON and FESOM call others: whole names, and beginnings of names.
const WHOLE_NAMES: &str = "dcedge dvedge xedge yedge zedge lonedge latedge fcell fedge fvertex elon elat elon_vertices elat_vertices \
    vlon_vertices vlat_vertices east north localverticalunitvectors coeffs_reconstruct deriv_two";
const BEGINNINGS: &str = "defc_ meshscaling gradient_sca_ gradient_vec_";

/// Whether the words of a `name` say that it is a measure of the mesh.
pub(super) fn names_geometry(name: &str) -> bool {
    let lower = name.to_lowercase();
    let words = words(name);
    let has = |list: &str| words.iter().any(|word| is_among(word, list));
    let is_plain = words.iter().all(|word| is_among(word, GEOMETRIC));
    (has(GEOMETRIC) && (has(ENTITIES) || is_plain) && !has(PHYSICAL))
        || is_among(&lower, WHOLE_NAMES)
        || BEGINNINGS.split_whitespace().any(|beginning| lower.starts_with(beginning))
}

/// Whether an attribute of this `name` lists variables that hold places or measures.
pub(super) fn lists_geometry(name: &str) -> bool {
    ["bounds", "cell_measures"].contains(&name) || name.ends_with("_coordinates")
}

/// The variables that the file's own attributes mark as places or measures.
pub(super) fn marked_as_geometry(file: &Dataset) -> Vec<String> {
    let listed = |variable: Variable| {
        let lists =
            variable.0.attributes().map(|attribute| attribute.name().to_owned()).filter(|name| lists_geometry(name));
        lists.flat_map(|list| variable.names(&list)).collect::<Vec<String>>()
    };
    file.variables().flat_map(listed).collect()
}

/// Powers of a length, angles, and the rate of the Coriolis parameter.
fn may_be_geometry(variable: &Variable) -> bool {
    let units = variable.keyword("units");
    let length = units.trim_end_matches(|c: char| !c.is_alphabetic());
    is_dimensionless(variable)
        || stated_unit(variable).is_some()
        || metres_per_unit(variable).is_some()
        || is_among(length, "m km meter meters metre metres sr square")
        || is_among(&units, "s-1 s^-1 s^{-1} 1/s 1/m")
        || units.starts_with("square")
}

/// `on_mesh` says whether it holds real numbers along a dimension of nodes, edges or cells.
pub(super) fn is_invalidated(variable: &Variable, on_mesh: bool, marked: &[String]) -> bool {
    let name = variable.name();
    // The statistics of CESM's VRM_Editor. The counts and the total area still hold.
    if name.starts_with("GRID_") {
        return !name.starts_with("GRID_Num") && name != "GRID_Total_Area";
    } else if !on_mesh {
        return is_among(&name.to_lowercase(), "obtusetriangle nominalmindc");
    }
    let standard_name = variable.keyword("standard_name");
    // A surface's height is data, wherever it is listed.
    let is_height = plane_axis(variable) == Some(2) || is_elevation(variable);
    let is_place = AngularAxis::of(variable).is_some() || (position_axis(variable).is_some() && !is_height);
    let description = if standard_name.is_empty() { &name } else { &standard_name };
    is_place || (marked.contains(&name) && !is_height) || (may_be_geometry(variable) && names_geometry(description))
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
