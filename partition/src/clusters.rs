//! Chooses a rank for each cell, with many calls to METIS at once, each on a small graph.
//!
//! 1. Cells are dealt out by their place on a space-filling curve, so that each rank has a compact piece whatever the
//!    input's order.
//! 2. The cells in small boxes along the curve form clusters. In a small mesh each cell is its own cluster.
//! 3. Facets are matched within each rank, and the rest at a rank derived from the facet's key. That links the clusters.
//! 4. The curve is cut into one stretch for each team of up to 64 ranks.
//! 5. A team's first rank divides its stretch among up to 8 smaller teams, on a graph of runs of clusters. Each of those
//!    then divides its clusters among its ranks. The answers retrace the route.
//!
//! So no graph grows with the mesh or with the ranks, and the cells themselves make one journey.

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

use crate::curve::deal_along_curve;
use crate::metis::Graph;
use crate::{Comm, Router};

/// The most parts that METIS makes at once.
const PARTS: usize = 8;

/// A graph has about this many vertices at most.
const VERTICES: u64 = 1024;

/// With fewer vertices than this for each part, METIS may leave parts empty and print complaints.
/// The curve is then simply cut.
const FEWEST_VERTICES_PER_PART: usize = 16;

/// Two clusters, each known by the position of its first cell on the curve, and the facets between them. A cluster paired
/// with itself has its cells there instead.
type Link = [u64; 3];

/// Consecutive ranks that are to share some of the cells.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Pod, Zeroable)]
#[repr(C)]
struct Team {
    first: u32,
    size: u32,
}

impl Team {
    /// Smaller team `k` of `count`, whose sizes differ by at most one.
    fn part(self, k: usize, count: usize) -> Self {
        let [start, end] = [k, k + 1].map(|k| (k * self.size as usize).div_ceil(count) as u32);
        Self { first: self.first + start, size: end - start }
    }
}

/// Returns the rank that should own each of this rank's cells. Collective.
///
/// `curve` has each cell's place on a space-filling curve. `facets` makes `facets_per_cell` keys for
/// each cell, equal where two cells meet; a hash will do, as a clash only worsens the cut. If nearby facets have
/// nearby keys, each rank talks to few others.
pub fn assign_cells(comm: &Comm, curve: &[u64], facets: impl FnOnce() -> Vec<u64>, facets_per_cell: usize) -> Vec<u32> {
    if comm.size() == 1 {
        return vec![0; curve.len()];
    }
    assign_in_teams(comm, curve, facets(), facets_per_cell, PARTS)
}

/// As [`assign_cells`], where METIS makes at most so many `parts` at once. Collective.
pub fn assign_in_teams(comm: &Comm, curve: &[u64], facets: Vec<u64>, facets_per_cell: usize, parts: usize) -> Vec<u32> {
    let (holders, cells) = deal_along_curve(comm, curve);
    let router = Router::new(comm, &{ holders });
    let curve = router.forward(curve, 1);
    let facets = router.forward(&{ facets }, facets_per_cell);
    let mut order: Vec<usize> = (0..curve.len()).collect();
    order.sort_unstable_by_key(|&cell| (curve[cell], cell));
    let first = comm.sum_before(curve.len() as u64);

    let ranks = comm.size();
    // The cells in a vertex, for a graph of the share of so many ranks.
    let grain = |team: usize| (cells.div_ceil(ranks as u64) * team.min(ranks) as u64).div_ceil(VERTICES).max(1);
    let mut clusters = Vec::new();
    split_into_boxes(&order, &curve, 2 * grain(parts) as usize - 1, &mut clusters);
    let mut next = first;
    let name = |cells: &&[usize]| {
        next += cells.len() as u64;
        [next - cells.len() as u64, next - cells.len() as u64, cells.len() as u64]
    };
    let mut links: Vec<Link> = clusters.iter().map(name).collect();
    let sides = clusters.iter().zip(&links).flat_map(|(cells, link)| {
        let keys = cells.iter().flat_map(|cell| &facets[cell * facets_per_cell..][..facets_per_cell]);
        keys.map(move |&key| [key, link[0]])
    });
    let between = link_clusters(comm, sides);
    links.extend(between);

    let count = ranks.div_ceil(parts * parts);
    let on_curve = |position: u64| {
        let rank = (u128::from(position) * ranks as u128 / u128::from(cells)) as usize;
        Team { first: 0, size: ranks as u32 }.part(rank * count / ranks, count)
    };
    let is_within = |&[a, b, _]: &Link| on_curve(a) == on_curve(b);
    let mut links: Vec<(Team, Link)> =
        links.into_iter().filter(is_within).map(|link| (on_curve(link[0]), link)).collect();
    if ranks > parts {
        links = divide(comm, links, grain(parts * parts), parts);
    }
    let ranks = divide(comm, links, 1, 1).into_iter().map(|(team, _)| team.first);

    let mut destinations = vec![0; curve.len()];
    for (cells, rank) in clusters.into_iter().zip(ranks) {
        cells.iter().for_each(|&cell| destinations[cell] = rank);
    }
    router.backward(&destinations, 1)
}

/// Halves `cells`, which are in curve order, until each piece has at most `largest`. Cutting where
/// the curve leaves one box for the next gives clusters straight sides.
fn split_into_boxes<'a>(cells: &'a [usize], curve: &[u64], largest: usize, boxes: &mut Vec<&'a [usize]>) {
    if cells.len() <= largest {
        return boxes.extend((!cells.is_empty()).then_some(cells));
    }
    let middle = match (curve[cells[0]] ^ curve[cells[cells.len() - 1]]).checked_ilog2() {
        Some(bit) => cells.partition_point(|&cell| curve[cell] >> bit & 1 == 0),
        None => cells.len() / 2,
    };
    split_into_boxes(&cells[..middle], curve, largest, boxes);
    split_into_boxes(&cells[middle..], curve, largest, boxes);
}

/// From `[facet key, cluster]` pairs, finds the links between clusters. Each facet is counted on one rank.
fn link_clusters(comm: &Comm, sides: impl Iterator<Item = [u64; 2]>) -> Vec<Link> {
    let mut links: FxHashMap<(u64, u64), u64> = FxHashMap::default();
    let mut pair_up = |sides: &mut dyn Iterator<Item = [u64; 2]>| -> Vec<[u64; 2]> {
        let mut waiting = FxHashMap::default();
        for [key, cluster] in sides {
            if let Some(other) = waiting.insert(key, cluster) {
                waiting.remove(&key);
                if other != cluster {
                    *links.entry((cluster.min(other), cluster.max(other))).or_default() += 1;
                }
            }
        }
        waiting.into_iter().map(|(key, cluster)| [key, cluster]).collect()
    };
    let unmatched = pair_up(&mut { sides });
    let [largest] = comm.max([unmatched.iter().map(|[key, _]| *key).max().unwrap_or(0)]);
    let meeting: Vec<u32> =
        unmatched.iter().map(|[key, _]| (key / (largest / comm.size() as u64 + 1)) as u32).collect();
    pair_up(&mut Router::new(comm, &meeting).forward(&unmatched, 1).into_iter());
    links.into_iter().map(|((a, b), facets)| [a, b, facets]).collect()
}

/// Divides each team into smaller ones of at most `size` ranks, on a graph whose vertices are the clusters that begin in
/// each `run` of positions. Returns, in their order, the `links` that stay within one of those. Collective.
fn divide(comm: &Comm, links: Vec<(Team, Link)>, run: u64, size: usize) -> Vec<(Team, Link)> {
    let mut merged: FxHashMap<(Team, u64, u64), u64> = FxHashMap::default();
    for &(team, [a, b, weight]) in &links {
        let [first, second] = [a / run, b / run];
        if a == b || first != second {
            *merged.entry((team, first, second)).or_default() += weight;
        }
        // These add no cells, but ask where the ends go.
        [first, second].into_iter().for_each(|end| _ = merged.entry((team, end, end)).or_default());
    }
    let leaders: Vec<u32> = merged.keys().map(|(team, ..)| team.first).collect();
    let rows: Vec<[u64; 4]> = merged.iter().map(|(&(team, a, b), &weight)| [team.size.into(), a, b, weight]).collect();
    let router = Router::new(comm, &leaders);
    let arrivals = router.forward(&rows, 1);
    let own = Team { first: comm.rank() as u32, size: arrivals.first().map_or(1, |row| row[0] as u32) };
    let graph: Vec<Link> = arrivals.into_iter().map(|[_, link @ ..]| link).collect();
    let replies = router.backward(&comm.phase("metis", || partition(&graph, own, size)), 1);
    let answers: FxHashMap<(Team, u64), Team> = merged
        .into_keys()
        .zip(replies)
        .filter(|((_, a, b), _)| a == b)
        .map(|((team, vertex, _), part)| ((team, vertex), part))
        .collect();
    let stays = |(team, link): (Team, Link)| {
        let [first, second] = [link[0], link[1]].map(|end| answers[&(team, end / run)]);
        (first == second).then_some((first, link))
    };
    links.into_iter().filter_map(stays).collect()
}

/// For each of a `team`'s `links`, the smaller team of at most `size` ranks that gets its first end.
fn partition(links: &[Link], team: Team, size: usize) -> Vec<Team> {
    let mut own: Vec<[u64; 2]> = links.iter().filter(|[a, b, _]| a == b).map(|&[a, _, cells]| [a, cells]).collect();
    own.sort_unstable();
    let total = |same: &[[u64; 2]]| (same[0][0], same.iter().map(|row| row[1]).sum::<u64>());
    let (names, weights): (Vec<u64>, Vec<u64>) = own.chunk_by(|a, b| a[0] == b[0]).map(total).unzip();
    let vertex = |name: u64| names.partition_point(|&other| other < name);
    let count = (team.size as usize).div_ceil(size);
    let parts = if count == 1 || names.len() < FEWEST_VERTICES_PER_PART * count {
        (0..names.len()).map(|vertex| vertex * count / names.len()).collect()
    } else {
        let edges = links.iter().filter(|[a, b, _]| a != b).map(|&[a, b, facets]| (vertex(a), vertex(b), facets));
        let shares = (0..count).map(|k| team.part(k, count).size as f32 / team.size as f32);
        Graph::new(&weights, edges).partition(shares.collect())
    };
    links.iter().map(|link| team.part(parts[vertex(link[0])], count)).collect()
}
