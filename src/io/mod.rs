//! Files: one module for each format, and what they share.

mod checkpoint;
mod classic;
mod coordinates;
mod dataset;
mod export;
mod field;
mod gmsh;
mod hdf5;
mod layout;
mod map;
mod ordered;
mod output;
mod painted;
mod plot;
mod read;
mod region;
mod restart;
mod room;
mod series;
mod spread;
mod staged;
mod stream;
mod text;
mod ugrid;
mod xdmf;

pub use export::Format;
pub use field::Field;
pub use output::Output;
pub use plot::{Colour, Picture, View};
pub use region::Region;
pub use series::Series;
