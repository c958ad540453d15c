//! Carries a potential from the generated mesh that it was solved on to any points of the same domain.
//!
//! The gradient of a quadratic φ jumps between cells, and the jumps would show in the areas of finer ones. So φ's values
//! at the nodes are made into a smooth spline. A rank fetches only the parts of it that its own points lie in.

mod recipe;
mod spline;
#[cfg(test)]
mod tests;
mod tiling;

use std::array::from_fn;

use partition::{Blocks, Comm};

pub(crate) use self::recipe::TileRecipe;
use self::tiling::{Charted, Tiling};
use crate::Quadrature;
use crate::compute::Cores;
use crate::compute::simd::vectorized;
use crate::fem::{Space, node_positions};
use crate::mesh::distributed::blocks::into_block;
use crate::mesh::point::{Point, axpy, blend, dot, norm, scale, sub};
use crate::mesh::{Domain, Part, StructuredGrid};

/// φ and then its gradient.
pub(crate) type Jet = [f64; 4];

/// A point costs about as much as streaming this many numbers.
const POINT_COST: usize = 64;

pub(crate) struct Carrier {
    grid: StructuredGrid,
    nodes: Blocks,
    /// φ at this rank's block of the lattice.
    values: Vec<f64>,
}

/// φ at the lattice nodes of this rank's cells.
#[derive(Default)]
pub(crate) struct LatticeValues {
    numbers: Vec<u64>,
    values: Vec<f64>,
}

impl LatticeValues {
    /// `space` is on the mesh of `grid`. Collective among neighbours.
    pub fn of(grid: StructuredGrid, space: &Space, potential: &[f64]) -> Self {
        let part = space.mesh.part();
        let places = node_positions(part.cells.shape, true);
        let of_cell = |&cell: &u64| {
            let (panel, first) = grid.first_node(cell);
            places.iter().map(move |place| grid.node(panel, from_fn(|k| first[k] + (2.0 * place[k]) as i64)))
        };
        let numbers: Vec<u64> = part.cells.numbers.iter().flat_map(of_cell).collect();
        let mut values = space.by_cell(potential);
        if grid.domain.is_sphere() {
            move_onto_lattice(grid, part, &places, &mut values);
        }
        Self { numbers, values }
    }
}

impl Carrier {
    /// `space` is on the mesh of `grid`. Collective.
    pub fn new(grid: StructuredGrid, space: &Space, potential: &[f64]) -> Self {
        Self::among(&space.mesh.part().comm, grid, &LatticeValues::of(grid, space, potential))
    }

    /// For ranks that may be more than those that solved. Collective.
    pub fn among(comm: &Comm, grid: StructuredGrid, LatticeValues { numbers, values }: &LatticeValues) -> Self {
        let nodes = Blocks::new(comm, grid.nodes());
        Self { grid, values: into_block(&nodes, numbers, values, 0.0), nodes }
    }

    /// Collective.
    pub fn jets(&self, cores: &Cores, points: &[Point]) -> Vec<Jet> {
        self.jets_by(&self.recipe(cores, points), cores, points)
    }

    /// It serves for the same `points` and any carrier from the same mesh. Collective.
    pub fn recipe(&self, cores: &Cores, points: &[Point]) -> TileRecipe {
        TileRecipe::new(Tiling::new(self.grid), &self.nodes, cores, points)
    }

    /// Collective.
    pub fn jets_by(&self, recipe: &TileRecipe, cores: &Cores, points: &[Point]) -> Vec<Jet> {
        let tiling = Tiling::new(self.grid);
        let tiles = recipe.tiles(cores, &self.values);
        let kept = &recipe.charts;
        let on_sphere = self.grid.domain.is_sphere();
        let mut jets = vec![[0.0; 4]; points.len()];
        cores.update([&mut jets], POINT_COST, |range, [jets]| {
            vectorized!(cores.isa, simd => for (index, jet) in range.zip(jets) {
                let point = points[index];
                let (charts, count) = if let Some(&kept) = kept.get(index) { kept } else { tiling.charts(point) };
                for &Charted { panel, steps, weight } in &charts[..count] {
                    let (tile, interval, within) = tiling.locate(panel, steps);
                    let tile = tiles[tile].as_ref().expect("it was fetched for this point");
                    let [value, slopes @ ..] = tile.jet(simd, interval, within);
                    let gradient = match on_sphere {
                        true => tiling.grid.gradient(panel, point, [slopes[0], slopes[1]]),
                        false => from_fn(|k| slopes[k] * tiling.steps_per_length[k]),
                    };
                    jet[0] += weight * value;
                    for k in 0..3 {
                        jet[k + 1] += weight * gradient[k];
                    }
                }
            })
        });
        jets
    }
}

/// The middles of edges and cells on the sphere lie off the equiangular lattice, at second order in the spacing. The
/// offsets differ between panels, so they would show along every side. This follows each cell's slopes to the lattice.
fn move_onto_lattice(grid: StructuredGrid, part: &Part, places: &[Point], values: &mut [f64]) {
    let steps: Vec<[usize; 2]> = places.iter().map(|place| [0, 1].map(|k| (2.0 * place[k]) as usize)).collect();
    let shares: Vec<[f64; 8]> = places.iter().map(|&place| part.cells.shape.shares(place)[0]).collect();
    for (cell, values) in values.chunks_mut(places.len()).enumerate() {
        let polytope = part.cells.polytope(cell, &part.points);
        let (panel, first) = grid.first_node(part.cells.numbers[cell]);
        let mut table = [[0.0; 3]; 3];
        steps.iter().zip(&*values).for_each(|(&[i, j], &value)| table[i][j] = value);
        let slope = |[a, b, c]: [f64; 3], at: usize| (c - a) / 2.0 + (at as f64 - 1.0) * (a - 2.0 * b + c);
        for ((value, &[i, j]), shares) in values.iter_mut().zip(&steps).zip(&shares).skip(polytope.corners().len()) {
            let [u, v] = grid.steps_to(panel, blend(shares, polytope.corners()));
            let offsets = [u - (first[0] + i as i64) as f64, v - (first[1] + j as i64) as f64];
            *value -= offsets[0] * slope(table.map(|column| column[j]), i) + offsets[1] * slope(table[i], j);
        }
    }
}

/// Where the map takes a point that has this `jet`.
#[inline]
pub(crate) fn destination(domain: Domain, start: Point, [_, gradient @ ..]: Jet) -> Point {
    if !domain.is_sphere() {
        return axpy(1.0, gradient, start);
    }
    let angle = norm(gradient).max(1e-300);
    let (sin, cos) = angle.sin_cos();
    axpy(cos, start, scale(sin / angle, gradient))
}

/// φ at each node of each of this rank's cells, by Hermite's rule from its `jets` at the visible vertices.
pub(crate) fn at_nodes(part: &Part, cores: &Cores, quadrature: Quadrature, jets: &[Jet]) -> Vec<f64> {
    let cells = &part.cells;
    let starts = &part.points;
    let count = cells.shape.corners();
    let places = node_positions(cells.shape, quadrature == Quadrature::Lobatto);
    let shares_at = |&place| (0..).zip(cells.shape.shares(place)[0]).filter(|&(_, share)| share > 1e-9).collect();
    let shares: Vec<Vec<(usize, f64)>> = places[count..].iter().map(shares_at).collect();
    let mut values = vec![0.0; cells.len() * places.len()];
    let each = cells.len().div_ceil(cores.pieces(values.len() * 16)).max(1);
    cores.run(values.chunks_mut(each * places.len()).enumerate(), |(job, values)| {
        for (cell, values) in (job * each..).zip(values.chunks_mut(places.len())) {
            let corners = cells.polytope(cell, starts).points;
            let jet = |corner: usize| jets[cells.vertices[cell * count + corner] as usize];
            (0..count).for_each(|corner| values[corner] = jet(corner)[0]);
            for (value, shares) in values[count..].iter_mut().zip(&shares) {
                // On the sphere the node lies just above this, which changes the result only at fourth order.
                let node = shares.iter().fold([0.0; 3], |sum, &(corner, share)| axpy(share, corners[corner], sum));
                let term = |&(corner, share): &(usize, f64)| {
                    let [value, gradient @ ..] = jet(corner);
                    share * (value + 0.5 * dot(gradient, sub(node, corners[corner])))
                };
                *value = shares.iter().map(term).sum();
            }
        }
    });
    values
}
