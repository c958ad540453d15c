//! Reads meshes that follow the UGRID 1.0 conventions.

use partition::{Blocks, Comm};

use super::connectivity::Table;
use super::coordinates::{Angle, degrees_per_unit, largest_coordinate};
use super::dataset::{Dataset, Variable};
use crate::error::agree;
use crate::mesh::point::{from_lon_lat, scale};
use crate::mesh::{Domain, check_size};
use crate::{Error, Grid, Result};

/// The variables that make up one mesh.
struct Topology<'a> {
    connectivity: Variable<'a>,
    transposed: bool,
    cells: u64,
    nodes: u64,
    /// Longitude, then latitude.
    coordinates: [Variable<'a>; 2],
}

impl<'a> Topology<'a> {
    /// The file's finest mesh of faces.
    fn find(file: &'a Dataset) -> Result<Self> {
        let meshes = file.variables().filter(|variable| {
            variable.keyword("cf_role") == "mesh_topology" && variable.text("face_node_connectivity").is_some()
        });
        let meshes = meshes.map(|mesh| Self::describe(file, &mesh)).collect::<Result<Vec<_>>>()?;
        meshes.into_iter().rev().max_by_key(|mesh| mesh.cells).ok_or_else(|| {
            Error::input("it holds no UGRID mesh: no variable has cf_role = \"mesh_topology\" and a face_node_connectivity; if it holds data, give it to --field")
        })
    }

    fn describe(file: &'a Dataset, mesh: &Variable) -> Result<Self> {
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
        let empty = || {
            Error::input(format!("{}:face_node_connectivity is empty; it should name the cells' nodes", mesh.name()))
        };
        let connectivity = named("face_node_connectivity")?.pop().ok_or_else(empty)?;
        let (cells, transposed) = Table::measure(&connectivity, mesh.text("face_dimension").as_deref())?;
        let candidates = named("node_coordinates")?;
        let coordinate = |angle| candidates.iter().find(|variable| Angle::of(variable) == Some(angle)).cloned();
        let (Some(lon), Some(lat)) = (coordinate(Angle::Longitude), coordinate(Angle::Latitude)) else {
            return Err(Error::input(format!(
                "{}:node_coordinates names no longitude and latitude; only grids of the sphere can be read",
                mesh.name()
            )));
        };
        match (&lon.dimensions()[..], &lat.dimensions()[..]) {
            ([(_, nodes)], [(_, same)]) if nodes == same => {
                Ok(Self { connectivity, transposed, cells, nodes: *nodes as u64, coordinates: [lon, lat] })
            }
            _ => Err(Error::input(format!(
                "\"{}\" and \"{}\" should each have one value for each node",
                lon.name(),
                lat.name()
            ))),
        }
    }
}

/// Reads this rank's slices of the cells and the nodes. Collective.
pub(super) fn read(comm: &Comm, file: &Dataset, name: &str) -> Result<Grid> {
    let mesh = agree(comm, Topology::find(file))?;
    check_size(comm, mesh.cells.into(), "cells")?;
    check_size(comm, mesh.nodes.into(), "nodes")?;
    let (cells, nodes) = (Blocks::new(comm, mesh.cells), Blocks::new(comm, mesh.nodes));
    let (shape, corners) =
        agree(comm, Table::read(&mesh.connectivity, &cells, mesh.transposed))?.into_cells(comm, mesh.nodes)?;

    let block = nodes.range().start as usize..nodes.range().end as usize;
    let read = |variable: &Variable| {
        let values = variable.read_unpacked(std::slice::from_ref(&block))?;
        Ok((largest_coordinate(variable, &values, block.start)?, values))
    };
    let [lon, lat] = mesh.coordinates.each_ref();
    let ((widest, lons), (highest, lats)) = (agree(comm, read(lon))?, agree(comm, read(lat))?);
    let degrees = degrees_per_unit([lon, lat], comm.max([widest, highest]))?;
    let radius = file.number("sphere_radius").filter(|radius| radius.is_normal() && *radius > 0.0).unwrap_or(1.0);
    Ok(Grid {
        comm: comm.clone(),
        name: name.to_owned(),
        domain: Domain::Sphere { radius },
        shape,
        first_cell: cells.range().start,
        images: vec![0; corners.len()],
        corners,
        nodes,
        coordinates: lons
            .iter()
            .zip(lats)
            .map(|(lon, lat)| scale(radius, from_lon_lat(degrees * lon, degrees * lat)))
            .collect(),
    })
}
