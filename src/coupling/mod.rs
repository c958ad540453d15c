//! Moves a host model's mesh as the host steps in time, on the host's communicator and decomposition.

mod approach;
mod arguments;
mod diagnosis;
mod fields;
mod host;
mod monitors;
mod moving;
mod options;
mod remap;
mod state;
mod swept_areas;

pub use host::HostMesh;
pub use moving::{MovingMesh, Step};
pub use options::Stepping;
