//! What a netCDF convention says about a file's variables, and the reader that follows it.

use partition::{Blocks, Comm};

use super::connectivity::{Arrangement, Connectivity};
use super::corners::merge;
use super::exodus;
use super::raw::{Raw, Slice};
use crate::error::agree;
use crate::io::format::cf::{degrees_per_unit, largest_coordinate};
use crate::io::format::netcdf::{Dataset, Variable};
use crate::mesh::distributed::blocks::{position, rows};
use crate::mesh::point::{from_lon_lat, scale};
use crate::mesh::{Domain, Kind, Point, check_size};
use crate::{Error, Hints, Result};

/// What a variable has a value for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::io) enum Site {
    Node,
    /// The mean of a cell's corners.
    Centre,
    Circumcentre,
    Corner,
    /// The middle of an edge.
    Edge,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::io) enum Quantity {
    Longitude,
    Latitude,
    Axis(usize),
    /// An axis of the unit sphere, whatever the mesh's radius.
    Direction(usize),
    /// Every axis, one after another.
    Axes,
    /// On the sphere of radius 1.
    SolidAngle,
    Area,
    /// MPAS's: the fourth power of the finest spacing over the local one.
    Density,
}

#[derive(Clone, Debug, Default)]
pub(in crate::io) struct Scheme {
    pub kind: Kind,
    pub name: String,
    pub cells: u64,
    /// The blocks of the connectivity. With none, `coordinates` list each cell's corners.
    pub tables: Vec<Arrangement>,
    pub solid: bool,
    pub start_index: Option<i64>,
    /// Longitude and latitude if `angular`; otherwise a variable for each axis, or one for all.
    pub coordinates: Vec<String>,
    pub angular: bool,
    /// Whether the convention has angles in radians where units are absent.
    pub radians: bool,
    pub origin: Option<Point>,
    /// Zero along an axis that does not repeat.
    pub period: Option<Point>,
    /// The variables that pair seam nodes, and that list the nodes of each edge.
    pub originals: Option<String>,
    pub edges: Option<String>,
    /// The variables that follow from the nodes' places, whether or not the file has them.
    pub derived: Vec<(String, Site, Quantity)>,
}

impl Scheme {
    /// Notes variables that hold, in order, longitude and latitude if `angular` and otherwise x, y and z.
    pub(super) fn derive<S: AsRef<str>>(&mut self, names: &[S], site: Site, angular: bool) {
        let quantity =
            |k: usize| if angular { [Quantity::Longitude, Quantity::Latitude][k % 2] } else { Quantity::Axis(k % 3) };
        self.derived.extend(names.iter().enumerate().map(|(k, name)| (name.as_ref().to_owned(), site, quantity(k))));
    }

    /// For a file that lists each cell's corners in the variables `[longitudes, latitudes]`.
    pub(super) fn of_corners(file: &Dataset, kind: Kind, names: [&str; 2]) -> Result<Self> {
        let cells = Arrangement::of(&file.require(names[0])?, None)?.cells;
        let mut scheme =
            Self { kind, cells, coordinates: names.map(String::from).to_vec(), angular: true, ..Self::default() };
        scheme.derive(&names, Site::Corner, true);
        Ok(scheme)
    }

    /// The dimension that runs over the nodes, if there is one, and those over each block of cells.
    pub fn dimensions(&self, file: &Dataset) -> Result<(Option<String>, Vec<String>)> {
        let coordinate = file.require(&self.coordinates[0])?;
        if self.tables.is_empty() {
            return Ok((None, vec![Arrangement::of(&coordinate, None)?.dimension]));
        }
        let nodes = coordinate.dimensions().pop().map(|dimension| dimension.0);
        Ok((nodes, self.tables.iter().map(|table| table.dimension.clone()).collect()))
    }

    /// Reads this rank's slices of the cells and the nodes. Collective.
    pub fn read(&self, comm: &Comm, file: &Dataset, hints: Hints) -> Result<Raw> {
        check_size(comm, self.cells.into(), "cells")?;
        let cells = Blocks::new(comm, self.cells);
        let variables: Vec<Variable> = agree(comm, self.coordinates.iter().map(|name| file.require(name)).collect())?;
        let (places, axes) = agree(comm, self.measure(&variables))?;
        let stated =
            ["sphere_radius", "semi_major_axis", "earth_radius"].into_iter().find_map(|name| file.number(name));
        let radius = stated.filter(|radius| (1e-100..1e100).contains(radius)).unwrap_or(1.0);
        let to_points = |columns: Vec<Vec<f64>>| self.points(comm, &variables, columns, radius, hints);

        let (mut table, nodes, coordinates, degrees, slots);
        if self.tables.is_empty() {
            let arrangement = agree(comm, Arrangement::of(&variables[0], None))?;
            let read = |variable: &Variable| arrangement.read(rows(&cells), |ranges| variable.read_unpacked(ranges));
            let corners;
            (corners, degrees) = to_points(agree(comm, variables.iter().map(read).collect())?)?;
            (slots, nodes, coordinates) = merge(comm, &corners, arrangement.width, cells.range().start)?;
            let entries = slots.iter().map(|&node| node as i64).collect();
            table = Connectivity {
                name: arrangement.name,
                first_cell: cells.range().start,
                width: arrangement.width,
                entries,
                start_index: Some(0),
                fill: None,
            };
        } else {
            check_size(comm, places as u128, "nodes")?;
            (nodes, slots) = (Blocks::new(comm, places as u64), Vec::new());
            table = agree(comm, Connectivity::read(file, &self.tables, &cells))?;
            table.start_index = hints.start_index.map(i64::from).or(table.start_index).or(self.start_index);
            let read = |k: usize| match &variables[..] {
                [stacked] => stacked.read_unpacked(&[k..k + 1, rows(&nodes)]),
                _ => variables[k].read_unpacked(&[rows(&nodes)]),
            };
            (coordinates, degrees) = to_points(agree(comm, (0..axes).map(read).collect())?)?;
        }
        let mut obstacle = None;
        if self.kind == Kind::Mpas {
            // At the rim of a regional mesh, a vertex lacks some of its cells.
            let whole =
                table.entries.chunks(table.width).filter(|row| !row.contains(&0) || table.start_index == Some(0));
            table.entries = whole.flatten().copied().collect();
            let (first, total) = position(comm, table.entries.len() / table.width);
            table.first_cell = first;
            obstacle = (total < self.cells).then_some(
                "the vertices on the rim of a regional MPAS mesh lack some of their cells, so they cannot be placed; use --export mpas",
            );
        }
        let base = table.base(comm, nodes.total() as i64)?;
        let first_cell = table.first_cell;
        let (shape, corners) = table.cells(comm, self.solid, nodes.total(), base)?;
        let read_sets = || exodus::read_sets(comm, file, self, &table, &cells, nodes.total(), base);
        let tags = (self.kind == Kind::Exodus).then(read_sets).transpose()?.unwrap_or_default();
        let read_originals = |name: &String| file.require(name)?.read::<u64>(&[rows(&nodes)]);
        let originals = agree(comm, self.originals.as_ref().map(read_originals).transpose())?;
        let known = self.angular.then_some(Domain::Sphere { radius });
        let raw = Raw::new(comm, Slice { shape, first_cell, corners }, nodes, coordinates, known)?;
        let mut raw =
            Raw { originals, slots, degrees, base, tags, obstacle, has_regions: self.tables.len() > 1, ..raw };
        if let Some(period) = hints.period.or(self.period) {
            raw.wrap(self.origin, period)?;
        }
        Ok(raw)
    }

    /// The number of nodes, and of axes.
    fn measure(&self, variables: &[Variable]) -> Result<(usize, usize)> {
        let lengths =
            |variable: &Variable| variable.dimensions().into_iter().map(|dimension| dimension.1).collect::<Vec<_>>();
        let first = variables.first().map(lengths).unwrap_or_default();
        match (variables.len(), &first[..]) {
            _ if variables.iter().any(|variable| lengths(variable) != first) => None,
            (2, _) if self.tables.is_empty() => Some((0, 2)),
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

    /// Cartesian points from a column for each axis, and the degrees in the file's unit of angle. Collective.
    fn points(
        &self,
        comm: &Comm,
        variables: &[Variable],
        columns: Vec<Vec<f64>>,
        radius: f64,
        hints: Hints,
    ) -> Result<(Vec<Point>, f64)> {
        let first = position(comm, columns[0].len()).0 as usize;
        let check =
            |(k, column): (usize, &Vec<f64>)| largest_coordinate(&variables[k % variables.len()], column, first);
        let largest: Vec<f64> = agree(comm, columns.iter().enumerate().map(check).collect())?;
        let usual = self.radians.then_some(crate::Angles::Radians);
        let degrees = match self.angular {
            true => degrees_per_unit(
                [&variables[0], &variables[1]],
                comm.max([largest[0], largest[1]]),
                hints.angles.or(usual),
            )?,
            false if self.radians => 1.0_f64.to_degrees(),
            false => 1.0,
        };
        let point = |i: usize| match self.angular {
            true => scale(radius, from_lon_lat(degrees * columns[0][i], degrees * columns[1][i])),
            false => [0, 1, 2].map(|k| columns.get(k).map_or(0.0, |column| column[i])),
        };
        Ok(((0..columns[0].len()).map(point).collect(), degrees))
    }
}
