//! Chooses a rank for each cell, with METIS on a graph that fits on one rank.
//!
//! 1. Cells are dealt out by their place on a space-filling curve, so that each rank has a
//!    compact piece whatever the input's order.
//! 2. The cells in small boxes along the curve form clusters. In a small mesh each cell is its own cluster,
//!    and METIS sees the whole dual graph.
//! 3. Facets are matched within each rank, and the rest at a rank derived from the facet's key.
//! 4. Rank 0 partitions the weighted graph of clusters, and the answers retrace the route.
//!
//! Many ranks are first divided into groups, and each group then divides its own cells in the same
//! way. So the graph grows neither with the mesh nor with the ranks.

use metis::option::{Seed, UFactor};
use rustc_hash::FxHashMap;

use crate::curve::deal_along_curve;
use crate::{Comm, IndexMap, Router, mix};

/// The graph has about this many vertices at most. METIS needs some 130 bytes for each.
const MOST_CLUSTERS: u64 = 1 << 15;

/// More parts at once would leave each too few clusters for a short cut.
const MOST_PARTS: usize = 128;

/// The curve's pieces then differ by about an eighth.
const SAMPLES_PER_RANK: u64 = 64;

/// A rank's cells go to their groups in this many lots, each to one member.
const LOTS_PER_RANK: usize = 32;

/// With fewer clusters than this for each part, METIS may leave parts empty and print complaints.
/// The curve is then simply cut.
const FEWEST_CLUSTERS_PER_PART: usize = 16;

/// Up to this many parts, recursive bisection finds shorter cuts than the k-way method.
const MOST_BISECTED_PARTS: usize = 8;

/// The imbalance that METIS may trade for a shorter cut, in thousandths.
const IMBALANCE: i32 = 10;

/// Returns the rank that should own each of this rank's cells. Collective.
///
/// `curve` has each cell's place on a space-filling curve. `facets` makes `facets_per_cell` keys for
/// each cell, equal where two cells meet; a hash will do, as a clash only worsens the cut. If nearby facets have
/// nearby keys, each rank talks to few others.
pub fn assign_cells(comm: &Comm, curve: &[u64], facets: impl FnOnce() -> Vec<u64>, facets_per_cell: usize) -> Vec<u32> {
    if comm.size() == 1 {
        return vec![0; curve.len()];
    }
    assign_in_rounds(comm, curve, facets(), facets_per_cell, MOST_PARTS)
}

/// As [`assign_cells`], where METIS makes at most `most_parts`, which is 2 or more, at once. Collective.
pub fn assign_in_rounds(
    comm: &Comm,
    curve: &[u64],
    facets: Vec<u64>,
    facets_per_cell: usize,
    most_parts: usize,
) -> Vec<u32> {
    let ranks = comm.size();
    if ranks <= most_parts {
        return divide(comm, curve, facets, facets_per_cell, &vec![1; ranks]);
    }
    let groups = ranks.div_ceil(most_parts).min(most_parts);
    let first = |group: usize| (group * ranks).div_ceil(groups);
    let members: Vec<usize> = (0..groups).map(|group| first(group + 1) - first(group)).collect();
    let chosen = divide(comm, curve, facets.clone(), facets_per_cell, &members);

    // Any member will do, as the group deals its cells out again; but each should get its share.
    let member = |(cell, &group): (usize, &u32)| {
        let lot = mix(&[comm.rank() as u64, (cell * LOTS_PER_RANK / curve.len()) as u64]);
        (first(group as usize) + lot as usize % members[group as usize]) as u32
    };
    let router = Router::new(comm, &chosen.iter().enumerate().map(member).collect::<Vec<u32>>());
    let curve = router.forward(curve, 1);
    let facets = router.forward(&{ facets }, facets_per_cell);
    let group = comm.rank() * groups / ranks;
    let within = assign_in_rounds(&comm.split(group), &curve, facets, facets_per_cell, most_parts);
    router.backward(&within.iter().map(|rank| rank + first(group) as u32).collect::<Vec<u32>>(), 1)
}

/// The part of each cell, where the parts' sizes are in proportion to `shares`. Collective.
fn divide(comm: &Comm, curve: &[u64], facets: Vec<u64>, facets_per_cell: usize, shares: &[usize]) -> Vec<u32> {
    let router = Router::new(comm, &deal_along_curve(comm, curve, SAMPLES_PER_RANK));
    let curve = router.forward(curve, 1);
    let facets = router.forward(&{ facets }, facets_per_cell);
    let mut order: Vec<usize> = (0..curve.len()).collect();
    order.sort_unstable_by_key(|&cell| (curve[cell], cell));

    let [cells] = comm.sum([curve.len() as u64]);
    let mean_size = cells.div_ceil(MOST_CLUSTERS).max(1);
    let mut clusters = Vec::new();
    split_into_boxes(&order, &curve, 2 * mean_size as usize - 1, &mut clusters);
    let clusters = || clusters.iter().copied();
    let first = IndexMap::new(comm, clusters().len()).start();
    let sides = clusters().zip(first..).flat_map(|(cells, cluster)| {
        let keys = cells.iter().flat_map(|cell| &facets[cell * facets_per_cell..][..facets_per_cell]);
        keys.map(move |&key| [key, cluster])
    });
    let links = link_clusters(comm, sides);

    let sizes: Vec<u64> = clusters().map(|cells| cells.len() as u64).collect();
    let to_root = Router::new(comm, &vec![0; sizes.len()]);
    let sizes = to_root.forward(&sizes, 1);
    let links = Router::new(comm, &vec![0; links.len()]).forward(&links, 1);
    let parts = to_root.backward(&comm.phase("metis", || partition_graph(&sizes, &links, shares)), 1);

    let mut destinations = vec![0; curve.len()];
    for (cells, part) in clusters().zip(parts) {
        cells.iter().for_each(|&cell| destinations[cell] = part);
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

/// From `[facet key, cluster]` pairs, finds `[cluster, cluster, facets between them]`. Each facet
/// is counted on one rank.
fn link_clusters(comm: &Comm, sides: impl Iterator<Item = [u64; 2]>) -> Vec<[u64; 3]> {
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

/// The part of each cluster. Clusters come in curve order.
fn partition_graph(sizes: &[u64], links: &[[u64; 3]], shares: &[usize]) -> Vec<u32> {
    if sizes.is_empty() {
        return Vec::new();
    }
    let parts = shares.len();
    let cut_curve = || (0..sizes.len()).map(|cluster| (cluster * parts / sizes.len()) as u32).collect();
    if parts == 1 || sizes.len() < FEWEST_CLUSTERS_PER_PART * parts {
        return cut_curve();
    }
    // METIS sums weights in 32 bits.
    let unit = 1 + sizes.iter().sum::<u64>() / (1 << 28);
    let weight = |count: u64| count.div_ceil(unit) as i32;

    let mut arcs: Vec<[u64; 3]> = links.iter().flat_map(|&[a, b, facets]| [[a, b, facets], [b, a, facets]]).collect();
    arcs.sort_unstable();
    let mut starts = vec![0; sizes.len() + 1];
    let mut neighbours = Vec::new();
    let mut arc_weights = Vec::new();
    for same in arcs.chunk_by(|a, b| a[..2] == b[..2]) {
        starts[same[0][0] as usize + 1] += 1;
        neighbours.push(same[0][1] as i32);
        arc_weights.push(weight(same.iter().map(|arc| arc[2]).sum()));
    }
    for cluster in 0..sizes.len() {
        starts[cluster + 1] += starts[cluster];
    }
    let weights: Vec<i32> = sizes.iter().map(|&size| weight(size)).collect();
    let mut assigned = vec![0; sizes.len()];
    let graph = metis::Graph::new(1, parts as i32, &starts, &neighbours).expect("the graph is well formed");
    let whole: usize = shares.iter().sum();
    let targets: Vec<f32> = shares.iter().map(|&share| share as f32 / whole as f32).collect();
    let graph = graph.set_vwgt(&weights).set_adjwgt(&arc_weights).set_tpwgts(&targets);
    let graph = graph.set_option(Seed(1)).set_option(UFactor(IMBALANCE));
    let outcome =
        if parts <= MOST_BISECTED_PARTS { graph.part_recursive(&mut assigned) } else { graph.part_kway(&mut assigned) };
    match outcome {
        Ok(_) => assigned.into_iter().map(|part| part as u32).collect(),
        // Out of memory, say. The curve gives a longer cut, but the same result in the end.
        Err(_) => cut_curve(),
    }
}
