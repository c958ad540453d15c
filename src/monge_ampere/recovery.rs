//! From the moments of σ and g to their values at the nodes, and to g at the vertices.
//!
//! As in the paper, g is projected onto the space of the cells' geometry: quadratic, where it is part
//! of the recovered field, or linear. Flat cells take the quadratic space too if its mass matrix is diagonal.

use super::state::{FreeSigma, Recovered};
use crate::fem::{Degree, Geometry, Mass, Metric, Space, Start};
use crate::mesh::Point;

pub(crate) struct Recovery<const GDIM: usize, const FIELDS: usize> {
    pub quadratic: Mass,
    linear: Option<Mass>,
}

impl<const GDIM: usize, const FIELDS: usize> Recovery<GDIM, FIELDS> {
    /// Collective.
    pub fn new<const TDIM: usize>(space: &Space, metric: &Metric<TDIM, GDIM>) -> Self {
        let linear = Self::is_linear(space).then(|| Mass::new(space, metric, Degree::Linear));
        let quadratic = Mass::new(space, metric, Degree::Quadratic);
        // In a solid these solves are most of the work, and only σ's six components are used.
        let is_solid = TDIM == 3 && linear.is_some();
        Self { quadratic: if is_solid { quadratic.for_leading_components() } else { quadratic }, linear }
    }

    fn is_linear(space: &Space) -> bool {
        if space.mesh.is_sphere() { space.element.geometry == Geometry::Linear } else { !space.element.is_collocated() }
    }

    /// Whether it takes no iterations.
    pub fn is_exact(space: &Space) -> bool {
        space.element.is_collocated() && !Self::is_linear(space)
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
        recovered.quadratic.resize(space.dofs.owned() * FIELDS, 0.0);
        self.quadratic.solve::<FIELDS>(&mut recovered.quadratic, start, reduction, |moments| {
            integrate(moments);
            Self::project_linear(&mut self.linear, space, moments, &mut recovered.linear, start, reduction);
        });
    }

    fn project_linear(
        mass: &mut Option<Mass>,
        space: &Space,
        moments: &[f64],
        linear: &mut Vec<f64>,
        start: Start,
        reduction: f64,
    ) {
        if let Some(mass) = mass {
            linear.resize(space.vertex_dofs.len() * GDIM, 0.0);
            mass.solve::<GDIM>(linear, start, reduction, |linear| {
                space.embedding.restrict::<FIELDS, GDIM>(moments, linear)
            });
        }
    }

    /// As [`Recovery::solve`] from the previous solution, but σ is taken as `free` has it, and its
    /// mismatch with the moments is found instead.
    pub fn impose<const SIGMA: usize>(
        &mut self,
        space: &Space,
        recovered: &mut Recovered,
        free: &mut FreeSigma,
        reduction: f64,
        integrate: impl FnOnce(&mut [f64]),
    ) {
        recovered.quadratic.resize(space.dofs.owned() * FIELDS, 0.0);
        let mut gradient: Vec<f64> = columns::<FIELDS>(&recovered.quadratic, SIGMA..FIELDS).collect();
        let moments = &mut recovered.quadratic;
        integrate(moments);
        self.quadratic.multiply::<SIGMA>(&free.values, &mut free.mismatch);
        free.mismatch
            .iter_mut()
            .zip(columns::<FIELDS>(moments, 0..SIGMA))
            .for_each(|(mismatch, moment)| *mismatch -= moment);
        Self::project_linear(&mut self.linear, space, moments, &mut recovered.linear, Start::Previous, reduction);
        if self.linear.is_none() {
            self.quadratic.solve::<GDIM>(&mut gradient, Start::Previous, reduction, |own| {
                own.iter_mut().zip(columns::<FIELDS>(moments, SIGMA..FIELDS)).for_each(|(own, moment)| *own = moment)
            });
        }
        for ((row, sigma), gradient) in
            moments.chunks_mut(FIELDS).zip(free.values.chunks(SIGMA)).zip(gradient.chunks(GDIM))
        {
            row[..SIGMA].copy_from_slice(sigma);
            row[SIGMA..].copy_from_slice(gradient);
        }
    }

    /// The projected gradient at an owned `vertex`, whose unknown is `dof`.
    #[inline]
    pub fn gradient(recovered: &Recovered, vertex: usize, dof: u32) -> Point {
        let mut gradient = [0.0; 3];
        gradient[..GDIM].copy_from_slice(match recovered.linear.as_chunks::<GDIM>().0.get(vertex) {
            Some(linear) => linear,
            None => &recovered.quadratic[dof as usize * FIELDS + FIELDS - GDIM..][..GDIM],
        });
        gradient
    }
}

/// Some of the `FIELDS` interleaved components.
pub(crate) fn columns<const FIELDS: usize>(rows: &[f64], chosen: std::ops::Range<usize>) -> impl Iterator<Item = f64> {
    rows.chunks_exact(FIELDS).flat_map(move |row| &row[chosen.clone()]).copied()
}
