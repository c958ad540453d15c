//! Values on a rectilinear grid, of which each rank holds a slab.

use std::ops::Range;

use partition::Comm;

use super::rectilinear::RectilinearGrid;
use super::slabs::Slabs;
use crate::Result;
use crate::error::agree;

/// Values over the whole domain, interpolated linearly along each axis.
#[derive(Clone, Debug)]
pub(crate) struct Raster {
    pub(crate) grid: RectilinearGrid,
    pub(crate) slabs: Slabs,
    /// At this rank's points; NaN where there is no data.
    pub(crate) values: Vec<f64>,
}

impl Raster {
    /// `read` gets the indices, on the last axis of the data, that this rank needs. It returns the value
    /// for an index on each axis.
    pub fn read<F: Fn([usize; 3]) -> f64>(
        comm: &Comm,
        grid: RectilinearGrid,
        read: impl FnOnce(Range<usize>) -> Result<F>,
    ) -> Result<Self> {
        let (last, within) = grid.axes.split_last().expect("a chart has axes");
        let slabs = Slabs::new(comm, last.lines.len(), grid.stride(within.len()));
        let sources = &last.sources[slabs.own()];
        let needed = sources.iter().flatten().min().zip(sources.iter().flatten().max());
        let value = agree(comm, read(needed.map_or(0..0, |(&first, &last)| first..last + 1)))?;
        let mut values = Vec::with_capacity(sources.len() * slabs.width);
        for &layer in sources {
            for &row in within.get(1).map_or(&[layer][..], |rows| &rows.sources) {
                let at = |column: Option<usize>| Some(value([column?, row?, layer?]));
                values.extend(within[0].sources.iter().map(|&column| at(column).unwrap_or(f64::NAN)));
            }
        }
        let raster = Self { grid, slabs, values: Vec::new() };
        raster.unite_poles(&mut values);
        Ok(Self { values, ..raster })
    }

    pub(crate) fn is_pole(&self, layer: usize) -> bool {
        self.grid.is_sphere && (layer == 0 || layer + 1 == self.grid.axes[1].lines.len())
    }

    /// A pole is one point, so it takes the mean of its row.
    pub(crate) fn unite_poles(&self, values: &mut [f64]) {
        for (_, row) in self.slabs.each(values).filter(|&(layer, _)| self.is_pole(layer)) {
            let known = || row.iter().filter(|value| !value.is_nan());
            let mean = known().sum::<f64>() / known().count() as f64;
            row.fill(mean);
        }
    }
}
