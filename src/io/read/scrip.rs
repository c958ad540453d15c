//! SCRIP, which ESMF and other remapping tools read. It lists corners, and has no connectivity.

use super::{Quantity, Scheme, Site};
use crate::Result;
use crate::io::format::netcdf::Dataset;
use crate::mesh::Kind;

pub(super) fn describe(file: &Dataset) -> Option<Result<Scheme>> {
    file.find("grid_corner_lon")?;
    Some(Scheme::of_corners(file, Kind::Scrip, ["grid_corner_lon", "grid_corner_lat"]).map(|mut scheme| {
        scheme.derive(&["grid_center_lon", "grid_center_lat"], Site::Centre, true);
        scheme.derived.push(("grid_area".to_owned(), Site::Centre, Quantity::SolidAngle));
        scheme
    }))
}
