//! Starts a solve from the potential in an earlier output or a checkpoint.

use std::path::Path;

use super::Mover;
use crate::fem::triangle_centre;
use crate::io::read::potential::{StoredPotential, read_potential};
use crate::solver::Guess;
use crate::{Quadrature, Result};

impl Mover {
    /// Makes the next solve start from the mesh in an earlier output or a checkpoint of the same grid, which any number
    /// of ranks may have written. The monitor need not be the same. If Gauss quadrature made it, that is kept unless the
    /// settings name another. Collective.
    pub fn restart_from(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let shape = self.part().cells.shape;
        // Whether a triangle has a node at its centre depends on the quadrature.
        let [fewest, most] = [Quadrature::Gauss, Quadrature::fastest(shape)].map(|quadrature| quadrature.nodes(shape));
        self.stored =
            Some(read_potential(path, self.part(), fewest..=most).map_err(|error| error.about(path.display()))?);
        if self.solver.is_some() { self.set_up_solver() } else { Ok(()) }
    }

    /// Collective.
    pub(super) fn start_from(&mut self, stored: &StoredPotential) -> Result<()> {
        if stored.is_gauss && self.settings.quadrature.is_none() && self.quadrature() != Quadrature::Gauss {
            self.solver = Some(self.own_solver().with_gauss(self.shares.as_deref())?);
        }
        let space = &self.own_solver().space;
        let nodes = space.element.nodes();
        let mut potential = Vec::new();
        for values in stored.values.chunks(stored.nodes) {
            potential
                .extend((0..nodes).map(|node| values.get(node).copied().unwrap_or_else(|| triangle_centre(values))));
        }
        self.restart = Some(Guess::new(space.join_cells(&potential)));
        Ok(())
    }
}
