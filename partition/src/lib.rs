//! The distributed-memory layer of `otmesh-mpi`: who owns what, and how it travels.
//!
//! It knows cells only as rows of numbers. Local indices are 32-bit and global ones 64-bit.
//! A function marked *collective* must be called by every rank of the communicator, in the same
//! order. Results are repeatable for a given number of ranks.
//!
//! This crate serves `otmesh-mpi` and follows its needs; programs should depend on that crate.

mod blocks;
mod clusters;
mod comm;
mod curve;
mod event_log;
mod index_map;
mod metis;
mod router;
mod sharing;
mod transfer;

pub use blocks::Blocks;
pub use clusters::{assign_cells, assign_in_teams};
pub use comm::Comm;
pub use event_log::{EventLog, LevelShare, PhaseStats, Traffic};
pub use index_map::{IndexMap, Numbering, Pending};
pub use router::Router;
pub use sharing::{Sharing, mix, number_keys};
