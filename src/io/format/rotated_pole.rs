//! CF's grid mapping for longitudes and latitudes about a rotated pole.

use super::netcdf::{Dataset, Variable};
use crate::mesh::point::{Point, blend, cross, dot, from_lon_lat};
use crate::{Error, Result};

/// The rotated frame's axes, in the true one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rotation([Point; 3]);

/// Whether `variable` says of itself that it is a rotated angle.
pub(crate) fn is_rotated(variable: &Variable) -> bool {
    match variable.keyword("standard_name").as_str() {
        "grid_longitude" | "grid_latitude" => true,
        "longitude" | "latitude" => false,
        _ => {
            let long_name = variable.keyword("long_name");
            (long_name.contains("rotated") && !long_name.contains("unrotated"))
                || ["rlon", "rlat"].contains(&variable.name().to_lowercase().as_str())
        }
    }
}

fn is_mapping(variable: &Variable) -> bool {
    variable.keyword("grid_mapping_name").starts_with("rotated")
}

impl Rotation {
    /// The one that the `grid_mapping` of any of `owners` names, in its short form or in `mapping: coordinates…`.
    pub fn named_by<'a>(owners: &[&Variable], find: impl Fn(&str) -> Option<Variable<'a>>) -> Result<Option<Self>> {
        let names = owners.iter().flat_map(|owner| owner.names("grid_mapping"));
        let mut mappings = names.filter_map(|name| find(name.split(':').next()?)).filter(is_mapping);
        mappings.next().map(|mapping| Self::of(&mapping)).transpose()
    }

    /// For the rotated `angle` of something that names no mapping.
    pub fn only_one_in(file: &Dataset, angle: &Variable) -> Result<Self> {
        match &file.variables().filter(is_mapping).collect::<Vec<_>>()[..] {
            [mapping] => Self::of(mapping),
            mappings => Err(Error::input(format!(
                "\"{}\" is about a rotated pole, but the file defines {} such poles; name the right one in a grid_mapping \
                 attribute, or add true longitudes and latitudes",
                angle.name(),
                mappings.len()
            ))),
        }
    }

    fn of(mapping: &Variable) -> Result<Self> {
        let pole = |end: &str| {
            let [lon, lat] = ["longitude", "latitude"].map(|angle| mapping.number(&format!("grid_{end}_pole_{angle}")));
            lon.zip(lat).filter(|(lon, lat)| lon.is_finite() && lat.abs() <= 90.0)
        };
        let is_unturned = mapping.number("grid_south_pole_angle").is_none_or(|angle| angle == 0.0);
        let opposite = pole("south").filter(|_| is_unturned).map(|(lon, lat)| (lon + 180.0, -lat));
        let (lon, lat) = pole("north").or(opposite).ok_or_else(|| {
            Error::input(format!(
                "the grid mapping \"{}\" does not place its pole; give it a grid_north_pole_longitude, and a \
                 grid_north_pole_latitude from -90 to 90",
                mapping.name()
            ))
        })?;
        let up = from_lon_lat(lon, lat);
        // The true pole lies on this meridian.
        let prime = from_lon_lat(lon + 180.0, 90.0 - lat);
        let turn = mapping.number("north_pole_grid_longitude").filter(|turn| turn.is_finite()).unwrap_or(0.0);
        let first = blend(&from_lon_lat(-turn, 0.0), &[prime, cross(up, prime)]);
        Ok(Self([first, cross(up, first), up]))
    }

    #[inline]
    pub fn to_true(self, rotated: Point) -> Point {
        blend(&rotated, &self.0)
    }

    pub fn to_rotated(self, point: Point) -> Point {
        self.0.map(|axis| dot(axis, point))
    }
}
