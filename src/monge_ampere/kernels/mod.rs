//! The passes over batches of cells and nodes that make up the residual and its derivative.

pub(crate) mod cellwise;
pub(crate) mod collocated;
pub(crate) mod moments;
