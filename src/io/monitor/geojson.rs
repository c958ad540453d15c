//! Reads the polygons of a GeoJSON file.

use std::path::Path;

use serde_json::Value;

use crate::io::file::text;
use crate::monitor::Ring;
use crate::{Error, Result};

/// Up to this many degrees of longitude, an edge is taken as it is written, as RFC 7946 demands. A longer one is more
/// often a careless crossing of the date line.
const LONGEST_PLAIN_EDGE: f64 = 270.0;

/// Each polygon is a ring, and then its holes.
pub(super) fn read_geojson(path: &Path, notices: &mut Vec<String>) -> Result<Vec<Vec<Ring>>> {
    let document = serde_json::from_str(&text::read(path)?).map_err(|error| {
        Error::input(format!(
            "it is neither a PNG nor GeoJSON ({error}); a shapefile converts with `ogr2ogr -f GeoJSON -t_srs EPSG:4326`"
        ))
    })?;
    let mut polygons = Vec::new();
    collect_polygons(&document, &mut polygons)?;
    if polygons.is_empty() {
        return Err(Error::input("it holds no Polygon or MultiPolygon; for a point, use cap:LON,LAT,RADIUS"));
    }
    for polygon in &polygons {
        for (k, ring) in polygon.iter().enumerate() {
            let notice = check_edges(ring, k > 0)?.map(|notice| format!("{}: {notice}", path.display()));
            notices.extend(notice.filter(|_| notices.is_empty()));
        }
    }
    Ok(polygons)
}

fn collect_polygons(object: &Value, polygons: &mut Vec<Vec<Ring>>) -> Result<()> {
    fn items(value: &Value) -> &[Value] {
        value.as_array().map_or(&[], Vec::as_slice)
    }
    let member = |name: &str| {
        object
            .as_object()
            .and_then(|members| members.iter().find(|member| member.0.eq_ignore_ascii_case(name)))
            .map_or(&Value::Null, |member| member.1)
    };
    let parts = match member("type").as_str().unwrap_or_default().to_ascii_lowercase().as_str() {
        "polygon" => std::slice::from_ref(member("coordinates")),
        "multipolygon" => items(member("coordinates")),
        "feature" => return collect_polygons(member("geometry"), polygons),
        _ => {
            return items(member("features"))
                .iter()
                .chain(items(member("geometries")))
                .try_for_each(|child| collect_polygons(child, polygons));
        }
    };
    for part in parts.iter().filter(|part| !items(part).is_empty()) {
        polygons.push(items(part).iter().map(|ring| read_ring(items(ring))).collect::<Result<_>>()?);
    }
    Ok(())
}

fn read_ring(positions: &[Value]) -> Result<Ring> {
    let place = |position: &Value| {
        let mend = match (position[0].as_f64(), position[1].as_f64()) {
            (Some(lon), Some(lat)) if lon.abs() <= 360.001 && lat.abs() <= 90.001 => {
                return Ok([lon, lat.clamp(-90.0, 90.0)]);
            }
            (Some(_), Some(_)) => "reproject the file to EPSG:4326, longitude first",
            _ if position.is_string() || position[0].is_string() || position[1].is_string() => {
                "it is text, so take the quotes off the numbers"
            }
            _ if position.is_number() => "a level of brackets is missing, as a Polygon is [[[lon, lat], …]]",
            _ if position[0].is_array() => "there is a level of brackets too many, as a Polygon is [[[lon, lat], …]]",
            _ => "write each point as [lon, lat]",
        };
        Err(Error::input(format!("{:.60} is not a longitude and a latitude in degrees; {mend}", position.to_string())))
    };
    let ring: Ring = positions.iter().map(place).collect::<Result<_>>()?;
    if ring.len() < 3 {
        return Err(Error::input(format!("a polygon has a ring of {} points; it needs at least 3", ring.len())));
    }
    Ok(ring)
}

/// Says how an edge that goes more than halfway round the globe is taken, or refuses it.
fn check_edges(ring: &Ring, is_hole: bool) -> Result<Option<String>> {
    let edges = || ring.iter().zip(ring.iter().cycle().skip(1));
    let length = |(a, b): &(&[f64; 2], &[f64; 2])| (a[0] - b[0]).abs();
    // An edge of a whole turn, or along a pole, is how a polar cap is written.
    let long = edges()
        .filter(|edge| (180.001..359.999).contains(&length(edge)) && edge.0[1].abs().min(edge.1[1].abs()) < 90.0);
    let Some(longest @ ([from, _], [to, _])) = long.max_by(|a, b| length(a).total_cmp(&length(b))) else {
        return Ok(None);
    };
    // A ring that was meant to cross the date line runs the wrong way round as it is written.
    let is_anticlockwise = edges().map(|(a, b)| a[0] * b[1] - a[1] * b[0]).sum::<f64>() > 0.0;
    let crossing = "to cross the date line count on past 180, as from 170 to 190";
    if length(&longest) <= LONGEST_PLAIN_EDGE || is_anticlockwise != is_hole || from.abs() == 180.0 || to.abs() == 180.0
    {
        return Ok(Some(format!("its edge from longitude {from} to {to} goes the long way round; {crossing}")));
    }
    Err(Error::input(format!(
        "an edge from longitude {from} to {to} could go either way round the globe; {crossing}, and otherwise add a point between"
    )))
}
