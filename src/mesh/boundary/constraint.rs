//! How one vertex of the boundary may move.

use crate::mesh::Point;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Constraint {
    Held,
    /// Along this direction.
    Line(Point),
    /// At right angles to this direction.
    Plane(Point),
    /// Along the [`Outline`], on which it starts this segment.
    Curve(u32),
}
