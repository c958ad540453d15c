//! The conservative remap of cell averages.
//!
//! A linear function in each old cell is integrated over the pieces that it has in new cells. Its slope is limited so that no
//! corner passes the values around the cell (Barth and Jespersen, 1989). Limiting it at the pieces would flatten less, but
//! where old and new edges coincide, rounding decides whether there is a sliver, and the slope would jump.
//!
//! A mixing ratio is linear about the cell's centre of mass, and is integrated against the density's own linear function.

use std::ops::Range;

use bytemuck::Zeroable;
use partition::IndexMap;

use super::overlaps::{Overlaps, Pair, Stencil};
use super::restoration::Restoration;
use super::{Columns, Neighbours, column_groups, gather, scatter};
use crate::compute::Cores;
use crate::compute::simd::{Lanes, Simd, SimdBase, SimdFloat, Vector, splat, vectorized};
use crate::mesh::{Locator, Part, Point};

/// Keeps a quotient finite where a field is flat or a density is zero.
const TINY: f64 = 1e-300;

/// A cell costs about as much as streaming this many numbers.
const CELL_COST: usize = 128;

/// An old cell that some new one on this rank overlaps. Cells are given by their places in the halo.
struct Source {
    cell: u32,
    terms: Range<u32>,
    corners: [Pair; 4],
    spread: [f64; 3],
}

/// A piece of a new cell, with its `share` of that cell's area.
#[derive(Clone, Copy, Default)]
struct Piece {
    source: u32,
    share: f64,
    offset: Pair,
}

/// A field in a source, and the least and the greatest of the averages around that.
#[derive(Clone, Copy, Zeroable)]
struct Linear {
    at_centre: Lanes,
    gradient: [Lanes; 2],
    bounds: [Lanes; 2],
}

impl Linear {
    #[inline(always)]
    fn at<S: Simd>(&self, simd: S, [x, y]: Pair) -> Vector<S> {
        self.gradient[0].load(simd).mul_add(x, self.gradient[1].load(simd).mul_add(y, self.at_centre.load(simd)))
    }
}

/// A field in a new cell. On a ragged outline, it may be changed within its `room`.
#[derive(Clone, Copy, Zeroable)]
struct Average {
    value: Lanes,
    room: [Lanes; 2],
}

/// The part of a plan that threads share.
struct Weights {
    sources: Vec<Source>,
    terms: Vec<(u32, Pair)>,
    /// New cell `c` has `pieces[starts[c]..starts[c + 1]]`.
    starts: Vec<usize>,
    pieces: Vec<Piece>,
    is_ragged: bool,
}

pub(crate) struct CellRemap {
    /// Of the host's cells.
    halo: IndexMap,
    weights: Weights,
    /// Of this rank's cells, before and after.
    areas: [Vec<f64>; 2],
}

/// Space for one group of fields.
#[derive(Default)]
struct Workspace {
    old: Vec<Lanes>,
    linear: Vec<Linear>,
    new: Vec<Average>,
}

impl CellRemap {
    /// As [`Overlaps::new`], with the `areas` that the host's cells have before and after. Collective.
    pub fn new(
        part: &Part,
        cores: &Cores,
        neighbours: &Neighbours,
        old: (&Locator, &[Point]),
        new: &[Point],
        (host, areas): (&IndexMap, [Vec<f64>; 2]),
    ) -> Self {
        let Overlaps { mut overlaps, stencils, terms, is_ragged } =
            Overlaps::new(part, cores, neighbours, old, new, host);
        let halo =
            host.with_ghosts(stencils.iter().map(|stencil| stencil.cell).chain(terms.iter().map(|term| term.cell)));
        let mut source_of = vec![0; halo.owned_and_ghosts()];
        let mut sources = Vec::with_capacity(stencils.len());
        let mut next = 0;
        for Stencil { cell, terms, corners, spread } in stencils {
            let cell = halo.local(cell);
            source_of[cell as usize] = sources.len() as u32;
            sources.push(Source { cell, terms: next..next + terms as u32, corners, spread });
            next += terms as u32;
        }

        overlaps.sort_unstable_by_key(|overlap| (overlap.new, overlap.old));
        let unit = part.cells.domain.length().powi(2);
        let mut starts = vec![0; halo.owned() + 1];
        let mut pieces = Vec::with_capacity(overlaps.len());
        for of_cell in overlaps.chunk_by(|a, b| a.new == b.new) {
            let cell = halo.local(of_cell[0].new) as usize;
            // On a ragged outline a new cell takes the mean over the part of it that was covered.
            let area = if is_ragged { of_cell.iter().map(|overlap| overlap.area).sum() } else { areas[1][cell] / unit };
            pieces.extend(of_cell.iter().map(|overlap| Piece {
                source: source_of[halo.local(overlap.old) as usize],
                share: overlap.area / area,
                offset: overlap.offset,
            }));
            starts[cell + 1] = of_cell.len();
        }
        (0..halo.owned()).for_each(|cell| starts[cell + 1] += starts[cell]);
        let terms = terms.into_iter().map(|term| (halo.local(term.cell), term.weights)).collect();
        Self { halo, weights: Weights { sources, terms, starts, pieces, is_ragged }, areas }
    }

    /// Collective.
    pub fn apply(&self, cores: &Cores, values: &mut [f64], width: usize) {
        let ghosts = self.halo.start_scatter_forward(values, width).finish();
        self.apply_with(cores, values, &ghosts, width);
    }

    fn apply_with(&self, cores: &Cores, values: &mut [f64], ghosts: &[f64], width: usize) {
        let mut restoration =
            self.weights.is_ragged.then(|| Restoration::new(values, width, |cell, _| self.areas[0][cell]));
        let mut space = Workspace::default();
        for columns in column_groups(width) {
            gather([values, ghosts], width, columns, &mut space.old);
            self.weights.reconstruct(cores, &space.old, None, &mut space.linear);
            self.finish_group(cores, &mut space, None, (values, width, columns), restoration.as_mut());
        }
        if let Some(restoration) = restoration {
            restoration.restore(self.halo.comm(), values, |cell, _| self.areas[1][cell]);
        }
    }

    /// For the `ratios` of so many `tracers` on each level of a `density`. Collective.
    pub fn apply_weighted(
        &self,
        cores: &Cores,
        density: &mut [f64],
        ratios: &mut [f64],
        levels: usize,
        tracers: usize,
    ) {
        let width = levels * tracers;
        let pending =
            [self.halo.start_scatter_forward(density, levels), self.halo.start_scatter_forward(ratios, width)];
        let [ghost_density, ghost_ratios] = pending.map(|pending| pending.finish());
        let mass = |areas: &[f64], density: &[f64], cell: usize, column: usize| {
            areas[cell] * density[cell * levels + column / tracers]
        };
        let mut restoration = (self.weights.is_ragged)
            .then(|| Restoration::new(ratios, width, |cell, column| mass(&self.areas[0], density, cell, column)));
        let mut space = Workspace::default();
        let mut linear_density = Vec::new();
        for columns in column_groups(width) {
            gather([density, &ghost_density], levels, columns.map(|column| column / tracers), &mut space.old);
            self.weights.reconstruct(cores, &space.old, None, &mut linear_density);
            gather([ratios, &ghost_ratios], width, columns, &mut space.old);
            self.weights.reconstruct(cores, &space.old, Some(&linear_density), &mut space.linear);
            self.finish_group(cores, &mut space, Some(&linear_density), (ratios, width, columns), restoration.as_mut());
        }
        self.apply_with(cores, density, &ghost_density, levels);
        if let Some(restoration) = restoration {
            restoration.restore(self.halo.comm(), ratios, |cell, column| mass(&self.areas[1], density, cell, column));
        }
    }

    /// Integrates the linear functions in `space`, and writes the results into some `columns` of `values`.
    fn finish_group(
        &self,
        cores: &Cores,
        Workspace { old, linear, new }: &mut Workspace,
        density: Option<&[Linear]>,
        (values, width, columns): (&mut [f64], usize, Columns),
        restoration: Option<&mut Restoration>,
    ) {
        new.resize(self.halo.owned(), Zeroable::zeroed());
        self.weights.integrate(cores, old, linear, density, new);
        scatter(new.iter().map(|average| average.value), width, columns, values);
        for (end, room) in restoration.into_iter().flat_map(|restoration| &mut restoration.room).enumerate() {
            scatter(new.iter().map(|average| average.room[end]), width, columns, room);
        }
    }
}

impl Weights {
    /// The `averages` are over each cell's mass if there is a `density`, and otherwise over its area.
    fn reconstruct(&self, cores: &Cores, averages: &[Lanes], density: Option<&[Linear]>, linear: &mut Vec<Linear>) {
        linear.resize(self.sources.len(), Zeroable::zeroed());
        cores.update([linear], CELL_COST, |range, [linear]| {
            vectorized!(cores.isa, simd => for (index, linear) in range.zip(linear) {
                let Source { cell, ref terms, corners, spread: [xx, xy, yy] } = self.sources[index];
                let average = averages[cell as usize].load(simd);
                let [mut lowest, mut highest] = [average; 2];
                let mut gradient = [splat(simd, 0.0); 2];
                for &(neighbour, [x, y]) in &self.terms[terms.start as usize..terms.end as usize] {
                    let other = averages[neighbour as usize].load(simd);
                    gradient = [(other - average).mul_add(x, gradient[0]), (other - average).mul_add(y, gradient[1])];
                    [lowest, highest] = [lowest.min(other), highest.max(other)];
                }

                // The rise from the cell's centre to its centre of mass.
                let mut shift = splat(simd, 0.0);
                if let Some(density) = density {
                    let Linear { at_centre, gradient: [x, y], .. } = &density[index];
                    let [x, y] = [x.load(simd), y.load(simd)];
                    shift = (gradient[0] * (x * xx + y * xy) + gradient[1] * (x * xy + y * yy)) / (at_centre.load(simd) + TINY);
                }
                let [mut fall, mut rise] = [splat(simd, TINY); 2];
                for [x, y] in corners {
                    let change = gradient[0].mul_add(x, gradient[1].mul_add(y, -shift));
                    [fall, rise] = [fall.max(-change), rise.max(change)];
                }
                let limiter = ((highest - average) / rise).min((average - lowest) / fall).min(splat(simd, 1.0));
                linear.at_centre.store(average - limiter * shift);
                for k in 0..2 {
                    linear.gradient[k].store(limiter * gradient[k]);
                    linear.bounds[k].store([lowest, highest][k]);
                }
            })
        });
    }

    fn integrate(
        &self,
        cores: &Cores,
        old: &[Lanes],
        linear: &[Linear],
        density: Option<&[Linear]>,
        new: &mut [Average],
    ) {
        cores.update([new], CELL_COST, |range, [new]| {
            vectorized!(cores.isa, simd => for (cell, new) in range.zip(new) {
                let pieces = &self.pieces[self.starts[cell]..self.starts[cell + 1]];
                // Only a thin cell on a curved boundary can lie wholly outside the old mesh.
                if pieces.is_empty() {
                    *new = Average { value: old[cell], room: [old[cell]; 2] };
                    continue;
                }
                let [mut sum, mut total] = [splat(simd, 0.0); 2];
                let mut room = [splat(simd, 0.0); 2];
                let [mut lowest, mut highest] = [splat(simd, f64::INFINITY), splat(simd, f64::NEG_INFINITY)];
                for &Piece { source, share, offset } in pieces {
                    let field = &linear[source as usize];
                    let weight = match density {
                        // Where there is no mass at all, this makes it the mean over the area.
                        Some(density) => density[source as usize].at(simd, offset).max(splat(simd, TINY.sqrt())) * share,
                        None => splat(simd, share),
                    };
                    let bounds = [field.bounds[0].load(simd), field.bounds[1].load(simd)];
                    sum = field.at(simd, offset).mul_add(weight, sum);
                    total += weight;
                    [lowest, highest] = [lowest.min(bounds[0]), highest.max(bounds[1])];
                    if self.is_ragged {
                        room = [bounds[0].mul_add(weight, room[0]), bounds[1].mul_add(weight, room[1])];
                    }
                }
                // Only rounding is cut off here.
                let value = if density.is_some() { sum / total } else { sum }.max(lowest).min(highest);
                new.value.store(value);
                if self.is_ragged {
                    new.room[0].store((room[0] / total).max(lowest).min(value));
                    new.room[1].store((room[1] / total).min(highest).max(value));
                }
            })
        });
    }
}
