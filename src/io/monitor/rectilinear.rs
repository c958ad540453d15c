//! Reads a variable on a latitude–longitude, x–y or x–y–z grid, after the CF conventions.

use partition::Comm;

use super::coordinates::Coordinates;
use super::reading::{Data, Reading};
use crate::error::agree;
use crate::io::format::cf::{degrees_per_unit, largest_coordinate};
use crate::io::format::netcdf::Variable;
use crate::mesh::Domain;
use crate::monitor::{Extent, Raster, RectilinearGrid, Span};
use crate::{Error, Result};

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

/// The values of a `variable` whose `coordinates` are rectilinear. Each rank reads only the layers that it keeps. Collective.
pub(super) fn read(reading: &mut Reading, variable: &Variable, coordinates: &Coordinates) -> Result<Data> {
    let comm = &reading.target.part().comm;
    let domain = reading.target.part().cells.domain;
    let dimensions = variable.dimensions();
    let position = |axis: &Variable| dimensions.iter().position(|own| *own == axis.dimensions()[0]);
    let positions: Vec<usize> = coordinates.axes.iter().filter_map(position).collect();
    let lengths: Vec<usize> = positions.iter().map(|&position| dimensions[position].1).collect();
    let mut prepare = || {
        check_points(comm, &lengths)?;
        let ranges = reading.field.ranges(&dimensions, &positions, &mut reading.notices)?;
        Ok((ranges, read_lines(reading, coordinates)?))
    };
    let (mut ranges, lines) = agree(comm, prepare())?;
    let extent = extent_of(domain, &lines);
    let spans = Span::of(domain);
    let is_outside = |(span, [low, high]): (&Span, &[f64; 2])| *high <= span.start || *low >= span.start + span.length;
    if lengths.iter().all(|&length| length > 1) && spans.iter().zip(&extent.ranges).any(is_outside) {
        return Ok(Data::Map(None, extent));
    }
    let grid = if domain.is_sphere() {
        RectilinearGrid::on_sphere(&lines[0], &lines[1])
    } else {
        RectilinearGrid::in_box(&spans, &lines)
    };
    let raster = Raster::read(comm, grid?, |layers| {
        ranges[positions[positions.len() - 1]] = layers;
        let values = variable.read_valid(&ranges)?;
        let stride = |position: usize| ranges[position + 1..].iter().map(|range| range.len()).product::<usize>();
        let steps: Vec<[usize; 2]> =
            positions.iter().map(|&position| [ranges[position].start, stride(position)]).collect();
        Ok(move |indices: [usize; 3]| {
            values[steps.iter().zip(indices).map(|([first, stride], index)| (index - first) * stride).sum::<usize>()]
        })
    });
    Ok(Data::Map(Some(raster?), extent))
}

/// In degrees, or in the mesh's unit of length.
fn read_lines(reading: &Reading, coordinates: &Coordinates) -> Result<Vec<Vec<f64>>> {
    let axes = &coordinates.axes;
    let mut lines = Vec::new();
    let mut largest = Vec::new();
    for axis in axes {
        let values = axis.read_unpacked(std::slice::from_ref(&(0..axis.dimensions()[0].1)))?;
        largest.push(largest_coordinate(axis, &values, 0)?);
        lines.push(values);
    }
    if reading.target.is_sphere() {
        let degrees =
            degrees_per_unit([&axes[0], &axes[1]], [largest[0], largest[1]], coordinates.usual_unit(reading.field))?;
        lines[0].iter_mut().for_each(|lon| *lon *= degrees);
        lines[1].iter_mut().for_each(|lat| *lat = (*lat * degrees).clamp(-90.0, 90.0));
    } else {
        for (k, lines) in lines.iter_mut().enumerate() {
            let factor = coordinates.factor(k, reading.metres());
            lines.iter_mut().for_each(|line| *line *= factor);
        }
    }
    Ok(lines)
}

fn extent_of(domain: Domain, lines: &[Vec<f64>]) -> Extent {
    let longest = lines.iter().map(Vec::len).max().unwrap_or(0);
    let place = |i: usize| {
        [0, 1, 2].map(|k| lines.get(k).and_then(|lines| lines.get(i).or(lines.first())).copied().unwrap_or(0.0))
    };
    Extent::of(&Comm::solo(), domain, (0..longest).map(place))
}
