//! Domains, generators, the distributed mesh and its quality.

mod clip;
mod connect;
mod curve;
mod distributed;
mod domain;
mod form;
mod generators;
mod grid;
mod local;
mod locator;
mod mobility;
mod nearest;
mod outline;
mod panels;
pub(crate) mod point;
mod polygon;
mod polytope;
mod shape;
mod source;
mod survey;
mod tags;
#[cfg(test)]
mod tests;
mod topology;
mod walls;

pub use distributed::Mesh;
pub(crate) use distributed::{Cells, Part, Placement};
pub(crate) use domain::{Domain, Image};
pub use grid::Grid;
pub(crate) use grid::check_size;
pub(crate) use locator::{Hit, Locator, Piece};
pub(crate) use outline::Outline;
pub(crate) use panels::Panels;
pub(crate) use point::Point;
pub(crate) use polygon::Polygon;
pub(crate) use polytope::Polytope;
pub(crate) use shape::Shape;
pub use source::{Angles, Hints};
pub(crate) use source::{Kind, Source};
pub use survey::{Quality, Tally, Worst};
pub(crate) use tags::Tags;
pub(crate) use walls::Walls;
