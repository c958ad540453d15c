//! Writes a moved mesh in the formats that models and tools read. Each file passes through rank 0 in pieces.

mod geometry;
mod models;
mod netcdf;
mod same;
mod stored;
mod text;

use std::path::Path;

pub(crate) use self::same::Selection;
use super::format::netcdf::Dataset;
use crate::error::agree;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::mesh::{Kind, Part, Point, Shape};
use crate::setting::{EXPORT, MAX_ANGLE, MESH};
use crate::{Error, ErrorKind, Grid, Quality, Result};

/// A format to export to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// The file that the mesh was read from, with all that the move leaves true.
    Same,
    /// UGRID 1.0.
    Ugrid,
    /// Exodus II, as E3SM and CAM-SE read it.
    Exodus,
    /// SCRIP, for ESMF and other remapping tools.
    Scrip,
    /// The input of MPAS's `MpasMeshConverter.x`.
    Mpas,
    /// Gmsh 2.2, as text.
    Gmsh,
    /// VTK's unstructured grid, as text.
    Vtu,
    /// ESMF's unstructured mesh, which CESM reads.
    Esmf,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] =
        &[Self::Same, Self::Ugrid, Self::Exodus, Self::Scrip, Self::Mpas, Self::Gmsh, Self::Vtu, Self::Esmf];

    /// The name that the command line uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Same => "same",
            Self::Ugrid => "ugrid",
            Self::Exodus => "exodus",
            Self::Scrip => "scrip",
            Self::Mpas => "mpas",
            Self::Gmsh => "gmsh",
            Self::Vtu => "vtu",
            Self::Esmf => "esmf",
        }
    }

    /// Refuses a mesh that the format cannot hold at `path`. Collective.
    pub(crate) fn check(self, part: &Part, selection: &Selection, path: &Path) -> Result<()> {
        let is_output = |path: &Path| {
            Dataset::open(path)
                .is_ok_and(|file| file.number("format_version").is_some() && file.find("potential").is_some())
        };
        let complaint: Option<&str> = match (self, &part.source) {
            (Self::Same, None) => Some("the mesh comes from no file; name a format, such as ugrid or exodus"),
            (Self::Same, Some(source)) if is_output(&source.path) => {
                Some("the mesh comes from an earlier output, and -o writes that format; or name another, such as ugrid")
            }
            (Self::Same | Self::Vtu, _) if path.extension().is_some_and(|end| end.eq_ignore_ascii_case("pvtu")) => {
                Some("all pieces go into one file, so end its name in .vtu")
            }
            (Self::Same, Some(source)) => source.obstacle.as_deref(),
            (Self::Scrip | Self::Esmf | Self::Mpas, _) if part.cells.shape.is_solid() => {
                Some("it holds surfaces, but the mesh is a solid; try exodus, gmsh or vtu")
            }
            (Self::Scrip, _) if !part.cells.domain.is_sphere() => {
                Some("SCRIP holds longitudes and latitudes, but the mesh is a plane; try ugrid")
            }
            (Self::Mpas, _) if part.cells.shape != Shape::Triangle => Some(&format!(
                "MPAS needs triangles, whose nodes become its cell centres; try {}",
                MESH.set_to("icosahedral:N")
            )),
            (Self::Mpas, _) if part.vertices.total() < part.nodes.total() => Some(
                "some nodes belong to no triangle, or repeat others across a seam, and MPAS would take each for a cell; remove them from the input",
            ),
            (Self::Ugrid | Self::Exodus | Self::Scrip | Self::Esmf | Self::Mpas, _)
                if part.nodes.total().max(part.total_cells) > 1 << 30 =>
            {
                Some("its 32-bit numbers cannot count so large a mesh; use the output, which is UGRID")
            }
            _ => None,
        };
        let source = part.source.as_ref().filter(|_| self == Self::Same);
        agree(&part.comm, complaint.map_or(Ok(()), |complaint| Err(Error::input(complaint))))
            .and_then(|()| source.map_or(Ok(()), |source| same::rehearse(part, source, selection)))
            .map_err(|error| error.about(EXPORT.set_to(self.name())))
    }

    /// Writes the mesh with its visible vertices at `points`, reads it back, and returns what its user should be told.
    /// Only rank 0 needs the `path`. Collective.
    pub(crate) fn write(
        self,
        part: &Part,
        ordered: &NaturalOrder,
        points: &[Point],
        monitor: &[f64],
        selection: &Selection,
        path: &Path,
    ) -> Result<Vec<String>> {
        let mut notices = Vec::new();
        match self {
            Self::Same => notices = same::write(part, ordered, points, selection, path)?,
            Self::Esmf => {
                let metres = part.source.as_ref().filter(|source| source.scale == 1.0).and_then(|source| source.metres);
                models::esmf(&ordered.unwrapped(points, monitor).grid, metres, path)?;
            }
            Self::Scrip => models::scrip(&ordered.grid(points), path)?,
            Self::Mpas => {
                let grid = ordered.grid(points);
                check_delaunay(&grid)?;
                models::mpas(grid, path)?;
                let culling =
                    if part.is_bounded { ", then MpasCellCuller.x to remove the open cells on the rim" } else { "" };
                notices.push(format!("run MpasMeshConverter.x on it to build the rest of an MPAS mesh{culling}"));
            }
            Self::Ugrid => models::ugrid(&ordered.unwrapped(points, monitor), path)?,
            Self::Exodus => models::exodus(&ordered.unwrapped(points, monitor).grid, path)?,
            Self::Gmsh => text::gmsh(&ordered.unwrapped(points, monitor), path)?,
            Self::Vtu => text::vtu(&ordered.unwrapped(points, monitor), path)?,
        }
        notices.extend(stored::check(part, self, path)?);
        if self != Self::Same && part.is_bounded && part.comm.max([u8::from(!part.tags.is_empty())]) == [1] {
            notices.push(format!("it lacks the input's boundary tags; {EXPORT} same keeps them").to_owned());
        }
        Ok(notices)
    }
}

/// MPAS's converter passes a mesh that is not Delaunay, and the model then runs to NaN. Collective.
fn check_delaunay(grid: &Grid) -> Result<()> {
    let faults = grid.quality().non_delaunay;
    let Some(worst) = faults.worst else { return Ok(()) };
    Err(Error::new(
        ErrorKind::NoValidMesh,
        format!(
            "{} triangles are not Delaunay, among them cell {}, and MPAS cannot run on those; start from a Delaunay mesh \
             without obtuse triangles, and give {}",
            faults.count,
            worst.cell,
            MAX_ANGLE.set_to(ANGLE_LIMIT)
        ),
    ))
}

/// The limits that a move keeps to for a model. HOMME's own measure of distortion is up to 13% above ours. MPAS needs
/// Delaunay triangles, and at 75° its own measure of a cell is about that of its mesh generator's.
pub(crate) const DISTORTION_LIMIT: f64 = 3.5;
pub(crate) const ANGLE_LIMIT: f64 = 75.0;

/// Users of HOMME, the dynamical core of E3SM and CAM-SE, take a grid to be good below this distortion.
const MOST_DISTORTION: f64 = 4.0;

impl Quality {
    /// The limits that the grid passes, among those of the model whose file it came from and of the
    /// models that read `formats`.
    pub fn warnings(&self, formats: &[Format]) -> Vec<String> {
        let is_for = |kind, format| self.kind == Some(kind) || formats.contains(&format);
        let mut warnings = Vec::new();
        if self.tangled.count > 0 {
            warnings.push(format!("{} cells are tangled, and no model can run on them", self.tangled.count));
        }
        let is_spectral = self.domain == "sphere" && self.cell_type == "quadrilateral";
        if is_spectral && is_for(Kind::Exodus, Format::Exodus) && self.distortion.value > MOST_DISTORTION {
            warnings.push(format!(
                "the distortion reaches {:.2} in cell {}, and users of E3SM and CAM-SE keep it below {MOST_DISTORTION}; move it under a limit on distortion of {DISTORTION_LIMIT}",
                self.distortion.value, self.distortion.cell
            ));
        }
        if (is_for(Kind::Mpas, Format::Mpas) || self.kind == Some(Kind::Icon)) && self.obtuse.count > 0 {
            warnings.push(format!(
                "{} triangles are obtuse and {} are not Delaunay, and MPAS and ICON want each circumcentre inside its triangle; move it under a limit on angles of {ANGLE_LIMIT}°",
                self.obtuse.count, self.non_delaunay.count
            ));
        }
        warnings
    }
}
