//! Files: one module for each format, and what they share.

mod classic;
mod connectivity;
mod coordinates;
mod dataset;
mod field;
mod grid;
mod hdf5;
mod layout;
mod ordered;
mod output;
mod staged;
mod ugrid;
mod xdmf;

pub use field::Field;
pub use output::Output;
