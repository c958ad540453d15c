//! Resamples values at any points of a surface onto a raster, on which they become a monitor as any map does.
//!
//! Curvilinear grids, tiles, folds and polygons need no connectivity this way:
//!
//! 1. A [`Chart`] is laid over the points, as fine as the data and the smoothing call for.
//! 2. Points in one bin of it merge into a *site*, which goes to the rank that has its band of rows.
//! 3. Each site gets a radius that reaches its neighbours on all sides.
//! 4. Each node takes a weighted linear fit to the sites that reach it, if those surround it.

mod chart;
mod fit;
mod sites;

use partition::Comm;

use self::chart::{BAND, Chart};
use self::sites::Sites;
use super::Processing;
use super::raster::Raster;
use crate::mesh::Domain;
use crate::monitor::Extent;
use crate::{Error, Result};

/// Longitude and latitude in degrees, or x and y, which are finite; and then a value, which is NaN if it is missing.
pub(crate) type Sample = [f64; 3];

/// From all ranks' `samples`, which span the `extent`. There is nothing if they lie outside a flat `domain`. Collective.
pub(crate) fn resample(
    comm: &Comm,
    domain: Domain,
    samples: Vec<Sample>,
    extent: &Extent,
    processing: Processing,
) -> Result<Option<Raster>> {
    let no_area =
        || Error::input(format!("its points, which span {extent}, enclose no area; give data that cover a surface"));
    if !extent.ranges.iter().all(|[low, high]| high > low) {
        return Err(no_area());
    }
    let Some(chart) = Chart::new(comm, domain, &samples, extent, processing) else { return Ok(None) };
    let sites = Sites::new(comm, &chart, samples);
    let own = chart.own_rows();
    let (values, encloses) = fit::at_nodes(&chart, &sites, own.clone());
    drop(sites);
    if comm.max([u8::from(encloses)]) == [0] {
        return if chart.is_cropped { Ok(None) } else { Err(no_area()) };
    }

    let width = chart.axes[0].count;
    let raster = Raster::read(comm, chart.grid()?, |rows| {
        let wanted: Vec<usize> = rows.clone().collect();
        let (router, _) = chart.bands.route(&wanted.iter().map(|row| (row / BAND) as u64).collect::<Vec<u64>>());
        let reply = |row: usize| &values[(row - own.start) * width..][..width];
        let replies = router.forward(&wanted, 1).into_iter().map(reply).collect::<Vec<_>>().concat();
        drop(values);
        let values = router.backward(&replies, width);
        Ok(move |[column, row, _]: [usize; 3]| values[(row - rows.start) * width + column])
    });
    raster.map(Some)
}
