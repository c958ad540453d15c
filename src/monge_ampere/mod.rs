//! The Monge–Ampère equation, discretised: its residual and the derivative of that.
//!
//! ξ is a reference position, φ the potential and g = w ∇φ, where the mobility w is usually 1. The map moves ξ to x, and σ is the
//! recovered gradient of x − ξ. With r the map's area ratio and m the monitor at x, the density
//! ρ = m·r should equal θ·m₂, where θ is its mean over a piece of the mesh and the reference density m₂, usually 1, has mean 1.
//! The residual vector is F = ⟨v, ρ − θ·m₂⟩.

use std::rc::Rc;

use self::law::flat::Flat;
use self::law::sphere::Sphere;
use self::operator::MongeAmpere;
use crate::fem::Space;
use crate::mesh::BoundaryConstraints;

mod balance;
mod equation;
mod kernels;
mod law;
mod memory;
mod mixed_jacobian;
mod operator;
mod recovery;
#[cfg(test)]
mod reference;
mod sites;
mod state;
#[cfg(test)]
mod tests;

pub(crate) use equation::{Equation, Formulation};
pub(crate) use state::{EvaluationMode, Extremes, Recovered, State};

/// Collective.
pub(crate) fn for_space(
    space: &Rc<Space>,
    constraints: &Rc<BoundaryConstraints>,
    formulation: Formulation,
) -> Box<dyn Equation> {
    if space.mesh.is_sphere() {
        Box::new(MongeAmpere::<Sphere, 2, 3, 9, 12>::new(space, constraints, formulation))
    } else if space.element.shape.is_solid() {
        Box::new(MongeAmpere::<Flat, 3, 3, 6, 9>::new(space, constraints, formulation))
    } else if constraints.outline.is_some() || constraints.mobility.is_some() {
        Box::new(MongeAmpere::<Flat, 2, 2, 4, 6>::new(space, constraints, formulation))
    } else {
        Box::new(MongeAmpere::<Flat, 2, 2, 3, 5>::new(space, constraints, formulation))
    }
}
