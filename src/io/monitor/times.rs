//! The times of a field, for a series of meshes.

use partition::Comm;

use crate::error::agree;
use crate::io::format::netcdf::{Dataset, list};
use crate::setting::SERIES;
use crate::{Communicator, Error, Field, Result};

const MOST_TIMES: usize = 1_000_000;

/// The attributes that give times their meaning, and their values.
type Labels = Vec<(&'static str, String)>;

impl Field {
    /// A time for each index of the variable's `dimension`: its coordinate if that increases, and
    /// otherwise the index. Collective.
    pub fn times(&self, comm: &Communicator, dimension: &str) -> Result<Vec<f64>> {
        self.labelled_times(&comm.0, dimension).map(|(times, _)| times)
    }

    /// Collective.
    pub(crate) fn labelled_times(&self, comm: &Comm, dimension: &str) -> Result<(Vec<f64>, Labels)> {
        let read = || {
            let file = Dataset::open(&self.path)?;
            let dimensions = self.find(&file)?.dimensions();
            let Some(axis) =
                dimensions.iter().find(|(name, length)| name == dimension && (1..=MOST_TIMES).contains(length))
            else {
                let known = list(dimensions.into_iter().map(|(name, length)| format!("{name} ({length})")));
                return Err(Error::input(format!(
                    "{SERIES} needs a dimension of 1 to {MOST_TIMES} entries, but \"{dimension}\" is not one; \"{}\" has {known}",
                    self.variable
                )));
            };
            let coordinate =
                file.find_from(&self.variable, dimension).filter(|variable| variable.dimensions() == [axis.clone()]);
            let stated = coordinate.and_then(|variable| {
                let times = variable.read_unpacked(std::slice::from_ref(&(0..axis.1))).ok()?;
                let labels = ["units", "calendar"].into_iter().filter_map(|name| Some((name, variable.text(name)?)));
                (times[0].is_finite() && times.is_sorted_by(|a, b| a < b)).then(|| (times, labels.collect()))
            });
            Ok(stated.unwrap_or_else(|| ((0..axis.1).map(|index| index as f64).collect(), Vec::new())))
        };
        agree(comm, read().map_err(|error| error.about(self.path.display())))
    }
}
