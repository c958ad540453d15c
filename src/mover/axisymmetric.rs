//! The exact map for a monitor that is symmetric about an axis of the sphere.

use std::f64::consts::PI;

use crate::mesh::point::{Point, axpy, cross, dot, norm, normalise, scale, sub};
use crate::{Error, Result};

/// The table has this many intervals of angle, with cubic interpolation in each.
const INTERVALS: usize = 4096;
const WIDTH: f64 = PI / INTERVALS as f64;

/// The optimal map of the sphere for a monitor M(s) that depends only on the angle s to a centre.
///
/// A point at angle t moves along its great circle through the centre, to the angle s at which
/// ∫₀ˢ M sin = θ (1 − cos t). See the appendix of McRae, Cotter and Budd (2018).
#[derive(Clone, Debug)]
pub struct AxisymmetricMap {
    centre: Point,
    /// That integral, and its derivative, at the ends of the intervals.
    table: Vec<[f64; 2]>,
}

impl AxisymmetricMap {
    /// `centre` is a direction, and `monitor` takes an angle in radians.
    pub fn new(centre: [f64; 3], monitor: impl Fn(f64) -> f64) -> Result<Self> {
        Self::from_samples(centre, &Self::sample_angles().map(monitor).collect::<Vec<f64>>())
    }

    /// The ends and the middle of each interval.
    pub(crate) fn sample_angles() -> impl Iterator<Item = f64> {
        (0..=2 * INTERVALS).map(|i| i as f64 * WIDTH / 2.0)
    }

    pub(crate) fn from_samples(centre: Point, values: &[f64]) -> Result<Self> {
        if !norm(centre).is_normal() {
            return Err(Error::input(format!("the centre {centre:?} is no direction")));
        }
        let integrand = |(angle, &value): (f64, &f64)| match value > 0.0 && value.is_finite() {
            true => Ok(value * angle.sin()),
            false => Err(Error::input(format!(
                "the monitor is {value} at {angle} radians from the centre, but must be positive and finite"
            ))),
        };
        let integrand = Self::sample_angles().zip(values).map(integrand).collect::<Result<Vec<f64>>>()?;
        let mut table = vec![[0.0; 2]];
        for simpson in integrand.windows(3).step_by(2) {
            table.push([
                table[table.len() - 1][0] + WIDTH / 6.0 * (simpson[0] + 4.0 * simpson[1] + simpson[2]),
                simpson[2],
            ]);
        }
        Ok(Self { centre: normalise(centre), table })
    }

    /// The mean of the monitor over the sphere.
    pub fn theta(&self) -> f64 {
        self.table[INTERVALS][0] / 2.0
    }

    /// Where `point` goes. It keeps its distance from the origin.
    pub fn apply(&self, point: [f64; 3]) -> [f64; 3] {
        let chord = sub(normalise(point), self.centre);
        let target = self.theta() * dot(chord, chord) / 2.0;
        let interval = self.table.partition_point(|entry| entry[0] <= target).clamp(1, INTERVALS) - 1;
        let [start, start_slope] = self.table[interval];
        let [end, end_slope] = self.table[interval + 1];
        let hermite = |u: f64| {
            start
                + (end - start) * u * u * (3.0 - 2.0 * u)
                + WIDTH * u * (1.0 - u) * (start_slope * (1.0 - u) - end_slope * u)
        };
        // Newton's method, from the root of the parabola that has the slope at the start. Only at a pole is a slope zero.
        let rise = end - start;
        let bend = rise - WIDTH * start_slope;
        let gap = (target - start).max(0.0);
        let root = ((WIDTH * start_slope).powi(2) + 4.0 * bend * gap).max(0.0).sqrt();
        let first = (2.0 * gap / (WIDTH * start_slope + root + f64::MIN_POSITIVE)).min(1.0);
        let slope = |u: f64| {
            6.0 * rise * u * (1.0 - u)
                + WIDTH * (start_slope * (1.0 - u) * (1.0 - 3.0 * u) + end_slope * u * (3.0 * u - 2.0))
        };
        let improve = |u: f64, _| (u - (hermite(u) - target) / slope(u).max(1e-3 * rise)).clamp(0.0, 1.0);
        let (sin, cos) = ((interval as f64 + (0..2).fold(first, improve)) * WIDTH).sin_cos();
        let outward = cross(cross(self.centre, point), self.centre);
        if norm(outward) <= 1e-14 * norm(point) {
            return point;
        }
        scale(norm(point), axpy(cos, self.centre, scale(sin, normalise(outward))))
    }
}
