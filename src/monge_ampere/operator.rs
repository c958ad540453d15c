//! The equation for one law: the passes over cells and nodes, put together.

use std::marker::PhantomData;
use std::rc::Rc;

use bytemuck::Zeroable;

use super::equation::Equation;
use super::kernels::cellwise::Linearisation;
use super::kernels::collocated::Collocated;
use super::kernels::moments::{BoundaryFacetBatch, Kernels, LinearisationPoint};
use super::law::Law;
use super::mixed_jacobian::{MixedContext, MixedJacobian};
use super::recovery::{Recovery, columns};
use super::state::{EvaluationMode, Extremes, FreeSigma, Recovered, State};
use super::vertices::MovedVertices;
use crate::error::agree;
use crate::fem::{Degree, Input, Metric, Space, Start, Stiffness};
use crate::linalg::Outcome;
use crate::mesh::BoundaryConstraints;
use crate::{Monitor, Result};

/// What stays the same from step to step.
struct Discretisation<Map, const TDIM: usize, const GDIM: usize> {
    space: Rc<Space>,
    constraints: Rc<BoundaryConstraints>,
    metric: Metric<TDIM, GDIM>,
    boundary: Vec<BoundaryFacetBatch>,
    is_collocated: bool,
    law: PhantomData<fn() -> Map>,
}

impl<Map, const TDIM: usize, const GDIM: usize> Discretisation<Map, TDIM, GDIM> {
    fn kernels<const SIGMA: usize, const FIELDS: usize>(&self) -> Kernels<'_, Map, TDIM, GDIM, SIGMA, FIELDS> {
        let Self { space, constraints, metric, boundary, is_collocated, law } = self;
        Kernels {
            element: &space.element,
            metric,
            boundary,
            outline: constraints.outline.as_ref(),
            is_collocated: *is_collocated,
            law: *law,
        }
    }

    /// Sums the moments of φ, and makes it the `linearisation_point`, in full only if it `is_detailed`.
    fn moments<const SIGMA: usize, const FIELDS: usize>(
        &self,
        potential: &[f64],
        linearisation_point: &mut LinearisationPoint<GDIM>,
        is_detailed: bool,
        moments: &mut [f64],
    ) where
        Map: Law<GDIM, SIGMA>,
    {
        let space = &self.space;
        let kernels = self.kernels::<SIGMA, FIELDS>();
        let records = if is_detailed && Map::CURVED { space.batches() * space.element.cell.len() } else { 0 };
        linearisation_point.gradients.resize(records, Zeroable::zeroed());
        let inputs = [Input::scalar(Degree::Quadratic, potential)];
        linearisation_point.sides =
            space.cell_loop(inputs, &mut linearisation_point.gradients, moments, |batch, scratch| {
                kernels.moments(batch, scratch, None)
            });
    }
}

/// For cells of `TDIM` dimensions in a space of `GDIM`. [`Kernels`] explains `SIGMA` and `FIELDS`.
pub(crate) struct MongeAmpere<Map, const TDIM: usize, const GDIM: usize, const SIGMA: usize, const FIELDS: usize> {
    discretisation: Discretisation<Map, TDIM, GDIM>,
    load_vector: Vec<f64>,
    load_norm: f64,
    area: f64,
    vertices: MovedVertices,
    linearisation_point: LinearisationPoint<GDIM>,
    /// Present if no mass solve is needed. The rest then serves the quasi-Newton method alone.
    collocated: Option<Collocated<GDIM, FIELDS>>,
    recovery: Option<Recovery<GDIM, FIELDS>>,
    linearisation: Vec<Linearisation<GDIM, SIGMA>>,
    recovered_change: Recovered,
    mixed: Option<MixedJacobian<SIGMA>>,
}

fn second_pass_inputs<'a, const FIELDS: usize>(
    potential: &'a [f64],
    recovered: &'a Recovered,
    monitor: &'a [f64],
) -> [Input<'a>; 3] {
    let recovered = Input { degree: Degree::Quadratic, values: &recovered.quadratic, width: FIELDS };
    [Input::scalar(Degree::Quadratic, potential), recovered, Input::scalar(Degree::Linear, monitor)]
}

impl<Map: Law<GDIM, SIGMA>, const TDIM: usize, const GDIM: usize, const SIGMA: usize, const FIELDS: usize>
    MongeAmpere<Map, TDIM, GDIM, SIGMA, FIELDS>
{
    /// Collective.
    pub fn new(space: &Rc<Space>, constraints: &Rc<BoundaryConstraints>) -> Self {
        let metric = Metric::new(space, constraints.mobility.as_deref());
        let vectors = &space.vectors;
        let load_vector = metric.load_vector(space, None);
        let [area, squares] =
            vectors.comm.sum([vectors.local_sum(&load_vector), vectors.local_dot(&load_vector, &load_vector)]);
        let boundary = BoundaryFacetBatch::find(space.mesh.part());
        let is_collocated = Recovery::<GDIM, FIELDS>::is_exact(space);
        Self {
            discretisation: Discretisation {
                space: space.clone(),
                constraints: constraints.clone(),
                metric,
                boundary,
                is_collocated,
                law: PhantomData,
            },
            collocated: is_collocated.then(|| Collocated::new(space, &load_vector)),
            load_vector,
            load_norm: squares.sqrt(),
            area,
            vertices: MovedVertices::new(space),
            linearisation_point: LinearisationPoint::default(),
            recovery: None,
            linearisation: Vec::new(),
            recovered_change: Recovered::default(),
            mixed: None,
        }
    }

    /// Fills the residual with ⟨v, ρ⟩. The verdict on the monitor is this rank's alone.
    fn density(&mut self, monitor: &Monitor, state: &mut State, reduction: f64, mode: EvaluationMode) -> Result<()> {
        let discretisation = &self.discretisation;
        let is_detailed = mode != EvaluationMode::Residual;
        let space = &*discretisation.space;
        let linearisation_point = &mut self.linearisation_point;
        let domain = (space, &*discretisation.constraints);
        let outputs = (&mut state.vertices, &mut state.monitor);
        if let Some(collocated) =
            self.collocated.as_mut().filter(|_| mode != EvaluationMode::Blocks && state.free_sigma.is_none())
        {
            discretisation.moments::<SIGMA, FIELDS>(
                &state.potential,
                linearisation_point,
                is_detailed,
                collocated.moments(),
            );
            if discretisation.constraints.outline.is_some() {
                let kernels = discretisation.kernels::<SIGMA, FIELDS>();
                space.cell_loop([], &mut [], collocated.gaps::<SIGMA>(), |batch, scratch| {
                    kernels.gap_moments(batch, scratch, linearisation_point)
                });
            }
            let verdict = self.vertices.place::<Map, GDIM, SIGMA>(
                domain,
                monitor,
                |_, dof| collocated.gradient(dof),
                is_detailed,
                outputs,
            );
            collocated.density::<Map, SIGMA>(space, state, is_detailed.then_some(&self.vertices.monitor_gradients));
            return verdict;
        }
        let recovery = self.recovery.get_or_insert_with(|| Recovery::new(space, &discretisation.metric));
        let integrate = |moments: &mut [f64]| {
            discretisation.moments::<SIGMA, FIELDS>(&state.potential, linearisation_point, is_detailed, moments)
        };
        match &mut state.free_sigma {
            Some(free) => recovery.impose::<SIGMA>(space, &mut state.recovered, free, reduction, integrate),
            None => recovery.solve(space, &mut state.recovered, Start::Previous, reduction, integrate),
        }
        let gradient = |vertex, dof| Recovery::<GDIM, FIELDS>::gradient(&state.recovered, vertex, dof);
        let verdict = self.vertices.place::<Map, GDIM, SIGMA>(domain, monitor, gradient, is_detailed, outputs);
        let records = if is_detailed {
            self.linearisation.resize(space.batches() * space.element.cell.len(), Zeroable::zeroed());
            &mut self.linearisation[..]
        } else {
            &mut []
        };
        let kernels = discretisation.kernels::<SIGMA, FIELDS>();
        let inputs = second_pass_inputs::<FIELDS>(&state.potential, &state.recovered, &state.monitor);
        state.residual.resize(space.dofs.owned(), 0.0);
        let batches =
            space.cell_loop(inputs, records, &mut state.residual, |batch, scratch| kernels.density(batch, scratch));
        state.extremes = batches.iter().map(|batch| batch.1).fold(Extremes::default(), Extremes::join);
        state.convexity = batches.into_iter().map(|batch| batch.0).collect();
        verdict
    }
}

impl<Map: Law<GDIM, SIGMA>, const TDIM: usize, const GDIM: usize, const SIGMA: usize, const FIELDS: usize> Equation
    for MongeAmpere<Map, TDIM, GDIM, SIGMA, FIELDS>
{
    fn load_vector(&self) -> &[f64] {
        &self.load_vector
    }

    fn set_reference_density(&mut self, by_cell: &[f64]) {
        let Discretisation { space, metric, .. } = &self.discretisation;
        let load = metric.load_vector(space, Some(by_cell));
        let vectors = &space.vectors;
        let factor = self.area / vectors.comm.sum([vectors.local_sum(&load)])[0];
        vectors.combine(&load, &mut self.load_vector, |load, _| factor * load);
        self.load_norm = vectors.norm(&self.load_vector);
    }

    fn set_strength(&mut self, strength: f64) {
        self.vertices.strength = strength;
    }

    fn is_exact(&self) -> bool {
        self.discretisation.is_collocated
    }

    fn copy_start(&self, from: &State, to: &mut State) {
        if !self.discretisation.space.element.is_collocated() {
            to.recovered.quadratic.clone_from(&from.recovered.quadratic);
        }
        to.recovered.linear.clone_from(&from.recovered.linear);
        to.free_sigma.clone_from(&from.free_sigma);
    }

    fn evaluate(&mut self, monitor: &Monitor, state: &mut State, reduction: f64, mode: EvaluationMode) -> Result<()> {
        let verdict = self.density(monitor, state, reduction, mode);
        let vectors = &self.discretisation.space.vectors;
        // A bad monitor value rides on this reduction, and costs another only if there is one.
        let [total, faults] = vectors.comm.sum([vectors.local_sum(&state.residual), f64::from(verdict.is_err())]);
        if faults > 0.0 {
            return agree(&vectors.comm, verdict);
        }
        state.theta = total / self.area;
        vectors.axpy(-state.theta, &self.load_vector, &mut state.residual);
        let mismatch = state.free_sigma.as_ref().map_or(&[][..], |free| &free.mismatch);
        let [residual, mismatch] = vectors.dots([(&state.residual, &state.residual), (mismatch, mismatch)]);
        let norm = (residual.sqrt() / state.theta).hypot(mismatch.sqrt()) / self.load_norm;
        state.residual_norm = if norm >= 0.0 && state.theta > 0.0 { norm } else { f64::INFINITY };
        Ok(())
    }

    fn derivative(&mut self, shift: f64, reduction: f64, direction: &[f64], result: &mut [f64]) {
        let discretisation = &self.discretisation;
        let linearisation_point = &self.linearisation_point;
        let space = &*self.discretisation.space;
        let kernels = discretisation.kernels::<SIGMA, FIELDS>();
        let input = Input::scalar(Degree::Quadratic, direction);
        if let Some(collocated) = &mut self.collocated {
            collocated.density_change(space, &kernels, linearisation_point, shift, input, result);
        } else {
            let recovery = self.recovery.as_mut().expect("made by an evaluation");
            let recovered = &mut self.recovered_change;
            recovery.solve(space, recovered, Start::Zero, reduction, |changes| {
                space.cell_loop([input], &mut [], changes, |batch, scratch| {
                    drop(kernels.moments(batch, scratch, Some(linearisation_point)))
                });
            });
            let monitor = self
                .vertices
                .monitor_change(space, |vertex, dof| Recovery::<GDIM, FIELDS>::gradient(recovered, vertex, dof));
            let inputs = second_pass_inputs::<FIELDS>(direction, recovered, monitor);
            let linearisation = &self.linearisation[..];
            space.cell_loop(inputs, &mut [], result, |batch, scratch| {
                kernels.density_change(batch, scratch, linearisation, shift)
            });
        }
        // θ changes so that F still sums to zero.
        let [total] = space.vectors.comm.sum([space.vectors.local_sum(result)]);
        space.vectors.axpy(-total / self.area, &self.load_vector, result);
    }

    fn swap_memory(&mut self, other: &mut Vec<f64>) {
        self.collocated.iter_mut().for_each(|collocated| std::mem::swap(&mut collocated.memory, other));
    }

    fn mixed_step(&mut self, state: &mut State, step: &mut Vec<f64>) -> Outcome {
        let Discretisation { space, metric, .. } = &self.discretisation;
        state.free_sigma.get_or_insert_with(|| FreeSigma {
            values: columns::<FIELDS>(&state.recovered.quadratic, 0..SIGMA).collect(),
            mismatch: vec![0.0; space.dofs.owned() * SIGMA],
        });
        let mixed = self.mixed.get_or_insert_with(|| MixedJacobian::new(space, metric));
        mixed.assemble(
            space,
            &self.discretisation.kernels::<SIGMA, FIELDS>(),
            &self.linearisation_point,
            &self.linearisation,
            state.theta,
        );
        let context = MixedContext { space, load_vector: &self.load_vector, area: self.area };
        let mass = &mut self.recovery.as_mut().expect("made by an evaluation").quadratic;
        mixed.solve(&context, mass, Map::CURVED, state, step)
    }

    fn elliptic_part(&self, shift: f64) -> Stiffness {
        let Discretisation { space, metric, .. } = &self.discretisation;
        let kernels = self.discretisation.kernels::<SIGMA, FIELDS>();
        let linearisation = &self.linearisation[..];
        match &self.collocated {
            Some(collocated) => Stiffness::new(space, metric, shift, &collocated.diffusion(space)),
            None => Stiffness::new(space, metric, shift, &|batch, coefficient| {
                kernels.diffusion(batch, linearisation, coefficient)
            }),
        }
    }

    fn laplacian(&self) -> Stiffness {
        Stiffness::laplacian(&self.discretisation.space, &self.discretisation.metric)
    }
}
