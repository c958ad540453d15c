//! Reads a variable on a latitude–longitude or x–y grid, after the CF conventions. Nothing here is collective.

use super::coordinates::{Angle, degrees_per_unit, largest_coordinate, plane_axis};
use super::dataset::{Dataset, Variable, list};
use crate::mesh::Domain;
use crate::monitor::Raster;
use crate::{Error, Field, Result};

/// Every rank holds the whole map, at 8 bytes a point and several times that while it is made.
const MOST_POINTS: usize = 1 << 28;

pub(super) fn check_points(width: usize, height: usize) -> Result<()> {
    if width.saturating_mul(height) > MOST_POINTS {
        return Err(Error::input(format!(
            "it has {width} × {height} points, more than the limit of {MOST_POINTS}; coarsen it first"
        )));
    }
    Ok(())
}

/// Which dimensions of a variable run across and up a map, and the variables that hold their values.
pub(super) struct Axes<'a>([(usize, Variable<'a>); 2]);

impl<'a> Axes<'a> {
    /// Longitude and latitude for a sphere, and x and y for a plane.
    pub fn find(file: &'a Dataset, field: &Field, variable: &Variable, on_sphere: bool) -> Result<Self> {
        let (name, dimensions) = (&field.variable, variable.dimensions());
        let group = &name[..name.rfind('/').map_or(0, |slash| slash + 1)];
        let listed = variable.text("coordinates").unwrap_or_default();
        let find = |k: usize, on_sphere: bool| {
            let names = dimensions.iter().map(|(name, _)| name.as_str()).chain(listed.split_whitespace());
            let nearby = names.filter_map(|name| file.find(&format!("{group}{name}")).or_else(|| file.find(name)));
            nearby.chain(file.variables()).find_map(|axis| {
                let [own] = &axis.dimensions()[..] else { return None };
                let position = dimensions.iter().position(|dimension| dimension == own)?;
                let fits = match Angle::of(&axis) {
                    Some(angle) => on_sphere && angle == [Angle::Longitude, Angle::Latitude][k],
                    None => plane_axis(&axis) == Some(k) && on_sphere == axis.keyword("units").starts_with("deg"),
                };
                fits.then_some((position, axis))
            })
        };
        let mapping = variable.text("grid_mapping").and_then(|name| file.find(&name));
        let complaint = match (find(0, on_sphere), find(1, on_sphere)) {
            _ if mapping.is_some_and(|mapping| mapping.keyword("grid_mapping_name").starts_with("rotated")) => {
                "lies on a grid with a rotated pole; remap it to true longitudes and latitudes, as with `cdo remapbil`"
                    .to_owned()
            }
            (Some(across), Some(up)) if across.0 != up.0 => return Ok(Self([across, up])),
            (Some(_), Some(_)) => {
                "lies on scattered points; give data on a regular grid, or in a file with their mesh".to_owned()
            }
            _ if find(0, !on_sphere).is_some() && find(1, !on_sphere).is_some() => match on_sphere {
                true => "lies on x and y, but the mesh is a sphere; remap it to longitudes and latitudes".to_owned(),
                false => {
                    "lies on longitudes and latitudes, but the mesh is a plane; use a mesh of the sphere".to_owned()
                }
            },
            (across, _) => {
                let wanted = [
                    [("x", "axis \"X\""), ("y", "axis \"Y\"")],
                    [("longitude", "units \"degrees_east\""), ("latitude", "units \"degrees_north\"")],
                ];
                let (what, mark) = wanted[usize::from(on_sphere)][usize::from(across.is_some())];
                let dimensions = list(dimensions.iter().map(|(name, _)| name.clone()));
                format!(
                    "has no {what} among its dimensions ({dimensions}); it needs a one-dimensional coordinate with {mark}"
                )
            }
        };
        Err(Error::input(format!("\"{name}\" {complaint}")))
    }

    pub fn read(
        &self,
        field: &Field,
        variable: &Variable,
        domain: Domain,
        notices: &mut Vec<String>,
    ) -> Result<Raster> {
        let ([(across, x), (up, y)], dimensions) = (&self.0, variable.dimensions());
        let (width, height) = (dimensions[*across].1, dimensions[*up].1);
        check_points(width, height)?;
        let ranges = field.ranges(&dimensions, &[*across, *up], notices)?;
        let (mut xs, mut ys) = (x.read_unpacked(&ranges[*across..=*across])?, y.read_unpacked(&ranges[*up..=*up])?);
        let largest = [largest_coordinate(x, &xs, 0)?, largest_coordinate(y, &ys, 0)?];
        let values = variable.read_unpacked(&ranges)?;
        let value =
            |column: usize, row: usize| values[if up < across { row * width + column } else { column * height + row }];
        if !domain.is_sphere() {
            return Raster::on_plane(domain, &xs, &ys, value);
        }
        let degrees = degrees_per_unit([x, y], largest, field.hints.angles)?;
        xs.iter_mut().for_each(|lon| *lon *= degrees);
        ys.iter_mut().for_each(|lat| *lat = (*lat * degrees).clamp(-90.0, 90.0));
        Raster::on_sphere(&xs, &ys, value)
    }
}
