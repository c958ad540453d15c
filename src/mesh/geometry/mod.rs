//! Points, domains and single cells. Nothing here knows how cells join, or which rank has them.

pub(crate) mod batch;
pub(crate) mod cell_quality;
pub(crate) mod clip;
pub(super) mod domain;
mod nearest;
pub(crate) mod point;
pub(super) mod polygon;
pub(crate) mod polytope;
pub(crate) mod shape;
