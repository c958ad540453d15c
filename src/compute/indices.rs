//! Tables of indices, one for each lane, that fetch and store without a check on each.

use super::simd::LANES;

/// Groups of rows. Each group knows the span of its indices, so one check serves for all of them.
#[derive(Clone, Debug)]
pub(crate) struct IndexTable {
    rows: Vec<[u32; LANES]>,
    starts: Vec<u32>,
    /// The least and the greatest index in each group.
    spans: Vec<[u32; 2]>,
}

/// One group of an [`IndexTable`].
#[derive(Clone, Copy)]
pub(crate) struct Indices<'a> {
    rows: &'a [[u32; LANES]],
    span: [u32; 2],
}

impl IndexTable {
    /// Group `g` is `rows[starts[g]..starts[g + 1]]`.
    pub fn new(rows: Vec<[u32; LANES]>, starts: Vec<u32>) -> Self {
        let span = |ends: &[u32]| {
            let mut least = [u32::MAX; LANES];
            let mut most = [0; LANES];
            for row in &rows[ends[0] as usize..ends[1] as usize] {
                (0..LANES).for_each(|lane| {
                    (least[lane], most[lane]) = (least[lane].min(row[lane]), most[lane].max(row[lane]))
                });
            }
            [least.into_iter().fold(u32::MAX, u32::min), most.into_iter().fold(0, u32::max)]
        };
        Self { spans: starts.windows(2).map(span).collect(), rows, starts }
    }

    pub fn groups(&self) -> usize {
        self.spans.len()
    }

    #[inline(always)]
    pub fn rows(&self) -> &[[u32; LANES]] {
        &self.rows
    }

    /// Where a group's rows are among all.
    #[inline(always)]
    pub fn range(&self, group: usize) -> std::ops::Range<usize> {
        self.starts[group] as usize..self.starts[group + 1] as usize
    }

    #[inline(always)]
    pub fn group(&self, group: usize) -> Indices<'_> {
        Indices { rows: &self.rows[self.range(group)], span: self.spans[group] }
    }
}

impl<'a> Indices<'a> {
    #[inline(always)]
    pub fn rows(self) -> &'a [[u32; LANES]] {
        self.rows
    }

    #[inline(always)]
    pub fn are_below(self, bound: usize) -> bool {
        (self.span[1] as usize) < bound
    }

    /// Shows `visit` the entries that each row names, with the next of `targets`. Indices run through the
    /// `owned` entries and then the `ghosts`.
    #[inline(always)]
    pub fn read<T, U>(
        self,
        owned: &[T],
        ghosts: &[T],
        targets: impl IntoIterator<Item = U>,
        mut visit: impl FnMut([&T; LANES], U),
    ) {
        if self.are_below(owned.len()) {
            for (row, target) in self.rows.iter().zip(targets) {
                // SAFETY: no index is above the span, which `IndexTable::new` found and is within `owned`.
                visit(
                    std::array::from_fn(
                        #[inline(always)]
                        |lane| unsafe { owned.get_unchecked(row[lane] as usize) },
                    ),
                    target,
                );
            }
        } else {
            let entry = |index: usize| owned.get(index).unwrap_or_else(|| &ghosts[index - owned.len()]);
            for (row, target) in self.rows.iter().zip(targets) {
                visit(row.map(|index| entry(index as usize)), target);
            }
        }
    }

    /// Shows `update` each entry that is named, with its row's source and its lane. `entries` start at index
    /// `first`. Does nothing, and returns false, unless they hold all that are named.
    #[inline(always)]
    pub fn update<T, U>(
        self,
        first: usize,
        entries: &mut [T],
        sources: &[U],
        update: impl Fn(&mut T, &U, usize),
    ) -> bool {
        let fits = self.span[0] as usize >= first && self.are_below(first + entries.len());
        for (row, source) in self.rows.iter().zip(&sources[..if fits { sources.len() } else { 0 }]) {
            for lane in 0..LANES {
                // SAFETY: every index is within the span, which `IndexTable::new` found and `fits`.
                update(unsafe { entries.get_unchecked_mut(row[lane] as usize - first) }, source, lane);
            }
        }
        fits
    }
}
