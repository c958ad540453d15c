//! From the moments of σ and g to their values at the nodes, and to g at the vertices.
//!
//! As in the paper, g is projected onto the space of the cells' geometry: linear on the plane and
//! quadratic on the sphere. The quadratic projection is part of the recovered field, and under
//! Lobatto quadrature it serves the plane too, since it needs no solve.

use crate::fem::{Degree, Mass, Metric, Space, Start};
use crate::mesh::Point;

/// The recovered field of `S + D` components, and the `D` components of g's linear projection if
/// that is in use.
#[derive(Clone, Default)]
pub(super) struct Recovered {
    pub quadratic: Vec<f64>,
    linear: Vec<Vec<f64>>,
}

pub(super) struct Recovery<const D: usize, const W: usize> {
    quadratic: Mass,
    linear: Option<Mass>,
    component: Vec<f64>,
}

impl<const D: usize, const W: usize> Recovery<D, W> {
    /// Collective.
    pub fn new(space: &Space, metric: &Metric<D>) -> Self {
        let quadratic = Mass::new(space, metric, Degree::Quadratic);
        let linear =
            (!space.mesh.is_sphere() && !quadratic.is_exact()).then(|| Mass::new(space, metric, Degree::Linear));
        Self { quadratic, linear, component: Vec::new() }
    }

    pub fn is_exact(&self) -> bool {
        self.quadratic.is_exact()
    }

    /// Solves for `recovered` from the moments that `integrate` writes. See [`Mass::solve`].
    pub fn solve(
        &mut self,
        space: &Space,
        recovered: &mut Recovered,
        start: Start,
        reduction: f64,
        integrate: impl FnOnce(&mut [f64]),
    ) {
        recovered.quadratic.resize(space.dofs.owned() * W, 0.0);
        self.quadratic.solve::<W>(&mut recovered.quadratic, start, reduction, |moments| {
            integrate(moments);
            let Some(mass) = &mut self.linear else { return };
            recovered.linear.resize_with(D, || vec![0.0; space.vertex_dofs.len()]);
            for (k, projection) in (W - D..).zip(&mut recovered.linear) {
                self.component.clear();
                self.component.extend(moments.iter().skip(k).step_by(W));
                mass.solve::<1>(projection, start, reduction, |linear| {
                    space.embedding.restrict(&self.component, linear)
                });
            }
        });
    }

    /// The projected gradient at an owned `vertex`, whose unknown is `dof`.
    #[inline]
    pub fn gradient(recovered: &Recovered, vertex: usize, dof: u32) -> Point {
        let mut gradient = [0.0; 3];
        for k in 0..D {
            gradient[k] = match recovered.linear.get(k) {
                Some(component) => component[vertex],
                None => recovered.quadratic[dof as usize * W + W - D + k],
            };
        }
        gradient
    }
}

impl Recovered {
    /// As `clone_from`, which the derived `Clone` does not make reuse memory.
    pub fn copy_from(&mut self, other: &Self) {
        self.quadratic.clone_from(&other.quadratic);
        self.linear.clone_from(&other.linear);
    }
}
