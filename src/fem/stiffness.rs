//! The stiffness matrix ⟨√w ∇v, A √w ∇u⟩ on the quadratic space, where w is the mobility, and multigrid
//! for it.

use std::cell::RefCell;
use std::rc::Rc;

use bytemuck::{Zeroable, zeroed_vec};

use super::cell_loop::BatchInput;
use super::element::{Couplings, MOST_POINTS};
use super::{AtPoints, Batch, BatchGeometry, Degree, Input, MOST_NODES, Metric, SYMMETRIC, Space};
use crate::compute::simd::{
    LANES, Lanes, LanesF32, Simd, SimdBase, SimdFloat, VectorF32, dot, load, narrow, scale, splat, vectorized, widen,
};
use crate::linalg::{ChebyshevStep, Level, Matrix, Multigrid, NullSpace, Relax, SellOperator, SmootherParameters};

/// Each cell's off-diagonal entries. They multiply differences between nodes, so constants stay in
/// the null space exactly, although the entries are in single precision.
pub(crate) struct Stiffness {
    space: Rc<Space>,
    couplings: Vec<LanesF32>,
    product: RefCell<Vec<f64>>,
}

/// The tensor A at each quadrature point.
pub(crate) type Coefficient<const GDIM: usize> = [AtPoints<GDIM>; GDIM];

#[derive(Zeroable)]
struct StiffnessScratch<const TDIM: usize, const GDIM: usize> {
    geometry: BatchGeometry<TDIM, GDIM>,
    coefficient: Coefficient<GDIM>,
    /// It again, weighted and in reference coordinates.
    tensors: [[Lanes; 1]; MOST_POINTS * SYMMETRIC.len()],
    entries: [[Lanes; 1]; MOST_NODES * (MOST_NODES + 1) / 2 + 1],
}

impl Stiffness {
    /// For the coefficient A + `shift`·I, where `fill(batch, coefficient)` writes A or leaves it zero.
    pub fn new<const TDIM: usize, const GDIM: usize>(
        space: &Rc<Space>,
        metric: &Metric<TDIM, GDIM>,
        shift: f64,
        fill: &(dyn Fn(usize, &mut Coefficient<GDIM>) + Sync),
    ) -> Self {
        let element = &space.element;
        let each = TDIM * (TDIM + 1) / 2;
        let [quadratic, linear] = element.couplings.each_ref().map(|couplings| &couplings.table);
        // The linear element's couplings follow the quadratic one's.
        let mut couplings = zeroed_vec(space.batches() * (quadratic.height() + linear.height()));
        space.for_batches(&mut couplings, |batch, couplings: &mut [LanesF32], scratch: &mut StiffnessScratch<TDIM, GDIM>| {
            let StiffnessScratch { geometry, coefficient, tensors, entries } = scratch;
            fill(batch, coefficient);
            metric.compute_geometry(element, &element.cell, batch, geometry);
            vectorized!(element.isa, simd => for q in 0..element.cell.len() {
                let at = geometry.at(simd, &element.cell, q);
                let mut inverse_jacobian = at.inverse_jacobian;
                let mut mapped = at.inverse_jacobian;
                for k in 0..TDIM {
                    inverse_jacobian[k] = at.scale_by_sqrt_mobility(inverse_jacobian[k]);
                    for i in 0..GDIM {
                        mapped[k][i] = inverse_jacobian[k][i].mul_add(shift, dot(load(simd, &coefficient[i][q]), inverse_jacobian[k]));
                    }
                    mapped[k] = scale(at.weight, mapped[k]);
                }
                for k in 0..each {
                    tensors[q * each + k][0].store(dot(inverse_jacobian[SYMMETRIC[k][0]], mapped[SYMMETRIC[k][1]]));
                }
            });
            quadratic.apply(tensors, entries);
            linear.apply(tensors, &mut entries[quadratic.height()..]);
            vectorized!(element.isa, simd => for (coupling, [entry]) in couplings.iter_mut().zip(&*entries) {
                coupling.store(entry.load(simd));
            });
        });
        Self { space: space.clone(), couplings, product: RefCell::new(vec![0.0; space.dofs.owned()]) }
    }

    /// For A = I.
    pub fn laplacian<const TDIM: usize, const GDIM: usize>(space: &Rc<Space>, metric: &Metric<TDIM, GDIM>) -> Self {
        Self::new(space, metric, 1.0, &|_, _| ())
    }

    /// All that it holds, batch by batch.
    pub fn couplings(&self) -> Vec<f64> {
        self.couplings.iter().flat_map(|lanes| lanes.0.map(f64::from)).collect()
    }

    pub fn from_couplings(space: &Rc<Space>, couplings: &[f64]) -> Self {
        let couplings =
            couplings.as_chunks::<LANES>().0.iter().map(|lanes| LanesF32(lanes.map(|x| x as f32))).collect();
        Self { space: space.clone(), couplings, product: RefCell::new(vec![0.0; space.dofs.owned()]) }
    }

    fn share(&self) -> usize {
        self.couplings.len() / self.space.batches().max(1)
    }

    /// `y = K x`, to about seven digits of the differences within each cell. Collective among neighbours.
    pub fn multiply(&self, x: &[f64], y: &mut [f64]) {
        let element = &self.space.element;
        let couplings = &self.couplings;
        let share = self.share();
        self.space.cell_loop(
            [Input::scalar(Degree::Quadratic, x)],
            &mut [],
            y,
            |batch: Batch<1, 1, ()>, (): &mut ()| {
                let couplings = &couplings[batch.index * share..];
                let x = &batch.inputs[0];
                let y = batch.output.as_flattened_mut();
                match element.nodes() {
                    6 => vectorized!(element.isa, simd => couple::<_, 6>(simd, couplings, x, y)),
                    7 => vectorized!(element.isa, simd => couple::<_, 7>(simd, couplings, x, y)),
                    9 => vectorized!(element.isa, simd => couple::<_, 9>(simd, couplings, x, y)),
                    10 => vectorized!(element.isa, simd => couple::<_, 10>(simd, couplings, x, y)),
                    _ => vectorized!(element.isa, simd => couple_listed(simd, &element.couplings[0], couplings, x, y)),
                }
            },
        );
    }

    /// A bound on each row's l¹ norm. Collective among neighbours.
    fn row_norms(&self) -> Vec<f64> {
        let element = &self.space.element;
        let couplings = &self.couplings;
        let share = self.share();
        let mut norms = vec![0.0; self.space.dofs.owned()];
        self.space.cell_loop([], &mut [], &mut norms, |batch: Batch<0, 1, ()>, (): &mut ()| {
            batch.output.fill([Lanes::default()]);
            vectorized!(element.isa, simd => for (&[a, b], coupling) in element.couplings[0].pairs.iter().zip(&couplings[batch.index * share..]) {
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
    pub fn matrix(&self, degree: Degree) -> Matrix {
        let nodes = self.space.basis(degree).nodes;
        let couplings = &self.couplings;
        let share = self.share();
        let [quadratic, linear] = &self.space.element.couplings;
        let (first, own) = if degree == Degree::Linear { (quadratic.pairs.len(), linear) } else { (0, quadratic) };
        let mut places = [[None; MOST_NODES]; MOST_NODES];
        for (&[a, b], place) in own.pairs.iter().zip(first..) {
            (places[a][b], places[b][a]) = (Some(place), Some(place));
        }
        self.space.assemble(degree, |cell, a, b| {
            let stored = |place: usize| f64::from(couplings[cell / LANES * share + place].0[cell % LANES]);
            let coupling = |b: usize| places[a][b].map_or(0.0, stored);
            if a == b { -(0..nodes).map(coupling).sum::<f64>() } else { coupling(b) }
        })
    }
}

/// The values at `NODES` nodes less that at the first, which single precision can hold.
#[inline(always)]
fn offsets<S: Simd, const NODES: usize>(simd: S, x: &BatchInput) -> [VectorF32<S>; NODES] {
    let mut offsets = [VectorF32::splat(simd, 0.0); NODES];
    let mut first = splat(simd, 0.0);
    x.read::<1, _>(
        0..NODES,
        #[inline(always)]
        |rows, node| {
            let value = Lanes(std::array::from_fn(
                #[inline(always)]
                |lane| rows[lane][0],
            ))
            .load(simd);
            if node == 0 {
                first = value;
            }
            offsets[node] = narrow(value - first);
        },
    );
    offsets
}

#[inline(always)]
fn couple<S: Simd, const NODES: usize>(simd: S, couplings: &[LanesF32], x: &BatchInput, y: &mut [Lanes]) {
    let couplings = &couplings[..NODES * (NODES - 1) / 2];
    let x = offsets::<S, NODES>(simd, x);
    let mut sums = [VectorF32::splat(simd, 0.0); NODES];
    const { assert!(NODES <= 10) };
    // The rows are spelt out, since only then does the compiler unroll them and keep the sums in registers.
    macro_rules! rows {
        ($($a:literal)*) => {$(
            let a = usize::min($a, NODES - 1);
            for b in a + 1..NODES {
                let coupling = VectorF32::load_array_ref(simd, &couplings[a * (2 * NODES - a - 1) / 2 + b - a - 1].0);
                let difference = x[b] - x[a];
                sums[a] = coupling.mul_add(difference, sums[a]);
                sums[b] = (-coupling).mul_add(difference, sums[b]);
            }
        )*};
    }
    rows!(0 1 2 3 4 5 6 7 8);
    for a in 0..NODES {
        y[a].store(widen(sums[a]));
    }
}

/// The same for a hexahedron, which has too many nodes for the registers.
#[inline(always)]
fn couple_listed<S: Simd>(simd: S, list: &Couplings, couplings: &[LanesF32], x: &BatchInput, y: &mut [Lanes]) {
    let x = offsets::<S, MOST_NODES>(simd, x);
    let mut sums = [VectorF32::splat(simd, 0.0); MOST_NODES];
    for (a, ends) in list.starts.windows(2).enumerate() {
        let own = x[a];
        let mut sum = sums[a];
        for (&[_, b], coupling) in list.pairs[ends[0]..ends[1]].iter().zip(&couplings[ends[0]..ends[1]]) {
            let coupling = VectorF32::load_array_ref(simd, &coupling.0);
            let difference = x[b] - own;
            sum = coupling.mul_add(difference, sum);
            sums[b] = (-coupling).mul_add(difference, sums[b]);
        }
        y[a].store(widen(sum));
    }
}

impl Relax<1> for Stiffness {
    fn residual(&self, b: &[f64], x: &[f64], r: &mut [f64]) {
        self.multiply(x, r);
        self.space.vectors.combine(b, r, |b, product| b - product);
    }

    fn relax(&self, step: ChebyshevStep, scaling: &[f64], b: &[f64], x: &[f64], other: &mut [f64]) {
        let product = &mut self.product.borrow_mut()[..];
        self.multiply(x, product);
        self.space.vectors.cores.update([other], 4, |range, [other]| {
            let [scaling, b, x, product] = [scaling, b, x, product].map(|vector| &vector[range.clone()][..other.len()]);
            for i in 0..other.len() {
                other[i] = step.next(x[i], other[i], scaling[i] * (b[i] - product[i]));
            }
        });
    }
}

/// For the quadratic level.
const SMOOTHER: SmootherParameters =
    SmootherParameters { steps: 2, eigenvalue_range: [0.18, 0.95], overcorrection: 1.0 };

/// A V-cycle: smoothing on the quadratic space, then smoothed aggregation from the linear one down.
pub(crate) struct StiffnessCycle {
    level: Level,
    linear: Multigrid,
}

impl StiffnessCycle {
    /// Collective.
    pub fn new(stiffness: &Stiffness) -> Self {
        let level = Level::new(&stiffness.space.embedding, stiffness.row_norms(), SMOOTHER);
        Self { level, linear: Multigrid::new(&stiffness.matrix(Degree::Linear), NullSpace::Constants) }
    }

    /// Approximates K⁻¹ b, for the `stiffness` that it was made from. Collective.
    pub fn apply(&mut self, stiffness: &Stiffness, b: &[f64], x: &mut [f64]) {
        x.copy_from_slice(self.level.cycle(stiffness, &stiffness.space.embedding, b, |b| self.linear.cycle(b)));
    }
}

/// The same cycle for the Riesz map of H¹: ⟨∇v, ∇u⟩ + ⟨v, u⟩ / H², where the domain's size H is 1.
pub(crate) struct RieszCycle {
    matrix: SellOperator,
    cycle: StiffnessCycle,
}

impl RieszCycle {
    /// Takes the quadratic and the linear mass matrix. Collective.
    pub fn new(laplacian: &Stiffness, [quadratic, linear]: [Matrix; 2]) -> Self {
        let matrix = laplacian.matrix(Degree::Quadratic).plus(&quadratic);
        let level = Level::new(&laplacian.space.embedding, matrix.row_norms(), SMOOTHER);
        let linear = Multigrid::new(&laplacian.matrix(Degree::Linear).plus(&linear), NullSpace::Trivial);
        Self { matrix: SellOperator::new(&matrix), cycle: StiffnessCycle { level, linear } }
    }

    /// Collective.
    pub fn apply(&mut self, space: &Space, b: &[f64], x: &mut [f64]) {
        let StiffnessCycle { level, linear } = &mut self.cycle;
        x.copy_from_slice(level.cycle(&self.matrix, &space.embedding, b, |b| linear.cycle(b)));
    }
}
