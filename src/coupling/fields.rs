//! The calls that carry a host's fields from the mesh before the last step to the mesh now.

use super::MovingMesh;
use super::arguments::{check_values, finite};
use super::remap::{CellRemap, Neighbours, NodeRemap};
use crate::error::agree_on_call;
use crate::mesh::point::{Point, axpy, dot};
use crate::{Error, Result};

/// Each call is collective, and works in place. The values of one node or cell lie side by side. After the first call in
/// a step, which finds the weights, its exchanges with neighbouring ranks do not grow with the number of fields.
impl MovingMesh {
    /// Interpolates a value at each node from the mesh before the last step to the mesh now.
    pub fn remap_nodes(&self, values: &mut [f64]) -> Result<()> {
        self.remap_node_fields(values, 1)
    }

    /// The same for so many `fields` at each node.
    pub fn remap_node_fields(&self, values: &mut [f64], fields: usize) -> Result<()> {
        self.check_remap(values, self.nodes(), fields, "fields", 1)?;
        self.node_remap().inspect(|remap| remap.apply(self.cores(), values, fields));
        Ok(())
    }

    /// The same for so many `vectors` at each node, in the components that coordinates have. On the sphere they end up
    /// tangent to it.
    pub fn remap_node_vectors(&self, values: &mut [f64], vectors: usize) -> Result<()> {
        let axes = self.mesh.part().cells.domain.axes();
        self.check_remap(values, self.nodes(), vectors, "vectors", axes)?;
        if let Some(remap) = self.node_remap() {
            remap.apply(self.cores(), values, vectors * axes);
            self.make_tangent(values, vectors, || self.last.to.nodes.clone());
        }
        Ok(())
    }

    /// Carries the average in each cell from the mesh before the last step to the mesh now. It keeps the
    /// integral, makes no new extremes, and is second order, for a move of any length.
    ///
    /// Sliding along a curved boundary changes the mesh's area a little. A field too even to make up for that
    /// within its bounds passes them by as little. A solid mesh is refused.
    pub fn remap_cells(&self, values: &mut [f64]) -> Result<()> {
        self.remap_cell_fields(values, 1)
    }

    /// The same for so many `fields` in each cell.
    pub fn remap_cell_fields(&self, values: &mut [f64], fields: usize) -> Result<()> {
        self.check_remap(values, self.cells(), fields, "fields", 1)?;
        self.cell_remap()?.inspect(|remap| remap.apply(self.cores(), values, fields));
        Ok(())
    }

    /// The same for so many `vectors` in each cell, in the components that coordinates have. On the sphere they end up
    /// tangent to it, at the mean of the cell's corners.
    pub fn remap_cell_vectors(&self, values: &mut [f64], vectors: usize) -> Result<()> {
        let axes = self.mesh.part().cells.domain.axes();
        self.check_remap(values, self.cells(), vectors, "vectors", axes)?;
        if let Some(remap) = self.cell_remap()? {
            remap.apply(self.cores(), values, vectors * axes);
            self.make_tangent(values, vectors, || self.host_cells.verticals(&self.last.to.nodes));
        }
        Ok(())
    }

    /// Carries a density, which has `levels` values in each cell and is never negative, together with the mixing ratios of
    /// `tracers` on each level. Those of one level lie side by side. Each tracer keeps its mass, the integral of density
    /// times ratio, and its ratio gets no new extremes. The density changes as under [`MovingMesh::remap_cell_fields`].
    pub fn remap_mixing_ratios(
        &self,
        density: &mut [f64],
        ratios: &mut [f64],
        levels: usize,
        tracers: usize,
    ) -> Result<()> {
        let comm = &self.mesh.part().comm;
        let not_negative = (|value| value >= 0.0, "a density must be finite and not negative");
        let verdict = check_count(levels, "levels")
            .and(check_count(tracers, "tracers"))
            .and_then(|()| {
                check_values(comm, density, self.cells(), levels, not_negative).map_err(|error| error.about("density"))
            })
            .and_then(|()| {
                check_values(comm, ratios, self.cells(), levels * tracers, finite())
                    .map_err(|error| error.about("ratios"))
            });
        agree_on_call(comm, &format!("{tracers} tracers on {levels} levels"), verdict)?;
        self.cell_remap()?.inspect(|remap| remap.apply_weighted(self.cores(), density, ratios, levels, tracers));
        Ok(())
    }

    /// For `count` `things` at each of some `places`, which have so many `components` each.
    fn check_remap(
        &self,
        values: &[f64],
        places: (usize, &str),
        count: usize,
        things: &str,
        components: usize,
    ) -> Result<()> {
        let comm = &self.mesh.part().comm;
        let verdict =
            check_count(count, things).and_then(|()| check_values(comm, values, places, count * components, finite()));
        agree_on_call(comm, &format!("{count} {things} on its {}s", places.1), verdict)
    }

    /// There is none if the mesh has stayed where it was.
    fn node_remap(&self) -> Option<&NodeRemap> {
        let part = self.mesh.part();
        let last = &self.last;
        let plan = || {
            NodeRemap::new(
                part,
                self.cores(),
                (&self.node_link, self.nodes().0),
                last.from.locator(part),
                &last.to.points,
            )
        };
        (!last.is_zero()).then(|| last.node_remap.get_or_init(plan))
    }

    /// Likewise.
    fn cell_remap(&self) -> Result<Option<&CellRemap>> {
        let mend = "use remap_nodes, which does not conserve, or solve on the moving mesh with the velocity";
        self.check_surface("remapping cells", mend)?;
        let part = self.mesh.part();
        let last = &self.last;
        let plan = || {
            let neighbours = self.neighbours.get_or_init(|| Neighbours::new(part));
            let areas = [&last.from, &last.to].map(|position| self.host_cells.areas(&position.nodes));
            let old = (&**last.from.locator(part), &last.from.points[..]);
            CellRemap::new(part, self.cores(), neighbours, old, &last.to.points, (&self.cell_numbering, areas))
        };
        Ok((!last.is_zero()).then(|| last.cell_remap.get_or_init(plan)))
    }

    fn make_tangent(&self, values: &mut [f64], vectors: usize, verticals: impl FnOnce() -> Vec<Point>) {
        if self.mesh.is_sphere() {
            for (column, up) in values.as_chunks_mut::<3>().0.chunks_mut(vectors).zip(verticals()) {
                column.iter_mut().for_each(|vector| *vector = axpy(-dot(*vector, up), up, *vector));
            }
        }
    }
}

fn check_count(count: usize, things: &str) -> Result<()> {
    const MOST: usize = 1 << 24;
    if (1..=MOST).contains(&count) {
        return Ok(());
    }
    Err(Error::input(format!("the number of {things} is {count}; it must be from 1 to {MOST}")))
}
