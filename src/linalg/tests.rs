use partition::{Comm, IndexMap};

use super::*;
use crate::compute::Cores;
use crate::fem::reference::{assert_close, random_vector};

/// The five-point operator on an n × n grid that is zero outside, with a wind along one axis.
fn five_point(n: usize, wind: f64) -> Matrix {
    let cores = Cores::new(2).unwrap();
    let rows = Csr::build(&cores, n * n, n * n, |k, row| {
        let i = k % n;
        let j = k / n;
        row.add(k as u32, 4.0);
        let neighbours =
            [(i > 0, -1, -wind), (i + 1 < n, 1, wind), (j > 0, -(n as i32), 0.0), (j + 1 < n, n as i32, 0.0)];
        neighbours
            .into_iter()
            .filter(|entry| entry.0)
            .for_each(|(_, step, wind)| row.add((k as i32 + step) as u32, wind - 1.0));
    });
    Matrix::new(&cores, rows, IndexMap::new(&Comm::solo(), n * n))
}

fn problem(matrix: &Matrix) -> [Vec<f64>; 3] {
    let n = matrix.rows().height();
    let exact = random_vector(1, n, 1.0);
    let mut b = vec![0.0; n];
    matrix.multiply(&exact, &mut b);
    [exact, b, vec![0.0; n]]
}

#[test]
fn cg_with_multigrid_takes_few_iterations_at_any_size() {
    for n in [3, 30, 300] {
        let matrix = five_point(n, 0.0);
        let mut multigrid = Multigrid::new(&five_point(n, 0.0), NullSpace::Trivial);
        let [exact, b, mut x] = problem(&matrix);
        let stop = StoppingCriterion { tolerance: 1e-10, max_iterations: 18 };
        let outcome = ConjugateGradient::new(&matrix.vectors(), n * n).solve(
            |x, y| matrix.multiply(x, y),
            |b, x| x.copy_from_slice(multigrid.cycle(b)),
            &b,
            &mut x,
            stop,
        );
        assert_eq!(outcome.reason, KrylovReason::Converged, "{n}");
        assert_close(&x, &exact, 1e-8, "Poisson");
    }
}

#[test]
fn gmres_solves_an_unsymmetric_problem_across_restarts() {
    let matrix = five_point(12, 0.7);
    let [exact, b, mut x] = problem(&matrix);
    let stop = StoppingCriterion { tolerance: 1e-11, max_iterations: 400 };
    let outcome = Gmres::new(&matrix.vectors(), 8, None).solve(
        |x, y| matrix.multiply(x, y),
        |b, x| x.copy_from_slice(b),
        &b,
        &mut x,
        stop,
    );
    assert!(outcome.reason == KrylovReason::Converged && outcome.iterations > 8);
    assert_close(&x, &exact, 1e-9, "advection");
}

#[test]
fn cg_says_why_it_stopped() {
    let matrix = five_point(10, 0.0);
    let [_, b, mut x] = problem(&matrix);
    let mut end = |operator_sign: f64, preconditioner_sign: f64| {
        let operator = |x: &[f64], y: &mut [f64]| {
            matrix.multiply_into::<1>(x, y, |_, [product], [y]| *y = operator_sign * product)
        };
        let precondition = |b: &[f64], x: &mut [f64]| matrix.vectors().combine(b, x, |b, _| preconditioner_sign * b);
        ConjugateGradient::new(&matrix.vectors(), b.len())
            .solve(operator, precondition, &b, &mut x, StoppingCriterion { tolerance: 1e-10, max_iterations: 3 })
            .reason
    };
    let ends = [end(1.0, 1.0), end(-1.0, 1.0), end(1.0, -1.0), end(f64::NAN, 1.0)];
    assert_eq!(
        ends,
        [
            KrylovReason::OutOfIterations,
            KrylovReason::IndefiniteOperator,
            KrylovReason::IndefinitePreconditioner,
            KrylovReason::Breakdown
        ]
    );
}

#[test]
fn sliced_products_match_those_by_rows() {
    // Nine rows leave a slice nearly empty, and 300² are enough for two threads.
    for n in [3, 300] {
        let matrix = five_point(n, 0.7);
        let [x, b, before, scaling] = [1, 2, 3, 4].map(|seed| random_vector(seed, n * n, 1.0));
        let [mut sliced, mut plain] = [before.clone(), before];
        SellOperator::new(&matrix).relax([0.3, 0.8], &scaling, &b, &x, &mut sliced);
        Relax::<1>::relax(&matrix, [0.3, 0.8], &scaling, &b, &x, &mut plain);
        assert_close(&sliced, &plain, 1e-6, "relax");

        let transfer = Transfer::new(&matrix).0;
        transfer.prolong::<false>(1.0, &x, &mut sliced);
        matrix.multiply(&x, &mut plain);
        assert_close(&sliced, &plain, 1e-14, "prolong");
        transfer.restrict::<1, 1>(&x, &mut sliced);
        five_point(n, -0.7).multiply(&x, &mut plain);
        assert_close(&sliced, &plain, 1e-14, "restrict");
    }
}
