//! Reads grids, whose formats are told apart by their content.
//!
//! Each netCDF convention only describes its file, as a [`Scheme`]; one reader then takes the slices.

mod boundary_tags;
mod connectivity;
mod corners;
mod esmf;
mod exodus;
mod gmsh;
mod gr3;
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
use std::io::Read;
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
pub(super) use raw::{Listing, Raw, Values};
pub(super) use scheme::{Quantity, Scheme, Site};

impl Grid {
    /// Reads a UGRID, Exodus, SCRIP, ESMF, MPAS, ICON, Gmsh, VTU, SCHISM or ADCIRC file, or an [`Output`](crate::Output). Of
    /// several meshes in one file, `FILE:MESH` names one; otherwise it takes the finest. Each rank
    /// keeps only a slice. Collective.
    pub fn read(comm: &Communicator, path: impl AsRef<Path>) -> Result<Self> {
        Self::read_with(comm, path, Hints::default())
    }

    /// As [`Grid::read`], for a file that leaves something open.
    pub fn read_with(comm: &Communicator, path: impl AsRef<Path>, hints: Hints) -> Result<Self> {
        let given = path.as_ref();
        let (path, mesh) = split_mesh(given);
        let grid =
            Self::read_mesh(&comm.0, path, mesh.as_deref(), hints).map_err(|error| error.about(given.display()))?;
        Ok(Self { name: given.display().to_string(), ..grid })
    }

    /// Collective.
    pub(crate) fn read_mesh(comm: &Comm, path: &Path, mesh: Option<&str>, hints: Hints) -> Result<Self> {
        let absent = || Error::input(format!("there is no such file; check the path ({})", Self::generator_hint()));
        agree(comm, if matches!(path.try_exists(), Ok(false)) { Err(absent()) } else { Ok(()) })?;
        let (listing, kind, mesh) = match agree(comm, text_format(path))? {
            Some(_) if mesh.is_some() => {
                return Err(Error::input("the file holds one mesh; leave out the colon and the name"));
            }
            Some(kind) => (read_text(comm, path, kind, hints, None)?.0, kind, String::new()),
            None => {
                let file = agree(comm, Dataset::open(path))?;
                let scheme = agree(comm, schemes(&file).and_then(|schemes| choose(&file, schemes, mesh)))?;
                (scheme.read(comm, &file, hints)?, scheme.kind, scheme.name)
            }
        };
        let mut raw = listing.into_raw(comm)?;
        let details = &mut raw.details;
        let source = Source {
            path: path.to_owned(),
            companions: std::mem::take(&mut details.companions),
            kind,
            mesh,
            hints,
            scale: 1.0,
            metres: details.metres,
            obstacle: details.obstacle.take(),
            has_regions: details.has_regions,
            has_straight_seams: details.has_straight_seams,
        };
        Ok(Self { source: Some(source), ..raw.into_grid(hints)? })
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
    /// The bytes in which three lines must fit.
    const HEADER_LINES: u64 = 1 << 14;
    let start = text::beginning(path)?;
    let is_vtk = start.starts_with(b"<") && start.windows(8).any(|word| word == b"<vtkfile");
    // Its title can be any text, such as one that begins as a Gmsh file does.
    let is_gr3 = !start.contains(&0) && super::format::gr3::counts(text::open(path)?.take(HEADER_LINES)).is_some();
    Ok([(is_vtk, Kind::Vtu), (is_gr3, Kind::Gr3), (start.starts_with(b"$"), Kind::Gmsh)]
        .into_iter()
        .find_map(|(is_so, kind)| is_so.then_some(kind)))
}

/// A field in a text file, and the `index` of a Gmsh field's step or of a VTU array's component.
#[derive(Clone, Copy)]
pub(super) struct Wanted<'a> {
    pub name: &'a str,
    pub index: Option<usize>,
}

/// The mesh in a file that is not netCDF and, if one is `wanted`, a field. Collective.
pub(super) fn read_text(
    comm: &Comm,
    path: &Path,
    kind: Kind,
    hints: Hints,
    wanted: Option<Wanted>,
) -> Result<(Listing, Option<Values>)> {
    match kind {
        Kind::Gmsh => gmsh::read(comm, path, wanted),
        Kind::Gr3 => gr3::read(comm, path, hints, wanted),
        _ => vtu::read(comm, path, wanted),
    }
}

/// Every mesh in a netCDF file.
pub(super) fn schemes(file: &Dataset) -> Result<Vec<Scheme>> {
    let meshes = ugrid::describe(file)?;
    if !meshes.is_empty() {
        return Ok(meshes);
    }
    let others = [exodus::describe, mpas::describe, scrip::describe, esmf::describe, icon::describe];
    others.iter().find_map(|describe| describe(file)).into_iter().collect()
}

/// Says what a file holds in place of a mesh that can be read.
#[cold]
fn no_mesh(file: &Dataset) -> Error {
    const CONVENTIONS: [(&str, &str); 7] = [
        ("nv", "FVCOM's"),
        ("triag_nodes", "FESOM's grid-description"),
        ("element", "ADCIRC's netCDF"),
        ("ele", "SELFE's"),
        ("tri", "WAVEWATCH's"),
        ("element_corners", "HOMME's grid-template"),
        ("cells", "SUNTANS's"),
    ];
    let networks = ugrid::networks(file);
    let is_table = |name: &str| file.find(name).is_some_and(|table| table.dimensions().len() == 2);
    Error::input(match CONVENTIONS.into_iter().find(|(table, _)| is_table(table)) {
        Some((table, convention)) => format!(
            "\"{table}\" suggests a mesh in the convention of {convention} files, which is not read; to move it, add a UGRID \
             mesh variable that names its nodes and \"{table}\". Its data can serve {FIELD} as they are"
        ),
        None if !networks.is_empty() => format!(
            "its UGRID meshes ({}) have no surface, but only nodes and edges; give one with a face_node_connectivity",
            list(networks)
        ),
        None => {
            format!("it holds no UGRID, Exodus, SCRIP, ESMF, MPAS or ICON mesh; if it holds data, give it to {FIELD}")
        }
    })
}

fn choose(file: &Dataset, mut schemes: Vec<Scheme>, name: Option<&str>) -> Result<Scheme> {
    let finest = (0..schemes.len()).rev().max_by_key(|&k| schemes[k].cells).ok_or_else(|| no_mesh(file))?;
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
