//! Quintic B-splines on one tile of a lattice.

use std::array::from_fn;

use crate::compute::simd::{LANES, Lanes, Simd, SimdBase, SimdFloat, Vector, splat};

/// The spline in an interval depends on the coefficients from this many nodes before its start, and on so many in all.
const BEFORE: usize = 2;
const TAPS: usize = 6;

/// A coefficient depends on the values this many nodes either side.
const RADIUS: usize = 4;

/// A tile needs the values from this many nodes before its first interval, and at so many more nodes than it has intervals.
pub(super) const MARGIN: usize = BEFORE + RADIUS;
pub(super) const OVERLAP: usize = TAPS - 1 + 2 * RADIUS;

/// From values to coefficients, by distance. With s = sin²(ω/2) its symbol is 1 + s + 13s²/15 + 139s³/189 − c s⁴. That
/// undoes the spline's own smoothing up to eighth order, and c makes it vanish at s = 1. So it removes the error that
/// alternates between the corners and the middles of cells, which would otherwise show in the areas of finer cells.
const FILTER: [f64; RADIUS + 1] = {
    let [a, b] = [13.0 / 15.0, 139.0 / 189.0];
    let c = -(2.0 + a + b);
    [
        1.0 + 2.0 / 4.0 + 6.0 * a / 16.0 + 20.0 * b / 64.0 + 70.0 * c / 256.0,
        -1.0 / 4.0 - 4.0 * a / 16.0 - 15.0 * b / 64.0 - 56.0 * c / 256.0,
        a / 16.0 + 6.0 * b / 64.0 + 28.0 * c / 256.0,
        -b / 64.0 - 8.0 * c / 256.0,
        c / 256.0,
    ]
};

/// 120 times each tap's weight, as a polynomial in the place within the interval, from the highest power.
const WEIGHTS: [Lanes; 6] = [
    Lanes([-1.0, 5.0, -10.0, 10.0, -5.0, 1.0, 0.0, 0.0]),
    Lanes([5.0, -20.0, 30.0, -20.0, 5.0, 0.0, 0.0, 0.0]),
    Lanes([-10.0, 20.0, 0.0, -20.0, 10.0, 0.0, 0.0, 0.0]),
    Lanes([10.0, 20.0, -60.0, 20.0, 10.0, 0.0, 0.0, 0.0]),
    Lanes([-5.0, -50.0, 0.0, 50.0, 5.0, 0.0, 0.0, 0.0]),
    Lanes([1.0, 26.0, 66.0, 26.0, 1.0, 0.0, 0.0, 0.0]),
];

pub(super) struct Tile {
    /// Along the first axis first, and padded so that any row can be loaded as lanes.
    coefficients: Vec<f64>,
    width: usize,
    is_solid: bool,
}

impl Tile {
    /// From the `values` at `intervals` + [`OVERLAP`] nodes along each axis.
    pub fn new(values: Vec<f64>, intervals: usize, dimension: usize) -> Self {
        let wide = intervals + OVERLAP;
        let width = wide - 2 * RADIUS;
        let mut coefficients = values;
        for axis in 0..dimension {
            let stride = width.pow(axis as u32);
            let mut next = Vec::with_capacity(coefficients.len() / wide * width + LANES);
            for line in coefficients.chunks(wide * stride) {
                let first = next.len();
                next.resize(first + width * stride, 0.0);
                for tap in 0..=2 * RADIUS {
                    let weight = FILTER[tap.abs_diff(RADIUS)] / 120.0;
                    next[first..].iter_mut().zip(&line[tap * stride..]).for_each(|(sum, value)| *sum += weight * value);
                }
            }
            coefficients = next;
        }
        coefficients.extend([0.0; LANES]);
        Self { coefficients, width, is_solid: dimension == 3 }
    }

    /// The value and its slope along each axis, at a place `within` the `interval`.
    #[inline(always)]
    pub fn jet<S: Simd>(&self, simd: S, interval: [usize; 3], within: [f64; 3]) -> [f64; 4] {
        let [across, across_slopes] = weights(simd, within[0]);
        let [along, along_slopes] = in_lanes(weights(simd, within[1]));
        let first = (interval[2] * self.width + interval[1]) * self.width + interval[0];
        let [mut value, mut by_second] = self.plane(simd, first, &along, &along_slopes);
        let mut by_third = splat(simd, 0.0);
        if self.is_solid {
            let [up, up_slopes] = in_lanes(weights(simd, within[2]));
            by_third = value * up_slopes[0];
            value *= up[0];
            by_second *= up[0];
            for k in 1..TAPS {
                let [plane, slope] = self.plane(simd, first + k * self.width * self.width, &along, &along_slopes);
                value = plane.mul_add(up[k], value);
                by_second = slope.mul_add(up[k], by_second);
                by_third = plane.mul_add(up_slopes[k], by_third);
            }
        }
        let last = if self.is_solid { total(by_third * across) } else { 0.0 };
        [total(value * across), total(value * across_slopes), total(by_second * across), last]
    }

    /// The rows from the `first` coefficient on, summed with either set of weights.
    #[inline(always)]
    fn plane<S: Simd>(&self, simd: S, first: usize, weights: &Lanes, slopes: &Lanes) -> [Vector<S>; 2] {
        let mut sums = [splat(simd, 0.0); 2];
        for j in 0..TAPS {
            let row = &self.coefficients[first + j * self.width..][..LANES];
            let row = Lanes(from_fn(
                #[inline(always)]
                |lane| row[lane],
            ))
            .load(simd);
            sums = [row.mul_add(weights[j], sums[0]), row.mul_add(slopes[j], sums[1])];
        }
        sums
    }
}

/// Those of the taps, and their derivatives.
#[inline(always)]
fn weights<S: Simd>(simd: S, within: f64) -> [Vector<S>; 2] {
    let mut values = WEIGHTS[0].load(simd);
    let mut slopes = splat(simd, 0.0);
    for coefficients in &WEIGHTS[1..] {
        slopes = slopes.mul_add(within, values);
        values = values.mul_add(within, coefficients.load(simd));
    }
    [values, slopes]
}

#[inline(always)]
fn in_lanes<S: Simd>([first, second]: [Vector<S>; 2]) -> [Lanes; 2] {
    let mut lanes = [Lanes::default(); 2];
    lanes[0].store(first);
    lanes[1].store(second);
    lanes
}

#[inline(always)]
fn total<S: Simd>(vector: Vector<S>) -> f64 {
    let mut terms = [0.0; LANES];
    vector.store_array(&mut terms);
    ((terms[0] + terms[4]) + terms[2]) + ((terms[1] + terms[5]) + terms[3])
}
