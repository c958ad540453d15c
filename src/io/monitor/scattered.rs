//! Reads a variable whose coordinates give the place of each value: on curvilinear or rotated grids, tiles or columns.

use std::ops::Range;

use partition::Blocks;

use super::coordinates::Coordinates;
use super::reading::{Data, Reading};
use crate::error::agree;
use crate::io::format::cf::degrees_per_unit;
use crate::io::format::netcdf::{Dataset, Variable, list};
use crate::mesh::distributed::blocks::rows;
use crate::mesh::point::{from_lon_lat, lon_lat};
use crate::monitor::Sample;
use crate::{Error, Field, Result};

/// A point takes up to 150 bytes while the monitor is made.
const MOST_POINTS_PER_RANK: u128 = 1 << 26;

type Dimension = (String, usize);

/// Collective.
pub(super) fn read(
    reading: &mut Reading,
    file: &Dataset,
    variable: &Variable,
    coordinates: &Coordinates,
) -> Result<Data> {
    let comm = &reading.target.part().comm;
    let dimensions = variable.dimensions();
    let horizontal = horizontal(file, reading.field, &dimensions, coordinates);
    let mut ranges = reading.field.ranges(&dimensions, &horizontal, &mut reading.notices)?;
    let points = ranges.iter().fold(1_u128, |points, range| points.saturating_mul(range.len() as u128));
    // Ranks divide the outermost dimension that is long enough for even shares.
    let longest = ranges.iter().map(Range::len).max().unwrap_or(0);
    let divided =
        horizontal.iter().copied().find(|&k| ranges[k].len() >= longest.min(8 * comm.size())).unwrap_or(horizontal[0]);
    if points / comm.size().min(longest).max(1) as u128 > MOST_POINTS_PER_RANK {
        return Err(Error::input(format!(
            "it has {points} points, more than the limit of {MOST_POINTS_PER_RANK} for each rank; coarsen it first, or use more ranks"
        )));
    }
    ranges[divided] = rows(&Blocks::new(comm, ranges[divided].len() as u64));

    let mut samples = vec![[0.0; 3]; ranges.iter().map(Range::len).product()];
    for (k, source) in coordinates.axes.iter().chain([variable]).enumerate() {
        agree(comm, fill(&mut samples, k, source, &dimensions, &ranges))?;
    }
    // Points in land that a model leaves out often have no coordinates.
    samples.retain(|[x, y, _]| x.abs() < 1e30 && y.abs() < 1e30);
    if comm.max([samples.len()]) == [0] {
        let names = list(coordinates.axes.iter().map(Variable::name));
        return Err(Error::input(format!("every entry of the coordinates {names} is missing; mend the file")));
    }
    if reading.target.is_sphere() {
        let largest =
            comm.max([0, 1].map(|k| samples.iter().fold(0.0, |largest, sample| sample[k].abs().max(largest))));
        let axes = [&coordinates.axes[0], &coordinates.axes[1]];
        let degrees = degrees_per_unit(axes, largest, coordinates.usual_unit(reading.field))?;
        for [lon, lat, _] in &mut samples {
            (*lon, *lat) = (*lon * degrees, (*lat * degrees).clamp(-90.0, 90.0));
            if let Some(rotation) = coordinates.rotation {
                [*lon, *lat] = lon_lat(rotation.to_true(from_lon_lat(*lon, *lat)));
            }
        }
    } else {
        let [across, up] = [0, 1].map(|k| coordinates.factor(k, reading.metres()));
        samples.iter_mut().for_each(|[x, y, _]| (*x, *y) = (*x * across, *y * up));
    }
    reading.resample(samples)
}

/// The positions of the `dimensions` that the coordinates run over, but for time, as in WRF's, and those that are selected.
fn horizontal(file: &Dataset, field: &Field, dimensions: &[Dimension], coordinates: &Coordinates) -> Vec<usize> {
    let is_spanned = |&k: &usize| coordinates.axes.iter().any(|axis| axis.dimensions().contains(&dimensions[k]));
    let spanned: Vec<usize> = (0..dimensions.len()).filter(is_spanned).collect();
    let is_fixed = |k: usize| {
        let name = &dimensions[k].0;
        let axis = file.find_from(&field.variable, name);
        name.to_lowercase().starts_with("time")
            || axis.is_some_and(|axis| axis.keyword("units").contains(" since ") || axis.keyword("axis") == "t")
            || field.select.iter().any(|(selected, _)| selected == name)
    };
    Some(spanned.iter().copied().filter(|&k| !is_fixed(k)).collect::<Vec<_>>())
        .filter(|free| !free.is_empty())
        .unwrap_or(spanned)
}

/// Sets entry `k` of the `samples`, which lie in `ranges` of `dimensions`, from a `source` that has some of those in any order.
fn fill(
    samples: &mut [Sample],
    k: usize,
    source: &Variable,
    dimensions: &[Dimension],
    ranges: &[Range<usize>],
) -> Result<()> {
    let own = source.dimensions();
    // Only a variable's place in its own list tells two uses of one dimension apart.
    let position = |i: usize| {
        let earlier = own[..i].iter().filter(|other| **other == own[i]).count();
        (0..dimensions.len()).filter(|&position| dimensions[position] == own[i]).nth(earlier)
    };
    let wanted: Vec<Range<usize>> =
        (0..own.len()).map(|i| position(i).map_or(0..1, |position| ranges[position].clone())).collect();
    let values = if k < 2 { source.read_unpacked(&wanted) } else { source.read_valid(&wanted) }?;
    let mut strides = vec![0; ranges.len()];
    for i in 0..own.len() {
        position(i)
            .into_iter()
            .for_each(|position| strides[position] = wanted[i + 1..].iter().map(Range::len).product());
    }
    let last = ranges.len() - 1;
    for (mut row, samples) in samples.chunks_mut(ranges[last].len().max(1)).enumerate() {
        let mut first = 0;
        for (range, stride) in ranges[..last].iter().zip(&strides).rev() {
            first += row % range.len() * stride;
            row /= range.len();
        }
        samples.iter_mut().enumerate().for_each(|(i, sample)| sample[k] = values[first + i * strides[last]]);
    }
    Ok(())
}
