//! Reads grids, whose formats are told apart by their content.
//!
//! Each netCDF convention only describes its file, as a [`Scheme`]; one reader then takes the slices.

mod boundary_tags;
mod connectivity;
mod corners;
mod exodus;
mod gmsh;
mod icon;
mod mpas;
pub(crate) mod potential;
mod raw;
mod scheme;
mod scrip;
mod slices;
mod ugrid;
mod vtu;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use partition::Comm;

use super::file::text;
use super::format::netcdf::{Dataset, list};
use crate::error::agree;
use crate::mesh::{Kind, Source};
use crate::setting::FIELD;
use crate::{Communicator, Error, Grid, Hints, Result};
pub(super) use connectivity::Arrangement;
pub(super) use raw::{Raw, Values};
pub(super) use scheme::{Quantity, Scheme, Site};

impl Grid {
    /// Reads a UGRID, Exodus, SCRIP, MPAS, ICON, Gmsh or VTU file, or an [`Output`](crate::Output). Of
    /// several meshes in one file, `FILE:MESH` names one; otherwise it takes the finest. Each rank
    /// keeps only a slice. Collective.
    pub fn read(comm: &Communicator, path: impl AsRef<Path>) -> Result<Self> {
        Self::read_with(comm, path, Hints::default())
    }

    /// As [`Grid::read`], for a file that leaves something open.
    pub fn read_with(comm: &Communicator, path: impl AsRef<Path>, hints: Hints) -> Result<Self> {
        let comm = &comm.0;
        let given = path.as_ref();
        let (path, mesh) = split_mesh(given);
        let read = || {
            let absent = || Error::input(format!("there is no such file; check the path ({})", Self::generator_hint()));
            agree(comm, if matches!(path.try_exists(), Ok(false)) { Err(absent()) } else { Ok(()) })?;
            let (mut raw, kind, mesh) = match agree(comm, text_format(path))? {
                Some(_) if mesh.is_some() => {
                    return Err(Error::input("the file holds one mesh; leave out the colon and the name"));
                }
                Some(kind) => (read_text(comm, path, kind, None)?.0, kind, String::new()),
                None => {
                    let file = agree(comm, Dataset::open(path))?;
                    let scheme = agree(comm, schemes(&file).and_then(|schemes| choose(schemes, mesh.as_deref())))?;
                    (scheme.read(comm, &file, hints)?, scheme.kind, scheme.name)
                }
            };
            let source = Source {
                path: path.to_owned(),
                kind,
                mesh,
                hints,
                scale: 1.0,
                obstacle: raw.obstacle.take(),
                has_regions: raw.has_regions,
                has_straight_seams: raw.has_straight_seams,
            };
            Ok(Self { name: given.display().to_string(), source: Some(source), ..raw.into_grid(hints)? })
        };
        read().map_err(|error| error.about(given.display()))
    }
}

/// Separates `FILE:MESH`. A file that has the whole name comes first, since paths may hold colons.
pub(crate) fn split_mesh(given: &Path) -> (&Path, Option<String>) {
    let bytes = given.as_os_str().as_bytes();
    let split = bytes.iter().rposition(|&byte| byte == b':').filter(|_| !given.exists()).map(|colon| {
        (Path::new(OsStr::from_bytes(&bytes[..colon])), Some(String::from_utf8_lossy(&bytes[colon + 1..]).into_owned()))
    });
    split.filter(|(path, _)| path.is_file()).unwrap_or((given, None))
}

/// The format, unless it may be netCDF.
pub(super) fn text_format(path: &Path) -> Result<Option<Kind>> {
    let start = text::beginning(path)?;
    let is_vtk = start.starts_with(b"<") && start.windows(8).any(|word| word == b"<vtkfile");
    Ok(if start.starts_with(b"$") { Some(Kind::Gmsh) } else { is_vtk.then_some(Kind::Vtu) })
}

/// The mesh in a Gmsh or VTU file and, if asked, a step of one of its fields. Collective.
pub(super) fn read_text(
    comm: &Comm,
    path: &Path,
    kind: Kind,
    field: Option<(&str, usize)>,
) -> Result<(Raw, Option<Values>)> {
    if kind == Kind::Gmsh { gmsh::read(comm, path, field) } else { vtu::read(comm, path, field) }
}

/// Every mesh in a netCDF file.
pub(super) fn schemes(file: &Dataset) -> Result<Vec<Scheme>> {
    let meshes = ugrid::describe(file)?;
    if !meshes.is_empty() {
        return Ok(meshes);
    }
    let others = [exodus::describe, mpas::describe, scrip::describe, icon::describe];
    others.iter().find_map(|describe| describe(file)).into_iter().collect()
}

fn choose(mut schemes: Vec<Scheme>, name: Option<&str>) -> Result<Scheme> {
    let finest = (0..schemes.len()).rev().max_by_key(|&k| schemes[k].cells).ok_or_else(|| {
        Error::input(format!(
            "it holds no UGRID, Exodus, SCRIP, MPAS or ICON mesh; if it holds data, give it to {FIELD}"
        ))
    })?;
    let Some(name) = name else { return Ok(schemes.swap_remove(finest)) };
    let exact = schemes.iter().position(|scheme| scheme.name == name);
    match exact.or_else(|| schemes.iter().position(|scheme| scheme.name.eq_ignore_ascii_case(name))) {
        Some(k) => Ok(schemes.swap_remove(k)),
        None => {
            let names = list(schemes.into_iter().map(|scheme| scheme.name).filter(|name| !name.is_empty()));
            Err(Error::input(format!("there is no mesh \"{name}\"; those that have names are: {names}")))
        }
    }
}
