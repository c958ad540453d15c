//! A plane through a solid mesh, and the polygons in which it meets the cells.

use crate::mesh::point::{Point, axpy, blend, sub};
use crate::mesh::{Domain, Polytope, Shape};
use crate::setting::VIEW;
use crate::{Error, Result};

const AXES: [&str; 3] = ["x", "y", "z"];

/// The plane is moved by this share of the domain, so that it passes cleanly beside a layer of nodes.
const NUDGE: f64 = 1e-5;

#[derive(Clone, Copy)]
pub(crate) struct Cut {
    solid: Domain,
    axis: usize,
    /// The user's coordinate, and the unit one after the nudge.
    at: f64,
    level: f64,
    /// The axes that run rightwards and upwards, and the rectangle that they span.
    shown: [usize; 2],
    pub plane: Domain,
}

impl Cut {
    /// Across an axis at a place along it, or else halfway up.
    pub fn new(solid: Domain, place: Option<(usize, f64)>) -> Result<Option<Self>> {
        let (Domain::Flat { origin, sides, periodic }, true) = (solid, solid.is_solid()) else {
            let refusal =
                |_| Err(Error::input(format!("{VIEW} asks for a cut, but the mesh is a surface; leave it out")));
            return place.map_or(Ok(None), refusal);
        };
        let (axis, at) = place.unwrap_or((2, origin[2] + sides[2] / 2.0));
        let name =
            AXES.get(axis).ok_or_else(|| Error::input(format!("the cut's axis is {axis}; it must be 0, 1 or 2")))?;
        let share = (at - origin[axis]) / sides[axis];
        if !(-NUDGE..=1.0 + NUDGE).contains(&share) {
            let low = origin[axis];
            let high = origin[axis] + sides[axis];
            return Err(Error::input(format!(
                "{VIEW} is {name}={at}, which misses the mesh; give {name} from {low} to {high}"
            )));
        }
        let level = (share + NUDGE).clamp(NUDGE, 1.0 - NUDGE) * sides[axis] / solid.length();
        let shown @ [a, b] = [[1, 2], [0, 2], [0, 1]][axis];
        let plane = Domain::plane(
            shown.map(|k| origin[k]),
            shown.map(|k| sides[k]),
            periodic >> a & 1 | (periodic >> b & 1) << 1,
        );
        Ok(Some(Self { solid, axis, at, level, shown, plane }))
    }

    /// For the title.
    pub fn caption(&self) -> String {
        let [across, up] = self.shown.map(|k| AXES[k]);
        let at = self.at as f32;
        format!("cut at {} = {at}, {across} across and {up} up", AXES[self.axis])
    }

    /// Where the cut meets a cell, in the unit coordinates of [`Cut::plane`]. It is empty if they do not meet.
    pub fn section(&self, shape: Shape, cell: &Polytope) -> Vec<Point> {
        let corners = cell.corners();
        let period = self.solid.periods()[self.axis] / self.solid.length();
        // A cell may lie whole periods away.
        let turns = if period > 0.0 { ((cell.centre()[self.axis] - self.level) / period).round() } else { 0.0 };
        let level = self.level + turns * period;
        let zoom = self.solid.length() / self.plane.length();
        let crossing = |ends: &&[usize]| {
            let from = corners[ends[0]];
            let to = corners[ends[1]];
            let [before, after] = [from, to].map(|end| end[self.axis] - level);
            ((before < 0.0) != (after < 0.0)).then(|| axpy(before / (before - after), sub(to, from), from))
        };
        let flatten = |point: Point| [zoom * point[self.shown[0]], zoom * point[self.shown[1]], 0.0];
        let mut points: Vec<Point> = shape.edges().iter().filter_map(crossing).map(flatten).collect();
        let middle = blend(&[(points.len() as f64).recip(); 12], &points);
        let bearing = |point: &Point| (point[1] - middle[1]).atan2(point[0] - middle[0]);
        points.sort_by(|a, b| bearing(a).total_cmp(&bearing(b)));
        points
    }
}
