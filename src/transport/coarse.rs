//! A first guess from coarser meshes, which leaves only a few steps for the finest.
//!
//! The optimal map depends on the domain and the monitor, and not on the mesh. So generated meshes serve
//! for any mesh of the same domain.

use super::Settings;
use super::solver::{Guess, Solver};
use crate::fem::quadratic_values;
use crate::mesh::{Domain, Locator, Placement, Shape};
use crate::{Communicator, Geometry, Grid, Mesh, Monitor, Quadrature, Result};

/// Coarser meshes than this miss too much of a typical monitor to help.
const FEWEST_CELLS: f64 = 200.0;

/// A coarse solve need be no closer to its solution than that is to the finer mesh's.
const TOLERANCE: f64 = 0.05;
const MOST_STEPS: usize = 60;

/// Nothing if the mesh is small already, or if the coarser one finds no valid mesh. Collective.
pub(super) fn guess(fine: &Solver, monitor: &Monitor) -> Result<Option<Guess>> {
    let Some(mesh) = coarser(&fine.space.mesh)? else { return Ok(None) };
    let cores = &fine.space.vectors.cores;
    let mut solver = Solver::new(&mesh, cores, Quadrature::Lobatto, Geometry::Quadratic)?;
    let settings = Settings { tolerance: TOLERANCE, max_iterations: Some(MOST_STEPS), ..Settings::default() };
    let first = guess(&solver, monitor)?.unwrap_or_else(|| solver.identity());
    let attempt = solver.attempt(&settings, monitor, first, Vec::new(), &mut |_, _, _| Ok(()))?;
    if !attempt.is_valid() {
        return Ok(None);
    }
    let (potential, nodes) = (solver.space.by_cell(&attempt.state.potential), solver.space.element.quadratic.nodes);
    drop((solver, attempt));
    let values = Locator::new(&mesh.0, &mesh.0.points).evaluate(cores, &fine.space.node_points(), |hit| {
        [quadratic_values([hit.at[0], hit.at[1]])
            .iter()
            .zip(&potential[hit.cell * nodes..])
            .map(|(shape, value)| shape * value)
            .sum()]
    });
    // The first step is too inexact to notice what the mass solves leave undone.
    Ok(Some(Guess {
        reduction: 1e-4,
        ..Guess::new(values.into_iter().map(|value| value.map_or(f64::NAN, |[value]| value)).collect())
    }))
}

/// Quadrilaterals over the same domain, with about twice the spacing.
fn coarser(mesh: &Mesh) -> Result<Option<Mesh>> {
    let (part, domain) = (&*mesh.0, mesh.0.cells.domain);
    let cells = part.total_cells as f64 / if part.cells.shape == Shape::Triangle { 8.0 } else { 4.0 };
    if cells < FEWEST_CELLS {
        return Ok(None);
    }
    let (kind, panels) = if domain.is_sphere() { ("cubed-sphere", 6.0) } else { ("periodic-square", 1.0) };
    let mut grid =
        Grid::generate(&Communicator(part.comm.clone()), &format!("{kind}:{}", (cells / panels).sqrt().round()))?;
    grid.domain = domain;
    for point in &mut grid.coordinates {
        *point = match domain {
            Domain::Flat { origin, sides: period, .. } => {
                [origin[0] + point[0] * period[0], origin[1] + point[1] * period[1], 0.0]
            }
            _ => domain.to_user(*point),
        };
    }
    Mesh::place(grid, Placement::Gather).map(Some)
}
