//! Smooths gridded data over a true length, near the poles too, by letting them diffuse.
//!
//! Diffusion for a time L²/2 spreads a point into a Gaussian of standard deviation L. Implicit steps
//! along rows and along columns make the cost independent of L, and create no new extremes.

use super::Raster;

/// More steps would bring the kernel closer to a Gaussian; its width is right for any number.
const STEPS: usize = 6;

/// `length` is in radians.
pub(super) fn smooth(raster: &mut Raster, length: f64) {
    if length == 0.0 {
        return;
    }
    let (time, width) = (length * length / (2 * STEPS) as f64, raster.columns.len());
    let gaps: Vec<f64> = (0..width).map(|column| raster.column_gap(column).to_radians()).collect();
    let sizes: Vec<f64> = (0..width).map(|column| (gaps[column] + gaps[(column + width - 1) % width]) / 2.0).collect();
    let lats: Vec<f64> = raster.rows.iter().map(|lat| lat.to_radians()).collect();
    let last = lats.len() - 1;
    let border = |row: usize| (lats[row.saturating_sub(1)] + lats[row.min(last)]) / 2.0;
    let bands: Vec<f64> = (0..=last).map(|row| border(row + 1).sin() - border(row).sin()).collect();
    let links: Vec<f64> = (0..last).map(|row| time * border(row + 1).cos() / (lats[row + 1] - lats[row])).collect();
    let (mut ring_links, mut factors) = (vec![0.0; width], Vec::new());
    for _ in 0..STEPS {
        diffuse_along_columns(&mut raster.values, &bands, &links);
        raster.unite_poles();
        for (row, lat) in raster.values.chunks_mut(width).zip(&lats).take(last).skip(1) {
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
