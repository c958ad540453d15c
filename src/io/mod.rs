//! Files: one module for each format, and what they share.

pub(crate) mod export;
pub(crate) mod file;
pub(crate) mod format;
mod monitor;
mod plot;
pub(crate) mod read;

pub use export::Format;
pub(crate) use export::{ANGLE_LIMIT, DISTORTION_LIMIT};
pub use monitor::field::Field;
pub use monitor::region::Region;
pub use plot::{Colour, Picture, View};
