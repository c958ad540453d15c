//! Monitors from files: fields of data, and regions.

mod coordinates;
pub(crate) mod field;
mod geojson;
mod on_mesh;
mod png;
mod reading;
mod rectilinear;
pub(crate) mod region;
mod scattered;
mod times;
mod variable;

pub(super) use on_mesh::read_at_nodes;
