//! The stiffness matrix ⟨∇v, A ∇u⟩ on the quadratic space, and multigrid for it.

use std::cell::RefCell;
use std::rc::Rc;

use bytemuck::zeroed_vec;

use super::element::pairs;
use super::{AtNodes, AtPoints, Batch, Degree, Input, MOST_NODES, Space};
use crate::compute::simd::{LANES, Lanes, ShortLanes, Simd, SimdBase, SimdFloat, load, splat, store, vectorized};
use crate::linalg::{Level, Matrix, Multigrid, NullSpace, Recipe, Relax};

/// Each cell's off-diagonal entries. They multiply differences between nodes, so constants stay in
/// the null space exactly, although the entries are in single precision.
pub(crate) struct Stiffness {
    space: Rc<Space>,
    couplings: Vec<ShortLanes>,
    product: RefCell<Vec<f64>>,
}

/// The most pairs of nodes in a cell.
const MOST_PAIRS: usize = 36;

impl Stiffness {
    /// `coefficient(batch, tensors)` writes A at each quadrature point, weighted and in reference
    /// coordinates (uu, uv, vv).
    pub fn new(space: &Rc<Space>, coefficient: impl Fn(usize, &mut AtPoints<3>) + Sync) -> Self {
        let element = &space.element;
        let (quadratic, linear) = (&element.quadratic.couplings, &element.linear.couplings);
        // The linear element's couplings follow the quadratic one's.
        let mut couplings = zeroed_vec(space.batches() * (quadratic.height() + linear.height()));
        space.for_batches(
            &mut couplings,
            |batch,
             couplings: &mut [ShortLanes],
             (tensors, entries): &mut (AtPoints<3>, [[Lanes; 1]; MOST_PAIRS + 6])| {
                coefficient(batch, tensors);
                let tensors = tensors.as_flattened().as_chunks().0;
                quadratic.apply(tensors, entries);
                linear.apply(tensors, &mut entries[quadratic.height()..]);
                vectorized!(element.isa, simd => for (coupling, [entry]) in couplings.iter_mut().zip(&*entries) {
                    coupling.store(entry.load(simd));
                });
            },
        );
        Self { space: space.clone(), couplings, product: RefCell::new(vec![0.0; space.dofs.owned()]) }
    }

    fn share(&self) -> usize {
        self.couplings.len() / self.space.batches().max(1)
    }

    /// `y = K x`. Collective among neighbours.
    pub fn multiply(&self, x: &[f64], y: &mut [f64]) {
        let (element, couplings, share) = (&self.space.element, &self.couplings, self.share());
        self.space.sweep(
            [Input::scalar(Degree::Quadratic, x)],
            &mut [],
            y,
            |batch: Batch<1, 1, ()>, nodes: &mut AtNodes<1>| {
                batch.inputs[0].gather::<1, 1>(nodes);
                let (couplings, x, y) =
                    (&couplings[batch.index * share..], nodes.as_flattened(), batch.output.as_flattened_mut());
                match element.quadratic.nodes {
                    6 => vectorized!(element.isa, simd => couple::<_, 6>(simd, couplings, x, y)),
                    _ => vectorized!(element.isa, simd => couple::<_, 9>(simd, couplings, x, y)),
                }
            },
        );
    }

    /// A bound on each row's l¹ norm. Collective among neighbours.
    fn row_norms(&self) -> Vec<f64> {
        let (element, couplings, share) = (&self.space.element, &self.couplings, self.share());
        let mut norms = vec![0.0; self.space.dofs.owned()];
        self.space.sweep([], &mut [], &mut norms, |batch: Batch<0, 1, ()>, (): &mut ()| {
            batch.output.fill([Lanes::default()]);
            vectorized!(element.isa, simd => for ((a, b), coupling) in pairs(element.quadratic.nodes).zip(&couplings[batch.index * share..]) {
                // The entry itself, and its part in the diagonal.
                let size = coupling.load(simd).abs() - coupling.load(simd);
                for node in [a, b] {
                    let [norm] = &mut batch.output[node];
                    norm.store(norm.load(simd) + size);
                }
            });
        });
        norms
    }

    /// The operator assembled. On the linear functions it is Pᵀ K P. Collective.
    fn matrix(&self, degree: Degree) -> Matrix {
        let (nodes, couplings, share) = (self.space.basis(degree).nodes, &self.couplings, self.share());
        let first = if degree == Degree::Linear { self.space.element.quadratic.couplings.height() } else { 0 };
        let mut places = [[0; MOST_NODES]; MOST_NODES];
        for ((a, b), place) in pairs(nodes).zip(first..) {
            (places[a][b], places[b][a]) = (place, place);
        }
        self.space.assemble(degree, |cell, a, b| {
            let coupling = |b: usize| f64::from(couplings[cell / LANES * share + places[a][b]].0[cell % LANES]);
            if a == b { -(0..nodes).filter(|&b| b != a).map(coupling).sum::<f64>() } else { coupling(b) }
        })
    }
}

#[inline(always)]
fn couple<S: Simd, const N: usize>(simd: S, couplings: &[ShortLanes], x: &[Lanes], y: &mut [Lanes]) {
    let (couplings, x) = (&couplings[..N * (N - 1) / 2], load::<S, N>(simd, x));
    let mut sums = [splat(simd, 0.0); N];
    // Both loops have fixed lengths, so that they unroll and the sums stay in registers.
    for a in 0..N {
        for b in 0..N {
            if a < b {
                let (coupling, difference) = (couplings[a * (2 * N - a - 1) / 2 + b - a - 1].load(simd), x[b] - x[a]);
                sums[a] = coupling.mul_add(difference, sums[a]);
                sums[b] = (-coupling).mul_add(difference, sums[b]);
            }
        }
    }
    store(y, sums);
}

impl Relax<1> for Stiffness {
    fn residual(&self, b: &[f64], x: &[f64], r: &mut [f64]) {
        self.multiply(x, r);
        self.space.vectors.combine(b, r, |b, product| b - product);
    }

    fn relax(&self, [momentum, gain]: [f64; 2], scaling: &[f64], b: &[f64], x: &[f64], other: &mut [f64]) {
        let product = &mut self.product.borrow_mut()[..];
        self.multiply(x, product);
        self.space.vectors.cores.update([other], 4, |range, [other]| {
            let [scaling, b, x, product] = [scaling, b, x, product].map(|vector| &vector[range.clone()][..other.len()]);
            for i in 0..other.len() {
                other[i] = x[i] + momentum * (x[i] - other[i]) + gain * scaling[i] * (b[i] - product[i]);
            }
        });
    }
}

/// For the quadratic level.
const RECIPE: Recipe = Recipe { steps: 2, damped: [0.18, 0.95], overcorrection: 1.0 };

/// A V-cycle: smoothing on the quadratic space, then smoothed aggregation from the linear one down.
pub(crate) struct StiffnessCycle {
    level: Level,
    linear: Multigrid,
}

impl StiffnessCycle {
    /// Collective.
    pub fn new(stiffness: &Stiffness) -> Self {
        let level = Level::new(&stiffness.space.embedding, stiffness.row_norms(), RECIPE);
        Self { level, linear: Multigrid::new(stiffness.matrix(Degree::Linear), NullSpace::Constants) }
    }

    /// Approximates K⁻¹ b, for the `stiffness` that it was made from. Collective.
    pub fn apply(&mut self, stiffness: &Stiffness, b: &[f64], x: &mut [f64]) {
        x.copy_from_slice(self.level.cycle(stiffness, &stiffness.space.embedding, b, |b| self.linear.cycle(b)));
    }
}

/// The same cycle for the Riesz map of H¹: ⟨∇v, ∇u⟩ + ⟨v, u⟩ / H², where the domain's size H is 1.
pub(crate) struct RieszCycle {
    matrix: Matrix,
    cycle: StiffnessCycle,
}

impl RieszCycle {
    /// Takes the quadratic and the linear mass matrix. Collective.
    pub fn new(laplacian: &Stiffness, [quadratic, linear]: [Matrix; 2]) -> Self {
        let matrix = laplacian.matrix(Degree::Quadratic).plus(&quadratic);
        let level = Level::new(&laplacian.space.embedding, matrix.row_norms(), RECIPE);
        let linear = Multigrid::new(laplacian.matrix(Degree::Linear).plus(&linear), NullSpace::Trivial);
        Self { matrix, cycle: StiffnessCycle { level, linear } }
    }

    /// Collective.
    pub fn apply(&mut self, space: &Space, b: &[f64], x: &mut [f64]) {
        let StiffnessCycle { level, linear } = &mut self.cycle;
        x.copy_from_slice(level.cycle(&self.matrix, &space.embedding, b, |b| linear.cycle(b)));
    }
}
