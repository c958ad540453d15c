//! Finds which ranks see the same entity, gives it one owner, and numbers it.
//!
//! Each rank sends the key of every entity that it might share to a rank computed from that key.
//! Equal keys meet there; the lowest sender becomes the owner, and the meeting rank replies.

use rustc_hash::FxHashMap;

use crate::{Comm, IndexMap, Router};

/// Scrambles `words` into one evenly spread number, the same on every rank.
#[inline]
pub fn mix(words: &[u64]) -> u64 {
    words.iter().fold(0, |state: u64, &word| {
        let spread = (state.rotate_left(27) ^ word).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (spread ^ (spread >> 31)).wrapping_mul(0xbf58_476d_1ce4_e5b9) ^ (spread >> 29)
    })
}

/// The outcome of a meeting about one kind of entity, such as vertices or edges.
pub struct Sharing {
    comm: Comm,
    router: Router,
    /// For each key that met here, the first arrival of the same key: the owner's.
    first_arrival: Vec<u32>,
    candidates: Vec<u32>,
    owned: Vec<bool>,
}

impl Sharing {
    /// Of this rank's `count` entities, the `candidates` may be on other ranks too, where they
    /// have the same `key`, of which the first word should be a node's number or the like, among about so
    /// many `numbers`. Collective.
    pub fn discover<const N: usize>(
        comm: &Comm,
        numbers: u64,
        count: usize,
        candidates: Vec<u32>,
        key: impl Fn(u32) -> [u64; N],
    ) -> Self {
        let keys: Vec<[u64; N]> = candidates.iter().map(|&entity| key(entity)).collect();
        // Runs of consecutive numbers meet together, so that in a mesh numbered with some order a rank
        // writes to few others. Each sweep of runs over the ranks starts at random, in case of gaps.
        let ranks = comm.size() as u64;
        let run = numbers.div_ceil(ranks).max(1);
        let place = |run: u64| (run % ranks + mix(&[run / ranks]) % ranks) % ranks;
        let meeting: Vec<u32> = keys.iter().map(|key| place(key[0] / run) as u32).collect();
        let router = Router::new(comm, &meeting);
        let mut seen = FxHashMap::default();
        let arrivals = (0..).zip(router.forward(&keys, 1));
        let first_arrival: Vec<u32> = arrivals.map(|(arrival, key)| *seen.entry(key).or_insert(arrival)).collect();
        let wins: Vec<u8> = (0..).zip(&first_arrival).map(|(arrival, &first)| u8::from(arrival == first)).collect();
        let mut owned = vec![true; count];
        for (&entity, win) in candidates.iter().zip(router.backward(&wins, 1)) {
            owned[entity as usize] = win == 1;
        }
        Self { comm: comm.clone(), router, first_arrival, candidates, owned }
    }

    /// Whether this rank owns `entity`.
    #[inline]
    pub fn owns(&self, entity: u32) -> bool {
        self.owned[entity as usize]
    }

    /// Replaces each shared entity's value by its sum over the ranks that see it. Collective.
    pub fn sum(&self, values: &mut [u64]) {
        let mine: Vec<u64> = self.candidates.iter().map(|&entity| values[entity as usize]).collect();
        let mut totals = vec![0; self.first_arrival.len()];
        for (&first, value) in self.first_arrival.iter().zip(self.router.forward(&mine, 1)) {
            totals[first as usize] += value;
        }
        let replies: Vec<u64> = self.first_arrival.iter().map(|&first| totals[first as usize]).collect();
        for (&entity, total) in self.candidates.iter().zip(self.router.backward(&replies, 1)) {
            values[entity as usize] = total;
        }
    }

    /// Numbers the owned entities as they first appear in `order`, which must name them all, and
    /// makes the others ghosts. Also returns each entity's new local index. Collective.
    pub fn number(&self, order: &[u32]) -> (IndexMap, Vec<u32>) {
        let numbering = IndexMap::new(&self.comm, self.owned.iter().filter(|&&owned| owned).count());
        let mut unnumbered = self.owned.clone();
        let mut global = vec![0; self.owned.len()];
        let mut next = numbering.start();
        for &entity in order {
            if std::mem::take(&mut unnumbered[entity as usize]) {
                global[entity as usize] = next;
                next += 1;
            }
        }
        // Ranks that do not own an entity add zero, and so learn the owner's number.
        self.sum(&mut global);
        let index_map = numbering.with_ghosts(global.iter().copied());
        let local = global.iter().map(|&index| index_map.local(index)).collect();
        (index_map, local)
    }
}

/// Numbers the things that `keys` name, where equal keys are the same thing on one rank or on several. Also returns the
/// local index of each key. Collective.
pub fn number_keys(comm: &Comm, keys: impl IntoIterator<Item = u64>) -> (IndexMap, Vec<u32>) {
    let mut known = FxHashMap::default();
    let mut distinct = Vec::new();
    let entity = |key: u64| {
        *known.entry(key).or_insert_with(|| {
            distinct.push(key);
            distinct.len() as u32 - 1
        })
    };
    let entities: Vec<u32> = keys.into_iter().map(entity).collect();
    let all = (0..distinct.len() as u32).collect();
    let [numbers] = comm.sum([distinct.len() as u64]);
    let sharing = Sharing::discover(comm, numbers, distinct.len(), all, |entity| [distinct[entity as usize]]);
    let (index_map, local) = sharing.number(&entities);
    (index_map, entities.iter().map(|&entity| local[entity as usize]).collect())
}
