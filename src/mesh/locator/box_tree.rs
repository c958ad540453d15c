//! A hierarchy of bounding boxes over things that are already in an order that keeps neighbours close.
//!
//! It needs no sorting, so it is cheap enough to build for each position of a moving mesh.

use std::array::from_fn;
use std::ops::ControlFlow;

use crate::mesh::Point;

const FAN: usize = 8;

/// The lowest and the highest corner of a box. Rounding keeps order, so a box still holds all that it held.
pub(super) type Extent = [[f32; 3]; 2];

/// It is inside out, and so meets nothing.
pub(super) const EMPTY: Extent = [[f32::INFINITY; 3], [f32::NEG_INFINITY; 3]];

#[inline]
pub(super) fn extent(corners: [Point; 2]) -> Extent {
    corners.map(|corner| corner.map(|x| x as f32))
}

pub(super) fn hull(extents: impl IntoIterator<Item = Extent>) -> Extent {
    extents.into_iter().fold(EMPTY, |[low, high], [other_low, other_high]| {
        [from_fn(|k| low[k].min(other_low[k])), from_fn(|k| high[k].max(other_high[k]))]
    })
}

/// The extents of a node's children, side by side so that all are tested at once.
struct Node([[[f32; FAN]; 3]; 2]);

impl Node {
    fn new(children: &[Extent]) -> Self {
        Self(from_fn(|end| from_fn(|k| from_fn(|child| children.get(child).unwrap_or(&EMPTY)[end][k]))))
    }

    /// A bit for each child, which is set if the child meets the box.
    #[inline(always)]
    fn meeting(&self, [low, high]: &Extent) -> u32 {
        let [lows, highs] = &self.0;
        let mut bits: [u32; FAN] = [1, 2, 4, 8, 16, 32, 64, 128];
        for k in 0..3 {
            for child in 0..FAN {
                let meets = (lows[k][child] <= high[k]) & (low[k] <= highs[k][child]);
                bits[child] &= u32::from(meets).wrapping_neg();
            }
        }
        bits.iter().fold(0, |all, bit| all | bit)
    }
}

pub(super) struct BoxTree {
    /// From the leaves up to a single root. Child `c` of node `n` is entry `n · FAN + c` of the level below.
    levels: Vec<Vec<Node>>,
}

impl BoxTree {
    pub fn new(mut extents: Vec<Extent>) -> Self {
        let mut levels = Vec::new();
        extents.resize(extents.len().max(1), EMPTY);
        while levels.is_empty() || extents.len() > 1 {
            levels.push(extents.chunks(FAN).map(Node::new).collect());
            extents = extents.chunks(FAN).map(|children| hull(children.iter().copied())).collect();
        }
        Self { levels }
    }

    /// Visits the number of each box that meets `query`, in ascending order.
    #[inline(always)]
    pub fn search(&self, query: Extent, mut visit: impl FnMut(usize) -> ControlFlow<()>) {
        // The children still to be seen at each level. There are enough levels for 32-bit indices.
        let mut waiting = [0_u32; 12];
        let top = self.levels.len() - 1;
        let mut level = top;
        let mut node = 0;
        waiting[top] = self.levels[top][0].meeting(&query);
        loop {
            if waiting[level] == 0 {
                if level == top {
                    return;
                }
                (level, node) = (level + 1, node / FAN);
                continue;
            }
            let child = node * FAN + waiting[level].trailing_zeros() as usize;
            waiting[level] &= waiting[level] - 1;
            if level > 0 {
                (level, node) = (level - 1, child);
                waiting[level] = self.levels[level][node].meeting(&query);
            } else if visit(child).is_break() {
                return;
            }
        }
    }

    /// The same, to the end.
    #[inline]
    pub fn for_each(&self, query: Extent, mut visit: impl FnMut(usize)) {
        self.search(query, |found| {
            visit(found);
            ControlFlow::Continue(())
        });
    }
}

#[test]
fn a_search_finds_what_a_scan_finds() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut any_box = || {
        let low: Point = from_fn(|_| random.f64());
        extent([low, low.map(|x| x + 0.3 * random.f64())])
    };
    for count in [0, 1, 8, 9, 64, 700] {
        let boxes: Vec<Extent> = (0..count).map(|_| any_box()).collect();
        let tree = BoxTree::new(boxes.clone());
        for query in (0..50).map(|_| any_box()) {
            let meets = |&i: &usize| (0..3).all(|k| boxes[i][0][k] <= query[1][k] && query[0][k] <= boxes[i][1][k]);
            let mut found = Vec::new();
            tree.for_each(query, |i| found.push(i));
            assert_eq!(found, (0..count).filter(meets).collect::<Vec<_>>());
        }
    }
}
