//! What the readers of a field share, and what they return.

use crate::io::read::Values;
use crate::monitor::{Extent, Processing, Raster, Sample, resample};
use crate::{Field, Mesh, Result};

/// A field as it was read.
pub(super) enum Data {
    /// There is no raster if the extent lies outside the mesh's.
    Map(Option<Raster>, Extent),
    Meshed(Mesh, Values),
}

/// A field that is being read, to move the `target`.
pub(super) struct Reading<'a> {
    pub field: &'a Field,
    pub target: &'a Mesh,
    pub notices: Vec<String>,
}

impl Reading<'_> {
    pub fn processing(&self) -> Processing {
        let Field { feature, smooth, ratio, .. } = *self.field;
        let part = self.target.part();
        let unit = if self.target.is_sphere() { 1.0 } else { part.cells.domain.length() };
        Processing { feature, length: smooth * part.cell_width() * unit, ratio }
    }

    /// The metres in a flat mesh's unit of length. Once the user has scaled it, the file's word no longer holds.
    pub fn metres(&self) -> Option<f64> {
        self.target.part().source.as_ref().filter(|source| source.scale == 1.0 && !self.target.is_sphere())?.metres
    }

    /// Collective.
    pub fn resample(&self, samples: Vec<Sample>) -> Result<Data> {
        let part = self.target.part();
        let extent = Extent::of(&part.comm, part.cells.domain, samples.iter().map(|&[x, y, _]| [x, y, 0.0]));
        Ok(Data::Map(resample(&part.comm, part.cells.domain, samples, &extent, self.processing())?, extent))
    }
}
