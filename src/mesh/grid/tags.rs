//! A file's names for parts of its boundary, by which a host sets boundary conditions.

use partition::{Comm, Router, mix};
use rustc_hash::FxHashMap;

/// Any rank may hold any of them. Nodes are numbered as in the grid's cells.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tags {
    /// A hash of a facet's nodes, and one of its tags.
    facets: Vec<[u64; 2]>,
    /// A hash of a node, and a bit for one of its sets.
    nodes: Vec<[u64; 2]>,
}

/// The same in any order.
fn hash(nodes: impl IntoIterator<Item = u64>) -> u64 {
    nodes.into_iter().fold(0, |sum, node| sum.wrapping_add(mix(&[node])))
}

impl Tags {
    /// Gives the edge or face through `nodes` a `tag`, perhaps beside others.
    pub fn tag_facet(&mut self, nodes: impl IntoIterator<Item = u64>, tag: u64) {
        self.facets.push([hash(nodes), tag]);
    }

    /// Puts a node in a `set`. Sets count from 0, and those that are a multiple of 64 apart are one.
    pub fn tag_node(&mut self, node: u64, set: usize) {
        self.nodes.push([hash([node]), 1 << (set % 64)]);
    }

    /// Whether this rank holds none.
    pub fn is_empty(&self) -> bool {
        self.facets.is_empty() && self.nodes.is_empty()
    }

    /// For each of `facets`, a label that is equal where the tags are. Collective.
    pub fn facet_labels<F: IntoIterator<Item = u64>>(&self, comm: &Comm, facets: impl Iterator<Item = F>) -> Vec<u64> {
        look_up(comm, &self.facets, &facets.map(hash).collect::<Vec<_>>(), |label, tag| mix(&[label, tag]))
    }

    /// For each of `nodes`, a bit for each of its sets. Collective.
    pub(crate) fn node_sets(&self, comm: &Comm, nodes: impl Iterator<Item = u64>) -> Vec<u64> {
        look_up(comm, &self.nodes, &nodes.map(|node| hash([node])).collect::<Vec<_>>(), |sets, set| sets | set)
    }
}

/// Folds the different values that `entries` on any rank give to each of `keys`, in ascending order.
/// Entries and questions meet at a rank that follows from the key.
fn look_up(comm: &Comm, entries: &[[u64; 2]], keys: &[u64], fold: fn(u64, u64) -> u64) -> Vec<u64> {
    let meet = |keys: &mut dyn Iterator<Item = u64>| {
        Router::new(comm, &keys.map(|key| (key % comm.size() as u64) as u32).collect::<Vec<_>>())
    };
    let mut entries = meet(&mut entries.iter().map(|entry| entry[0])).forward(entries, 1);
    entries.sort_unstable();
    entries.dedup();
    let mut known: FxHashMap<u64, u64> = FxHashMap::default();
    for [key, value] in entries {
        let folded = known.entry(key).or_default();
        *folded = fold(*folded, value);
    }
    let router = meet(&mut keys.iter().copied());
    let answers: Vec<u64> = router.forward(keys, 1).iter().map(|key| known.get(key).copied().unwrap_or(0)).collect();
    router.backward(&answers, 1)
}
