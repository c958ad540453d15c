//! The words in which UGRID describes a domain and its cells, shared by the output and the export.

use crate::mesh::{Domain, Shape};

/// The variable that UGRID demands of a mesh of volumes. It holds 0 for each.
pub(crate) const SHAPES: &str = "cell_shape";

/// What UGRID calls a cell.
pub(crate) fn location(shape: Shape) -> &'static str {
    if shape.is_solid() { "volume" } else { "face" }
}

/// The end of the name, the standard name and the units of each coordinate.
pub(crate) fn axes(domain: Domain) -> &'static [[&'static str; 3]] {
    const FLAT: [[&str; 3]; 3] =
        [["x", "projection_x_coordinate", "1"], ["y", "projection_y_coordinate", "1"], ["z", "height", "1"]];
    if domain.is_sphere() {
        &[["lon", "longitude", "degrees_east"], ["lat", "latitude", "degrees_north"]]
    } else {
        &FLAT[..domain.dimension()]
    }
}

/// The names of the coordinates of a `place`, such as `node`, with spaces between.
pub(crate) fn coordinates(domain: Domain, place: &str) -> String {
    axes(domain).iter().map(|[axis, ..]| format!("{place}_{axis}")).collect::<Vec<_>>().join(" ")
}

/// Our own attribute `domain`, and the others that go with it.
pub(crate) fn describe(domain: Domain) -> (&'static str, Vec<(&'static str, Vec<f64>)>) {
    match domain {
        Domain::Sphere { radius } => ("sphere", vec![("sphere_radius", vec![radius])]),
        Domain::Flat { periodic: 0, .. } => (if domain.is_solid() { "volume" } else { "plane" }, Vec::new()),
        Domain::Flat { origin, .. } => {
            let numbers = [("origin", origin), ("period", domain.periods())];
            (
                if domain.is_solid() { "periodic_volume" } else { "periodic_plane" },
                numbers.map(|(name, values)| (name, values[..domain.dimension()].to_vec())).to_vec(),
            )
        }
    }
}
