//! The points at which the monitor is sampled: from the projected gradient to where they move, and the monitor there.
//!
//! They are the vertices, as in the paper, or all the nodes. The second makes the potential accurate to fourth order.

use std::array::from_fn;
use std::ops::Range;
use std::sync::Arc;

use fearless_simd::Select;

use super::law::Law;
use crate::compute::simd::{LANES, Lanes, LanesF32, Simd, SimdBase, Vector, load, splat, store, store_f32, vectorized};
use crate::fem::{Degree, Space};
use crate::mesh::{BoundaryConstraints, Domain, Point};
use crate::{Monitor, Result};

/// The monitor is sampled at this many sites at once, whose points then stay in the cache.
const ROUND: usize = 1 << 16;

/// Moving a group of sites costs about as much as streaming this many numbers.
const GROUP_COST: usize = 128;

/// A site this near a wall is on it.
const ON_WALL: f64 = 1e-9;

/// A vector for each of a group of sites.
pub(super) type Group<const GDIM: usize> = [Lanes; GDIM];

/// The last group is padded with copies of its first point.
pub(super) fn in_groups<const GDIM: usize>(points: &[Point]) -> Arc<[Group<GDIM>]> {
    let group = |points: &[Point]| from_fn(|k| Lanes(from_fn(|lane| points.get(lane).unwrap_or(&points[0])[k])));
    points.chunks(LANES).map(group).collect()
}

/// A `gradient` gives g at an owned site, from its number and its unknown.
pub(crate) struct MonitorSites<const GDIM: usize> {
    /// Linear for the vertices, and quadratic for all the nodes.
    pub degree: Degree,
    count: usize,
    /// The most that any rank needs.
    rounds: usize,
    starts: Arc<[Group<GDIM>]>,
    /// Along each axis, nodes that start outside this range are on a wall, and stay there.
    interior: [[f64; 2]; GDIM],
    /// The monitor, padded to whole groups, and its derivative by the projected gradient.
    pub values: Vec<f64>,
    pub slopes: Vec<[LanesF32; GDIM]>,
    /// For one round.
    positions: Vec<[Point; LANES]>,
    monitor_gradients: Vec<[Point; LANES]>,
}

impl<const GDIM: usize> MonitorSites<GDIM> {
    /// Nodes other than vertices can be kept inside only a domain that the mesh fills, and gain nothing on simplices.
    pub fn degree(space: &Space, constraints: &BoundaryConstraints) -> Degree {
        let part = space.mesh.part();
        let is_plain = part.fills_domain() && constraints.mobility.is_none() && constraints.outline.is_none();
        let is_tensor = space.element.is_collocated() && !part.cells.shape.is_simplex();
        if is_plain && is_tensor { space.element.monitor_degree } else { Degree::Linear }
    }

    /// `nodes` are where the unknowns start, if the `degree` is quadratic. Collective.
    pub fn new(space: &Space, degree: Degree, nodes: &Arc<[Group<GDIM>]>) -> Self {
        let part = space.mesh.part();
        let count = space.index_map(degree).owned();
        let starts = if degree == Degree::Linear { in_groups(&part.points[..count]) } else { nodes.clone() };
        let interior = from_fn(|k| match part.cells.domain {
            domain @ Domain::Flat { sides, periodic, .. } if degree == Degree::Quadratic && periodic >> k & 1 == 0 => {
                [ON_WALL, sides[k] / domain.length() - ON_WALL]
            }
            _ => [f64::NEG_INFINITY, f64::INFINITY],
        });
        Self {
            degree,
            count,
            rounds: part.comm.max([count.div_ceil(ROUND) as u64])[0] as usize,
            interior,
            values: vec![0.0; starts.len() * LANES],
            slopes: bytemuck::zeroed_vec(starts.len()),
            positions: vec![[[0.0; 3]; LANES]; starts.len().min(ROUND / LANES)],
            monitor_gradients: vec![[[0.0; 3]; LANES]; starts.len().min(ROUND / LANES)],
            starts,
        }
    }

    /// The monitor's values, without their padding.
    pub fn owned_values(&self) -> &[f64] {
        &self.values[..self.count]
    }

    /// Moves the sites and samples the monitor, and writes the vertices' share of both. Collective, but the
    /// verdict is this rank's alone.
    pub fn place<Map: Law<GDIM, SIGMA>, const SIGMA: usize>(
        &mut self,
        (space, constraints): (&Space, &BoundaryConstraints),
        monitor: &Monitor,
        gradient: impl Fn(usize, u32) -> Point + Sync,
        with_slopes: bool,
        (vertices, at_vertices): (&mut Vec<Point>, &mut Vec<f64>),
    ) -> Result<()> {
        let part = space.mesh.part();
        let cores = &space.vectors.cores;
        let vertex_dofs = &space.vertex_dofs[..];
        let Self { degree, count, rounds, starts, interior, values, slopes, positions, monitor_gradients } = self;
        let are_nodes = *degree == Degree::Quadratic;
        let gradients = |group: usize| {
            let mut gradients = [Lanes::default(); GDIM];
            for (lane, site) in (group * LANES..*count).take(LANES).enumerate() {
                let gradient = gradient(site, if are_nodes { site as u32 } else { vertex_dofs[site] });
                (0..GDIM).for_each(|k| gradients[k][lane] = gradient[k]);
            }
            gradients
        };
        vertices.clear();
        at_vertices.clear();
        vertices.reserve_exact(vertex_dofs.len());
        at_vertices.reserve_exact(vertex_dofs.len());
        let mut verdict = Ok(());
        for round in 0..*rounds {
            let sites = (round * ROUND).min(*count)..((round + 1) * ROUND).min(*count);
            let first = sites.start / LANES;
            let groups = sites.len().div_ceil(LANES);
            cores.update([&mut positions[..groups]], GROUP_COST, |range, [positions]| {
                vectorized!(cores.isa, simd => for (group, positions) in (first + range.start..).zip(positions) {
                    let start = load(simd, &starts[group]);
                    let gradient = along_walls(interior, start, load(simd, &gradients(group)));
                    let mut moved = [Lanes::default(); GDIM];
                    store(&mut moved, Map::position(start, gradient));
                    for lane in 0..LANES {
                        for k in 0..GDIM {
                            positions[lane][k] = moved[k][lane];
                        }
                    }
                })
            });
            let points = &mut positions.as_flattened_mut()[..sites.len()];
            let on_boundary = if are_nodes { &[][..] } else { &constraints.of_vertices };
            let confined: Vec<_> = (on_boundary.iter())
                .filter(|(vertex, _)| sites.contains(&(*vertex as usize)))
                .map(|&(vertex, constraint)| {
                    let start = part.points[vertex as usize];
                    let site = vertex as usize - sites.start;
                    let target = points[site];
                    points[site] = constraints.confine(constraint, start, target);
                    (site, constraint, start, target)
                })
                .collect();

            let found = &mut monitor_gradients.as_flattened_mut()[..if with_slopes { sites.len() } else { 0 }];
            verdict = verdict.and(monitor.sample(cores, part.cells.domain, points, &mut values[sites.clone()], found));
            for site in vertex_sites(&sites, are_nodes.then(|| &vertex_dofs[vertices.len()..])) {
                vertices.push(points[site - sites.start]);
                at_vertices.push(values[site]);
            }
            if !with_slopes {
                continue;
            }
            for (site, constraint, start, target) in confined {
                found[site] = constraints.pull_back(constraint, start, target, found[site]);
            }
            let found = &monitor_gradients[..];
            cores.update([&mut slopes[first..first + groups]], GROUP_COST, |range, [slopes]| {
                vectorized!(cores.isa, simd => for (index, slopes) in range.zip(slopes) {
                    let mut slope = [Lanes::default(); GDIM];
                    for lane in 0..LANES {
                        for k in 0..GDIM {
                            slope[k][lane] = found[index][lane][k];
                        }
                    }
                    let start = load(simd, &starts[first + index]);
                    let gradient = if Map::CURVED { load(simd, &gradients(first + index)) } else { start };
                    store_f32(slopes, along_walls(interior, start, Map::pull_back(start, gradient, load(simd, &slope))));
                })
            });
        }
        verdict
    }

    /// The monitor's derivative by the projected gradient at one site.
    #[inline]
    pub fn slope(&self, site: usize) -> [f32; GDIM] {
        from_fn(|k| self.slopes[site / LANES][k].0[site % LANES])
    }

    /// The monitor's response to a change in the `gradient`.
    pub fn monitor_change(&self, space: &Space, gradient: impl Fn(usize, u32) -> Point + Sync) -> Vec<f64> {
        let vertex_dofs = &space.vertex_dofs;
        let mut changes = vec![0.0; self.count];
        space.vectors.cores.update([&mut changes], 8, |range, [changes]| {
            for (site, change) in range.zip(changes) {
                let dof = if self.degree == Degree::Linear { vertex_dofs[site] } else { site as u32 };
                *change = self.slope(site).into_iter().zip(gradient(site, dof)).map(|(a, b)| f64::from(a) * b).sum();
            }
        });
        changes
    }
}

/// Those of the `sites` that are vertices. Among nodes, they are the next of the `dofs` still to come, which ascend.
fn vertex_sites(sites: &Range<usize>, dofs: Option<&[u32]>) -> impl Iterator<Item = usize> + use<> {
    let among_nodes = dofs.map(|dofs| dofs[..dofs.partition_point(|&dof| (dof as usize) < sites.end)].to_vec());
    let all = if among_nodes.is_some() { 0..0 } else { sites.clone() };
    among_nodes.into_iter().flatten().map(|dof| dof as usize).chain(all)
}

/// `vector` without its part across any wall that `start` is on.
#[inline(always)]
fn along_walls<S: Simd, const GDIM: usize>(
    interior: &[[f64; 2]; GDIM],
    start: [Vector<S>; GDIM],
    mut vector: [Vector<S>; GDIM],
) -> [Vector<S>; GDIM] {
    for k in 0..GDIM {
        let is_inside = start[k].simd_gt(interior[k][0]) & start[k].simd_lt(interior[k][1]);
        vector[k] = is_inside.select(vector[k], splat(start[k].simd, 0.0));
    }
    vector
}
