//! A first guess from coarser meshes, which leaves only a few steps for the finest.
//!
//! The optimal map depends on the domain and the monitor, and not on the mesh. So generated meshes serve
//! for any mesh that fills a rectangle, a box or the sphere.

use std::rc::Rc;

use partition::Blocks;
use rustc_hash::FxHashMap;

use super::Solver;
use super::iteration::Guess;
use super::patience::Patience;
use super::settings::Settings;
use crate::fem::{node_positions, parabolas};
use crate::mesh::{BoundaryConstraints, Placement, Point, StructuredGrid};
use crate::{Geometry, Mesh, Method, Monitor, Quadrature, Result};

/// Coarser meshes than this miss too much of a typical monitor to help.
const FEWEST_CELLS: f64 = 200.0;

/// A coarse solve need be no closer to its solution than that is to the finer mesh's.
const TOLERANCE: f64 = 0.05;
/// That distance falls with the spacing, and so must the residual from each mesh to the next.
const LEAST_GAIN: f64 = 3.0;
const MOST_STEPS: usize = 60;
const MOST_WORK: usize = 600;

pub(crate) enum CoarseStart {
    /// The mesh is small already, or no generated one covers its domain.
    Unavailable,
    /// The coarser one found no valid mesh, which bodes ill.
    Failed,
    Found(Box<Guess>),
}

/// Collective.
pub(crate) fn start(fine: &Solver, monitor: &Monitor) -> Result<CoarseStart> {
    let part = fine.space.mesh.part();
    let cores = &fine.space.vectors.cores;
    let domain = part.cells.domain;
    let shape = part.cells.shape;
    // About twice the spacing.
    let simplices = if shape.is_simplex() { [2.0, 6.0][shape.dimension() - 2] } else { 1.0 };
    let cells = part.total_cells as f64 / simplices / f64::from(1 << shape.dimension());
    if cells < FEWEST_CELLS || fine.constraints.mobility.is_some() || part.measure < (1.0 - 1e-6) * domain.unit_area() {
        return Ok(CoarseStart::Unavailable);
    }
    let structured = StructuredGrid::new(domain, cells);
    let Some(grid) = structured.grid(&part.comm) else { return Ok(CoarseStart::Unavailable) };
    let mesh = Mesh::place(grid, Placement::Gather)?;
    let mut solver = Solver::new(
        &mesh,
        Rc::new(BoundaryConstraints::new(mesh.part())),
        cores,
        Quadrature::Lobatto,
        Geometry::Quadratic,
        Method::Newton,
    )?;
    let settings = Settings { tolerance: TOLERANCE, max_iterations: Some(MOST_STEPS), ..Settings::default() };
    let patience = Patience { work: MOST_WORK, crosses_plateaus: true };
    let first = match start(&solver, monitor)? {
        CoarseStart::Found(guess) => Guess { patience, ..*guess },
        CoarseStart::Unavailable => Guess { patience, ..solver.identity() },
        CoarseStart::Failed => {
            Guess { patience: Patience { crosses_plateaus: false, ..patience }, ..solver.identity() }
        }
    };
    let first = Guess { least_gain: LEAST_GAIN, ..first };
    let attempt = solver.attempt(&settings, monitor, first, Vec::new(), &mut |_, _, _| Ok(()))?;
    if !attempt.is_valid() {
        return Ok(CoarseStart::Failed);
    }
    let potential = solver.space.by_cell(&attempt.state.potential);
    drop((solver, attempt));
    // The first step is too inexact to notice what the mass solves leave undone.
    Ok(CoarseStart::Found(Box::new(Guess {
        reduction: 1e-4,
        ..Guess::new(interpolate(&structured, &mesh, &potential, fine))
    })))
}

/// From the values at the nodes of this rank's cells of the `coarse` mesh, those at the `fine` unknowns.
/// Collective.
fn interpolate(structured: &StructuredGrid, coarse: &Mesh, by_cell: &[f64], fine: &Solver) -> Vec<f64> {
    let part = coarse.part();
    let cores = &fine.space.vectors.cores;
    let find = structured.finder();
    let positions: Vec<[usize; 3]> =
        node_positions(part.cells.shape, true).iter().map(|at| at.map(|t| (2.0 * t) as usize)).collect();
    let nodes = positions.len();
    let blocks = Blocks::new(&part.comm, part.total_cells);
    let (router, held) = blocks.route(&part.cells.numbers);
    let arrived = router.forward(by_cell, nodes);
    let mut rows = vec![0; held.len()];
    held.iter().enumerate().for_each(|(row, &cell)| rows[cell] = row);

    let mut places: Vec<(u64, Point)> = fine.equation.node_points().into_iter().map(|point| (0, point)).collect();
    cores.update([&mut places], 16, |_, [places]| places.iter_mut().for_each(|place| *place = find(place.1)));
    let mut known = FxHashMap::default();
    let mut needed = Vec::new();
    for run in places.chunk_by_mut(|a, b| a.0 == b.0) {
        let index = *known.entry(run[0].0).or_insert_with_key(|&cell| {
            needed.push(cell);
            needed.len() as u64 - 1
        });
        run.iter_mut().for_each(|place| place.0 = index);
    }
    let (router, asked) = blocks.route(&needed);
    let replies: Vec<f64> =
        asked.into_iter().flat_map(|cell| &arrived[rows[cell] * nodes..][..nodes]).copied().collect();
    let cells = router.backward(&replies, nodes);
    let mut values = vec![0.0; places.len()];
    cores.update([&mut values], nodes, |range, [values]| {
        for (value, &(cell, at)) in values.iter_mut().zip(&places[range]) {
            let [u, v, w] = at.map(parabolas);
            let terms = positions.iter().zip(&cells[cell as usize * nodes..]);
            *value = terms.map(|(&[i, j, k], value)| u[i] * v[j] * w[k] * value).sum();
        }
    });
    values
}
