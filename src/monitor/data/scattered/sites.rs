//! Merges samples into at most one site in each bin of a chart, and finds how far each site reaches.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use partition::{Comm, Router};

use super::Sample;
use super::chart::{BAND, Chart, floor, wrap};
use crate::mesh::Point;

/// A site has no neighbour in a direction if none lies within this many local spacings. It is then on the rim of the data.
const WIDEST_GAP: f64 = 3.1;

/// A site's radius over the distance to its farthest neighbour. At √2 it would reach across every Delaunay triangle at it.
const OVERLAP: f64 = 1.35;

/// The samples in one bin that are known, or those that are missing.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Tally {
    row: u32,
    /// Twice the bin, plus one if they are missing.
    slot: u32,
    /// Of 1, the place and the value.
    sums: [f64; 4],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Site {
    row: u32,
    bin: u32,
    pub place: [f64; 2],
    pub point: Point,
    pub value: f64,
    pub radius: f64,
}

/// Those of this rank's bands and of the bands beside them, in order.
pub(super) struct Sites {
    sites: Vec<Site>,
    /// For each row, where each bin's site is or would be, and the end. It is empty for a row that has none.
    starts: Vec<Vec<u32>>,
}

impl Sites {
    /// Collective.
    pub fn new(comm: &Comm, chart: &Chart, samples: Vec<Sample>) -> Self {
        let mut tallies = tally(chart, samples);
        if comm.size() > 1 {
            let holders: Vec<u32> =
                tallies.iter().map(|tally| chart.bands.holder(u64::from(tally.row) / BAND as u64)).collect();
            tallies = Router::new(comm, &holders).forward(&tallies, 1);
            tallies.sort_by_key(|tally| (tally.row, tally.slot));
        }
        let bins = tallies.chunk_by(|a, b| (a.row, a.slot / 2) == (b.row, b.slot / 2));
        let own: Vec<Site> = bins.map(|tallies| merge(chart, tallies)).collect();
        drop(tallies);

        let (router, shared) = plan_halo(comm, chart, &own);
        let halo = |own: &[Site]| router.forward(&shared.iter().map(|&site| own[site]).collect::<Vec<Site>>(), 1);
        let ghosts = halo(&own);
        let before = ghosts.partition_point(|ghost| (ghost.row as usize) < chart.own_rows().start);
        let owned = before..before + own.len();
        let mut sites = Self::index(chart, join(own, &ghosts, before));
        for site in owned.clone() {
            sites.sites[site].radius = sites.radius(chart, &sites.sites[site]);
        }
        let ghosts = halo(&sites.sites[owned.clone()]);
        sites.sites[..before].copy_from_slice(&ghosts[..before]);
        sites.sites[owned.end..].copy_from_slice(&ghosts[before..]);
        sites
    }

    fn index(chart: &Chart, sites: Vec<Site>) -> Self {
        let mut starts = vec![Vec::new(); chart.axes[1].count];
        let mut next = 0;
        for row in sites.chunk_by(|a, b| a.row == b.row) {
            let starts = &mut starts[row[0].row as usize];
            for site in row {
                starts.resize(site.bin as usize + 1, next);
                next += 1;
            }
            starts.resize(chart.bins(row[0].row as usize) + 1, next);
        }
        Self { sites, starts }
    }

    pub fn in_row(&self, row: usize) -> &[Site] {
        self.in_bins(row, 0..self.starts[row].len().saturating_sub(1))
    }

    #[inline]
    fn in_bins(&self, row: usize, bins: Range<usize>) -> &[Site] {
        let starts = &self.starts[row];
        if bins.is_empty() { &[] } else { &self.sites[starts[bins.start] as usize..starts[bins.end] as usize] }
    }

    /// The square of the distance to the nearest other site in each eighth of a turn, if it is within `radius`.
    fn nearest_by_sector(&self, chart: &Chart, site: &Site, radius: f64) -> [f64; 8] {
        let [columns, rows] = chart.axes;
        let frame = chart.frame(site.point);
        let [wide, high] = chart.half_sides(site.point, radius);
        let [x, y] = site.place;
        let mut nearest = [f64::INFINITY; 8];
        for row in rows.between(y - high - 0.5, y + high + 0.5).into_iter().flatten() {
            let Some(bins) = self.starts[row].len().checked_sub(1) else { continue };
            let density = bins as f64 / columns.count as f64;
            let bin = |x: f64| floor((x + 0.5) * density);
            for bins in wrap(bin(x - wide)..bin(x + wide) + 1, bins, columns.is_closed) {
                for other in self.in_bins(row, bins) {
                    let ([u, v], square) = chart.offset(&frame, other.point);
                    // A Gray code of the sector.
                    let code = 4 * usize::from(v < 0.0) + 2 * usize::from(u < 0.0) + usize::from(u.abs() < v.abs());
                    let sector = &mut nearest[code ^ code >> 1 ^ code >> 2];
                    *sector = if square > 0.0 && square < *sector { square } else { *sector };
                }
            }
        }
        nearest.map(|square| if square <= radius * radius { square } else { f64::INFINITY })
    }

    fn radius(&self, chart: &Chart, site: &Site) -> f64 {
        let least = chart.spacing.max(chart.row_height);
        let most = chart.reach() / OVERLAP;
        let mut radius = (1.7 * least).min(most);
        loop {
            let nearest = self.nearest_by_sector(chart, site, radius);
            // Where cells are long and thin, the local spacing is the one across the line of the nearest sites.
            let off_line =
                |k: usize| [2, 3, 6, 7].map(|turn| nearest[(k + turn) % 8]).into_iter().fold(f64::INFINITY, f64::min);
            let spacing = (0..4).map(off_line).fold(0.0, f64::max).sqrt();
            let limit = (WIDEST_GAP * spacing.max(least)).min(most);
            if radius >= limit || nearest.iter().all(|square| square.is_finite()) {
                let farthest = nearest.into_iter().filter(|&square| square <= limit * limit).fold(0.0, f64::max);
                return OVERLAP * farthest.sqrt().max(chart.row_height);
            }
            radius = (1.7 * radius).min(limit);
        }
    }
}

/// This rank's tallies, in order.
fn tally(chart: &Chart, mut samples: Vec<Sample>) -> Vec<Tally> {
    let [columns, rows] = chart.axes;
    samples.retain_mut(|sample| chart.place(sample).map(|place| sample[..2].copy_from_slice(&place)).is_some());
    let row_of = |sample: &Sample| ((sample[1] + 0.5) as usize).min(rows.count - 1);
    // A counting sort by rows.
    let mut ends = vec![0; rows.count + 1];
    samples.iter().for_each(|sample| ends[row_of(sample) + 1] += 1);
    (0..rows.count).for_each(|row| ends[row + 1] += ends[row]);
    let mut order = vec![0_u32; samples.len()];
    for (i, sample) in (0..).zip(&samples) {
        order[ends[row_of(sample)]] = i;
        ends[row_of(sample)] += 1;
    }

    let mut tallies = Vec::new();
    let mut start = 0;
    for (row, &end) in ends[..rows.count].iter().enumerate() {
        let members = &order[std::mem::replace(&mut start, end)..end];
        let bins = if members.is_empty() { 0 } else { chart.bins(row) };
        let mut slots = vec![[0.0; 4]; 2 * bins];
        for [x, y, value] in members.iter().map(|&i| samples[i as usize]) {
            let bin = (((x + 0.5) / columns.count as f64 * bins as f64) as usize).min(bins - 1);
            let sums = &mut slots[2 * bin + usize::from(value.is_nan())];
            sums.iter_mut().zip([1.0, x, y, value]).for_each(|(sum, term)| *sum += term);
        }
        let filled = (0..).zip(slots).filter(|(_, sums)| sums[0] > 0.0);
        tallies.extend(filled.map(|(slot, sums)| Tally { row: row as u32, slot, sums }));
    }
    tallies
}

/// The mean of a bin's known samples, unless more are missing.
fn merge(chart: &Chart, tallies: &[Tally]) -> Site {
    let mut totals = [[0.0; 4]; 2];
    for tally in tallies {
        totals[tally.slot as usize % 2].iter_mut().zip(tally.sums).for_each(|(total, sum)| *total += sum);
    }
    let [count, x, y, value] = totals[usize::from(totals[1][0] > totals[0][0])];
    let place = [x / count, y / count];
    let Tally { row, slot, .. } = tallies[0];
    Site { row, bin: slot / 2, place, point: chart.point(place), value: value / count, radius: 0.0 }
}

/// Plans to send the `own` sites that it lists to the other ranks whose rows they may reach. Collective.
fn plan_halo(comm: &Comm, chart: &Chart, own: &[Site]) -> (Router, Vec<usize>) {
    let mut ranks = Vec::new();
    let mut shared = Vec::new();
    let mut first = 0;
    for sites in own.chunk_by(|a, b| a.row == b.row) {
        let row = f64::from(sites[0].row);
        let rows = chart.axes[1].between(row - BAND as f64, row + BAND as f64).into_iter().flatten();
        let mut readers: Vec<u32> = rows.map(|row| chart.bands.holder((row / BAND) as u64)).collect();
        readers.sort_unstable();
        readers.dedup();
        for reader in readers.into_iter().filter(|&reader| reader as usize != comm.rank()) {
            shared.extend(first..first + sites.len());
            ranks.resize(shared.len(), reader);
        }
        first += sites.len();
    }
    (Router::new(comm, &ranks), shared)
}

/// The `own` sites, after the first so many `ghosts` and before the rest.
fn join(mut own: Vec<Site>, ghosts: &[Site], before: usize) -> Vec<Site> {
    own.splice(..0, ghosts[..before].iter().copied());
    own.extend_from_slice(&ghosts[before..]);
    own
}
