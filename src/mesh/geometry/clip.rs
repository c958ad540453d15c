//! Intersects convex polygons, on the plane or with great-circle edges on the sphere.

use super::point::{Point, add, axpy, blend, cross, dot, normalise, scale, sub};
use crate::mesh::Polygon;

/// Sutherland and Hodgman's method, with its workspace.
#[derive(Default)]
pub(crate) struct Clipper {
    kept: Vec<Point>,
    next: Vec<Point>,
}

impl Clipper {
    /// The area and the centre of what two convex polygons share, if anything.
    pub fn overlap(&mut self, subject: &Polygon, cutter: &Polygon) -> Option<(f64, Point)> {
        let onto_surface = |point| if cutter.on_sphere { normalise(point) } else { point };
        subject.corners().clone_into(&mut self.kept);
        for (&from, &to) in cutter.corners().iter().zip(cutter.corners().iter().cycle().skip(1)) {
            let inward = cross(if cutter.on_sphere { from } else { [0.0, 0.0, 1.0] }, sub(to, from));
            let mut last = *self.kept.last()?;
            self.next.clear();
            for &point in &self.kept {
                let [before, after] = [last, point].map(|point| dot(inward, sub(point, from)));
                if (before < 0.0) != (after < 0.0) {
                    self.next.push(onto_surface(axpy(before / (before - after), sub(point, last), last)));
                }
                self.next.extend((after >= 0.0).then_some(point));
                last = point;
            }
            std::mem::swap(&mut self.kept, &mut self.next);
        }
        let (&apex, rest) = self.kept.split_first()?;
        // The centre is that of the piece as it is seen on a plane above the cutter. On the sphere itself it would depend on
        // which corner is the apex, and rounding can change that.
        let up = if cutter.on_sphere { blend(&[1.0; 4], cutter.corners()) } else { [0.0, 0.0, 1.0] };
        let flat = |point: Point| if cutter.on_sphere { scale(dot(point, up).recip(), point) } else { point };
        let [mut area, mut flat_area] = [0.0; 2];
        let mut moment = [0.0; 3];
        for pair in rest.windows(2) {
            area += Polygon { points: [apex, pair[0], pair[1], apex], count: 3, on_sphere: cutter.on_sphere }
                .area()
                .max(0.0);
            let [a, b, c] = [flat(apex), flat(pair[0]), flat(pair[1])];
            let part = dot(up, cross(sub(b, a), sub(c, a))).max(0.0);
            (flat_area, moment) = (flat_area + part, axpy(part / 3.0, add(a, add(b, c)), moment));
        }
        (area.min(flat_area) > 1e-200).then(|| (area, onto_surface(scale(flat_area.recip(), moment))))
    }
}
