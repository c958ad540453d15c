//! Domains, generators, the distributed mesh and its quality.

mod boundary;
mod cells;
pub(crate) mod distributed;
mod geometry;
mod grid;
mod locator;
#[cfg(test)]
mod tests;
mod topology;

pub(crate) use boundary::BoundaryConstraints;
pub(crate) use boundary::outline::Outline;
pub(crate) use cells::Cells;
pub use distributed::Mesh;
pub(crate) use distributed::validity::tangled_cells;
pub(crate) use distributed::{Part, Placement};
pub(crate) use geometry::batch::CellBatch;
pub(crate) use geometry::domain::{Domain, Image};
pub(crate) use geometry::point::{self, Point};
pub(crate) use geometry::polygon::Polygon;
pub(crate) use geometry::polytope::Polytope;
pub(crate) use geometry::shape::Shape;
pub use grid::Grid;
pub(crate) use grid::check_size;
pub use grid::quality::{Quality, Tally, Worst};
pub use grid::source::{Angles, Hints};
pub(crate) use grid::source::{Kind, Source};
pub(crate) use grid::structured::StructuredGrid;
pub(crate) use grid::tags::Tags;
pub(crate) use locator::{Hit, Locator, Piece};
