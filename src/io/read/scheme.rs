//! What a netCDF convention says about a file's variables.

use super::connectivity::Arrangement;
use crate::Result;
use crate::io::format::netcdf::Dataset;
use crate::io::format::rotated_pole::Rotation;
use crate::mesh::{Kind, Point};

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
    /// The longitude (0) or the latitude (1) about the scheme's rotated pole.
    Rotated(usize),
    Axis(usize),
    /// An axis of the unit sphere, whatever the mesh's radius.
    Direction(usize),
    /// Every axis, one after another.
    Axes,
    /// Longitude and latitude, or every axis, side by side.
    Tuple,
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
    /// The variable that gives the number of corners of each cell.
    pub counts: Option<String>,
    pub solid: bool,
    pub start_index: Option<i64>,
    /// Longitude and latitude if `angular`; otherwise a variable for each axis, or one for all.
    pub coordinates: Vec<String>,
    /// Whether the one for all has a row for each node.
    pub is_interleaved: bool,
    pub angular: bool,
    /// Whether the `coordinates` are about the pole of the `rotation`, which other variables may use too.
    pub is_rotated: bool,
    pub rotation: Option<Rotation>,
    /// Whether the convention has angles in radians where units are absent.
    pub radians: bool,
    pub origin: Option<Point>,
    /// Zero along an axis that does not repeat.
    pub period: Option<Point>,
    /// As in a [`Source`](crate::mesh::Source).
    pub has_straight_seams: bool,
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
        let nodes =
            coordinate.dimensions().into_iter().map(|dimension| dimension.0).nth_back(self.is_interleaved.into());
        Ok((nodes, self.tables.iter().map(|table| table.dimension.clone()).collect()))
    }
}
