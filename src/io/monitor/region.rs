//! Regions to refine, as modellers describe them: a cap, a box, GeoJSON polygons or a painted map.

use std::path::{Path, PathBuf};

use partition::Comm;
use serde_json::Value;

use super::png::read_png;
use crate::error::agree;
use crate::io::file::text;
use crate::monitor::{RegionFunction, RegionShape, Ring, check_ratio};
use crate::setting::{MONITOR, REGION, WIDTH};
use crate::{Error, Mesh, Monitor, Result};

/// A part of the sphere whose cells should be smaller. Start from [`Region::parse`] and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Region {
    name: String,
    extent: Extent,
    /// The monitor inside; outside it is 1. It is 4 by default.
    pub ratio: f64,
    /// The distance over which the monitor falls, in degrees of a great circle: 10 by default.
    pub width: f64,
}

#[derive(Clone, Debug, PartialEq)]
enum Extent {
    Cap([f64; 3]),
    Box([f64; 4]),
    File(PathBuf),
}

impl Region {
    /// `cap:LON,LAT,RADIUS` or `box:WEST,EAST,SOUTH,NORTH`, in degrees; or the path of a GeoJSON file,
    /// or of a grey-scale PNG of the globe in which white is fine.
    pub fn parse(text: &str) -> Result<Self> {
        let (kind, rest) = text.split_once(':').unwrap_or_default();
        let numbers: Option<Vec<f64>> =
            rest.split(',').map(|number| number.trim().parse().ok().filter(|x: &f64| x.abs() <= 720.0)).collect();
        let refuse = |form: &str| Err(Error::input(format!("{REGION} is \"{text}\"; write {form}")));
        let extent = match (kind.trim().to_ascii_lowercase().as_str(), numbers.as_deref()) {
            ("cap", Some(&[lon, lat, radius])) if lat.abs() <= 90.0 && (0.0..=180.0).contains(&radius) => {
                Extent::Cap([lon, lat, radius])
            }
            ("cap", _) => {
                return refuse("cap:LON,LAT,RADIUS in degrees, with a latitude from -90 to 90, as in cap:10,50,20");
            }
            ("box", Some(&[west, east, south, north]))
                if -90.0 <= south && south < north && north <= 90.0 && west != east =>
            {
                Extent::Box([west, east, south, north])
            }
            ("box", _) => {
                return refuse("box:WEST,EAST,SOUTH,NORTH in degrees, with south below north, as in box:-10,40,35,70");
            }
            _ => Extent::File(text.into()),
        };
        Ok(Self { name: text.to_owned(), extent, ratio: 4.0, width: 10.0 })
    }

    /// The file that it is read from, if there is one.
    pub fn path(&self) -> Option<&Path> {
        if let Extent::File(path) = &self.extent { Some(path) } else { None }
    }

    /// Collective.
    fn make(&self, comm: &Comm) -> Result<Monitor> {
        check_ratio(self.ratio)?;
        if !(1e-6..=180.0).contains(&self.width) {
            return Err(Error::input(format!(
                "{WIDTH} is {}; it is in degrees, above 0 and up to 180, such as 10",
                self.width
            )));
        }
        let name = &self.name;
        let ratio = self.ratio;
        let width = self.width.to_radians();
        let outline = match self.extent {
            Extent::Cap([lon, lat, radius]) => RegionShape::cap(lon, lat, radius),
            Extent::Box([west, east, south, north]) => {
                let east = west + 360.0 - (west - east).rem_euclid(360.0);
                RegionShape::polygons(vec![vec![vec![[west, south], [east, south], [east, north], [west, north]]]])
            }
            Extent::File(ref path) if agree(comm, text::beginning(path))?.starts_with(b"\x89png") => {
                return Ok(Monitor::new(name, read_png(comm, path)?.into_region(width, ratio)));
            }
            Extent::File(ref path) => RegionShape::polygons(read_geojson(path)?),
        };
        Ok(Monitor::new(name, RegionFunction { outline, ratio, width }))
    }
}

impl Monitor {
    /// A monitor that is the region's ratio inside it, and falls smoothly to 1 outside. Collective.
    pub fn from_region(region: &Region, mesh: &Mesh) -> Result<Self> {
        let on_plane = || {
            Error::input(format!(
                "a region lies on the sphere, but the mesh is a plane; use {MONITOR} with an expression in x and y"
            ))
        };
        let monitor = if mesh.is_sphere() { region.make(&mesh.part().comm) } else { Err(on_plane()) };
        let flags = format!("--ratio {} --width {}", region.ratio, region.width);
        agree(
            &mesh.part().comm,
            monitor.map(|monitor| monitor.made_with(flags, Vec::new())).map_err(|error| error.about(&region.name)),
        )
    }
}

fn read_geojson(path: &Path) -> Result<Vec<Vec<Ring>>> {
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
    let place = |position: &Value| match (position[0].as_f64(), position[1].as_f64()) {
        (Some(lon), Some(lat)) if lon.abs() <= 360.001 && lat.abs() <= 90.001 => Ok([lon, lat.clamp(-90.0, 90.0)]),
        _ => Err(Error::input(format!(
            "{:.60} is not a longitude and a latitude in degrees; reproject the file to EPSG:4326, longitude first",
            position.to_string()
        ))),
    };
    let ring: Ring = positions.iter().map(place).collect::<Result<_>>()?;
    if ring.len() < 3 {
        return Err(Error::input(format!("a polygon has a ring of {} points; it needs at least 3", ring.len())));
    }
    // An edge of a whole turn, or along a pole, is how a polar cap is written.
    let is_unclear = |(a, b): &(&[f64; 2], &[f64; 2])| {
        (180.001..359.999).contains(&(a[0] - b[0]).abs()) && a[1].abs().min(b[1].abs()) < 90.0
    };
    match ring.iter().zip(ring.iter().cycle().skip(1)).find(is_unclear) {
        Some((a, b)) => Err(Error::input(format!(
            "an edge from longitude {} to {} could go either way round the globe; to cross the date line count on past 180, as from 170 to 190, and otherwise add a point between",
            a[0], b[0]
        ))),
        None => Ok(ring),
    }
}
