//! The discrete Monge–Ampère equation: its residual, and the exact derivative of that.

use std::marker::PhantomData;
use std::rc::Rc;

use bytemuck::Zeroable;

use super::kernels::{CellSummary, Kernels, Linearisation};
use super::law::Law;
use super::mixed::{Context, MixedJacobian};
use super::plane::Plane;
use super::recovery::{Recovered, Recovery, columns};
use super::sphere::Sphere;
use crate::error::agree;
use crate::fem::{Degree, Input, Metric, Space, Start, Stiffness};
use crate::linalg::Outcome;
use crate::mesh::point::{Point, dot};
use crate::{Monitor, Result};

/// A potential, and all that follows from it.
#[derive(Clone, Default)]
pub(super) struct State {
    pub potential: Vec<f64>,
    pub recovered: Recovered,
    /// Present while σ is an unknown in its own right, rather than recovered from the potential.
    pub free_sigma: Option<FreeSigma>,
    /// The owned vertices, moved, and the monitor there.
    pub vertices: Vec<Point>,
    pub monitor: Vec<f64>,
    /// The vector F.
    pub imbalance: Vec<f64>,
    pub theta: f64,
    /// ‖F‖ / ‖⟨v, θ·m₂⟩‖, with σ's mismatch if it is free. It is infinite if anything has gone wrong with the numbers.
    pub residual: f64,
    /// One for each batch.
    pub cells: Vec<CellSummary>,
}

#[derive(Clone)]
pub(super) struct FreeSigma {
    pub values: Vec<f64>,
    /// M σ minus the moments that it should have.
    pub mismatch: Vec<f64>,
}

/// Whether an evaluation prepares for [`Equation::derivative`] and [`Equation::elliptic_part`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Detail {
    Residual,
    Derivative,
}

/// What the solvers see. Every method that does work is collective.
pub(super) trait Equation {
    /// ⟨v, m₂⟩ for each unknown.
    fn load_vector(&self) -> &[f64];

    /// Sets m₂, which is 1 at first, in proportion to a value for each cell.
    fn set_reference_density(&mut self, by_cell: &[f64]);

    /// Whether σ is recovered exactly, whatever `reduction` is asked for.
    fn is_exact(&self) -> bool;

    /// Lets the next evaluation of `to` start its mass solves from the solutions in `from`.
    fn copy_start(&self, from: &State, to: &mut State);

    /// Works out the rest of `state` from its potential. The error of the recovered field that it
    /// held is multiplied by `reduction`.
    fn evaluate(&mut self, monitor: &Monitor, state: &mut State, reduction: f64, detail: Detail) -> Result<()>;

    /// `result = (−F′ + shift·K) direction` at the state last evaluated in detail, where K is the
    /// Laplacian's stiffness matrix. Mass solves are accurate to `reduction`.
    fn derivative(&mut self, shift: f64, reduction: f64, direction: &[f64], result: &mut [f64]);

    /// Frees σ in `state`, which was the last to be evaluated in detail, and finds the quasi-Newton
    /// step from there: δφ, then δσ.
    fn mixed_step(&mut self, state: &mut State, step: &mut Vec<f64>) -> Outcome;

    /// The stiffness matrix with coefficient A + shift·I, which approximates that operator.
    fn elliptic_part(&self, shift: f64) -> Stiffness;

    /// The matrix K.
    fn laplacian(&self) -> Stiffness;
}

/// Collective.
pub(super) fn for_space(space: &Rc<Space>) -> Box<dyn Equation> {
    if space.mesh.is_sphere() {
        Box::new(MongeAmpere::<Sphere, 3, 9, 12>::new(space))
    } else {
        Box::new(MongeAmpere::<Plane, 2, 3, 5>::new(space))
    }
}

/// Moving a vertex costs about as much as streaming this many numbers.
const VERTEX_COST: usize = 16;

struct MongeAmpere<L, const D: usize, const S: usize, const W: usize> {
    space: Rc<Space>,
    metric: Metric<D>,
    recovery: Recovery<D, W>,
    load_vector: Vec<f64>,
    load_norm: f64,
    area: f64,
    linearisation: Vec<Linearisation<D, S>>,
    /// The monitor's derivative by the projected gradient, at each owned vertex.
    monitor_slopes: Vec<Point>,
    recovered_change: Recovered,
    monitor_change: Vec<f64>,
    mixed: Option<MixedJacobian<S>>,
    law: PhantomData<fn() -> L>,
}

impl<L: Law<D, S>, const D: usize, const S: usize, const W: usize> MongeAmpere<L, D, S, W> {
    fn new(space: &Rc<Space>) -> Self {
        let (metric, vectors) = (Metric::new(space), &space.vectors);
        let load_vector = metric.load_vector(space, None);
        let [area, squares] =
            vectors.comm.sum([vectors.local_sum(&load_vector), vectors.local_dot(&load_vector, &load_vector)]);
        Self {
            space: space.clone(),
            recovery: Recovery::new(space, &metric),
            metric,
            load_vector,
            load_norm: squares.sqrt(),
            area,
            linearisation: Vec::new(),
            monitor_slopes: Vec::new(),
            recovered_change: Recovered::default(),
            monitor_change: vec![0.0; space.vertex_dofs.len()],
            mixed: None,
            law: PhantomData,
        }
    }

    fn kernels<'a>(space: &'a Space, metric: &'a Metric<D>) -> Kernels<'a, L, D, S, W> {
        Kernels { element: &space.element, metric, law: PhantomData }
    }

    fn second_pass_inputs<'a>(potential: &'a [f64], recovered: &'a Recovered, monitor: &'a [f64]) -> [Input<'a>; 3] {
        let recovered = Input { degree: Degree::Quadratic, values: &recovered.quadratic, width: W };
        [Input::scalar(Degree::Quadratic, potential), recovered, Input::scalar(Degree::Linear, monitor)]
    }

    /// Moves the vertices and finds the monitor there. The result is this rank's alone.
    fn move_vertices(&mut self, monitor: &Monitor, state: &mut State, detail: Detail) -> Result<()> {
        let (cores, starts, dofs) = (&self.space.vectors.cores, &self.space.mesh.0.points, &self.space.vertex_dofs);
        let gradient = |vertex: usize| Recovery::<D, W>::gradient(&state.recovered, vertex, dofs[vertex]);
        state.vertices.resize(dofs.len(), [0.0; 3]);
        cores.update([&mut state.vertices], VERTEX_COST, |range, [moved]| {
            range.zip(moved).for_each(|(vertex, moved)| *moved = L::move_vertex(starts[vertex], gradient(vertex)));
        });
        state.monitor.resize(dofs.len(), 0.0);
        self.monitor_slopes.resize(dofs.len(), [0.0; 3]);
        let slopes = if detail == Detail::Derivative { &mut self.monitor_slopes[..] } else { &mut [] };
        let verdict =
            monitor.sample(cores, self.space.mesh.0.cells.domain, &state.vertices, &mut state.monitor, slopes);
        cores.update([slopes], VERTEX_COST, |range, [slopes]| {
            range
                .zip(slopes)
                .for_each(|(vertex, slope)| *slope = L::pull_back(starts[vertex], gradient(vertex), *slope));
        });
        verdict
    }
}

impl<L: Law<D, S>, const D: usize, const S: usize, const W: usize> Equation for MongeAmpere<L, D, S, W> {
    fn load_vector(&self) -> &[f64] {
        &self.load_vector
    }

    fn set_reference_density(&mut self, by_cell: &[f64]) {
        let (load, vectors) = (self.metric.load_vector(&self.space, Some(by_cell)), &self.space.vectors);
        let factor = self.area / vectors.comm.sum([vectors.local_sum(&load)])[0];
        vectors.combine(&load, &mut self.load_vector, |load, _| factor * load);
        self.load_norm = vectors.norm(&self.load_vector);
    }

    fn is_exact(&self) -> bool {
        self.recovery.is_exact()
    }

    fn copy_start(&self, from: &State, to: &mut State) {
        self.recovery.copy_start(&from.recovered, &mut to.recovered);
        to.free_sigma.clone_from(&from.free_sigma);
    }

    fn evaluate(&mut self, monitor: &Monitor, state: &mut State, reduction: f64, detail: Detail) -> Result<()> {
        let space = &*self.space.clone();
        let (vectors, kernels) = (&space.vectors, Self::kernels(space, &self.metric));
        let integrate = |moments: &mut [f64]| {
            let potential = Input::scalar(Degree::Quadratic, &state.potential);
            space.sweep([potential], &mut [], moments, |batch, scratch| kernels.moments(batch, scratch, None));
        };
        match &mut state.free_sigma {
            Some(free) => self.recovery.impose::<S>(space, &mut state.recovered, free, reduction, integrate),
            None => self.recovery.solve(space, &mut state.recovered, Start::Previous, reduction, integrate),
        }
        let verdict = self.move_vertices(monitor, state, detail);

        let records = if detail == Detail::Derivative {
            self.linearisation.resize(space.batches() * space.element.points(), Zeroable::zeroed());
            &mut self.linearisation[..]
        } else {
            &mut []
        };
        let kernels = Self::kernels(space, &self.metric);
        let inputs = Self::second_pass_inputs(&state.potential, &state.recovered, &state.monitor);
        state.imbalance.resize(space.dofs.owned(), 0.0);
        state.cells =
            space.sweep(inputs, records, &mut state.imbalance, |batch, scratch| kernels.density(batch, scratch));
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
        let (space, about) = (&*self.space, &self.linearisation[..]);
        let (vectors, kernels) = (&space.vectors, Self::kernels(space, &self.metric));
        self.recovery.solve(space, &mut self.recovered_change, Start::Zero, reduction, |moments| {
            let direction = Input::scalar(Degree::Quadratic, direction);
            space.sweep([direction], &mut [], moments, |batch, scratch| kernels.moments(batch, scratch, Some(about)));
        });
        let (recovered, slopes, dofs) = (&self.recovered_change, &self.monitor_slopes, &space.vertex_dofs);
        vectors.cores.update([&mut self.monitor_change], 8, |range, [changes]| {
            for (vertex, change) in range.zip(changes) {
                *change = dot(slopes[vertex], Recovery::<D, W>::gradient(recovered, vertex, dofs[vertex]));
            }
        });
        let inputs = Self::second_pass_inputs(direction, recovered, &self.monitor_change);
        space.sweep(inputs, &mut [], result, |batch, scratch| kernels.density_change(batch, scratch, about, shift));
        // θ changes so that F still sums to zero.
        let [total] = vectors.comm.sum([vectors.local_sum(result)]);
        vectors.axpy(-total / self.area, &self.load_vector, result);
    }

    fn mixed_step(&mut self, state: &mut State, step: &mut Vec<f64>) -> Outcome {
        let space = &*self.space;
        state.free_sigma.get_or_insert_with(|| FreeSigma {
            values: columns::<W>(&state.recovered.quadratic, 0..S).collect(),
            mismatch: vec![0.0; space.dofs.owned() * S],
        });
        let mut mixed = self.mixed.take().unwrap_or_else(|| MixedJacobian::new(space, &self.metric, &self.laplacian()));
        mixed.assemble(space, &Self::kernels(space, &self.metric), &self.linearisation, state.theta);
        let context = Context { space, load_vector: &self.load_vector, area: self.area };
        self.mixed.insert(mixed).solve(&context, &mut self.recovery.quadratic, L::CURVED, state, step)
    }

    fn elliptic_part(&self, shift: f64) -> Stiffness {
        let (kernels, about) = (Self::kernels(&self.space, &self.metric), &self.linearisation[..]);
        Stiffness::new(&self.space, |batch, tensors| kernels.coefficient(batch, Some(about), shift, tensors))
    }

    fn laplacian(&self) -> Stiffness {
        let kernels = Self::kernels(&self.space, &self.metric);
        Stiffness::new(&self.space, |batch, tensors| kernels.coefficient(batch, None, 1.0, tensors))
    }
}
