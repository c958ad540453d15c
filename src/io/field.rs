//! Reads a variable on a latitude–longitude grid, after the CF conventions, to make a monitor.

use std::ops::Range;
use std::path::PathBuf;

use super::coordinates::{Angle, degrees_per_unit, largest_coordinate};
use super::dataset::{Dataset, Variable, list};
use crate::error::agree;
use crate::monitor::Raster;
use crate::{Error, Mesh, Monitor, Result};

/// A variable in a netCDF file, and how to make a [`Monitor`] of it. Start from [`Field::new`] and
/// change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Field {
    /// The file.
    pub path: PathBuf,
    /// The variable, as `group/name` if it is in a group.
    pub variable: String,
    /// The index, from 0, on each of its other dimensions. Those not named take index 0.
    pub select: Vec<(String, usize)>,
    /// The smoothing length, in mean cell widths of the mesh: 1 by default, and 0 for none.
    pub smooth: f64,
    /// After smoothing, the data are scaled to run from 1 to this: 4 by default.
    pub ratio: f64,
}

/// Every rank holds the whole map, at 8 bytes a point and twice that while it is made.
const MOST_POINTS: usize = 1 << 28;

impl Field {
    /// The `variable` in the file at `path`, with default settings.
    pub fn new(path: impl Into<PathBuf>, variable: impl Into<String>) -> Self {
        Self { path: path.into(), variable: variable.into(), select: Vec::new(), smooth: 1.0, ratio: 4.0 }
    }

    fn check(&self) -> Result<()> {
        if !(0.0..=1e6).contains(&self.smooth) {
            Err(Error::input(format!(
                "--smooth is {}; it is a length in cell widths, such as 1, or 0 for none",
                self.smooth
            )))
        } else if !(1.0..=1e8).contains(&self.ratio) {
            Err(Error::input(format!(
                "--ratio is {}; it is the largest cell area over the smallest, from 1 to 1e8, such as 4",
                self.ratio
            )))
        } else {
            Ok(())
        }
    }

    fn read(&self, notices: &mut Vec<String>) -> Result<Raster> {
        let file = Dataset::open(&self.path)?;
        let Some(variable) = file.find(&self.variable) else {
            let maps = list(
                file.variables().filter(|variable| variable.dimensions().len() >= 2).map(|variable| variable.name()),
            );
            return Err(Error::input(format!(
                "there is no variable \"{}\"; those with two or more dimensions are: {maps}",
                self.variable
            )));
        };
        let dimensions = variable.dimensions();
        let [(across, lon), (up, lat)] =
            [self.axis(&file, &variable, Angle::Longitude)?, self.axis(&file, &variable, Angle::Latitude)?];
        if across == up {
            return Err(Error::input(format!(
                "\"{}\" lies on scattered points; give data on a latitude–longitude grid",
                self.variable
            )));
        }
        let (width, height) = (dimensions[across].1, dimensions[up].1);
        if width.saturating_mul(height) > MOST_POINTS {
            return Err(Error::input(format!(
                "\"{}\" has {width} × {height} points, more than the limit of {MOST_POINTS}; coarsen it first",
                self.variable
            )));
        }
        let ranges = self.ranges(&dimensions, [across, up], notices)?;
        let (mut lons, mut lats) = (lon.read_unpacked(&ranges[across..=across])?, lat.read_unpacked(&ranges[up..=up])?);
        let degrees =
            degrees_per_unit([&lon, &lat], [largest_coordinate(&lon, &lons, 0)?, largest_coordinate(&lat, &lats, 0)?])?;
        lons.iter_mut().for_each(|lon| *lon *= degrees);
        lats.iter_mut().for_each(|lat| *lat = (*lat * degrees).clamp(-90.0, 90.0));
        let values = variable.read_unpacked(&ranges)?;
        Raster::on_sphere(&lons, &lats, |column, row| {
            values[if up < across { row * width + column } else { column * height + row }]
        })
    }

    /// Which dimension of `variable` is this `angle`, and the variable that holds its values.
    fn axis<'a>(&self, file: &'a Dataset, variable: &Variable, angle: Angle) -> Result<(usize, Variable<'a>)> {
        let dimensions = variable.dimensions();
        let group = &self.variable[..self.variable.rfind('/').map_or(0, |slash| slash + 1)];
        let listed = variable.text("coordinates").unwrap_or_default();
        let names = dimensions.iter().map(|(name, _)| name.as_str()).chain(listed.split_whitespace());
        let nearby = names.filter_map(|name| file.find(&format!("{group}{name}")).or_else(|| file.find(name)));
        let along = |axis: Variable<'a>| {
            let [own] = &axis.dimensions()[..] else { return None };
            let position = dimensions.iter().position(|dimension| dimension == own)?;
            (Angle::of(&axis) == Some(angle)).then_some((position, axis))
        };
        nearby.chain(file.variables()).find_map(along).ok_or_else(|| {
            let (what, units) = if angle == Angle::Longitude { ("longitude", "degrees_east") } else { ("latitude", "degrees_north") };
            let (name, dimensions) = (&self.variable, list(dimensions.iter().map(|(name, _)| name.clone())));
            Error::input(format!("\"{name}\" has no {what} among its dimensions ({dimensions}); it needs a one-dimensional coordinate with units \"{units}\""))
        })
    }

    /// What to read along each of `dimensions`: all of the `map`'s two, and one index of the rest.
    fn ranges(
        &self,
        dimensions: &[(String, usize)],
        map: [usize; 2],
        notices: &mut Vec<String>,
    ) -> Result<Vec<Range<usize>>> {
        let others =
            || dimensions.iter().enumerate().filter(|(k, _)| !map.contains(k)).map(|(_, (name, _))| name.clone());
        if let Some((unknown, _)) = self.select.iter().find(|(name, _)| !others().any(|other| other == *name)) {
            return Err(Error::input(format!(
                "--select names \"{unknown}\", but the axes of \"{}\" that can be selected are: {}",
                self.variable,
                list(others())
            )));
        }
        let range = |(k, (name, length)): (usize, &(String, usize))| {
            let chosen = self.select.iter().rfind(|(selected, _)| selected == name).map(|&(_, index)| index);
            match chosen.unwrap_or(0) {
                _ if map.contains(&k) => Ok(0..*length),
                index if index >= *length => Err(Error::input(format!(
                    "there is no index {index} on \"{name}\", which has {length} entries; --select counts from 0"
                ))),
                index => {
                    if chosen.is_none() {
                        notices.push(format!(
                            "{}: taking index 0 of the {length} on \"{name}\"; choose with --select {name}=INDEX",
                            self.variable
                        ));
                    }
                    Ok(index..index + 1)
                }
            }
        };
        dimensions.iter().enumerate().map(range).collect()
    }
}

impl Monitor {
    /// Makes a monitor of data on a latitude–longitude grid, smoothed to suit `mesh`. It is 1 where
    /// there are no data. Collective.
    pub fn from_field(field: &Field, mesh: &Mesh) -> Result<Self> {
        let name = format!("{}:{}", field.path.display(), field.variable);
        let make = || {
            field.check()?;
            let mut notices = Vec::new();
            let raster = field.read(&mut notices).map_err(|error| error.about(field.path.display()))?;
            let (raster, varies) = raster
                .into_monitor(field.smooth * mesh.0.cell_width(), field.ratio)
                .map_err(|error| error.about(&name))?;
            if !varies {
                notices.push(format!(
                    "{}: the data do not vary at the scale of this mesh, so it will not move",
                    field.variable
                ));
            }
            let selections: String =
                field.select.iter().map(|(axis, index)| format!("--select {axis}={index} ")).collect();
            Ok(Self::new(&name, raster)
                .made_with(format!("{selections}--smooth {} --ratio {}", field.smooth, field.ratio), notices))
        };
        agree(&mesh.0.comm, make())
    }
}
