//! Quadratic finite elements, evaluated on batches of cells.
//!
//! A cell loop reads: gather from a vector, evaluate at the quadrature points with a [`Table`], apply
//! a pointwise law, integrate with another table, scatter. [`Space::sweep`] runs it.

mod assembly;
mod basis;
mod blocks;
mod element;
mod mass;
mod metric;
#[cfg(test)]
pub(crate) mod plain;
mod quadrature;
mod space;
mod stiffness;
mod sweep;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use basis::{node_positions, parabolas};
pub(crate) use blocks::{CellMatrices, Pattern};
pub(crate) use element::{AtNodes, AtPoints, Element, MOST_NODES, SYMMETRIC, Sites, Slopes};
pub(crate) use mass::{Mass, Start};
pub use metric::Geometry;
pub(crate) use metric::{Frames, Metric};
pub use quadrature::Quadrature;
pub(crate) use quadrature::Rule;
pub(crate) use space::{Degree, Space};
pub(crate) use stiffness::{Coefficient, RieszCycle, Stiffness, StiffnessCycle};
pub(crate) use sweep::{Batch, Input};
pub(crate) use table::Table;
