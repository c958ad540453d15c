//! UGRID 1.0, with what LFRic and our own output add to it.

use super::connectivity::Arrangement;
use super::{Quantity, Scheme, Site};
use crate::io::format::cf::{AngularAxis, is_elevation, plane_axis};
use crate::io::format::netcdf::{Dataset, Variable};
use crate::io::format::rotated_pole::{Rotation, is_rotated};
use crate::mesh::Kind;
use crate::{Error, Result};

/// The file's meshes of faces or of volumes.
pub(super) fn describe(file: &Dataset) -> Result<Vec<Scheme>> {
    let describe = |mesh: Variable| {
        let cell =
            ["volume", "face"].into_iter().find(|cell| mesh.text(&format!("{cell}_node_connectivity")).is_some())?;
        (mesh.keyword("cf_role") == "mesh_topology").then(|| describe_mesh(file, &mesh, cell))
    };
    file.variables().filter_map(describe).collect()
}

/// The names of its meshes that have neither.
pub(super) fn networks(file: &Dataset) -> Vec<String> {
    file.variables().filter(|mesh| mesh.keyword("cf_role") == "mesh_topology").map(|mesh| mesh.name()).collect()
}

/// `cell` is UGRID's word for one.
fn describe_mesh<'a>(file: &'a Dataset, mesh: &Variable, cell: &str) -> Result<Scheme> {
    let named = |attribute: &str| -> Result<Vec<Variable<'a>>> {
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
        || Error::input(format!("{}:{cell}_node_connectivity is empty; it should name the cells' nodes", mesh.name()));
    let connectivity = named(&format!("{cell}_node_connectivity"))?.pop().ok_or_else(empty)?;
    let table = Arrangement::of(&connectivity, mesh.text(&format!("{cell}_dimension")).as_deref())?;
    let solid = cell == "volume";
    let horizontal = |mut variables: Vec<Variable<'a>>| {
        if !solid && variables.len() > 2 {
            variables.retain(|variable| !is_elevation(variable));
        }
        variables
    };
    let candidates = horizontal(named("node_coordinates")?);
    let in_degrees =
        candidates.iter().any(|variable| ["deg", "rad"].iter().any(|unit| variable.keyword("units").starts_with(unit)));
    let angular = angles(&candidates).is_some() || in_degrees || mesh.keyword("coord_sys") == "ll";
    if solid && angular {
        return Err(Error::input(format!(
            "the volumes of \"{}\" lie on longitudes and latitudes; give x, y and z, or the mesh of one layer",
            mesh.name()
        )));
    }
    let owners: Vec<&Variable> = [mesh].into_iter().chain(&candidates).collect();
    let stated = Rotation::named_by(&owners, |name| file.find(name))?.filter(|_| angular);
    // Under a rotated mapping, angles are true ones only if they say so.
    let about_pole =
        |variable: &Variable| is_rotated(variable) || (stated.is_some() && AngularAxis::stated(variable).is_none());
    let split = |variables: Vec<Variable<'a>>| -> (Vec<_>, Vec<_>) {
        variables.into_iter().partition(|variable| angular && about_pole(variable))
    };
    let (rotated, others) = split(candidates.clone());
    let is_rotated = !rotated.is_empty() && angles(&others).is_none();
    let rotation = match rotated.first() {
        Some(angle) if stated.is_none() && is_rotated => Some(Rotation::only_one_in(file, angle)?),
        Some(angle) => stated.or_else(|| Rotation::only_one_in(file, angle).ok()),
        None => stated,
    };
    let mut scheme = Scheme {
        kind: Kind::Ugrid,
        // These attributes mark LFRic's meshes.
        has_straight_seams: mesh.text("constructor_inputs").or(mesh.text("periodic_x")).is_some(),
        name: mesh.name(),
        cells: table.cells,
        tables: vec![table],
        solid,
        coordinates: in_order(if is_rotated { &rotated } else { &others }, angular),
        angular,
        is_rotated,
        rotation,
        edges: mesh.text("edge_node_connectivity").filter(|name| file.find(name).is_some()),
        ..Scheme::default()
    };
    for (place, site) in [("node", Site::Node), (cell, Site::Centre), ("edge", Site::Edge)] {
        let (rotated, others) = split(horizontal(named(&format!("{place}_coordinates")).unwrap_or_default()));
        for (variables, is_rotated) in [(others, false), (rotated, true)] {
            let names = in_order(&variables, angular);
            let bounds: Option<Vec<String>> = names.iter().map(|name| file.find(name)?.text("bounds")).collect();
            let bounds = bounds.filter(|_| site == Site::Centre).unwrap_or_default();
            for (names, site) in [(names, site), (bounds, Site::Corner)] {
                if is_rotated && rotation.is_some() {
                    scheme
                        .derived
                        .extend(names.into_iter().zip(0..).map(|(name, k)| (name, site, Quantity::Rotated(k))));
                } else if !is_rotated && (!scheme.is_rotated || angles(&variables).is_some()) {
                    scheme.derive(&names, site, angular);
                }
            }
        }
    }

    let repeats = ["periodic_x", "periodic_y"].map(|name| mesh.keyword(name).starts_with('t'));
    if matches!(file.text("domain").as_deref(), Some("periodic_plane" | "periodic_volume")) {
        [scheme.origin, scheme.period] = ["origin", "period"].map(|name| match file.numbers(name)[..] {
            [x, y] => Some([x, y, 0.0]),
            ref numbers => numbers.try_into().ok(),
        });
        scheme.originals = file.find("original_node").map(|variable| variable.name());
    } else if repeats.contains(&true) && !angular {
        let extents = mesh.text("domain_extents").and_then(|name| file.find(&name));
        if let Some(corners) = extents.and_then(|extents| extents.read::<f64>(&[0..4, 0..2]).ok()) {
            let extreme = |pick: fn(f64, f64) -> f64| {
                [0, 1].map(|k| corners[k..].iter().step_by(2).copied().fold(corners[k], pick))
            };
            let low = extreme(f64::min);
            let high = extreme(f64::max);
            let [x, y] = [0, 1].map(|k| if repeats[k] { high[k] - low[k] } else { 0.0 });
            (scheme.origin, scheme.period) = (Some([low[0], low[1], 0.0]), Some([x, y, 0.0]));
        }
    }
    Ok(scheme)
}

fn angles(variables: &[Variable]) -> Option<Vec<String>> {
    let find = |angle| variables.iter().find(|variable| AngularAxis::of(variable) == Some(angle)).map(Variable::name);
    Some(vec![find(AngularAxis::Longitude)?, find(AngularAxis::Latitude)?])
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
