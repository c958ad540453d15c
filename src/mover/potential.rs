//! The potential behind a moved mesh, and behind a solve that is under way.

use std::rc::Rc;

use crate::compute::Cores;
use crate::fem::Space;
use crate::monge_ampere::State;
use crate::solver::carrier::{Jet, at_nodes};
use crate::{Mesh, Quadrature};

/// Where optimal transport ended, whether or not the shape stage went on from there.
#[derive(Clone)]
pub(super) enum Potential {
    /// On the mesh itself. Its space need not be that of the next solve.
    Own { space: Rc<Space>, state: Box<State>, is_solution: bool },
    /// From a generated mesh of so many `cells`, where it is `state`. The `jets` are at the visible vertices.
    Carried { jets: Vec<Jet>, cells: u64, samples_nodes: bool, state: Box<State> },
}

impl Potential {
    pub fn quadrature(&self, mesh: &Mesh) -> Quadrature {
        match self {
            Self::Own { space, .. } => space.element.quadrature,
            Self::Carried { .. } => Quadrature::fastest(mesh.part().cells.shape),
        }
    }

    /// At each node of each of this rank's cells. Collective among neighbours.
    pub fn at_nodes(&self, mesh: &Mesh, cores: &Cores) -> Vec<f64> {
        match self {
            Self::Own { space, state, .. } => space.by_cell(&state.potential),
            Self::Carried { jets, .. } => at_nodes(mesh.part(), cores, self.quadrature(mesh), jets),
        }
    }

    /// The state, if a solve under this `quadrature` can start from it.
    pub fn solution(&self, quadrature: Quadrature) -> Option<&State> {
        match self {
            Self::Own { space, state, is_solution: true } if space.element.quadrature == quadrature => Some(state),
            _ => None,
        }
    }
}

/// A solve between two steps.
pub struct Snapshot<'a> {
    pub(crate) mesh: &'a Mesh,
    pub(crate) quadrature: Quadrature,
    /// Works out the potential at each node of each of this rank's cells. Collective.
    pub(crate) potential: &'a dyn Fn() -> Vec<f64>,
}
