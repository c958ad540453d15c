//! Writes the input's file again, moved: what follows from the nodes is recomputed, what would be wrong
//! is left out, and all else is copied.

use std::collections::HashMap;
use std::path::Path;

use ::netcdf::types::NcVariableType as Type;
use ::netcdf::{Attribute, Dimension, Group, Options};
use partition::{Blocks, Comm};

use super::geometry::DerivedGeometry;
use super::models::eastwards;
use super::motion::Motion;
use super::netcdf::{AttributeList, Content, DOUBLE, Plan, PlannedVariable};
use super::{invalidated, same_gmsh};
use crate::error::agree;
use crate::io::file::stream::Stream;
use crate::io::file::text;
use crate::io::format::cf::stated_unit;
use crate::io::format::netcdf::{Dataset, Variable};
use crate::io::read::{Arrangement, Quantity, Raw, Scheme, Site, read_text, schemes};
use crate::mesh::distributed::blocks::rows;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::mesh::{Kind, Part, Point, Source};
use crate::{Angles, Error, ErrorKind, Result};

/// Collective.
pub(super) fn write(part: &Part, ordered: &NaturalOrder, points: &[Point], path: &Path) -> Result<Vec<String>> {
    let source = part.source.as_ref().expect("`Format::check` saw one");
    let motion = Motion::new(part, ordered, points);
    let mut notices = match source.kind {
        Kind::Gmsh => {
            same_gmsh::write(&source.path, read_text(&part.comm, &source.path, Kind::Gmsh, None)?.0, &motion, path)
        }
        _ => netcdf(&part.comm, source, &motion, path),
    }?;
    if source.has_regions {
        notices.push(
            "its cells keep their groups or blocks, so the borders between those have moved with the mesh".to_owned(),
        );
    }
    Ok(notices)
}

fn netcdf(comm: &Comm, source: &Source, motion: &Motion, path: &Path) -> Result<Vec<String>> {
    let file = agree(comm, Dataset::open(&source.path))?;
    let mut stream = Stream::new(comm);
    let mut fresh = HashMap::new();
    let mut notices = Vec::new();
    let mut mesh_dimensions = vec!["nEdges".to_owned(), "edge".to_owned()];
    for scheme in agree(comm, schemes(&file))? {
        let mut raw = scheme.read(comm, &file, source.hints)?;
        if scheme.name == source.mesh {
            motion.carry_own(&mut raw)
        } else {
            motion.carry_other(&mut raw.grid.coordinates)
        }?;
        if scheme.name != source.mesh
            && let Some(worst) = raw.grid.quality().tangled.worst
        {
            let message = format!(
                "the move tangles cell {} of the mesh \"{}\" in the same file; refine less, or more gradually",
                worst.cell, scheme.name
            );
            return Err(Error::new(ErrorKind::NoValidMesh, message));
        }
        let (nodes, cells) = agree(comm, scheme.dimensions(&file))?;
        let edges = agree(comm, edge_table(&file, &scheme))?;
        mesh_dimensions.extend(nodes.into_iter().chain(cells).chain(edges.iter().map(|edges| edges.dimension.clone())));
        recompute(&file, &scheme, &raw, edges, &mut stream, &mut fresh)?;
    }

    let mut plan = agree(comm, copy_plan(&file, &source.path))?;
    let mut dropped = Vec::new();
    let mut unmoved = Vec::new();
    plan.attributes.retain(|(name, _)| !invalidated::is_stale_attribute(name));
    plan.entries.retain_mut(|entry| {
        if let Some(content) = fresh.remove(&entry.name) {
            entry.attributes.retain(|(name, _)| {
                !["actual_range", "valid_range", "valid_min", "valid_max", "scale_factor", "add_offset"]
                    .contains(&name.as_str())
            });
            if !matches!(entry.kind, Type::Float(_)) {
                entry.attributes.retain(|(name, _)| name != "_FillValue" && name != "missing_value");
                entry.kind = DOUBLE;
            }
            entry.content = content;
            return true;
        }
        let on_mesh = entry.dimensions.iter().any(|name| mesh_dimensions.contains(name));
        let is_real = matches!(entry.kind, Type::Float(_));
        let is_plain = is_real || matches!(entry.kind, Type::Int(_) | Type::Char | Type::String);
        let is_kept = is_plain
            && file.find(&entry.name).is_some_and(|variable| !invalidated::is_invalidated(&variable, on_mesh, is_real));
        if !is_kept {
            dropped.push(entry.name.clone());
        } else if on_mesh && is_real && !entry.name.starts_with("attrib") {
            unmoved.push(entry.name.clone());
        }
        is_kept
    });
    for entry in &mut plan.entries {
        entry
            .attributes
            .retain(|(name, value)| !(name == "bounds" && dropped.iter().any(|gone| *value == gone.as_str().into())));
    }
    if !dropped.is_empty() {
        notices.push(format!(
            "left out, as they can be neither kept nor recomputed: {}; {}",
            dropped.join(", "),
            invalidated::remedy(source.kind)
        ));
    }
    if !unmoved.is_empty() {
        notices.push(format!("copied as they were, so remap any that belong to a place: {}", unmoved.join(", ")));
    }
    stream.serve(|| plan.write(path, &stream, Some(&file))).map(|()| notices)
}

fn edge_table(file: &Dataset, scheme: &Scheme) -> Result<Option<Arrangement>> {
    let Some(name) = scheme.edges.clone() else { return Ok(None) };
    Ok(match &file.require(&name)?.dimensions()[..] {
        [(dimension, edges), (_, 2)] => Some((dimension.clone(), *edges, false)),
        [(_, 2), (dimension, edges)] => Some((dimension.clone(), *edges, true)),
        _ => None,
    }
    .map(|(dimension, edges, transposed)| Arrangement {
        name,
        dimension,
        cells: edges as u64,
        width: 2,
        transposed,
    }))
}

/// This rank's share of the edges' ends, or nothing if any is not a node. Collective.
fn read_edges(file: &Dataset, table: &Arrangement, raw: &Raw) -> Option<Vec<u64>> {
    let comm = &raw.grid.comm;
    let variable = file.find(&table.name)?;
    let entries = table.read(rows(&Blocks::new(comm, table.cells)), |ranges| variable.read::<i64>(ranges)).ok();
    let node =
        |entry: i64| u64::try_from(entry.saturating_sub(raw.base)).ok().filter(|&node| node < raw.grid.nodes.total());
    let ends: Option<Vec<u64>> = entries.and_then(|entries| entries.into_iter().map(node).collect());
    let [failed] = comm.max([u8::from(ends.is_none())]);
    ends.filter(|_| failed == 0)
}

/// Lays out the new values of the variables that follow from one mesh's nodes. Collective.
fn recompute(
    file: &Dataset,
    scheme: &Scheme,
    raw: &Raw,
    edges: Option<Arrangement>,
    stream: &mut Stream,
    fresh: &mut HashMap<String, Content>,
) -> Result<()> {
    let mut geometry = DerivedGeometry::new(&raw.grid);
    if scheme.tables.is_empty() {
        geometry.slots = &raw.slots;
    }
    if scheme.derived.iter().any(|derived| derived.1 == Site::Edge) {
        // No mesh has more edges than this, whatever a header claims.
        let edges = edges.filter(|table| table.cells <= 12 * scheme.cells);
        geometry.edges = edges.and_then(|table| read_edges(file, &table, raw)).unwrap_or_default();
    }
    for (name, site, quantity) in &scheme.derived {
        let Some(variable) = file.find(name) else { continue };
        let mut values = geometry.values(*site, *quantity);
        let in_degrees = stated_unit(&variable).map(|unit| unit == Angles::Degrees);
        if *quantity == Quantity::Longitude && !has_negative(&raw.grid.comm, &variable)? {
            values.iter_mut().for_each(|lon| *lon = eastwards(*lon));
        }
        let factor = match quantity {
            Quantity::Longitude | Quantity::Latitude if !in_degrees.unwrap_or(raw.degrees == 1.0) => {
                1.0_f64.to_radians()
            }
            Quantity::SolidAngle if in_degrees == Some(true) => 1.0_f64.to_degrees().powi(2),
            _ => 1.0,
        };
        let shape: Vec<usize> = variable.dimensions().into_iter().map(|dimension| dimension.1).collect();
        let (width, transposed) = match (*site, *quantity, Arrangement::of(&variable, None)) {
            (_, Quantity::Axes, _) => (3, true),
            (Site::Corner, _, Ok(corners)) => (corners.width, corners.transposed),
            _ => (1, false),
        };
        let column = stream.add(width, values.into_iter().map(|value| factor * value));
        // One of another shape is not what its name suggests.
        if shape.len() == width.min(2)
            && shape[usize::from(transposed)] == column.rows
            && shape[0] <= if transposed { width } else { column.rows }
        {
            fresh.insert(name.clone(), if transposed { Content::Transposed(column) } else { Content::Rows(column) });
        }
    }
    Ok(())
}

/// Collective.
fn has_negative(comm: &Comm, variable: &Variable) -> Result<bool> {
    let mut ranges: Vec<_> = variable.dimensions().into_iter().map(|dimension| 0..dimension.1).collect();
    if let Some(longest) = ranges.iter_mut().max_by_key(|range| range.end) {
        *longest = rows(&Blocks::new(comm, longest.end as u64));
    }
    let values = agree(comm, variable.read_unpacked(&ranges))?;
    Ok(comm.max([u8::from(values.iter().any(|&value| value < -1e-6))]) == [1])
}

/// A plan that would copy the whole file, in its own variant of netCDF.
fn copy_plan(file: &Dataset, path: &Path) -> Result<Plan> {
    fn attributes<'a>(prefix: &str, attributes: impl Iterator<Item = Attribute<'a>>) -> AttributeList {
        attributes
            .filter_map(|attribute| Some((format!("{prefix}{}", attribute.name()), attribute.value().ok()?)))
            .collect()
    }
    fn add<'a>(
        plan: &mut Plan,
        prefix: &str,
        dimensions: impl Iterator<Item = Dimension<'a>>,
        variables: impl Iterator<Item = ::netcdf::Variable<'a>>,
    ) {
        plan.dimensions.extend(
            dimensions.map(|own| (format!("{prefix}{}", own.name()), (!own.is_unlimited()).then(|| own.len()))),
        );
        plan.entries.extend(variables.map(|variable| {
            let (dimensions, shape) =
                variable.dimensions().iter().map(|dimension| (dimension.name(), dimension.len())).unzip();
            let name = format!("{prefix}{}", variable.name());
            let attributes = attributes("", variable.attributes());
            PlannedVariable { name, kind: variable.vartype(), dimensions, shape, attributes, content: Content::Copy }
        }));
    }
    fn add_group(plan: &mut Plan, parent: &str, group: &Group) {
        let prefix = format!("{parent}{}/", group.name());
        plan.groups.push(format!("{parent}{}", group.name()));
        plan.attributes.extend(attributes(&prefix, group.attributes()));
        add(plan, &prefix, group.dimensions(), group.variables());
        group.groups().for_each(|child| add_group(plan, &prefix, &child));
    }

    let mut plan = Plan::new(&[]);
    plan.format = match text::beginning(path)?[..] {
        [b'c', b'd', b'f', 1, ..] => Options::empty(),
        [b'c', b'd', b'f', 2, ..] => Options::_64BIT_OFFSET,
        [b'c', b'd', b'f', ..] => Options::_64BIT_DATA,
        _ => Options::NETCDF4,
    };
    plan.attributes = attributes("", file.0.attributes());
    add(&mut plan, "", file.0.dimensions(), file.0.variables());
    file.0.groups().into_iter().flatten().for_each(|group| add_group(&mut plan, "", &group));
    Ok(plan)
}
