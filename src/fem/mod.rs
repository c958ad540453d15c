//! Quadratic finite elements, evaluated on batches of cells.
//!
//! A cell loop reads: gather from a vector, evaluate at the quadrature points with a [`Table`], apply
//! a pointwise law, integrate with another table, scatter. [`Space::cell_loop`] runs it.

mod assembly;
mod basis;
mod block_matrix;
mod cell_loop;
mod dofmap;
mod element;
mod mass;
mod metric;
mod numbering;
mod quadrature;
#[cfg(test)]
pub(crate) mod reference;
mod space;
mod stiffness;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use basis::{node_positions, triangle_centre};
pub(crate) use block_matrix::{CellMatrices, Pattern};
pub(crate) use cell_loop::{Batch, Input};
pub(crate) use dofmap::{DofMap, Incidence};
pub use element::Geometry;
pub(crate) use element::{AtNodes, AtPoints, Element, MOST_NODES, ReferenceGradients, SYMMETRIC, Tabulation};
pub(crate) use mass::{Mass, Start};
pub(crate) use metric::{BatchGeometry, Metric};
pub use quadrature::Quadrature;
pub(crate) use quadrature::Rule;
pub(crate) use space::{Degree, Space};
pub(crate) use stiffness::{Coefficient, RieszCycle, Stiffness, StiffnessCycle};
pub(crate) use table::Table;
