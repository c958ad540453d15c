//! Starts a solve from the potential in an earlier output or a checkpoint.

use std::path::Path;

use super::Mover;
use crate::Result;
use crate::fem::triangle_centre;
use crate::io::read::potential::read_potential;
use crate::mesh::Shape;

impl Mover {
    /// Makes the next solve start from the mesh in an earlier output or a checkpoint of the same grid, which any number
    /// of ranks may have written. The monitor need not be the same. If Gauss quadrature made it, that is kept unless the
    /// settings name another. Collective.
    pub fn restart_from(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let element = &self.solver.space.element;
        // Whether a triangle has a node at its centre depends on the quadrature.
        let fitting = if element.shape == Shape::Triangle { 6..=7 } else { element.nodes()..=element.nodes() };
        let stored = read_potential(path, self.part(), fitting).map_err(|error| error.about(path.display()))?;
        if stored.is_gauss {
            self.prefer_gauss()?;
        }
        let nodes = self.solver.space.element.nodes();
        let mut potential = Vec::new();
        for values in stored.values.chunks(stored.nodes) {
            potential
                .extend((0..nodes).map(|node| values.get(node).copied().unwrap_or_else(|| triangle_centre(values))));
        }
        self.start_from(&potential);
        Ok(())
    }
}
