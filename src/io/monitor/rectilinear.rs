//! Reads a variable on a latitude–longitude, x–y or x–y–z grid, after the CF conventions.

use partition::Comm;

use crate::error::agree;
use crate::io::format::cf::{AngularAxis, degrees_per_unit, largest_coordinate, plane_axis};
use crate::io::format::netcdf::{Dataset, Variable, list};
use crate::mesh::Domain;
use crate::monitor::{Raster, RectilinearGrid, Span};
use crate::{Error, Field, Result};

/// A point takes 8 bytes, and several times that while the monitor is made.
const MOST_POINTS_PER_RANK: u128 = 1 << 28;

/// Refuses a grid with these `lengths` if a rank's layers, which are at least two, would be too large.
pub(crate) fn check_points(comm: &Comm, lengths: &[usize]) -> Result<()> {
    let (&layers, within) = lengths.split_last().expect("a grid has axes");
    let own = within
        .iter()
        .fold(layers.div_ceil(comm.size()).max(2) as u128, |own, &length| own.saturating_mul(length as u128));
    if own > MOST_POINTS_PER_RANK || layers as u128 > MOST_POINTS_PER_RANK {
        let shape = lengths.iter().map(usize::to_string).collect::<Vec<_>>().join(" × ");
        return Err(Error::input(format!(
            "it has {shape} points, more than the limit of {MOST_POINTS_PER_RANK} for each rank; coarsen it first, or use more ranks"
        )));
    }
    Ok(())
}

/// Which dimension of a variable runs along each axis of a domain, and the variable that holds its values.
pub(crate) struct Axes<'a>(Vec<(usize, Variable<'a>)>);

impl<'a> Axes<'a> {
    /// Longitude and latitude for a sphere, and otherwise x, y and, in a volume, z.
    pub fn find(file: &'a Dataset, field: &Field, variable: &Variable, domain: Domain) -> Result<Self> {
        let on_sphere = domain.is_sphere();
        let name = &field.variable;
        let dimensions = variable.dimensions();
        let group = &name[..name.rfind('/').map_or(0, |slash| slash + 1)];
        let listed = variable.text("coordinates").unwrap_or_default();
        let find = |k: usize, on_sphere: bool| {
            let names = dimensions.iter().map(|(name, _)| name.as_str()).chain(listed.split_whitespace());
            let nearby = names.filter_map(|name| file.find(&format!("{group}{name}")).or_else(|| file.find(name)));
            nearby.chain(file.variables()).find_map(|axis| {
                let [own] = &axis.dimensions()[..] else { return None };
                let position = dimensions.iter().position(|dimension| dimension == own)?;
                let fits = match AngularAxis::of(&axis) {
                    Some(angle) => on_sphere && Some(&angle) == [AngularAxis::Longitude, AngularAxis::Latitude].get(k),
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
            (Some(across), Some(up)) if across.0 != up.0 => {
                if on_sphere || domain.axes() == 2 {
                    return Ok(Self(vec![across, up]));
                }
                match find(2, false).filter(|deep| deep.0 != across.0 && deep.0 != up.0) {
                    Some(deep) => return Ok(Self(vec![across, up, deep])),
                    None => format!(
                        "has no z among its dimensions ({}), but the mesh is a volume; it needs a one-dimensional coordinate with axis \"Z\"",
                        list(dimensions.iter().map(|(name, _)| name.clone()))
                    ),
                }
            }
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

    /// Each rank reads only the layers that it keeps. Collective.
    pub fn read(
        &self,
        comm: &Comm,
        field: &Field,
        variable: &Variable,
        domain: Domain,
        notices: &mut Vec<String>,
    ) -> Result<Raster> {
        let positions: Vec<usize> = self.0.iter().map(|axis| axis.0).collect();
        let dimensions = variable.dimensions();
        let lengths: Vec<usize> = positions.iter().map(|&position| dimensions[position].1).collect();
        let mut prepare = || {
            check_points(comm, &lengths)?;
            Ok((field.ranges(&dimensions, &positions, notices)?, self.grid(&lengths, field, domain)?))
        };
        let (mut ranges, grid) = agree(comm, prepare())?;
        Raster::read(comm, grid, |layers| {
            ranges[positions[positions.len() - 1]] = layers;
            let values = variable.read_unpacked(&ranges)?;
            let stride = |position: usize| ranges[position + 1..].iter().map(|range| range.len()).product::<usize>();
            let steps: Vec<[usize; 2]> =
                positions.iter().map(|&position| [ranges[position].start, stride(position)]).collect();
            Ok(move |indices: [usize; 3]| {
                values
                    [steps.iter().zip(indices).map(|([first, stride], index)| (index - first) * stride).sum::<usize>()]
            })
        })
    }

    fn grid(&self, lengths: &[usize], field: &Field, domain: Domain) -> Result<RectilinearGrid> {
        let mut places = Vec::new();
        let mut largest = Vec::new();
        for ((_, axis), &length) in self.0.iter().zip(lengths) {
            let values = axis.read_unpacked(std::slice::from_ref(&(0..length)))?;
            largest.push(largest_coordinate(axis, &values, 0)?);
            places.push(values);
        }
        if let Domain::Flat { origin, sides, .. } = domain {
            let span = |k: usize| Span { start: origin[k], length: sides[k], is_periodic: domain.periods()[k] > 0.0 };
            return RectilinearGrid::in_box(&(0..places.len()).map(span).collect::<Vec<Span>>(), &places);
        }
        let degrees = degrees_per_unit([&self.0[0].1, &self.0[1].1], [largest[0], largest[1]], field.hints.angles)?;
        let lons: Vec<f64> = places[0].iter().map(|lon| lon * degrees).collect();
        let lats: Vec<f64> = places[1].iter().map(|lat| (lat * degrees).clamp(-90.0, 90.0)).collect();
        RectilinearGrid::on_sphere(&lons, &lats)
    }
}
