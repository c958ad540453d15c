//! The input's netCDF file with its meshes moved.

use std::collections::HashMap;
use std::path::Path;

use ::netcdf::types::{FloatType, NcVariableType as Type};
use ::netcdf::{Attribute, AttributeValue, Dimension, Group};
use partition::Comm;

use super::invalidated::{is_invalidated, is_stale_attribute, lists_geometry, marked_as_geometry, remedy};
use super::motion::Motion;
use super::recompute::{edge_table, find_derived, recompute};
use super::selection::Selection;
use crate::error::agree;
use crate::io::export::netcdf::{AttributeList, Content, DOUBLE, Plan, PlannedVariable};
use crate::io::file::stream::Stream;
use crate::io::format::netcdf::{Dataset, variant};
use crate::io::read::{Scheme, schemes};
use crate::mesh::{Kind, Source};
use crate::setting::DROP;
use crate::{Error, ErrorKind, Result};

const SINGLE: Type = Type::Float(FloatType::F32);

fn is_plain(entry: &PlannedVariable) -> bool {
    matches!(entry.kind, Type::Float(_) | Type::Int(_) | Type::Char | Type::String)
}

/// Defines the file in memory, and reads a value of each variable.
pub(super) fn rehearse(source: &Source, selection: &Selection) -> Result<()> {
    let file = Dataset::open(&source.path)?;
    let mut plan = copy_plan(&file, &source.path)?;
    let needed = |scheme: Scheme| {
        let tables = scheme.tables.into_iter().map(|table| table.name);
        tables.chain(scheme.coordinates).chain(scheme.counts).chain(scheme.originals).chain([scheme.name])
    };
    let needed: Vec<String> = schemes(&file)?.into_iter().flat_map(needed).collect();
    plan.entries.retain(is_plain);
    let names = plan.entries.iter().map(|entry| entry.name.clone());
    selection.check(&names.filter(|name| !needed.contains(name)).collect::<Vec<String>>())?;
    plan.entries.retain(|entry| selection.keeps(&entry.name, false));
    for entry in plan.entries.iter().filter(|entry| matches!(entry.kind, Type::Float(_) | Type::Int(_))) {
        let first: Vec<_> = entry.shape.iter().map(|&length| 0..length.min(1)).collect();
        let advise = |error| Error::input(format!("{error}; or leave it out with {}", DROP.set_to(&entry.name)));
        file.require(&entry.name)?.read::<f64>(&first).map_err(advise)?;
    }
    plan.rehearse(&file)
}

/// Collective.
pub(super) fn write(
    comm: &Comm,
    source: &Source,
    motion: &Motion,
    selection: &Selection,
    path: &Path,
) -> Result<Vec<String>> {
    let file = agree(comm, Dataset::open(&source.path))?;
    let mut stream = Stream::new(comm);
    let mut fresh = HashMap::new();
    let mut mesh_dimensions = vec!["nEdges".to_owned(), "edge".to_owned()];
    for scheme in agree(comm, schemes(&file))? {
        let mut raw = scheme.read(comm, &file, source.hints)?.into_raw(comm)?;
        let derived = find_derived(&file, &scheme, &raw)?;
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
        fresh.extend(recompute(&file, &scheme, &raw, &derived, &mut stream)?);
    }

    let mut plan = agree(comm, copy_plan(&file, &source.path))?;
    let marked = marked_as_geometry(&file);
    let mut left_out = Vec::new();
    let mut copied = Vec::new();
    plan.attributes.retain(|(name, _)| !is_stale_attribute(name));
    plan.entries.retain_mut(|entry| {
        let content = fresh.remove(&entry.name);
        let on_mesh =
            matches!(entry.kind, Type::Float(_)) && entry.dimensions.iter().any(|name| mesh_dimensions.contains(name));
        let is_stale = content.is_none()
            && file.find(&entry.name).is_none_or(|variable| is_invalidated(&variable, on_mesh, &marked));
        let is_kept = is_plain(entry) && selection.keeps(&entry.name, is_stale);
        match content {
            _ if !is_kept => left_out.push(entry.name.clone()),
            Some(content) => renew(entry, content),
            None if on_mesh && !entry.name.starts_with("attrib") => copied.push(entry.name.clone()),
            None => (),
        }
        is_kept
    });
    plan.entries.iter_mut().for_each(|entry| forget(&mut entry.attributes, &left_out));
    let mut notices = selection.notices(left_out, remedy(source.kind), &copied);
    let is_fresh_single = |entry: &PlannedVariable| entry.kind == SINGLE && !matches!(entry.content, Content::Copy);
    if plan.entries.iter().any(is_fresh_single) && motion.needs_double() {
        // Exodus has one size for all its real numbers.
        let is_widened = |entry: &&mut PlannedVariable| {
            is_fresh_single(entry) || (source.kind == Kind::Exodus && entry.kind == SINGLE)
        };
        plan.entries.iter_mut().filter(is_widened).for_each(widen);
        let word_sizes =
            plan.attributes.iter_mut().filter(|(name, _)| name.replace(' ', "_") == "floating_point_word_size");
        word_sizes.for_each(|(_, size)| *size = 8.into());
        notices.push(
            "its coordinates are widened to double precision, as single precision would distort its cells".to_owned(),
        );
    }
    stream.serve(|| plan.write(path, &stream, Some(&file))).map(|()| notices)
}

/// Gives a variable new values, which are not packed.
fn renew(entry: &mut PlannedVariable, content: Content) {
    const OUTDATED: [&str; 6] = ["actual_range", "valid_range", "valid_min", "valid_max", "scale_factor", "add_offset"];
    entry.attributes.retain(|(name, _)| !OUTDATED.contains(&name.as_str()));
    if !matches!(entry.kind, Type::Float(_)) {
        entry.attributes.retain(|(name, _)| name != "_FillValue" && name != "missing_value");
        entry.kind = DOUBLE;
    }
    entry.content = content;
}

fn widen(entry: &mut PlannedVariable) {
    entry.kind = DOUBLE;
    for (_, value) in &mut entry.attributes {
        if let AttributeValue::Float(single) = *value {
            *value = f64::from(single).into();
        }
    }
}

/// Takes the variables that are `gone` out of the attributes that name them.
fn forget(attributes: &mut AttributeList, gone: &[String]) {
    attributes.retain_mut(|(name, value)| {
        let is_list = lists_geometry(name)
            || name.ends_with("_connectivity")
            || ["coordinates", "ancillary_variables", "grid_mapping"].contains(&name.as_str());
        let AttributeValue::Str(text) = value else { return true };
        let words: Vec<&str> = text.split_whitespace().collect();
        let is_gone = |k: usize| words.get(k).is_some_and(|word| gone.iter().any(|name| name == word));
        if !is_list || !(0..words.len()).any(is_gone) {
            return true;
        }
        // A label, as in `area: cell_area`, goes with its variable.
        let kept = (0..words.len()).filter(|&k| !is_gone(k + usize::from(words[k].ends_with(':'))));
        *text = kept.map(|k| words[k]).collect::<Vec<&str>>().join(" ");
        !text.is_empty()
    });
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
    plan.format = variant(path)?;
    plan.attributes = attributes("", file.0.attributes());
    add(&mut plan, "", file.0.dimensions(), file.0.variables());
    file.0.groups().into_iter().flatten().for_each(|group| add_group(&mut plan, "", &group));
    Ok(plan)
}
