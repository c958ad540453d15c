//! Monitors from files: fields of data, and regions.

pub(crate) mod field;
mod png;
mod rectilinear;
pub(crate) mod region;

pub(super) mod variable;
