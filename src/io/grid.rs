//! Opens a grid file.

use std::path::Path;

use super::dataset::Dataset;
use super::ugrid;
use crate::error::agree;
use crate::{Communicator, Error, Grid, Result};

impl Grid {
    /// Reads a closed UGRID grid of the sphere, of triangles or of quadrilaterals. Of several meshes
    /// in one file it takes the finest. Each rank reads only a slice. Collective.
    pub fn read(comm: &Communicator, path: impl AsRef<Path>) -> Result<Self> {
        let (comm, path) = (&comm.0, path.as_ref());
        let name = path.display().to_string();
        let open = || match path.try_exists() {
            Ok(false) => {
                Err(Error::input(format!("there is no such file; check the path ({})", Self::generator_hint())))
            }
            _ => Dataset::open(path),
        };
        agree(comm, open()).and_then(|file| ugrid::read(comm, &file, &name)).map_err(|error| error.about(name))
    }
}
