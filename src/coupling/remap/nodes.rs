//! Linear interpolation of values at the nodes.

use partition::IndexMap;

use super::{column_groups, gather, scatter};
use crate::compute::Cores;
use crate::compute::simd::{Lanes, SimdFloat, vectorized};
use crate::coupling::host::Link;
use crate::mesh::{Locator, Part, Point};

pub(crate) struct NodeRemap {
    /// Of all ranks' nodes as the host holds them, copies included.
    halo: IndexMap,
    corners: usize,
    /// For each of this rank's nodes, the node and the weight at each corner of the old cell that it now lies in.
    terms: Vec<(u32, f64)>,
}

impl NodeRemap {
    /// `link` joins this rank's `nodes` to the solver's vertices, which are now at `points`. Collective.
    pub fn new(part: &Part, cores: &Cores, (link, nodes): (&Link, usize), old: &Locator, points: &[Point]) -> Self {
        let numbering = IndexMap::new(&part.comm, nodes);
        let own: Vec<u64> = (numbering.start()..).take(nodes).collect();
        let sources = part.vertices.append_ghosts(link.to_solver(&own));
        let cells = &part.cells;
        let corners = cells.shape.corners();
        let stencils = old.evaluate_nearest::<16>(cores, &points[..part.vertices.owned()], |hit| {
            let mut stencil = [0.0; 16];
            for (corner, &vertex) in cells.vertices[hit.cell * corners..][..corners].iter().enumerate() {
                [stencil[2 * corner], stencil[2 * corner + 1]] = [sources[vertex as usize] as f64, hit.weights[corner]];
            }
            stencil
        });
        // A node that no cell uses keeps its value.
        const NONE: [f64; 16] = [-1.0; 16];
        let stencils = link.to_host(&stencils.into_iter().map(|found| found.unwrap_or(NONE)).collect::<Vec<_>>(), NONE);
        let mut terms = Vec::with_capacity(nodes * corners);
        for (stencil, &node) in stencils.iter().zip(&own) {
            let given = stencil.as_chunks::<2>().0[..corners].iter();
            terms.extend(
                given.map(|&[source, weight]| if source < 0.0 { (node, 0.0) } else { (source as u64, weight) }),
            );
        }
        let halo = numbering.with_ghosts(terms.iter().map(|term| term.0));
        let terms = terms.into_iter().map(|(source, weight)| (halo.local(source), weight)).collect();
        Self { halo, corners, terms }
    }

    /// Collective among neighbours.
    pub fn apply(&self, cores: &Cores, values: &mut [f64], width: usize) {
        let ghosts = self.halo.start_scatter_forward(values, width).finish();
        let Self { corners, terms, .. } = self;
        let mut old = Vec::new();
        let mut new = vec![Lanes::default(); self.halo.owned()];
        for columns in column_groups(width) {
            gather([values, &ghosts], width, columns, &mut old);
            cores.update([&mut new], 8 * corners, |range, [new]| {
                vectorized!(cores.isa, simd => for (new, terms) in new.iter_mut().zip(terms[range.start * corners..].chunks(*corners)) {
                    // The weights add up to 1, and taking differences keeps a constant exactly.
                    let first = old[terms[0].0 as usize].load(simd);
                    let mut sum = first;
                    for &(source, weight) in &terms[1..] {
                        sum = (old[source as usize].load(simd) - first).mul_add(weight, sum);
                    }
                    new.store(sum);
                })
            });
            scatter(new.iter().copied(), width, columns, values);
        }
    }
}
