//! The file formats and conventions that readers and writers share.

pub(crate) mod cf;
mod encoding;
pub(crate) mod gmsh;
pub(crate) mod gr3;
pub(crate) mod hdf5;
pub(crate) mod netcdf;
mod netcdf_classic;
pub(crate) mod rotated_pole;
pub(crate) mod ugrid;
pub(crate) mod vtu;
pub(crate) mod xdmf;
