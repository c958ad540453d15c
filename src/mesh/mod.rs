//! Domains, generators, the distributed mesh and its quality.

mod clip;
mod curve;
mod distributed;
mod domain;
mod generators;
mod grid;
mod local;
mod locator;
pub(crate) mod point;
mod quality;
mod shapes;
mod source;
mod survey;
#[cfg(test)]
mod tests;
mod topology;

pub use distributed::Mesh;
pub(crate) use distributed::{Cells, Part, Placement};
pub(crate) use domain::{Domain, Image};
pub use grid::Grid;
pub(crate) use grid::{Shape, check_size};
pub(crate) use locator::{Locator, Piece};
pub(crate) use point::Point;
pub(crate) use quality::Polygon;
pub use source::{Angles, Hints};
pub(crate) use source::{Kind, Source};
pub use survey::{Quality, Tally, Worst};
