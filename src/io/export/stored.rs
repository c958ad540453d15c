//! Reads an export back, to see that the file holds the valid mesh that was meant.

use std::path::Path;

use super::Format;
use crate::io::file::staged::broadcast_path;
use crate::mesh::Part;
use crate::{Error, ErrorKind, Grid, Result};

/// Only rank 0 needs the `path`. Returns a notice if it could not be checked. Collective.
pub(super) fn check(part: &Part, format: Format, path: &Path) -> Result<Option<String>> {
    let comm = &part.comm;
    let path = broadcast_path(comm, path);
    if comm.max([u8::from(!path.is_file())]) == [1] {
        return Ok(Some("it was not read back, as not every rank can see its folder".to_owned()));
    }
    let source = part.source.as_ref().filter(|_| format == Format::Same);
    let mesh = source.map(|source| source.mesh.as_str()).filter(|name| !name.is_empty());
    let grid = Grid::read_mesh(comm, &path, mesh, source.map(|source| source.hints).unwrap_or_default());
    let quality = grid
        .map_err(|error| Error::other(format!("it cannot be read back ({error}); name another format")))?
        .quality_on(1);
    if (quality.cells, quality.tangled.count) == (part.total_cells, 0) {
        return Ok(None);
    }
    Err(Error::new(
        ErrorKind::NoValidMesh,
        format!(
            "as it is stored it has {} of the {} cells, and {} are tangled; name another format",
            quality.cells, part.total_cells, quality.tangled.count
        ),
    ))
}
