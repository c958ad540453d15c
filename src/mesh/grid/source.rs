//! Where a grid came from, so that it can go back there once moved.

use std::path::PathBuf;

/// The unit of longitudes and latitudes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Angles {
    /// 360 in a turn.
    Degrees,
    /// 2π in a turn.
    Radians,
}

impl Angles {
    /// The name that the command line uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Degrees => "degrees",
            Self::Radians => "radians",
        }
    }
}

/// Settles what a file leaves open. Most files need none, and a reader says when one does.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Hints {
    /// The number of the first node, where neither the file nor its data show it.
    pub start_index: Option<u8>,
    /// The unit of longitudes and latitudes that have no `units`. It also puts a SCHISM or ADCIRC grid on the sphere.
    pub angles: Option<Angles>,
    /// The periods along x, y and z of a mesh whose seam nodes are stored once; 0 where it does not repeat.
    pub period: Option<[f64; 3]>,
}

/// The conventions that a grid file follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    #[default]
    Ugrid,
    Exodus,
    Scrip,
    Esmf,
    Mpas,
    Icon,
    Gmsh,
    Vtu,
    /// SCHISM's and ADCIRC's.
    Gr3,
}

#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub path: PathBuf,
    /// Other files that it names, and that hold its pieces.
    pub companions: Vec<PathBuf>,
    pub kind: Kind,
    /// Which of the file's meshes it is.
    pub mesh: String,
    pub hints: Hints,
    /// What the file's coordinates have been multiplied by.
    pub scale: f64,
    /// The metres in their unit, if the file states one.
    pub metres: Option<f64>,
    /// Why the file cannot be written again once moved, if it cannot.
    pub obstacle: Option<String>,
    /// Whether it sorts its cells into several materials or regions.
    pub has_regions: bool,
    /// Whether its model places the cells beside a periodic seam by the domain's extent, so that seams must not bend.
    pub has_straight_seams: bool,
}
