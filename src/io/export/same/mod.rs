//! Writes the input's file again, moved: what follows from the nodes is recomputed, what would be wrong is left out, and
//! all else is copied.

mod gmsh;
mod gr3;
mod invalidated;
mod motion;
mod netcdf;
mod recompute;
mod selection;
mod splicer;
mod vtu;

use std::path::Path;

use self::motion::Motion;
pub(crate) use self::selection::Selection;
use crate::Result;
use crate::error::agree;
use crate::io::read::read_text;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::mesh::{Kind, Part, Point, Source};

/// Finds what would stop the copy, which needs no solve. Collective.
pub(super) fn rehearse(part: &Part, source: &Source, selection: &Selection) -> Result<()> {
    let verdict = || match source.kind {
        Kind::Gmsh | Kind::Gr3 => selection.check(&[]),
        Kind::Vtu => vtu::rehearse(source, selection),
        _ => netcdf::rehearse(source, selection),
    };
    agree(&part.comm, if part.comm.rank() == 0 { verdict() } else { Ok(()) })
}

/// Collective.
pub(super) fn write(
    part: &Part,
    ordered: &NaturalOrder,
    points: &[Point],
    selection: &Selection,
    path: &Path,
) -> Result<Vec<String>> {
    let source = part.source.as_ref().expect("`Format::check` saw one");
    let motion = Motion::new(part, ordered, points);
    let read = || read_text(&part.comm, &source.path, source.kind, source.hints, None)?.0.into_raw(&part.comm);
    let mut notices = match source.kind {
        Kind::Gmsh => gmsh::write(&source.path, read()?, &motion, path),
        Kind::Gr3 => gr3::write(&source.path, read()?, &motion, path),
        Kind::Vtu => vtu::write(&source.path, read()?, &motion, selection, path),
        _ => netcdf::write(&part.comm, source, &motion, selection, path),
    }?;
    if source.has_regions {
        notices.push(
            "its cells keep their groups or blocks, so the borders between those have moved with the mesh".to_owned(),
        );
    }
    Ok(notices)
}
