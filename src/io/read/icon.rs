//! ICON: a grid file, or an output file that lists each cell's corners as CF bounds.

use super::connectivity::Arrangement;
use super::{Quantity, Scheme, Site};
use crate::Result;
use crate::io::format::netcdf::Dataset;
use crate::mesh::Kind;

pub(super) fn describe(file: &Dataset) -> Option<Result<Scheme>> {
    let bounds = |centre: &str| {
        let stated = file.find(centre).and_then(|centre| centre.text("bounds"));
        stated
            .into_iter()
            .chain(["vertices", "bnds"].map(|end| format!("{centre}_{end}")))
            .find(|name| file.find(name).is_some())
    };
    let corners = bounds("clon").zip(bounds("clat"));
    let scheme = match file.find("vertex_of_cell") {
        Some(triangles) => Arrangement::of(&triangles, Some("cell")).map(|table| {
            let coordinates = vec!["vlon".to_owned(), "vlat".to_owned()];
            let cells = table.cells;
            let tables = vec![table];
            let mut scheme =
                Scheme { cells, tables, start_index: Some(1), coordinates, angular: true, ..Scheme::default() };
            corners.into_iter().for_each(|(lon, lat)| scheme.derive(&[lon, lat], Site::Corner, true));
            scheme
        }),
        None => corners.map(|(lon, lat)| Scheme::of_corners(file, Kind::Icon, [&lon, &lat]))?,
    };
    let in_degrees = file.find("clon").is_some_and(|centre| centre.keyword("units").starts_with("deg"));
    Some(scheme.map(|mut scheme| {
        scheme.derive(&["vlon", "vlat", "longitude_vertices", "latitude_vertices"], Site::Node, true);
        scheme.derive(&["clon", "clat", "lon_cell_centre", "lat_cell_centre"], Site::Circumcentre, true);
        for (k, axis) in ["x", "y", "z"].into_iter().enumerate() {
            scheme.derived.push((format!("cartesian_{axis}_vertices"), Site::Node, Quantity::Direction(k)));
            scheme.derived.push((
                format!("cell_circumcenter_cartesian_{axis}"),
                Site::Circumcentre,
                Quantity::Direction(k),
            ));
        }
        // Without a radius, the unit of an area is unknown.
        if file.number("sphere_radius").or(file.number("semi_major_axis")).is_some() {
            scheme
                .derived
                .extend(["cell_area", "cell_area_p"].map(|name| (name.to_owned(), Site::Centre, Quantity::Area)));
        }
        Scheme { kind: Kind::Icon, radians: !in_degrees, ..scheme }
    }))
}
