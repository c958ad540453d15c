//! Smooths gridded data over a true length, near the poles too, by letting them diffuse.
//!
//! Diffusion for a time L²/2 spreads a point into a Gaussian of standard deviation L. Implicit steps
//! along each axis make the cost independent of L, and create no new extremes.

use partition::Comm;

use super::raster::Raster;
use super::rectilinear::Axis;
use super::slabs::Slabs;

/// More steps would bring the kernel closer to a Gaussian; its width is right for any number.
pub(crate) const STEPS: usize = 6;

/// Smooths `values`, which lie on this rank's points of `raster`. On the sphere `length` is in radians.
/// Collective.
pub(crate) fn smooth(raster: &Raster, values: &mut [f64], length: f64) {
    let time = length * length / (2 * STEPS) as f64;
    match raster.grid.is_sphere {
        _ if length == 0.0 => (),
        true => smooth_on_sphere(raster, values, time),
        false => smooth_in_box(raster, values, time),
    }
}

/// Flat directions commute, so each takes all its steps at once.
fn smooth_in_box(Raster { grid, slabs, .. }: &Raster, values: &mut [f64], time: f64) {
    let steps: Vec<LineSolver> = grid.axes.iter().map(|axis| LineSolver::even(axis, time)).collect();
    for row in values.chunks_mut(grid.stride(1)) {
        (0..STEPS).for_each(|_| steps[0].along(row));
    }
    if let [_, step, _] = &steps[..] {
        let rows = Slabs::new(&Comm::solo(), grid.axes[1].lines.len(), grid.stride(1));
        values.chunks_mut(slabs.width).for_each(|layer| (0..STEPS).for_each(|_| step.across(&rows, layer)));
    }
    (0..STEPS).for_each(|_| steps[steps.len() - 1].across(slabs, values));
}

fn smooth_on_sphere(raster: &Raster, values: &mut [f64], time: f64) {
    let lats: Vec<f64> = raster.grid.axes[1].lines.iter().map(|lat| lat.to_radians()).collect();
    let last = lats.len() - 1;
    let border = |row: usize| (lats[row.saturating_sub(1)] + lats[row.min(last)]) / 2.0;
    let bands = (0..=last).map(|row| border(row + 1).sin() - border(row).sin());
    let links = (0..last).map(|row| time * border(row + 1).cos() / (lats[row + 1] - lats[row]));
    let northwards = LineSolver::new(bands.collect(), &links.chain([0.0]).collect::<Vec<f64>>());
    for _ in 0..STEPS {
        northwards.across(&raster.slabs, values);
        raster.unite_poles(values);
        for (layer, row) in raster.slabs.each(values).filter(|&(layer, _)| !raster.is_pole(layer)) {
            let degree = lats[layer].cos().to_radians();
            LineSolver::even(&raster.grid.axes[0], time / (degree * degree)).along(row);
        }
    }
}

/// One implicit step along an axis: `sizes[i]·(new − old)` is the sum of the links times the new
/// differences to the lines on either side. Lines are eliminated in turn, each passing its weight and
/// its links on to the next line and to the last. Nothing is subtracted, so the huge links beside a pole
/// lose no accuracy.
struct LineSolver {
    sizes: Vec<f64>,
    /// For each line, the inverse pivot and the shares that go to the next line and to the last.
    factors: Vec<[f64; 3]>,
}

impl LineSolver {
    /// For plain diffusion over a `time`, in the square of the axis's unit.
    fn even(axis: &Axis, time: f64) -> Self {
        let count = axis.lines.len();
        // Nothing flows past the end of an open axis, whose last gap is NaN.
        let gaps: Vec<f64> = (0..count).map(|line| axis.gap(line).max(0.0)).collect();
        let sizes = (0..count).map(|line| (gaps[line] + gaps[(line + count - 1) % count]) / 2.0).collect();
        Self::new(sizes, &gaps.iter().map(|&gap| if gap > 0.0 { time / gap } else { 0.0 }).collect::<Vec<f64>>())
    }

    /// `links[i]` joins line `i` to the next, and the last to the first.
    fn new(sizes: Vec<f64>, links: &[f64]) -> Self {
        let last = sizes.len() - 1;
        let mut weight = 0.0;
        let mut last_weight = 0.0;
        let mut to_last = links[last];
        let mut factors = Vec::with_capacity(sizes.len());
        for i in 0..last {
            weight += sizes[i];
            let inverse = (weight + links[i] + to_last).recip();
            let [by_next, by_last] = [links[i] * inverse, to_last * inverse];
            factors.push([inverse, by_next, by_last]);
            last_weight += by_last * weight;
            (weight, to_last) = (by_next * weight, by_next * to_last);
        }
        factors.push([(sizes[last] + weight + last_weight).recip(), 0.0, 0.0]);
        Self { sizes, factors }
    }

    /// Takes the step in one row.
    fn along(&self, values: &mut [f64]) {
        let last = values.len() - 1;
        let mut load = 0.0;
        let mut last_load = 0.0;
        for ((value, size), [inverse, by_next, by_last]) in values.iter_mut().zip(&self.sizes).zip(&self.factors) {
            load += size * *value;
            *value = load * inverse;
            (load, last_load) = (by_next * load, last_load + by_last * load);
        }
        values[last] += last_load * self.factors[last][0];
        for (i, [_, by_next, by_last]) in self.factors[..last].iter().enumerate().rev() {
            values[i] += by_next * values[i + 1] + by_last * values[last];
        }
    }

    /// The same from layer to layer, for all their points at once. Collective.
    fn across(&self, slabs: &Slabs, values: &mut [f64]) {
        let factors = &self.factors;
        let last = self.factors.len() - 1;
        slabs.each(values).for_each(|(i, layer)| layer.iter_mut().for_each(|value| *value *= self.sizes[i]));
        slabs.carry(values, true, |i| i.checked_sub(1).map_or(0.0, |before| factors[before][1]));
        let mut at_last = vec![0.0; slabs.width];
        let is_closed = factors[0][2] > 0.0;
        if is_closed {
            for (i, loads) in slabs.each(values) {
                let share = factors[last][0] * if i == last { 1.0 } else { factors[i][2] };
                at_last.iter_mut().zip(loads).for_each(|(sum, load)| *sum += share * *load);
            }
            at_last = slabs.comm().sum_slice(&at_last);
        }
        for (i, layer) in slabs.each(values) {
            let [own, _, by_last] = if is_closed && i == last { [0.0, 0.0, 1.0] } else { factors[i] };
            layer.iter_mut().zip(&at_last).for_each(|(value, at_last)| *value = own * *value + by_last * at_last);
        }
        slabs.carry(values, false, |i| factors[i][1]);
    }
}
