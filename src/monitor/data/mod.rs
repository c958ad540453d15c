//! The steps from data to a monitor, which are the same on a map and on a mesh: take a feature, smooth
//! it, and scale it to a ratio.

pub(crate) mod gridded;
pub(crate) mod raster;
pub(crate) mod rectilinear;
pub(crate) mod scattered;
mod slabs;
pub(super) mod smoothing;
pub(crate) mod unstructured;

use partition::Comm;

use crate::mesh::point::{Point, dot};
use crate::setting::{RATIO, SELECT};
use crate::{Error, Result};

/// The feature for interpolation is cut off at this many times its mean. A narrow peak would otherwise take the whole
/// ratio, and leave the flanks that carry most of the error coarse.
const SATURATION: f64 = 8.0;

/// What in the data should draw cells in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Feature {
    /// High values.
    #[default]
    Value,
    /// Values far from zero.
    Abs,
    /// Steep slopes: the length of the gradient.
    Gradient,
    /// Sharp bends: the Frobenius norm of the Hessian.
    Hessian,
    /// That norm to the power 2/3, with its peaks cut off. On a surface, cells that follow it interpolate the data with
    /// about the least mean square error.
    Interpolation,
}

impl Feature {
    /// Every one.
    pub const ALL: &[Self] = &[Self::Value, Self::Abs, Self::Gradient, Self::Hessian, Self::Interpolation];

    /// The name that the command line uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Value => "value",
            Self::Abs => "abs",
            Self::Gradient => "gradient",
            Self::Hessian => "hessian",
            Self::Interpolation => "interpolation",
        }
    }
}

pub(crate) fn check_ratio(ratio: f64) -> Result<()> {
    if (1.0..=1e8).contains(&ratio) {
        return Ok(());
    }
    Err(Error::input(format!(
        "{RATIO} is {ratio}; it is the largest cell area over the smallest, from 1 to 1e8, such as 4"
    )))
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Processing {
    pub feature: Feature,
    /// The smoothing kernel's standard deviation: in radians on the sphere, and the user's units on a plane.
    pub length: f64,
    pub ratio: f64,
}

/// The points that data lie on. Every method is collective.
pub(crate) trait Support {
    fn is_sphere(&self) -> bool;

    /// Cartesian, on the sphere of radius 1. NaN where too few values are known.
    fn gradient(&self, values: &[f64]) -> Vec<Point>;

    fn smooth(&mut self, values: &mut [f64]) -> Result<()>;

    /// The largest of each of `values` over all that share the points.
    fn largest(&self, values: [f64; 2]) -> [f64; 2];

    /// Over the area in which the `values` are known.
    fn mean(&self, values: &[f64]) -> f64;

    /// Brings `shares` down to zero at the rim of the points, if they have one.
    fn fade_at_rim(&mut self, _shares: &mut [f64]) -> Result<()> {
        Ok(())
    }
}

fn range(support: &impl Support, values: impl Iterator<Item = f64>) -> [f64; 2] {
    let [low, high] =
        support.largest(values.fold([f64::NEG_INFINITY; 2], |[low, high], value| [low.max(-value), high.max(value)]));
    [-low, high]
}

/// The mean of the values that are known, on all ranks, each with its weight. Collective.
pub(crate) fn weighted_mean(comm: &Comm, weighted: impl Iterator<Item = (f64, f64)>) -> f64 {
    let known = weighted.filter(|(value, _)| !value.is_nan());
    let [sum, total] =
        comm.sum(known.fold([0.0; 2], |[sum, total], (value, weight)| [sum + weight * value, total + weight]));
    sum / total
}

/// Beyond rounding, and the tolerance of the smoothing.
fn varies([low, high]: [f64; 2]) -> bool {
    high - low > 1e-9 * high.abs().max(low.abs())
}

impl Processing {
    /// Turns `values`, which are NaN where they are missing, into a monitor that runs from 1 to the
    /// ratio and falls to 1 towards where there are none. Says whether it varies at all.
    pub(crate) fn apply(self, support: &mut impl Support, values: &mut Vec<f64>) -> Result<bool> {
        let given = range(support, values.iter().copied());
        if given[0] > given[1] {
            return Err(Error::input(format!(
                "every value is missing; choose another variable, or another index with {SELECT}"
            )));
        }
        if varies(given) {
            self.take_feature(support, values);
        }
        let known: Vec<bool> = values.iter().map(|value| !value.is_nan()).collect();
        let mut cover = None;
        if support.largest([f64::from(known.contains(&false)); 2])[0] > 0.0 {
            // Smoothing the data and their cover alike averages the known values alone.
            values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = 0.0);
            support.smooth(cover.insert(known.iter().map(|&known| f64::from(known)).collect::<Vec<f64>>()))?;
        }
        support.smooth(values)?;
        let cover = |i: usize| cover.as_ref().map_or(1.0, |cover| cover[i]);
        let [low, high] = range(support, (0..known.len()).filter(|&i| known[i]).map(|i| values[i] / cover(i)));
        let is_uneven = varies(given) && varies([low, high]);
        for (i, value) in values.iter_mut().enumerate() {
            // The cover is a half at a straight edge of the data.
            let share = if is_uneven { (*value / cover(i) - low) / (high - low) } else { 0.0 };
            let fade = 2.0 * cover(i) - 1.0;
            *value = if fade > 0.0 { fade * share.clamp(0.0, 1.0) } else { 0.0 };
        }
        support.fade_at_rim(values)?;
        let [_, peak] = range(support, values.iter().copied());
        values.iter_mut().for_each(|value| *value = 1.0 + (self.ratio - 1.0) * *value / peak.max(f64::MIN_POSITIVE));
        Ok(peak > 0.0)
    }

    fn take_feature(self, support: &impl Support, values: &mut Vec<f64>) {
        match self.feature {
            Feature::Value => (),
            Feature::Abs => values.iter_mut().for_each(|value| *value = value.abs()),
            Feature::Gradient => {
                *values = support.gradient(values).into_iter().map(|gradient| dot(gradient, gradient).sqrt()).collect()
            }
            Feature::Hessian | Feature::Interpolation => {
                // On a sphere the gradient turns just to stay tangent, which adds its own square to the sum.
                let gradients = support.gradient(values);
                *values = gradients
                    .iter()
                    .map(|&gradient| if support.is_sphere() { -dot(gradient, gradient) } else { 0.0 })
                    .collect();
                for k in 0..3 {
                    let bends = support.gradient(&gradients.iter().map(|gradient| gradient[k]).collect::<Vec<f64>>());
                    values.iter_mut().zip(bends).for_each(|(sum, bend)| *sum += dot(bend, bend));
                }
                let root = if self.feature == Feature::Hessian { f64::sqrt } else { f64::cbrt };
                values.iter_mut().for_each(|sum| *sum = root(sum.clamp(0.0, f64::INFINITY)));
                if self.feature == Feature::Interpolation {
                    let ceiling = SATURATION * support.mean(values);
                    values.iter_mut().filter(|value| **value > ceiling).for_each(|value| *value = ceiling);
                }
            }
        }
    }
}
