//! The equation for one law: the passes over cells and nodes, put together.

use std::marker::PhantomData;
use std::rc::Rc;

use bytemuck::Zeroable;

use super::equation::Equation;
use super::kernels::cellwise::Linearisation;
use super::kernels::collocated::Nodal;
use super::kernels::moments::{Base, Kernels, Rim};
use super::law::Law;
use super::mixed_jacobian::{Context, MixedJacobian};
use super::recovery::{Recovery, columns};
use super::state::{Detail, Extremes, FreeSigma, Recovered, State};
use super::vertices::Vertices;
use crate::error::agree;
use crate::fem::{Degree, Input, Metric, Space, Start, Stiffness};
use crate::linalg::Outcome;
use crate::mesh::Walls;
use crate::{Monitor, Result};

/// What stays the same from step to step.
struct Setting<L, const R: usize, const D: usize> {
    space: Rc<Space>,
    walls: Rc<Walls>,
    metric: Metric<R, D>,
    rims: Vec<Rim>,
    is_nodal: bool,
    law: PhantomData<fn() -> L>,
}

impl<L, const R: usize, const D: usize> Setting<L, R, D> {
    fn kernels<const S: usize, const W: usize>(&self) -> Kernels<'_, L, R, D, S, W> {
        let Self { space, walls, metric, rims, is_nodal, law } = self;
        Kernels {
            element: &space.element,
            metric,
            rims,
            outline: walls.outline.as_ref(),
            is_nodal: *is_nodal,
            law: *law,
        }
    }

    /// Sums the moments of φ, and makes it the `base`, in full only if it `is_detailed`.
    fn moments<const S: usize, const W: usize>(
        &self,
        potential: &[f64],
        base: &mut Base<D>,
        is_detailed: bool,
        moments: &mut [f64],
    ) where
        L: Law<D, S>,
    {
        let (space, kernels) = (&self.space, self.kernels::<S, W>());
        let records = if is_detailed && L::CURVED { space.batches() * space.element.cell.len() } else { 0 };
        base.gradients.resize(records, Zeroable::zeroed());
        let inputs = [Input::scalar(Degree::Quadratic, potential)];
        base.sides =
            space.sweep(inputs, &mut base.gradients, moments, |batch, scratch| kernels.moments(batch, scratch, None));
    }
}

/// For cells of `R` dimensions in a space of `D`. [`Kernels`] explains `S` and `W`.
pub(crate) struct MongeAmpere<L, const R: usize, const D: usize, const S: usize, const W: usize> {
    setting: Setting<L, R, D>,
    load_vector: Vec<f64>,
    load_norm: f64,
    area: f64,
    vertices: Vertices,
    base: Base<D>,
    /// Present if no mass solve is needed. The rest then serves the quasi-Newton method alone.
    nodal: Option<Nodal<D, W>>,
    recovery: Option<Recovery<D, W>>,
    linearisation: Vec<Linearisation<D, S>>,
    recovered_change: Recovered,
    mixed: Option<MixedJacobian<S>>,
}

fn second_pass_inputs<'a, const W: usize>(
    potential: &'a [f64],
    recovered: &'a Recovered,
    monitor: &'a [f64],
) -> [Input<'a>; 3] {
    let recovered = Input { degree: Degree::Quadratic, values: &recovered.quadratic, width: W };
    [Input::scalar(Degree::Quadratic, potential), recovered, Input::scalar(Degree::Linear, monitor)]
}

impl<L: Law<D, S>, const R: usize, const D: usize, const S: usize, const W: usize> MongeAmpere<L, R, D, S, W> {
    /// Collective.
    pub fn new(space: &Rc<Space>, walls: &Rc<Walls>) -> Self {
        let (metric, vectors) = (Metric::new(space, walls.mobility.as_deref()), &space.vectors);
        let load_vector = metric.load_vector(space, None);
        let [area, squares] =
            vectors.comm.sum([vectors.local_sum(&load_vector), vectors.local_dot(&load_vector, &load_vector)]);
        let (rims, is_nodal) = (Rim::find(&space.mesh.0), Recovery::<D, W>::is_exact(space));
        Self {
            setting: Setting { space: space.clone(), walls: walls.clone(), metric, rims, is_nodal, law: PhantomData },
            nodal: is_nodal.then(|| Nodal::new(space, &load_vector)),
            load_vector,
            load_norm: squares.sqrt(),
            area,
            vertices: Vertices::new(space),
            base: Base::default(),
            recovery: None,
            linearisation: Vec::new(),
            recovered_change: Recovered::default(),
            mixed: None,
        }
    }

    /// Fills the imbalance with ⟨v, ρ⟩. The verdict on the monitor is this rank's alone.
    fn density(&mut self, monitor: &Monitor, state: &mut State, reduction: f64, detail: Detail) -> Result<()> {
        let (setting, is_detailed) = (&self.setting, detail != Detail::Residual);
        let (space, base) = (&*setting.space, &mut self.base);
        let (domain, outputs) = ((space, &*setting.walls), (&mut state.vertices, &mut state.monitor));
        if let Some(nodal) = self.nodal.as_mut().filter(|_| detail != Detail::Blocks && state.free_sigma.is_none()) {
            setting.moments::<S, W>(&state.potential, base, is_detailed, nodal.moments());
            if setting.walls.outline.is_some() {
                let kernels = setting.kernels::<S, W>();
                space.sweep([], &mut [], nodal.gaps::<S>(), |batch, scratch| kernels.gap_moments(batch, scratch, base));
            }
            let verdict =
                self.vertices.place::<L, D, S>(domain, monitor, |_, dof| nodal.gradient(dof), is_detailed, outputs);
            nodal.density::<L, S>(space, state, is_detailed.then_some(&self.vertices.slopes));
            return verdict;
        }
        let recovery = self.recovery.get_or_insert_with(|| Recovery::new(space, &setting.metric));
        let integrate = |moments: &mut [f64]| setting.moments::<S, W>(&state.potential, base, is_detailed, moments);
        match &mut state.free_sigma {
            Some(free) => recovery.impose::<S>(space, &mut state.recovered, free, reduction, integrate),
            None => recovery.solve(space, &mut state.recovered, Start::Previous, reduction, integrate),
        }
        let gradient = |vertex, dof| Recovery::<D, W>::gradient(&state.recovered, vertex, dof);
        let verdict = self.vertices.place::<L, D, S>(domain, monitor, gradient, is_detailed, outputs);
        let records = if is_detailed {
            self.linearisation.resize(space.batches() * space.element.cell.len(), Zeroable::zeroed());
            &mut self.linearisation[..]
        } else {
            &mut []
        };
        let (kernels, inputs) =
            (setting.kernels::<S, W>(), second_pass_inputs::<W>(&state.potential, &state.recovered, &state.monitor));
        state.imbalance.resize(space.dofs.owned(), 0.0);
        let batches =
            space.sweep(inputs, records, &mut state.imbalance, |batch, scratch| kernels.density(batch, scratch));
        state.extremes = batches.iter().map(|batch| batch.1).fold(Extremes::default(), Extremes::join);
        state.convexity = batches.into_iter().map(|batch| batch.0).collect();
        verdict
    }
}

impl<L: Law<D, S>, const R: usize, const D: usize, const S: usize, const W: usize> Equation
    for MongeAmpere<L, R, D, S, W>
{
    fn load_vector(&self) -> &[f64] {
        &self.load_vector
    }

    fn set_reference_density(&mut self, by_cell: &[f64]) {
        let Setting { space, metric, .. } = &self.setting;
        let (load, vectors) = (metric.load_vector(space, Some(by_cell)), &space.vectors);
        let factor = self.area / vectors.comm.sum([vectors.local_sum(&load)])[0];
        vectors.combine(&load, &mut self.load_vector, |load, _| factor * load);
        self.load_norm = vectors.norm(&self.load_vector);
    }

    fn set_strength(&mut self, strength: f64) {
        self.vertices.strength = strength;
    }

    fn is_exact(&self) -> bool {
        self.setting.is_nodal
    }

    fn copy_start(&self, from: &State, to: &mut State) {
        if !self.setting.space.element.is_collocated() {
            to.recovered.quadratic.clone_from(&from.recovered.quadratic);
        }
        to.recovered.linear.clone_from(&from.recovered.linear);
        to.free_sigma.clone_from(&from.free_sigma);
    }

    fn evaluate(&mut self, monitor: &Monitor, state: &mut State, reduction: f64, detail: Detail) -> Result<()> {
        let verdict = self.density(monitor, state, reduction, detail);
        let vectors = &self.setting.space.vectors;
        // A bad monitor value rides on this reduction, and costs another only if there is one.
        let [total, faults] = vectors.comm.sum([vectors.local_sum(&state.imbalance), f64::from(verdict.is_err())]);
        if faults > 0.0 {
            return agree(&vectors.comm, verdict);
        }
        state.theta = total / self.area;
        vectors.axpy(-state.theta, &self.load_vector, &mut state.imbalance);
        let mismatch = state.free_sigma.as_ref().map_or(&[][..], |free| &free.mismatch);
        let [imbalance, mismatch] = vectors.dots([(&state.imbalance, &state.imbalance), (mismatch, mismatch)]);
        let residual = (imbalance.sqrt() / state.theta).hypot(mismatch.sqrt()) / self.load_norm;
        state.residual = if residual >= 0.0 && state.theta > 0.0 { residual } else { f64::INFINITY };
        Ok(())
    }

    fn derivative(&mut self, shift: f64, reduction: f64, direction: &[f64], result: &mut [f64]) {
        let (setting, base, space) = (&self.setting, &self.base, &*self.setting.space);
        let (kernels, input) = (setting.kernels::<S, W>(), Input::scalar(Degree::Quadratic, direction));
        if let Some(nodal) = &mut self.nodal {
            nodal.density_change(space, &kernels, base, shift, input, result);
        } else {
            let (recovery, recovered) =
                (self.recovery.as_mut().expect("made by an evaluation"), &mut self.recovered_change);
            recovery.solve(space, recovered, Start::Zero, reduction, |changes| {
                space.sweep([input], &mut [], changes, |batch, scratch| {
                    drop(kernels.moments(batch, scratch, Some(base)))
                });
            });
            let monitor =
                self.vertices.monitor_change(space, |vertex, dof| Recovery::<D, W>::gradient(recovered, vertex, dof));
            let (inputs, about) = (second_pass_inputs::<W>(direction, recovered, monitor), &self.linearisation[..]);
            space.sweep(inputs, &mut [], result, |batch, scratch| kernels.density_change(batch, scratch, about, shift));
        }
        // θ changes so that F still sums to zero.
        let [total] = space.vectors.comm.sum([space.vectors.local_sum(result)]);
        space.vectors.axpy(-total / self.area, &self.load_vector, result);
    }

    fn swap_memory(&mut self, other: &mut Vec<f64>) {
        self.nodal.iter_mut().for_each(|nodal| std::mem::swap(&mut nodal.memory, other));
    }

    fn mixed_step(&mut self, state: &mut State, step: &mut Vec<f64>) -> Outcome {
        let Setting { space, metric, .. } = &self.setting;
        state.free_sigma.get_or_insert_with(|| FreeSigma {
            values: columns::<W>(&state.recovered.quadratic, 0..S).collect(),
            mismatch: vec![0.0; space.dofs.owned() * S],
        });
        let mixed = self.mixed.get_or_insert_with(|| MixedJacobian::new(space, metric));
        mixed.assemble(space, &self.setting.kernels::<S, W>(), &self.base, &self.linearisation, state.theta);
        let context = Context { space, load_vector: &self.load_vector, area: self.area };
        let mass = &mut self.recovery.as_mut().expect("made by an evaluation").quadratic;
        mixed.solve(&context, mass, L::CURVED, state, step)
    }

    fn elliptic_part(&self, shift: f64) -> Stiffness {
        let (Setting { space, metric, .. }, kernels, about) =
            (&self.setting, self.setting.kernels::<S, W>(), &self.linearisation[..]);
        match &self.nodal {
            Some(nodal) => Stiffness::new(space, metric, shift, &nodal.diffusion(space)),
            None => {
                Stiffness::new(space, metric, shift, &|batch, coefficient| kernels.diffusion(batch, about, coefficient))
            }
        }
    }

    fn laplacian(&self) -> Stiffness {
        Stiffness::laplacian(&self.setting.space, &self.setting.metric)
    }
}
