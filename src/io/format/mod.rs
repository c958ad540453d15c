//! The file formats and conventions that readers and writers share.

pub(crate) mod cf;
pub(crate) mod gmsh;
pub(crate) mod hdf5;
pub(crate) mod netcdf;
mod netcdf_classic;
pub(crate) mod ugrid;
pub(crate) mod xdmf;
