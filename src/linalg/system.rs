//! Linear algebra for callers: sums and solves over unknowns that they name with numbers of their own.

use std::rc::Rc;

use partition::{IndexMap, number_keys};

use super::{ConjugateGradient, Csr, KrylovReason, Matrix, Multigrid, NullSpace, StoppingCriterion};
use crate::compute::Cores;
use crate::error::agree;
use crate::{Communicator, Error, ErrorKind, Result};

/// Each rank's list of *slots*, such as the corners of its cells. Slots with equal keys are the same
/// unknown, on one rank or on several. Clones are cheap.
#[derive(Clone, Debug)]
pub struct Unknowns {
    index_map: Rc<IndexMap>,
    of_slots: Rc<[u32]>,
}

impl Unknowns {
    /// Takes the key of each of this rank's slots. Collective.
    pub fn new(comm: &Communicator, keys: &[u64]) -> Self {
        let (index_map, of_slots) = number_keys(&comm.0, keys.iter().copied());
        Self { index_map: Rc::new(index_map), of_slots: of_slots.into() }
    }

    /// Replaces the value in each slot by the sum over all slots of its unknown. Collective, but it
    /// talks only to ranks that share unknowns with this one.
    ///
    /// # Panics
    ///
    /// If there is not one value for each slot.
    pub fn sum(&self, values: &mut [f64]) {
        self.spread(self.collect(values), values);
    }

    /// The sum for each owned unknown.
    fn collect(&self, values: &[f64]) -> Vec<f64> {
        assert_eq!(values.len(), self.of_slots.len(), "one value for each slot");
        let mut sums = vec![0.0; self.index_map.owned_and_ghosts()];
        self.of_slots.iter().zip(values).for_each(|(&unknown, value)| sums[unknown as usize] += value);
        let halo = self.index_map.start_scatter_reverse(sums.split_off(self.index_map.owned()), 1);
        self.index_map.finish_scatter_reverse(halo, &mut sums, 1);
        sums
    }

    fn spread(&self, owned: Vec<f64>, values: &mut [f64]) {
        let visible = self.index_map.append_ghosts(owned);
        values.iter_mut().zip(&*self.of_slots).for_each(|(value, &unknown)| *value = visible[unknown as usize]);
    }
}

/// Conjugate gradients with smoothed-aggregation multigrid, for a symmetric positive definite matrix
/// such as a Helmholtz operator's.
pub struct LinearSolver {
    unknowns: Unknowns,
    matrix: Matrix,
    multigrid: Multigrid,
    cg: ConjugateGradient,
}

impl LinearSolver {
    /// The matrix is the sum of all ranks' `(row slot, column slot, value)`. Collective.
    pub fn new(unknowns: &Unknowns, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Result<Self> {
        Self::on_threads(unknowns, entries, Cores::fair_share(unknowns.index_map.comm()))
    }

    pub(crate) fn on_threads(
        unknowns: &Unknowns,
        entries: impl IntoIterator<Item = (usize, usize, f64)>,
        threads: usize,
    ) -> Result<Self> {
        let index_map = &*unknowns.index_map;
        let slots = &unknowns.of_slots;
        let locate = |(row, column, value): (usize, usize, f64)| match (slots.get(row), slots.get(column)) {
            (Some(&row), Some(&column)) if value.is_finite() => Ok((row, column, value)),
            _ => Err(Error::input(format!(
                "the matrix entry ({row}, {column}) = {value} must be finite and within the {} slots",
                slots.len()
            ))),
        };
        let prepare = || Ok((entries.into_iter().map(locate).collect::<Result<Vec<_>>>()?, Cores::new(threads)?));
        let (mut entries, cores) = agree(index_map.comm(), prepare())?;
        entries.sort_by_key(|entry| entry.0);
        let part = Csr::build(&cores, index_map.owned_and_ghosts(), index_map.owned_and_ghosts(), |i, row| {
            let own = entries[entries.partition_point(|entry| (entry.0 as usize) < i)..]
                .iter()
                .take_while(|entry| entry.0 as usize == i);
            own.for_each(|&(_, column, value)| row.add(column, value));
        });
        let matrix = Matrix::assemble(&cores, part, index_map, index_map);
        let cg = ConjugateGradient::new(&matrix.vectors(), index_map.owned());
        Ok(Self { unknowns: unknowns.clone(), multigrid: Multigrid::new(&matrix, NullSpace::Trivial), matrix, cg })
    }

    /// Solves for the right-hand side that is the [sum](Unknowns::sum) of `loads`, until the residual
    /// is `tolerance` times as large, and returns the iterations. `solution` holds a first guess, and
    /// then the result, in every slot. Collective.
    pub fn solve(&mut self, loads: &[f64], solution: &mut [f64], tolerance: f64) -> Result<usize> {
        let index_map = &self.unknowns.index_map;
        let slots = &self.unknowns.of_slots;
        let fits = loads.len() == slots.len() && solution.len() == slots.len();
        let misfit = || {
            Error::input(format!(
                "there are {} loads and {} guesses for {} slots",
                loads.len(),
                solution.len(),
                slots.len()
            ))
        };
        agree(index_map.comm(), fits.then_some(()).ok_or_else(misfit))?;
        let b = self.unknowns.collect(loads);
        let mut x = vec![0.0; index_map.owned_and_ghosts()];
        slots.iter().zip(&*solution).for_each(|(&unknown, &guess)| x[unknown as usize] = guess);
        x.truncate(b.len());

        let matrix = &self.matrix;
        let mut residual = b.clone();
        let mut change = b.clone();
        super::Relax::<1>::residual(matrix, &b, &x, &mut residual);
        let [whole, left] = matrix.vectors().dots([(&b, &b), (&residual, &residual)]);
        let stop = StoppingCriterion {
            tolerance: if left > 0.0 { tolerance * (whole / left).sqrt().max(1e-8) } else { 1.0 },
            max_iterations: 500,
        };
        let precondition = |b: &[f64], x: &mut [f64]| x.copy_from_slice(self.multigrid.cycle(b));
        let outcome = self.cg.solve(|x, y| matrix.multiply(x, y), precondition, &residual, &mut change, stop);
        let cause = match outcome.reason {
            KrylovReason::Converged => {
                matrix.vectors().axpy(1.0, &change, &mut x);
                self.unknowns.spread(x, solution);
                return Ok(outcome.iterations);
            }
            KrylovReason::OutOfIterations => {
                "the tolerance is out of reach; check that the matrix is symmetric and not singular"
            }
            KrylovReason::IndefiniteOperator | KrylovReason::IndefinitePreconditioner => {
                "the matrix is not positive definite; check its sign"
            }
            KrylovReason::Breakdown => "a value is not finite",
        };
        Err(Error::new(
            ErrorKind::Other,
            format!("the linear solve stopped after {} iterations: {cause}", outcome.iterations),
        ))
    }
}
