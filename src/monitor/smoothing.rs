//! Smooths gridded data over a true length, near the poles too, by letting them diffuse.
//!
//! Diffusion for a time L²/2 spreads a point into a Gaussian of standard deviation L. Implicit steps
//! along rows and along columns make the cost independent of L, and create no new extremes.

use super::gridded::{Raster, unite_poles};

/// More steps would bring the kernel closer to a Gaussian; its width is right for any number.
pub(super) const STEPS: usize = 6;

/// Smooths `values`, which lie on the points of `raster`. On the sphere `length` is in radians.
pub(super) fn smooth(raster: &Raster, values: &mut [f64], length: f64) {
    let time = length * length / (2 * STEPS) as f64;
    match raster.plane {
        _ if length == 0.0 => (),
        Some(_) => smooth_on_plane(raster, values, time),
        None => smooth_on_sphere(raster, values, time),
    }
}

/// The gap after each line of a closed axis, times `unit`, and the width that each line stands for.
fn spacing(raster: &Raster, axis: usize, unit: f64) -> [Vec<f64>; 2] {
    let count = raster.lines[axis].len();
    let gaps: Vec<f64> = (0..count).map(|line| unit * raster.gap(axis, line)).collect();
    let sizes = (0..count).map(|line| (gaps[line] + gaps[(line + count - 1) % count]) / 2.0).collect();
    [gaps, sizes]
}

/// On a plane the two directions commute, so each takes all its steps at once.
fn smooth_on_plane(raster: &Raster, values: &mut [f64], time: f64) {
    let ([width, height], mut factors) = (raster.lines.each_ref().map(Vec::len), Vec::new());
    for (axis, rings, across, along) in [(0, height, width, 1), (1, width, 1, width)] {
        let [gaps, sizes] = spacing(raster, axis, 1.0);
        let links: Vec<f64> = gaps.iter().map(|gap| time / gap).collect();
        for first in (0..rings).map(|ring| ring * across) {
            let mut ring: Vec<f64> = values[first..].iter().step_by(along).take(gaps.len()).copied().collect();
            (0..STEPS).for_each(|_| diffuse_round_ring(&mut ring, &sizes, &links, &mut factors));
            values[first..].iter_mut().step_by(along).zip(ring).for_each(|(value, new)| *value = new);
        }
    }
}

fn smooth_on_sphere(raster: &Raster, values: &mut [f64], time: f64) {
    let (width, [gaps, sizes]) = (raster.lines[0].len(), spacing(raster, 0, 1.0_f64.to_radians()));
    let lats: Vec<f64> = raster.lines[1].iter().map(|lat| lat.to_radians()).collect();
    let last = lats.len() - 1;
    let border = |row: usize| (lats[row.saturating_sub(1)] + lats[row.min(last)]) / 2.0;
    let bands: Vec<f64> = (0..=last).map(|row| border(row + 1).sin() - border(row).sin()).collect();
    let links: Vec<f64> = (0..last).map(|row| time * border(row + 1).cos() / (lats[row + 1] - lats[row])).collect();
    let (mut ring_links, mut factors) = (vec![0.0; width], Vec::new());
    for _ in 0..STEPS {
        diffuse_along_columns(values, &bands, &links);
        unite_poles(values, width);
        for (row, lat) in values.chunks_mut(width).zip(&lats).take(last).skip(1) {
            let rate = time / lat.cos().powi(2);
            ring_links.iter_mut().zip(&gaps).for_each(|(link, gap)| *link = rate / gap);
            diffuse_round_ring(row, &sizes, &ring_links, &mut factors);
        }
    }
}

/// One implicit step for every column at once: `sizes[i]·(new − old)` is the sum of `links` times
/// the new differences to the rows on either side.
fn diffuse_along_columns(values: &mut [f64], sizes: &[f64], links: &[f64]) {
    let width = values.len() / sizes.len();
    // Going up, each row becomes the mean of those below it, with the `weight` that they pass on.
    let (mut weight, mut pulls) = (sizes[0], Vec::with_capacity(links.len()));
    for (row, link) in links.iter().enumerate() {
        let pull = link / (weight + link);
        let passed = pull * weight;
        weight = sizes[row + 1] + passed;
        let (below, above) = values[row * width..].split_at_mut(width);
        above.iter_mut().zip(&*below).for_each(|(above, below)| *above += passed / weight * (below - *above));
        pulls.push(pull);
    }
    for (row, pull) in pulls.iter().enumerate().rev() {
        let (below, above) = values[row * width..].split_at_mut(width);
        below.iter_mut().zip(&*above).for_each(|(below, above)| *below += pull * (above - *below));
    }
}

/// The same step on one closed row, where `links[i]` joins `i` to the next. Points are eliminated in
/// turn, each passing its weight and its links on to the next point and to the last. Nothing is
/// subtracted, so the huge links beside a pole lose no accuracy.
fn diffuse_round_ring(values: &mut [f64], sizes: &[f64], links: &[f64], factors: &mut Vec<[f64; 2]>) {
    let last = values.len() - 1;
    let (mut weight, mut load, mut to_last) = (0.0, 0.0, links[last]);
    let (mut last_weight, mut last_load) = (0.0, 0.0);
    factors.clear();
    for i in 0..last {
        (weight, load) = (weight + sizes[i], load + sizes[i] * values[i]);
        let inverse = (weight + links[i] + to_last).recip();
        let [by_next, by_last] = [links[i] * inverse, to_last * inverse];
        factors.push([by_next, by_last]);
        values[i] = load * inverse;
        (last_weight, last_load) = (last_weight + by_last * weight, last_load + by_last * load);
        (weight, load, to_last) = (by_next * weight, by_next * load, by_next * to_last);
    }
    values[last] = (sizes[last] * values[last] + load + last_load) / (sizes[last] + weight + last_weight);
    for (i, [by_next, by_last]) in factors.iter().enumerate().rev() {
        values[i] += by_next * values[i + 1] + by_last * values[last];
    }
}
