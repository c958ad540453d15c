//! Recognises coordinates and their units, however a file spells them.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::netcdf::Variable;
use crate::setting::ANGLES;
use crate::{Angles, Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AngularAxis {
    Longitude,
    Latitude,
}

/// What models call their coordinates where they give no units.
const LONGITUDES: &str = "lon lons longitude longitudes rlon clon lonc xlong tlon tlong ulon ulong geolon glamt";
const LATITUDES: &str = "lat lats latitude latitudes rlat clat latc xlat tlat ulat geolat gphit";

/// The words of a name such as `node_x` or `lonCell`, in lower case.
pub(crate) fn words(name: &str) -> Vec<String> {
    let runs = name.as_bytes().chunk_by(|a, b| {
        a.is_ascii_alphabetic() && b.is_ascii_alphabetic() && !(a.is_ascii_lowercase() && b.is_ascii_uppercase())
    });
    runs.filter(|run| run[0].is_ascii_alphabetic()).map(|run| String::from_utf8_lossy(run).to_lowercase()).collect()
}

/// Whether `word` is in a list with spaces between.
pub(crate) fn is_among(word: &str, list: &str) -> bool {
    list.split_whitespace().any(|listed| listed == word)
}

impl AngularAxis {
    pub fn named(text: &str) -> Option<Self> {
        let lists = [(LONGITUDES, Self::Longitude), (LATITUDES, Self::Latitude)];
        words(text).iter().find_map(|word| lists.iter().find(|list| is_among(word, list.0)).map(|list| list.1))
    }

    /// What CF's own marks, the standard name and the units, say that `variable` holds.
    pub fn stated(variable: &Variable) -> Option<Self> {
        let units = variable.keyword("units").replace(['_', ' '], "");
        let by_units = match ["degrees", "degree", "deg"].iter().find_map(|prefix| units.strip_prefix(prefix)) {
            Some("east" | "e") => Some(Self::Longitude),
            Some("north" | "n") => Some(Self::Latitude),
            _ => None,
        };
        Self::named(&variable.keyword("standard_name")).or(by_units)
    }

    /// The same or, failing that, what its long name or its name suggests.
    pub fn of(variable: &Variable) -> Option<Self> {
        let may_be_angle = stated_unit(variable).is_some() || is_dimensionless(variable);
        let guess = || Self::named(&variable.keyword("long_name")).or_else(|| Self::named(&variable.name()));
        Self::stated(variable).or_else(|| may_be_angle.then(guess)?)
    }
}

pub(crate) fn is_dimensionless(variable: &Variable) -> bool {
    ["", "1", "-", "none", "unitless", "dimensionless"].contains(&variable.keyword("units").as_str())
}

fn axis_named(word: &str) -> Option<usize> {
    ["x xc easting", "y yc northing", "z zc height"].iter().position(|names| is_among(word, names))
}

/// Whether `variable` is x (0), y (1) or z (2), going by its `axis`, its standard name and its name.
pub(crate) fn plane_axis(variable: &Variable) -> Option<usize> {
    let texts = [variable.keyword("axis"), variable.keyword("standard_name"), variable.name()];
    texts.iter().flat_map(|text| words(text)).find_map(|word| axis_named(&word))
}

/// The same, but only if it is a position along that axis, and not a component such as `tau_x`.
pub(crate) fn position_axis(variable: &Variable) -> Option<usize> {
    const PLACES: &str = "cell node nodes vertex vertices edge face center centre coord coords coordinate projection \
        cartesian mesh grid d";
    let is_position = |text: &String| {
        let words = words(text);
        words.iter().any(|word| axis_named(word).is_some())
            && words.iter().all(|word| axis_named(word).is_some() || is_among(word, PLACES))
    };
    let texts = [variable.keyword("axis"), variable.keyword("standard_name"), variable.name()];
    plane_axis(variable).filter(|_| texts.iter().any(is_position))
}

/// Whether `variable` is the height or the depth of a surface, rather than an axis of the space that it lies in.
pub(crate) fn is_elevation(variable: &Variable) -> bool {
    let texts = [variable.keyword("standard_name"), variable.keyword("long_name"), variable.name()];
    variable.text("positive").is_some()
        || texts.iter().flat_map(|text| words(text)).any(|word| is_among(&word, "altitude elevation depth bathymetry"))
}

/// The metres in the unit of length that `variable` states.
pub(crate) fn metres_per_unit(variable: &Variable) -> Option<f64> {
    let units = variable.keyword("units").replace("metre", "meter");
    // A unit may be a multiple, as in "100 km".
    let (factor, unit) = match units.split_once(' ') {
        Some((factor, unit)) => (factor.parse().ok().filter(|factor| (1e-30..1e30).contains(factor))?, unit.trim()),
        None => (1.0, units.as_str()),
    };
    let known = [
        ("m meter meters", 1.0),
        ("km kilometer kilometers", 1e3),
        ("cm centimeter centimeters", 1e-2),
        ("mm millimeter millimeters", 1e-3),
        ("ft foot feet international_foot international_feet", 0.3048),
        ("us_survey_foot us_survey_feet", 1200.0 / 3937.0),
        ("mi mile miles", 1609.344),
        ("nautical_mile nautical_miles", 1852.0),
    ];
    known.into_iter().find(|(names, _)| is_among(unit, names)).map(|(_, metres)| factor * metres)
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
