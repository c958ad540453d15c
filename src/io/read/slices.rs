//! Reads each rank's slices of a netCDF mesh, by following its [`Scheme`].

use partition::{Blocks, Comm};

use super::connectivity::{Arrangement, Connectivity};
use super::corners::merge;
use super::raw::{Details, Listing};
use super::{Scheme, exodus, mpas};
use crate::error::agree;
use crate::io::format::cf::{degrees_per_unit, largest_coordinate, metres_per_unit};
use crate::io::format::netcdf::{Dataset, Variable};
use crate::mesh::distributed::blocks::{position, rows};
use crate::mesh::point::{from_lon_lat, scale};
use crate::mesh::{Domain, Kind, Point, check_size};
use crate::{Error, Hints, Result};

impl Scheme {
    /// Reads this rank's slices of the cells and the nodes. Collective.
    pub fn read(&self, comm: &Comm, file: &Dataset, hints: Hints) -> Result<Listing> {
        check_size(comm, self.cells.into(), "cells")?;
        let cells = Blocks::new(comm, self.cells);
        let variables: Vec<Variable> = agree(comm, self.coordinates.iter().map(|name| file.require(name)).collect())?;
        let (node_count, axes) = agree(comm, self.measure(&variables))?;
        let stated =
            ["sphere_radius", "semi_major_axis", "earth_radius"].into_iter().find_map(|name| file.number(name));
        let radius = stated.filter(|radius| (1e-100..1e100).contains(radius)).unwrap_or(1.0);
        let metres = metres_per_unit(&variables[0]).filter(|_| !self.angular);
        let reader = SliceReader { comm, scheme: self, variables, radius, hints };
        let Tables { mut connectivity, nodes, coordinates, degrees, slots } = if self.tables.is_empty() {
            reader.corner_lists(&cells)?
        } else {
            reader.nodes_and_connectivity(file, &cells, node_count, axes)?
        };

        let obstacle = if self.kind == Kind::Mpas { mpas::drop_rim(comm, &mut connectivity, self.cells) } else { None };
        let base = connectivity.base(comm, nodes.total() as i64)?;
        let read_sets = || exodus::read_sets(comm, file, self, &connectivity, &cells, nodes.total(), base);
        let tags = (self.kind == Kind::Exodus).then(read_sets).transpose()?.unwrap_or_default();
        let read_originals = |name: &String| file.require(name)?.read::<u64>(&[rows(&nodes)]);
        let originals = agree(comm, self.originals.as_ref().map(read_originals).transpose())?;

        let details = Details {
            sphere: self.angular.then_some(Domain::Sphere { radius }),
            in_radians: degrees != 1.0,
            base,
            origin: self.origin,
            period: hints.period.or(self.period),
            originals,
            slots,
            tags,
            obstacle,
            has_regions: self.tables.len() > 1,
            has_straight_seams: self.has_straight_seams,
            metres,
            ..Details::default()
        };
        Ok(Listing { table: connectivity, solid: self.solid, nodes, coordinates, details })
    }

    /// The number of nodes, and of axes.
    fn measure(&self, variables: &[Variable]) -> Result<(usize, usize)> {
        let lengths =
            |variable: &Variable| variable.dimensions().into_iter().map(|dimension| dimension.1).collect::<Vec<_>>();
        let first = variables.first().map(lengths).unwrap_or_default();
        match (variables.len(), &first[..]) {
            _ if variables.iter().any(|variable| lengths(variable) != first) => None,
            (2, _) if self.tables.is_empty() => Some((0, 2)),
            (1, &[nodes, axes]) if self.is_interleaved => {
                (axes == 2 || (axes == 3 && !self.angular)).then_some((nodes, axes))
            }
            (1, &[axes @ (2 | 3), nodes]) | (axes @ (2 | 3), &[nodes]) => Some((nodes, axes)),
            _ => None,
        }
        .ok_or_else(|| {
            Error::input(format!(
                "the coordinates {:?} should give two or three values for each node",
                self.coordinates
            ))
        })
    }
}

/// This rank's cells and its block of the nodes. `degrees` are those in the file's unit of angle.
struct Tables {
    connectivity: Connectivity,
    nodes: Blocks,
    coordinates: Vec<Point>,
    degrees: f64,
    slots: Vec<u64>,
}

/// Every method is collective.
struct SliceReader<'a> {
    comm: &'a Comm,
    scheme: &'a Scheme,
    /// The scheme's coordinates.
    variables: Vec<Variable<'a>>,
    radius: f64,
    hints: Hints,
}

impl SliceReader<'_> {
    /// For a file that lists each cell's corners, which become nodes where they coincide.
    fn corner_lists(&self, cells: &Blocks) -> Result<Tables> {
        let comm = self.comm;
        let arrangement = agree(comm, Arrangement::of(&self.variables[0], None))?;
        let read = |variable: &Variable| arrangement.read(rows(cells), |ranges| variable.read_unpacked(ranges));
        let (corners, degrees) = self.points(agree(comm, self.variables.iter().map(read).collect())?)?;
        let (slots, nodes, coordinates) = merge(comm, &corners, arrangement.width, cells.range().start)?;
        let connectivity = Connectivity {
            name: arrangement.name,
            first_cell: cells.range().start,
            width: arrangement.width,
            entries: slots.iter().map(|&node| node as i64).collect(),
            start_index: Some(0),
            fill: None,
        };
        Ok(Tables { connectivity, nodes, coordinates, degrees, slots })
    }

    /// For a file that numbers its nodes.
    fn nodes_and_connectivity(&self, file: &Dataset, cells: &Blocks, node_count: usize, axes: usize) -> Result<Tables> {
        let Self { comm, scheme, hints, .. } = *self;
        check_size(comm, node_count as u128, "nodes")?;
        let nodes = Blocks::new(comm, node_count as u64);
        let mut connectivity = match &scheme.counts {
            Some(counts) => Connectivity::read_counted(comm, file, &scheme.tables[0], counts, cells),
            None => agree(comm, Connectivity::read(file, &scheme.tables, cells)),
        }?;
        connectivity.start_index = hints.start_index.map(i64::from).or(connectivity.start_index).or(scheme.start_index);
        let read = |k: usize| match &self.variables[..] {
            [tuples] if scheme.is_interleaved => tuples.read_unpacked(&[rows(&nodes), k..k + 1]),
            [stacked] => stacked.read_unpacked(&[k..k + 1, rows(&nodes)]),
            separate => separate[k].read_unpacked(&[rows(&nodes)]),
        };
        let (coordinates, degrees) = self.points(agree(comm, (0..axes).map(read).collect())?)?;
        Ok(Tables { connectivity, nodes, coordinates, degrees, slots: Vec::new() })
    }

    /// Cartesian points from a column for each axis, and the degrees in the file's unit of angle. Collective.
    fn points(&self, columns: Vec<Vec<f64>>) -> Result<(Vec<Point>, f64)> {
        let Self { comm, scheme, ref variables, radius, hints, .. } = *self;
        let first = position(comm, columns[0].len()).0 as usize;
        let check =
            |(k, column): (usize, &Vec<f64>)| largest_coordinate(&variables[k % variables.len()], column, first);
        let largest: Vec<f64> = agree(comm, columns.iter().enumerate().map(check).collect())?;
        let usual = scheme.radians.then_some(crate::Angles::Radians);
        let degrees = match scheme.angular {
            true => degrees_per_unit(
                [&variables[0], &variables[1 % variables.len()]],
                comm.max([largest[0], largest[1]]),
                hints.angles.or(usual),
            )?,
            false if scheme.radians => 1.0_f64.to_degrees(),
            false => 1.0,
        };
        let rotation = scheme.rotation.filter(|_| scheme.is_rotated);
        let point = |i: usize| match scheme.angular {
            true => {
                let point = scale(radius, from_lon_lat(degrees * columns[0][i], degrees * columns[1][i]));
                rotation.map_or(point, |rotation| rotation.to_true(point))
            }
            false => [0, 1, 2].map(|k| columns.get(k).map_or(0.0, |column| column[i])),
        };
        Ok(((0..columns[0].len()).map(point).collect(), degrees))
    }
}
