//! Recognises longitudes and latitudes, and their units, however a file spells them.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::netcdf::Variable;
use crate::setting::ANGLES;
use crate::{Angles, Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AngularAxis {
    Longitude,
    Latitude,
}

impl AngularAxis {
    /// What `variable` holds, going by its standard name, units, long name and name, in that order.
    pub fn of(variable: &Variable) -> Option<Self> {
        let named = |text: String| {
            let mut words = text.split(|c: char| !c.is_ascii_alphabetic());
            words.find_map(|word| match word {
                "lon" | "lons" | "longitude" | "longitudes" => Some(Self::Longitude),
                "lat" | "lats" | "latitude" | "latitudes" => Some(Self::Latitude),
                _ => None,
            })
        };
        let units = variable.keyword("units").replace(['_', ' '], "");
        let by_units = match ["degrees", "degree", "deg"].iter().find_map(|prefix| units.strip_prefix(prefix)) {
            Some("east" | "e") => Some(Self::Longitude),
            Some("north" | "n") => Some(Self::Latitude),
            _ => None,
        };
        named(variable.keyword("standard_name"))
            .or(by_units)
            .or_else(|| named(variable.keyword("long_name")))
            .or_else(|| named(variable.name().to_lowercase()))
    }
}

/// Whether `variable` is x (0), y (1) or z (2), going by its `axis`, its standard name and its name.
pub(crate) fn plane_axis(variable: &Variable) -> Option<usize> {
    let named = |text: String| {
        let mut words = text.split(|c: char| !c.is_ascii_alphabetic());
        words.find_map(|word| {
            [["x", "xc", "easting"], ["y", "yc", "northing"], ["z", "zc", "height"]]
                .iter()
                .position(|names| names.contains(&word))
        })
    };
    [variable.keyword("axis"), variable.keyword("standard_name"), variable.name().to_lowercase()]
        .into_iter()
        .find_map(named)
}

/// The unit of angle that `variable` states.
pub(crate) fn stated_unit(variable: &Variable) -> Option<Angles> {
    let units = variable.keyword("units");
    [Angles::Degrees, Angles::Radians].into_iter().find(|unit| units.contains(&unit.name()[..3]))
}

/// The degrees in one unit of a pair of `variables`, longitude first, given the `largest` magnitude
/// in each. Without units or a `hint`, values are radians if as such they would span the globe.
pub(crate) fn degrees_per_unit(variables: [&Variable; 2], largest: [f64; 2], hint: Option<Angles>) -> Result<f64> {
    const SLACK: f64 = 1.0 + 1e-6;
    let unit = variables.into_iter().find_map(stated_unit).or(hint);
    let fits_radians = largest[1] <= FRAC_PI_2 * SLACK && (unit.is_some() || largest[0] <= 2.0 * TAU * SLACK);
    if fits_radians && unit.is_none() && (largest[0] < 2.0 || largest[1] < 0.6) {
        let [lon, lat] = variables.map(Variable::name);
        Err(Error::input(format!(
            "\"{lon}\" and \"{lat}\" have no units, and are small enough to be degrees or radians; say which with {ANGLES}"
        )))
    } else if fits_radians && unit != Some(Angles::Degrees) {
        Ok(1.0_f64.to_degrees())
    } else if largest[1] <= 90.0 * SLACK {
        Ok(1.0)
    } else {
        let name = variables[1].name();
        let largest = largest[1];
        Err(Error::input(format!(
            "the latitudes in \"{name}\" reach {largest}, beyond 90 degrees; check that longitude and latitude are not swapped"
        )))
    }
}

/// The largest magnitude among the coordinates that were read from `variable`, starting at `first`.
pub(crate) fn largest_coordinate(variable: &Variable, values: &[f64], first: usize) -> Result<f64> {
    match values.iter().position(|value| !value.is_finite()) {
        Some(i) => Err(Error::input(format!(
            "entry {} of the coordinate \"{}\" is missing or not a number; mend the file",
            first + i,
            variable.name()
        ))),
        None => Ok(values.iter().fold(0.0, |largest, value| value.abs().max(largest))),
    }
}
