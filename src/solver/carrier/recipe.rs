//! Which tiles a rank's points need, and how it makes them from the values at the lattice's nodes.

use std::ops::Range;

use partition::{Blocks, Router};
use rustc_hash::FxHashMap;

use super::POINT_COST;
use super::spline::Tile;
use super::tiling::{Charted, Tiling, Window};
use crate::compute::Cores;
use crate::mesh::Point;

struct NeededTile {
    number: usize,
    window: Window,
    /// Its places among the fetched values.
    values: Range<usize>,
}

pub(crate) struct TileRecipe {
    tiling: Tiling,
    needed: Vec<NeededTile>,
    /// Fetches one node for each of the tiles' `values`, and after those the nodes that `terms` name.
    router: Router,
    asked_of_us: Vec<usize>,
    values: usize,
    /// A value beyond a panel's side is a sum instead: its place, and where its terms end.
    sums: Vec<(u32, u32)>,
    terms: Vec<(u32, f64)>,
    /// Those of each point, if they are kept.
    pub(super) charts: Vec<([Charted; 3], usize)>,
}

impl TileRecipe {
    /// Collective.
    pub(super) fn new(tiling: Tiling, nodes: &Blocks, cores: &Cores, points: &[Point]) -> Self {
        let count = tiling.tiles();
        // Where the points far outnumber the nodes, it is quicker to fetch every tile than to find which are needed.
        let takes_all = points.len() as u64 > 2 * tiling.grid.nodes();
        let windows = cores.map(if takes_all { 0 } else { points.len() }, POINT_COST / 4, |range| {
            let mut windows = vec![if takes_all { tiling.whole_tile() } else { Window::EMPTY }; count];
            for &point in &points[range] {
                let (charts, count) = tiling.charts(point);
                for chart in &charts[..count] {
                    let (tile, interval, _) = tiling.locate(chart.panel, chart.steps);
                    windows[tile] = windows[tile].hull(Window::at(interval));
                }
            }
            windows
        });

        // A node beyond a panel's side only needs a place. If all ranks named the same node for it, its holder would be swamped.
        let placeholder = nodes.range().start.min(nodes.total() - 1);
        let mut numbers = Vec::new();
        let mut sums = Vec::new();
        let mut terms = Vec::new();
        let mut sources = Vec::new();
        let mut places = FxHashMap::default();
        let mut needed = Vec::new();
        for number in 0..count {
            let window = windows.iter().fold(Window::EMPTY, |hull, windows| hull.hull(windows[number]));
            if window == Window::EMPTY {
                continue;
            }
            let first = numbers.len();
            tiling.for_each_node(number, window, |panel, steps| {
                let inside = tiling.fold(steps);
                if inside.is_none() && tiling.is_within_reach(steps) {
                    tiling.interpolate(panel, steps, |node, weight| {
                        let place = places.entry(node).or_insert_with(|| {
                            sources.push(node);
                            sources.len() as u32 - 1
                        });
                        terms.push((*place, weight));
                    });
                    sums.push((numbers.len() as u32, terms.len() as u32));
                }
                numbers.push(inside.map_or(placeholder, |steps| tiling.grid.node(panel, steps)));
            });
            needed.push(NeededTile { number, window, values: first..numbers.len() });
        }
        let values = numbers.len();
        numbers.extend(sources);
        let (router, asked_of_us) = nodes.route(&numbers);
        Self { tiling, needed, router, asked_of_us, values, sums, terms, charts: Vec::new() }
    }

    /// Spends some memory on each of its `points`, to make later uses quicker.
    pub fn keeping_charts(self, points: &[Point]) -> Self {
        let is_costly = self.tiling.grid.domain.is_sphere();
        Self { charts: points.iter().filter(|_| is_costly).map(|&point| self.tiling.charts(point)).collect(), ..self }
    }

    /// By their numbers, from this rank's `block` of the nodes' values. Collective.
    pub(super) fn tiles(&self, cores: &Cores, block: &[f64]) -> Vec<Option<Tile>> {
        let replies: Vec<f64> = self.asked_of_us.iter().map(|&node| block[node]).collect();
        let mut fetched = self.router.backward(&replies, 1);
        let (values, sources) = fetched.split_at_mut(self.values);
        let mut start = 0;
        for &(place, end) in &self.sums {
            let terms = self.terms[start..end as usize].iter();
            values[place as usize] = terms.map(|&(source, weight)| weight * sources[source as usize]).sum();
            start = end as usize;
        }

        let Self { tiling, needed, .. } = self;
        let dimension = tiling.grid.domain.dimension();
        let made = cores.map(needed.len(), 8 * tiling.nodes_a_tile(), |range| {
            let padded = |tile: &NeededTile| tiling.pad(tile.window, &values[tile.values.clone()]);
            needed[range]
                .iter()
                .map(|tile| Tile::new(padded(tile), tiling.intervals as usize, dimension))
                .collect::<Vec<_>>()
        });
        let mut tiles: Vec<Option<Tile>> = (0..tiling.tiles()).map(|_| None).collect();
        needed.iter().zip(made.into_iter().flatten()).for_each(|(needed, tile)| tiles[needed.number] = Some(tile));
        tiles
    }
}
