//! The new values of the netCDF variables that follow from the places of a mesh's nodes. Everything here is collective.

use std::collections::HashMap;
use std::ops::Range;

use partition::{Blocks, Comm};

use crate::error::agree;
use crate::io::export::geometry::DerivedGeometry;
use crate::io::export::models::eastwards;
use crate::io::export::netcdf::Content;
use crate::io::file::stream::Stream;
use crate::io::format::cf::{AngularAxis, position_axis, stated_unit};
use crate::io::format::netcdf::{Dataset, Variable};
use crate::io::read::{Arrangement, Quantity, Raw, Scheme, Site};
use crate::mesh::distributed::blocks::rows;
use crate::{Angles, Result};

/// A variable, and the factor between what it holds and that quantity.
pub(super) type Derived = (String, Site, Quantity, f64);

/// This one is not collective.
pub(super) fn edge_table(file: &Dataset, scheme: &Scheme) -> Result<Option<Arrangement>> {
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

/// This rank's share of the edges' ends, or nothing if any is not a node.
fn read_edges(file: &Dataset, table: &Arrangement, raw: &Raw) -> Option<Vec<u64>> {
    let comm = &raw.grid.comm;
    let variable = file.find(&table.name)?;
    let entries = table.read(rows(&Blocks::new(comm, table.cells)), |ranges| variable.read_indices(ranges)).ok();
    let node = |entry: i64| {
        u64::try_from(entry.saturating_sub(raw.details.base)).ok().filter(|&node| node < raw.grid.nodes.total())
    };
    let ends: Option<Vec<u64>> = entries.and_then(|entries| entries.into_iter().map(node).collect());
    let [failed] = comm.max([u8::from(ends.is_none())]);
    ends.filter(|_| failed == 0)
}

/// Those that the scheme lists, and those whose names and values show that they hold the places of the unmoved mesh, as
/// `node_x` often does beside longitudes and latitudes.
pub(super) fn find_derived(file: &Dataset, scheme: &Scheme, raw: &Raw) -> Result<Vec<Derived>> {
    /// Nearly all values must lie within this share of a cell's width, which allows for any kind of centre.
    const NEAR: f64 = 0.3;
    let grid = &raw.grid;
    let comm = &grid.comm;
    let mut derived: Vec<Derived> =
        scheme.derived.iter().map(|(name, site, quantity)| (name.clone(), *site, *quantity, 1.0)).collect();
    let (nodes, cells) = agree(comm, scheme.dimensions(file))?;
    let unlisted = |variable: Variable<'_>| {
        let [(dimension, _)] = &variable.dimensions()[..] else { return None };
        let site = [(Site::Node, nodes.as_slice()), (Site::Centre, &cells)]
            .into_iter()
            .find(|site| site.1 == [dimension.clone()])?
            .0;
        let quantity = match AngularAxis::of(&variable).filter(|_| grid.domain.is_sphere()) {
            Some(AngularAxis::Longitude) => Quantity::Longitude,
            Some(AngularAxis::Latitude) => Quantity::Latitude,
            None => Quantity::Axis(position_axis(&variable)?),
        };
        derived.iter().all(|known| known.0 != variable.name()).then(|| (variable.name(), site, quantity))
    };
    let candidates: Vec<_> = file.variables().filter_map(unlisted).collect();
    if candidates.is_empty() {
        return Ok(derived);
    }
    let geometry = DerivedGeometry::new(grid);
    let own_cells = grid.first_cell as usize..grid.first_cell as usize + geometry.cells().count();
    let [measure] = comm.sum([geometry.cells().map(|cell| cell.measure().abs()).sum::<f64>()]);
    let width = (measure / scheme.cells as f64).powf((grid.shape.dimension() as f64).recip());
    for (name, site, quantity) in candidates {
        let variable = file.require(&name)?;
        let rows: Range<usize> = if site == Site::Node { rows(&grid.nodes) } else { own_cells.clone() };
        let ours = geometry.values(site, quantity);
        let theirs = variable.read_unpacked(&[rows]).unwrap_or_default();
        let pairs = || ours.iter().zip(&theirs).filter(|(_, theirs)| !theirs.is_nan());
        let [product, square] =
            comm.sum(pairs().fold([0.0; 2], |[product, square], (a, b)| [product + a * b, square + a * a]));
        let is_axis = matches!(quantity, Quantity::Axis(_));
        // A file in one unit or on one sphere may give these in another.
        let factor = if is_axis {
            Some(product / square).filter(|factor| (factor - 1.0).abs() > 1e-3).unwrap_or(1.0)
        } else {
            1.0
        };
        let is_near = |&(ours, theirs): &(&f64, &f64)| match is_axis {
            true => (theirs / factor - ours).abs() <= NEAR * width * grid.domain.length(),
            false => {
                ((theirs / unit(&variable, quantity, raw) - ours + 180.0).rem_euclid(360.0) - 180.0).abs()
                    <= NEAR * width.to_degrees()
            }
        };
        let [near, all] = comm.sum([pairs().filter(is_near).count(), ours.len()]);
        if square > 0.0 && 10 * near >= 9 * all {
            derived.push((name, site, quantity, factor));
        }
    }
    Ok(derived)
}

/// What `variable` holds for a degree, or for a steradian. This one is not collective.
fn unit(variable: &Variable, quantity: Quantity, raw: &Raw) -> f64 {
    let in_degrees = stated_unit(variable).map(|unit| unit == Angles::Degrees);
    match quantity {
        Quantity::Longitude | Quantity::Latitude | Quantity::Rotated(_)
            if !in_degrees.unwrap_or(!raw.details.in_radians) =>
        {
            1.0_f64.to_radians()
        }
        Quantity::SolidAngle if in_degrees == Some(true) => 1.0_f64.to_degrees().powi(2),
        _ => 1.0,
    }
}

/// Lays out the `derived` variables of the moved mesh.
pub(super) fn recompute(
    file: &Dataset,
    scheme: &Scheme,
    raw: &Raw,
    derived: &[Derived],
    stream: &mut Stream,
) -> Result<HashMap<String, Content>> {
    let comm = &raw.grid.comm;
    let mut geometry = DerivedGeometry::new(&raw.grid);
    geometry.rotation = scheme.rotation;
    if scheme.tables.is_empty() {
        geometry.slots = &raw.details.slots;
    }
    if derived.iter().any(|derived| derived.1 == Site::Edge) {
        // No mesh has more edges than this, whatever a header claims.
        let edges = agree(comm, edge_table(file, scheme))?.filter(|table| table.cells <= 12 * scheme.cells);
        geometry.edges = edges.and_then(|table| read_edges(file, &table, raw)).unwrap_or_default();
    }
    let mut fresh = HashMap::new();
    for &(ref name, site, quantity, factor) in derived {
        let Some(variable) = file.find(name) else { continue };
        let shape: Vec<usize> = variable.dimensions().into_iter().map(|dimension| dimension.1).collect();
        let (width, transposed) = match (site, quantity, Arrangement::of(&variable, None)) {
            (_, Quantity::Axes, _) => (3, true),
            (_, Quantity::Tuple, _) => (shape.last().map_or(2, |&axes| axes.clamp(2, 3)), false),
            (Site::Corner, _, Ok(corners)) => (corners.width, corners.transposed),
            _ => (1, false),
        };
        let values_of = |quantity: Quantity| {
            let is_eastwards = matches!(quantity, Quantity::Longitude | Quantity::Rotated(0))
                && !has_negative(comm, &variable, scheme.is_interleaved)?;
            let unit = factor * unit(&variable, quantity, raw);
            let stored = |value: f64| unit * if is_eastwards { eastwards(value) } else { value };
            Ok(geometry.values(site, quantity).into_iter().map(stored).collect::<Vec<f64>>())
        };
        let values: Result<Vec<f64>> = match quantity {
            Quantity::Tuple if scheme.angular => {
                let pairs = values_of(Quantity::Longitude)?.into_iter().zip(values_of(Quantity::Latitude)?);
                Ok(pairs.flat_map(<[f64; 2]>::from).collect())
            }
            Quantity::Tuple => Ok(values_of(quantity)?.chunks(3).flat_map(|place| &place[..width]).copied().collect()),
            _ => values_of(quantity),
        };
        let column = stream.add(width, values?);
        // One of another shape is not what its name suggests.
        let fits = match shape[..] {
            [rows] => width == 1 && rows == column.rows,
            [planes, rows] if transposed => planes <= width && rows == column.rows,
            [rows, values] => width > 1 && (rows, values) == (column.rows, width),
            _ => false,
        };
        if fits {
            fresh.insert(name.clone(), if transposed { Content::Transposed(column) } else { Content::Rows(column) });
        }
    }
    Ok(fresh)
}

/// Whether any longitude is below zero. They are the first of each row if the variable `is_interleaved`.
fn has_negative(comm: &Comm, variable: &Variable, is_interleaved: bool) -> Result<bool> {
    let mut ranges: Vec<_> = variable.dimensions().into_iter().map(|dimension| 0..dimension.1).collect();
    if let [_, axes] = &mut ranges[..]
        && is_interleaved
    {
        axes.end = axes.end.min(1);
    }
    if let Some(longest) = ranges.iter_mut().max_by_key(|range| range.end) {
        *longest = rows(&Blocks::new(comm, longest.end as u64));
    }
    let values = agree(comm, variable.read_unpacked(&ranges))?;
    Ok(comm.max([u8::from(values.iter().any(|&value| value < -1e-6))]) == [1])
}
