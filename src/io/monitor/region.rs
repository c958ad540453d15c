//! Regions to refine, as modellers describe them: a cap, a box, GeoJSON polygons or a painted map.

use std::path::{Path, PathBuf};

use partition::Comm;

use super::geojson::read_geojson;
use super::png::read_png;
use crate::compute::Cores;
use crate::error::agree;
use crate::io::file::text;
use crate::mesh::Point;
use crate::monitor::{Extent, RegionFunction, RegionShape, check_ratio, misses};
use crate::setting::{MONITOR, REGION, WIDTH};
use crate::{Error, Mesh, Monitor, Result};

/// A part of the sphere whose cells should be smaller. Start from [`Region::parse`] and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Region {
    name: String,
    form: Form,
    /// The monitor inside; outside it is 1. It is 4 by default.
    pub ratio: f64,
    /// The distance over which the monitor falls, in degrees of a great circle: 10 by default.
    pub width: f64,
}

#[derive(Clone, Debug, PartialEq)]
enum Form {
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
        let form = match (kind.trim().to_ascii_lowercase().as_str(), numbers.as_deref()) {
            ("cap", Some(&[lon, lat, radius])) if lat.abs() <= 90.0 && (0.0..=180.0).contains(&radius) => {
                Form::Cap([lon, lat, radius])
            }
            ("cap", _) => {
                return refuse("cap:LON,LAT,RADIUS in degrees, with a latitude from -90 to 90, as in cap:10,50,20");
            }
            ("box", Some(&[west, east, south, north]))
                if -90.0 <= south && south < north && north <= 90.0 && west != east =>
            {
                Form::Box([west, east, south, north])
            }
            ("box", _) => {
                return refuse("box:WEST,EAST,SOUTH,NORTH in degrees, with south below north, as in box:-10,40,35,70");
            }
            _ => Form::File(text.into()),
        };
        Ok(Self { name: text.to_owned(), form, ratio: 4.0, width: 10.0 })
    }

    /// The file that it is read from, if there is one.
    pub fn path(&self) -> Option<&Path> {
        if let Form::File(path) = &self.form { Some(path) } else { None }
    }

    /// With points of its outline. Collective.
    fn make(&self, comm: &Comm, notices: &mut Vec<String>) -> Result<(Monitor, Vec<Point>)> {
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
        let outline = match self.form {
            Form::Cap([lon, lat, radius]) => RegionShape::cap(lon, lat, radius),
            Form::Box([west, east, south, north]) => {
                let east = west + 360.0 - (west - east).rem_euclid(360.0);
                RegionShape::polygons(vec![vec![vec![[west, south], [east, south], [east, north], [west, north]]]])
            }
            Form::File(ref path) if agree(comm, text::beginning(path))?.starts_with(b"\x89png") => {
                let shades = read_png(comm, path)?;
                let outline = shades.outline();
                return Ok((Monitor::new(name, shades.into_region(width, ratio)), outline));
            }
            Form::File(ref path) => RegionShape::polygons(read_geojson(path, notices)?),
        };
        let border = outline.outline();
        Ok((Monitor::new(name, RegionFunction { outline, ratio, width }), border))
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
        let part = mesh.part();
        let domain = part.cells.domain;
        let mut notices = Vec::new();
        let made = if mesh.is_sphere() { region.make(&part.comm, &mut notices) } else { Err(on_plane()) };
        let (monitor, outline) = agree(&part.comm, made.map_err(|error| error.about(&region.name)))?;
        let monitor = monitor.made_with(format!("--ratio {} --width {}", region.ratio, region.width), notices);
        let covers = |points: &[Point]| {
            let mut values = vec![1.0; points.len()];
            let sampled = monitor.sample(&Cores::single(), domain, points, &mut values, &mut []);
            // A blurred picture is nowhere quite black.
            sampled.is_err() || values.iter().any(|value| value.ln() >= 1e-6 * region.ratio.ln())
        };
        if part.is_bounded && part.comm.max([outline.len()]) > [0] && misses(part, covers) {
            return Ok(monitor.missing(&Extent::of_points(&part.comm, domain, outline.into_iter()), part));
        }
        Ok(monitor)
    }
}
