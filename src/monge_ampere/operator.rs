//! The equation for one law: the passes over cells and nodes, put together.

use std::marker::PhantomData;
use std::rc::Rc;
use std::sync::Arc;

use bytemuck::Zeroable;

use super::balance::Balance;
use super::equation::{Equation, Formulation};
use super::kernels::cellwise::Linearisation;
use super::kernels::collocated::Collocated;
use super::kernels::moments::{BoundaryFacetBatch, Kernels, LinearisationPoint};
use super::law::Law;
use super::law::flat::place;
use super::memory::{DiffusionTensor, SharedMemory};
use super::mixed_jacobian::{MixedContext, MixedJacobian};
use super::recovery::{Recovery, columns};
use super::sites::{MonitorSites, in_groups};
use super::state::{EvaluationMode, Extremes, FreeSigma, Recovered, State};
use crate::compute::simd::LANES;
use crate::error::agree;
use crate::fem::{Degree, Input, Metric, SYMMETRIC, Space, Start, Stiffness};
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
    monitor_degree: Degree,
    law: PhantomData<fn() -> Map>,
}

impl<Map, const TDIM: usize, const GDIM: usize> Discretisation<Map, TDIM, GDIM> {
    fn kernels<const SIGMA: usize, const FIELDS: usize>(&self) -> Kernels<'_, Map, TDIM, GDIM, SIGMA, FIELDS> {
        let Self { space, constraints, metric, boundary, is_collocated, monitor_degree, law } = self;
        Kernels {
            element: &space.element,
            metric,
            boundary,
            outline: constraints.outline.as_ref(),
            is_collocated: *is_collocated,
            monitor_degree: *monitor_degree,
            law: *law,
        }
    }

    /// Keeps what [`State::mesh`] needs of the recovered `field`, which is given for each unknown.
    fn keep_sigmas<const SIGMA: usize, const FIELDS: usize>(
        &self,
        field: impl Fn(u32) -> [f64; FIELDS],
        sigmas: &mut Option<Vec<[f32; 6]>>,
    ) {
        let symmetric = |&dof: &u32| {
            let field = field(dof);
            SYMMETRIC
                .map(|entry| (0..SIGMA).find(|&k| place::<GDIM, SIGMA>(k) == entry).map_or(0.0, |k| field[k] as f32))
        };
        if TDIM == GDIM && self.monitor_degree == Degree::Quadratic {
            let sigmas = sigmas.get_or_insert_default();
            sigmas.clear();
            sigmas.extend(self.space.vertex_dofs.iter().map(symmetric));
        } else {
            *sigmas = None;
        }
    }

    /// Sums the moments of φ, and makes it the `linearisation_point`, in full only if it `is_linearised`.
    fn moments<const SIGMA: usize, const FIELDS: usize>(
        &self,
        potential: &[f64],
        linearisation_point: &mut LinearisationPoint<GDIM>,
        is_linearised: bool,
        moments: &mut [f64],
    ) where
        Map: Law<GDIM, SIGMA>,
    {
        let space = &self.space;
        let kernels = self.kernels::<SIGMA, FIELDS>();
        let records = if is_linearised && Map::CURVED { space.batches() * space.element.cell.len() } else { 0 };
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
    /// Padded to whole groups of lanes. Until there is a reference density it is also the collocated masses.
    load_vector: Arc<[f64]>,
    load_norm: f64,
    defect: Vec<f64>,
    area: f64,
    balance: Balance,
    sites: MonitorSites<GDIM>,
    linearisation_point: LinearisationPoint<GDIM>,
    second_pass: SecondPass<GDIM, SIGMA, FIELDS>,
    memory: SharedMemory,
}

/// How ρ follows from the moments.
enum SecondPass<const GDIM: usize, const SIGMA: usize, const FIELDS: usize> {
    /// Node by node, with no mass solve.
    Collocated(Box<Collocated<GDIM, FIELDS>>),
    Cellwise(Box<Cellwise<GDIM, SIGMA, FIELDS>>),
}

/// What it takes to recover σ by mass solves, and evaluate ρ at each cell's quadrature points.
struct Cellwise<const GDIM: usize, const SIGMA: usize, const FIELDS: usize> {
    recovery: Recovery<GDIM, FIELDS>,
    linearisation: Vec<Linearisation<GDIM, SIGMA>>,
    recovered_change: Recovered,
    mixed: Option<MixedJacobian<SIGMA>>,
}

fn padded(mut vector: Vec<f64>) -> Arc<[f64]> {
    vector.resize(vector.len().next_multiple_of(LANES), 1.0);
    vector.into()
}

fn second_pass_inputs<'a, const FIELDS: usize>(
    potential: &'a [f64],
    recovered: &'a Recovered,
    monitor: Input<'a>,
) -> [Input<'a>; 3] {
    let recovered = Input { degree: Degree::Quadratic, values: &recovered.quadratic, width: FIELDS };
    [Input::scalar(Degree::Quadratic, potential), recovered, monitor]
}

impl<Map: Law<GDIM, SIGMA>, const TDIM: usize, const GDIM: usize, const SIGMA: usize, const FIELDS: usize>
    MongeAmpere<Map, TDIM, GDIM, SIGMA, FIELDS>
{
    /// Collective.
    pub fn new(space: &Rc<Space>, constraints: &Rc<BoundaryConstraints>, formulation: Formulation) -> Self {
        let metric = Metric::new(space, constraints.mobility.as_deref());
        let vectors = &space.vectors;
        let load_vector = metric.load_vector(space, None);
        let [area, squares] =
            vectors.comm.sum([vectors.local_sum(&load_vector), vectors.local_dot(&load_vector, &load_vector)]);
        let boundary = BoundaryFacetBatch::find(space.mesh.part());
        let is_collocated = Recovery::<GDIM, FIELDS>::is_exact(space);
        let balance = Balance::new(space, &load_vector);
        let load_vector = padded(load_vector);
        let monitor_degree = MonitorSites::<GDIM>::degree(space, constraints);
        let needs_nodes = monitor_degree == Degree::Quadratic || (is_collocated && Map::CURVED);
        let nodes = in_groups(&if needs_nodes { space.node_points() } else { Vec::new() });
        let sites = MonitorSites::new(space, monitor_degree, &nodes);
        let second_pass = if is_collocated && formulation == Formulation::Primal {
            SecondPass::Collocated(Box::new(Collocated::new(space, load_vector.clone(), nodes, monitor_degree)))
        } else {
            SecondPass::Cellwise(Box::new(Cellwise {
                recovery: Recovery::new(space, &metric),
                linearisation: Vec::new(),
                recovered_change: Recovered::default(),
                mixed: None,
            }))
        };
        Self {
            discretisation: Discretisation {
                space: space.clone(),
                constraints: constraints.clone(),
                metric,
                boundary,
                is_collocated,
                monitor_degree,
                law: PhantomData,
            },
            load_vector,
            load_norm: squares.sqrt(),
            defect: Vec::new(),
            area,
            balance,
            sites,
            linearisation_point: LinearisationPoint::default(),
            second_pass,
            memory: SharedMemory::EMPTY,
        }
    }

    /// Fills the residual with ⟨v, ρ⟩. The verdict on the monitor is this rank's alone.
    fn density(&mut self, monitor: &Monitor, state: &mut State, reduction: f64, mode: EvaluationMode) -> Result<()> {
        let Self { discretisation, sites, linearisation_point, second_pass, memory, .. } = self;
        let is_linearised = mode == EvaluationMode::Derivative;
        let space = &*discretisation.space;
        let kernels = discretisation.kernels::<SIGMA, FIELDS>();
        let domain = (space, &*discretisation.constraints);
        let moved = (&mut state.vertices, &mut state.monitor);
        let integrate = |moments: &mut [f64]| {
            discretisation.moments::<SIGMA, FIELDS>(&state.potential, linearisation_point, is_linearised, moments)
        };
        match second_pass {
            SecondPass::Collocated(collocated) => {
                let moments = collocated.moments(memory.take(), integrate);
                if kernels.outline.is_some() {
                    space.cell_loop([], &mut [], collocated.gaps::<SIGMA>(), |batch, scratch| {
                        kernels.gap_moments(batch, scratch, linearisation_point)
                    });
                }
                let gradient = |_, dof| collocated.gradient(&moments, dof);
                let verdict = sites.place::<Map, SIGMA>(domain, monitor, gradient, is_linearised, moved);
                discretisation
                    .keep_sigmas::<SIGMA, FIELDS>(|dof| collocated.field(&moments, dof), &mut state.vertex_sigmas);
                *memory = collocated.density::<Map, SIGMA>(space, state, moments, sites, is_linearised);
                verdict
            }
            SecondPass::Cellwise(cellwise) => {
                match &mut state.free_sigma {
                    Some(free) => {
                        cellwise.recovery.impose::<SIGMA>(space, &mut state.recovered, free, reduction, integrate)
                    }
                    None => cellwise.recovery.solve(space, &mut state.recovered, Start::Previous, reduction, integrate),
                }
                let gradient = |vertex, dof| Recovery::<GDIM, FIELDS>::gradient(&state.recovered, vertex, dof);
                let verdict = sites.place::<Map, SIGMA>(domain, monitor, gradient, is_linearised, moved);
                let fields = state.recovered.quadratic.as_chunks().0;
                discretisation.keep_sigmas::<SIGMA, FIELDS>(|dof| fields[dof as usize], &mut state.vertex_sigmas);
                cellwise.density(
                    space,
                    &kernels,
                    state,
                    Input::scalar(sites.degree, sites.owned_values()),
                    is_linearised,
                );
                *memory = SharedMemory::Diffusion(DiffusionTensor::in_cells(memory.take()));
                verdict
            }
        }
    }
}

impl<const GDIM: usize, const SIGMA: usize, const FIELDS: usize> Cellwise<GDIM, SIGMA, FIELDS> {
    /// From the recovered field in `state` and the `monitor`, ⟨v, ρ⟩ and the step rules' measures.
    fn density<Map: Law<GDIM, SIGMA>, const TDIM: usize>(
        &mut self,
        space: &Space,
        kernels: &Kernels<Map, TDIM, GDIM, SIGMA, FIELDS>,
        state: &mut State,
        monitor: Input,
        is_linearised: bool,
    ) {
        let records = if is_linearised {
            self.linearisation.resize(space.batches() * space.element.cell.len(), Zeroable::zeroed());
            &mut self.linearisation[..]
        } else {
            &mut []
        };
        let inputs = second_pass_inputs::<FIELDS>(&state.potential, &state.recovered, monitor);
        state.residual.resize(space.dofs.owned(), 0.0);
        let batches =
            space.cell_loop(inputs, records, &mut state.residual, |batch, scratch| kernels.density(batch, scratch));
        state.extremes = batches.iter().map(|batch| batch.1).fold(Extremes::default(), Extremes::join);
        state.convexity = batches.into_iter().map(|batch| batch.0).collect();
    }
}

impl<Map: Law<GDIM, SIGMA>, const TDIM: usize, const GDIM: usize, const SIGMA: usize, const FIELDS: usize> Equation
    for MongeAmpere<Map, TDIM, GDIM, SIGMA, FIELDS>
{
    fn load_vector(&self) -> &[f64] {
        &self.load_vector[..self.discretisation.space.dofs.owned()]
    }

    fn set_reference_density(&mut self, by_cell: &[f64]) {
        let Discretisation { space, metric, .. } = &self.discretisation;
        let mut load = metric.load_vector(space, Some(by_cell));
        let vectors = &space.vectors;
        let factor = self.area / vectors.comm.sum([vectors.local_sum(&load)])[0];
        load.iter_mut().for_each(|entry| *entry *= factor);
        self.load_norm = vectors.norm(&load);
        self.balance = Balance::new(space, &load);
        self.load_vector = padded(load);
    }

    fn set_defect(&mut self, defect: Vec<f64>) {
        self.defect = defect;
    }

    fn clear_defect(&mut self, state: &mut State) {
        let defect = std::mem::take(&mut self.defect);
        state.residual.iter_mut().zip(defect).for_each(|(residual, defect)| *residual += state.theta * defect);
        let norm = self.discretisation.space.vectors.norm(&state.residual);
        if state.residual_norm.is_finite() {
            state.residual_norm = norm / (state.theta * self.load_norm);
        }
    }

    fn monitor_degree(&self) -> Degree {
        self.sites.degree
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

    fn evaluate_and_test(
        &mut self,
        monitor: &Monitor,
        state: &mut State,
        reduction: f64,
        mode: EvaluationMode,
        test: &dyn Fn(&State) -> bool,
    ) -> Result<bool> {
        let verdict = self.density(monitor, state, reduction, mode);
        let vectors = &self.discretisation.space.vectors;
        // A bad monitor value rides on this reduction, and costs another only if there is one.
        let [theta, faults] =
            self.balance.subtract(vectors, self.load_vector(), &mut state.residual, verdict.is_err().into());
        if faults > 0.0 {
            return agree(&vectors.comm, verdict).map(|()| false);
        }
        state.theta = theta;
        state.residual.iter_mut().zip(&self.defect).for_each(|(residual, defect)| *residual -= theta * defect);
        let mismatch = state.free_sigma.as_ref().map_or(&[][..], |free| &free.mismatch);
        let [residual, mismatch] = [&state.residual, mismatch].map(|vector| vectors.local_dot(vector, vector));
        let [residual, mismatch, holds] = vectors.comm.sum([residual, mismatch, test(state).into()]);
        let norm = (residual.sqrt() / state.theta).hypot(mismatch.sqrt()) / self.load_norm;
        state.residual_norm = if norm >= 0.0 && state.theta > 0.0 { norm } else { f64::INFINITY };
        Ok(holds > 0.0)
    }

    fn balancing_load(&self) -> Option<Arc<[f64]>> {
        (self.discretisation.space.mesh.part().pieces().count == 1).then(|| self.load_vector.clone())
    }

    fn derivative(&mut self, shift: f64, reduction: f64, direction: &[f64], result: &mut [f64]) {
        let discretisation = &self.discretisation;
        let linearisation_point = &self.linearisation_point;
        let space = &*self.discretisation.space;
        let kernels = discretisation.kernels::<SIGMA, FIELDS>();
        let input = Input::scalar(Degree::Quadratic, direction);
        match &mut self.second_pass {
            SecondPass::Collocated(collocated) => {
                collocated.density_change(space, &kernels, linearisation_point, shift, input, result)
            }
            SecondPass::Cellwise(cellwise) => {
                let Cellwise { recovery, linearisation, recovered_change: recovered, .. } = &mut **cellwise;
                recovery.solve(space, recovered, Start::Zero, reduction, |changes| {
                    space.cell_loop([input], &mut [], changes, |batch, scratch| {
                        drop(kernels.moments(batch, scratch, Some(linearisation_point)))
                    });
                });
                let monitor = self
                    .sites
                    .monitor_change(space, |vertex, dof| Recovery::<GDIM, FIELDS>::gradient(recovered, vertex, dof));
                let inputs =
                    second_pass_inputs::<FIELDS>(direction, recovered, Input::scalar(self.sites.degree, &monitor));
                space.cell_loop(inputs, &mut [], result, |batch, scratch| {
                    kernels.density_change(batch, scratch, linearisation, shift)
                });
            }
        }
        if self.balancing_load().is_none() {
            // θ changes so that F still sums to zero on each piece.
            self.balance.subtract(&space.vectors, self.load_vector(), result, 0.0);
        }
    }

    fn take_diffusion(&mut self) -> Option<DiffusionTensor> {
        self.memory.take_diffusion()
    }

    fn give_memory(&mut self, memory: Vec<f64>) {
        self.memory = SharedMemory::Vacant(memory);
    }

    fn mixed_step(&mut self, state: &mut State, step: &mut Vec<f64>) -> Outcome {
        let Discretisation { space, metric, .. } = &self.discretisation;
        state.free_sigma.get_or_insert_with(|| FreeSigma {
            values: columns::<FIELDS>(&state.recovered.quadratic, 0..SIGMA).collect(),
            mismatch: vec![0.0; space.dofs.owned() * SIGMA],
        });
        let SecondPass::Cellwise(cellwise) = &mut self.second_pass else {
            unreachable!("the mixed formulation is always cellwise")
        };
        let Cellwise { recovery, linearisation, mixed, .. } = &mut **cellwise;
        let mixed = mixed.get_or_insert_with(|| MixedJacobian::new(space, metric));
        mixed.assemble(
            space,
            &self.discretisation.kernels::<SIGMA, FIELDS>(),
            &self.linearisation_point,
            linearisation,
            state.theta,
        );
        let context = MixedContext { space, load_vector: &self.load_vector[..space.dofs.owned()], area: self.area };
        mixed.solve(&context, &mut recovery.quadratic, Map::CURVED, state, step)
    }

    fn elliptic_part(&self, tensor: &DiffusionTensor, shift: f64) -> Stiffness {
        let Discretisation { space, metric, .. } = &self.discretisation;
        let kernels = self.discretisation.kernels::<SIGMA, FIELDS>();
        match &self.second_pass {
            SecondPass::Collocated(collocated) => {
                Stiffness::new(space, metric, shift, &collocated.diffusion(space, tensor))
            }
            SecondPass::Cellwise(cellwise) => {
                let linearisation = &cellwise.linearisation[..];
                Stiffness::new(space, metric, shift, &|batch, coefficient| {
                    kernels.diffusion(batch, linearisation, coefficient)
                })
            }
        }
    }

    fn laplacian(&self) -> Stiffness {
        Stiffness::laplacian(&self.discretisation.space, &self.discretisation.metric)
    }
}
