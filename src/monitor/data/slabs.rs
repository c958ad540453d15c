//! Divides a grid among the ranks in slabs of whole layers: rows of a map, or planes of a volume.
//! Whatever talks to other ranks here is collective.

use std::ops::Range;

use partition::{Comm, IndexMap, Router};

/// Up to this many points every rank keeps a whole grid, which saves all messages.
const MOST_COPIED_POINTS: usize = 1 << 17;

#[derive(Clone, Debug)]
pub(crate) struct Slabs {
    /// The ghosts are the layers on either side, round the back too.
    layers: IndexMap,
    /// The first so many ranks hold layers.
    holders: usize,
    /// The points in a layer.
    pub width: usize,
}

impl Slabs {
    pub fn new(comm: &Comm, count: usize, width: usize) -> Self {
        let comm = if count * width <= MOST_COPIED_POINTS { &Comm::solo() } else { comm };
        // Two layers at least, so that a pole is with the row beside it.
        let holders = comm.size().min(count / 2).max(1);
        let [start, end] = [0, 1].map(|next| (comm.rank() + next).min(holders) * count / holders);
        let beside = [start + count - 1, end].map(|layer| (layer % count) as u64);
        let layers = IndexMap::new(comm, end - start).with_ghosts(beside.into_iter().filter(|_| start < end));
        Self { layers, holders, width }
    }

    pub fn comm(&self) -> &Comm {
        self.layers.comm()
    }

    /// This rank's layers.
    pub fn own(&self) -> Range<usize> {
        self.layers.start() as usize..self.layers.start() as usize + self.layers.owned()
    }

    /// Each of this rank's layers in `values`, with its number.
    pub fn each<'a, T>(&self, values: &'a mut [T]) -> impl Iterator<Item = (usize, &'a mut [T])> + use<'a, T> {
        self.own().zip(values.chunks_mut(self.width))
    }

    /// The value at a point of a layer that this rank holds, or that lies beside those.
    pub fn with_sides<'a>(&'a self, values: &'a [f64]) -> impl Fn(usize, usize) -> f64 + 'a {
        let ghosts = self.layers.start_scatter_forward(values, self.width).finish();
        move |layer, within| {
            let i = self.layers.local(layer as u64) as usize * self.width + within;
            values.get(i).copied().unwrap_or_else(|| ghosts[i - values.len()])
        }
    }

    /// The values at `points`, wherever they are held.
    pub fn fetch(&self, values: &[f64], points: &[usize]) -> Vec<f64> {
        let holders: Vec<u32> = points.iter().map(|point| self.layers.owner((point / self.width) as u64)).collect();
        let router = Router::new(self.comm(), &holders);
        let first = self.own().start * self.width;
        router.backward(&router.forward(points, 1).iter().map(|point| values[point - first]).collect::<Vec<f64>>(), 1)
    }

    /// Going through all layers, `upwards` or down, adds to each `factor(layer)` times the one before as
    /// it has become. Ranks work at the same time, and then correct for what flows in.
    pub fn carry(&self, values: &mut [f64], upwards: bool, factor: impl Fn(usize) -> f64) {
        let add = |layer: &mut [f64], factor: f64, other: &[f64]| {
            layer.iter_mut().zip(other).for_each(|(value, other)| *value += factor * other);
        };
        let mut layers: Vec<(usize, &mut [f64])> = self.each(values).collect();
        if !upwards {
            layers.reverse();
        }
        let mut before: &[f64] = &[];
        for (number, layer) in &mut layers {
            add(layer, factor(*number), before);
            before = layer;
        }
        if self.holders == 1 {
            return;
        }
        // What leaves a run of slabs if nothing enters it, and then the share that passes through.
        let mut outflow = before.to_vec();
        outflow.extend((!layers.is_empty()).then(|| self.own().map(&factor).product::<f64>()));
        let mut inflow = self.pass(&outflow, 1, upwards);
        for distance in (0..).map(|power| 1 << power).take_while(|distance| distance + 1 < self.holders) {
            let farther = self.pass(&inflow, distance, upwards);
            if let Some((passing, inflow)) = inflow.split_last_mut().filter(|_| !farther.is_empty()) {
                add(inflow, *passing, &farther);
                *passing *= farther[self.width];
            }
        }
        let mut reach = 1.0;
        for (number, layer) in layers {
            reach *= factor(number);
            add(layer, reach, &inflow);
        }
    }

    /// Sends `row`, unless it is empty, to the holder that is `distance` further on, and returns what arrives.
    fn pass(&self, row: &[f64], distance: usize, upwards: bool) -> Vec<f64> {
        let rank = self.comm().rank();
        let target = if upwards { Some(rank + distance) } else { rank.checked_sub(distance) };
        let target =
            Vec::from_iter(target.filter(|&rank| rank < self.holders && !row.is_empty()).map(|rank| rank as u32));
        Router::new(self.comm(), &target).forward(if target.is_empty() { &[] } else { row }, self.width + 1)
    }
}
