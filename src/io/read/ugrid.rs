//! UGRID 1.0, with what LFRic and our own output add to it.

use super::connectivity::Arrangement;
use super::{Scheme, Site};
use crate::io::coordinates::{Angle, plane_axis};
use crate::io::dataset::{Dataset, Variable};
use crate::mesh::Kind;
use crate::{Error, Result};

/// The file's meshes of faces.
pub(super) fn describe(file: &Dataset) -> Result<Vec<Scheme>> {
    let has_faces =
        |mesh: &Variable| mesh.keyword("cf_role") == "mesh_topology" && mesh.text("face_node_connectivity").is_some();
    file.variables().filter(has_faces).map(|mesh| describe_mesh(file, &mesh)).collect()
}

fn describe_mesh(file: &Dataset, mesh: &Variable) -> Result<Scheme> {
    let named = |attribute: &str| -> Result<Vec<Variable>> {
        let absent = |name| {
            Error::input(format!(
                "{}:{attribute} names \"{name}\", but there is no such variable; mend the attribute",
                mesh.name()
            ))
        };
        mesh.text(attribute)
            .unwrap_or_default()
            .split_whitespace()
            .map(|name| file.find(name).ok_or_else(|| absent(name)))
            .collect()
    };
    let empty =
        || Error::input(format!("{}:face_node_connectivity is empty; it should name the cells' nodes", mesh.name()));
    let connectivity = named("face_node_connectivity")?.pop().ok_or_else(empty)?;
    let table = Arrangement::of(&connectivity, mesh.text("face_dimension").as_deref())?;
    let candidates = named("node_coordinates")?;
    let in_degrees =
        candidates.iter().any(|variable| ["deg", "rad"].iter().any(|unit| variable.keyword("units").starts_with(unit)));
    let angular = angles(&candidates).is_some() || in_degrees || mesh.keyword("coord_sys") == "ll";
    let mut scheme = Scheme {
        kind: if mesh.text("constructor_inputs").or(mesh.text("periodic_x")).is_some() {
            Kind::Lfric
        } else {
            Kind::Ugrid
        },
        name: mesh.name(),
        cells: table.cells,
        tables: vec![table],
        coordinates: in_order(&candidates, angular),
        angular,
        edges: mesh.text("edge_node_connectivity").filter(|name| file.find(name).is_some()),
        ..Scheme::default()
    };
    for (attribute, site) in
        [("node_coordinates", Site::Node), ("face_coordinates", Site::Centre), ("edge_coordinates", Site::Edge)]
    {
        let variables = named(attribute).unwrap_or_default();
        let names = in_order(&variables, angular);
        scheme.derive(&names, site, angular);
        let bounds: Option<Vec<String>> = names.iter().map(|name| file.find(name)?.text("bounds")).collect();
        if site == Site::Centre {
            scheme.derive(&bounds.unwrap_or_default(), Site::Corner, angular);
        }
    }

    if file.text("domain").as_deref() == Some("periodic_plane") {
        [scheme.origin, scheme.period] = ["origin", "period"].map(|name| file.numbers(name).try_into().ok());
        scheme.originals = file.find("original_node").map(|variable| variable.name());
    } else if ["periodic_x", "periodic_y"].iter().any(|name| mesh.keyword(name).starts_with('t')) && !angular {
        let extents = mesh.text("domain_extents").and_then(|name| file.find(&name));
        if let Some(corners) = extents.and_then(|extents| extents.read::<f64>(&[0..4, 0..2]).ok()) {
            let extreme = |pick: fn(f64, f64) -> f64| {
                [0, 1].map(|k| corners[k..].iter().step_by(2).copied().fold(corners[k], pick))
            };
            let (low, high) = (extreme(f64::min), extreme(f64::max));
            (scheme.origin, scheme.period) = (Some(low), Some([high[0] - low[0], high[1] - low[1]]));
        }
    }
    Ok(scheme)
}

fn angles(variables: &[Variable]) -> Option<Vec<String>> {
    let find = |angle| variables.iter().find(|variable| Angle::of(variable) == Some(angle)).map(Variable::name);
    Some(vec![find(Angle::Longitude)?, find(Angle::Latitude)?])
}

/// Longitude and latitude, or x, y and perhaps z. Those that do not say what they are keep their order.
fn in_order(variables: &[Variable], angular: bool) -> Vec<String> {
    angles(variables).filter(|_| angular).unwrap_or_else(|| {
        let mut variables = variables.to_vec();
        if variables.iter().all(|variable| plane_axis(variable).is_some()) {
            variables.sort_by_key(plane_axis);
        }
        variables.iter().take(if angular { 2 } else { 3 }).map(Variable::name).collect()
    })
}
