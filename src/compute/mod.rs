//! The parallelism inside one rank: threads and SIMD lanes.

mod cores;
pub(crate) mod elementary;
mod indices;
pub(crate) mod simd;

pub(crate) use cores::{Cores, even_piece};
pub(crate) use indices::{IndexTable, Indices};
