//! Moves the vertices of a mesh, on the plane, on the sphere or in a volume, so that cell sizes follow a monitor.
//!
//! Data goes one way: a [`Grid`] is generated or read, partitioned into a [`Mesh`], moved by a
//! [`Mover`] to follow a [`Monitor`], and written to an [`Output`]. Any grid can be measured, with
//! [`Grid::quality`], and drawn as a [`Picture`].
//!
//! ```
//! use otmesh::{Communicator, Grid, Mesh, Monitor, Mover, Settings};
//!
//! // Under MPI: `Communicator::from_mpi(&universe.world())`.
//! let comm = Communicator::solo();
//! let mesh = Mesh::partition(Grid::generate(&comm, "cubed-sphere:8")?)?;
//! let mut mover = Mover::new(&mesh, &Settings::default())?;
//! let report = mover.adapt(&Monitor::parse("1 + 3*exp(-4*dist(10, 50)^2)")?)?;
//! assert!(report.converged && report.equidistribution < 0.02);
//! # Ok::<(), otmesh::Error>(())
//! ```
//!
//! A function marked *collective* must be called by every rank of the communicator, in the same
//! order, and returns the same error on all of them. The library never initialises or finalises MPI,
//! never exits, and prints nothing.

// The command line reaches the library as any client does.
extern crate self as otmesh;
// Unit tests that need several ranks share their launcher with the tests of the public interface.
#[cfg(test)]
#[path = "../tests/common/ranks.rs"]
mod ranks;

#[doc(hidden)]
pub mod cli;
mod communicator;
mod compute;
mod coupling;
mod error;
mod fem;
mod io;
mod linalg;
mod mesh;
mod monge_ampere;
mod monitor;
mod mover;
mod output;
#[doc(hidden)]
pub mod probes;
mod profile;
mod setting;
mod shape;
mod solver;

pub use communicator::Communicator;
pub use coupling::{HostMesh, MovingMesh, Step, Stepping};
pub use error::{Error, ErrorKind, Result};
pub use fem::{Geometry, Quadrature};
pub use io::{Colour, Field, Format, Picture, Region, View};
pub use linalg::{LinearSolver, Unknowns};
pub use mesh::{Angles, Grid, Hints, Mesh, Quality, Tally, Worst};
pub use monitor::{Feature, Monitor};
pub use mover::{AxisymmetricMap, Mover, Report, Snapshot, StageReport};
/// The MPI bindings whose communicators [`Communicator::from_mpi`] takes.
pub use mpi;
pub use output::{Output, Series};
pub use profile::Profile;
pub use shape::Limits;
pub use solver::{Iteration, Limit, Method, Settings, Sizes, Stage};
