use partition::{Blocks, Comm, IndexMap};

use super::*;
use crate::compute::Cores;
use crate::fem::reference::{assert_close, random_vector};
use crate::ranks::on_ranks;

/// The five-point operator on an n × n grid that is zero outside, with a wind along one axis. Its rows are in blocks.
fn five_point_on(comm: &Comm, n: usize, wind: f64) -> Matrix {
    let cores = Cores::new(2).unwrap();
    let block = Blocks::new(comm, (n * n) as u64).range();
    let reach = block.start.saturating_sub(n as u64)..(block.end + n as u64).min((n * n) as u64);
    let columns = IndexMap::new(comm, block.clone().count()).with_ghosts(reach);
    let numbering = columns.numbering();
    let rows = Csr::build(&cores, columns.owned(), columns.owned_and_ghosts(), |local, row| {
        let k = block.start as usize + local;
        let [i, j] = [k % n, k / n];
        row.add(local as u32, 4.0);
        let neighbours =
            [(i > 0, -1, -wind), (i + 1 < n, 1, wind), (j > 0, -(n as i64), 0.0), (j + 1 < n, n as i64, 0.0)];
        for (_, step, wind) in neighbours.into_iter().filter(|entry| entry.0) {
            row.add(numbering.local((k as i64 + step) as u64), wind - 1.0);
        }
    });
    Matrix::new(&cores, rows, columns)
}

fn five_point(n: usize, wind: f64) -> Matrix {
    five_point_on(&Comm::solo(), n, wind)
}

fn problem(matrix: &Matrix) -> [Vec<f64>; 3] {
    let n = matrix.rows().height();
    let exact = random_vector(1, n, 1.0);
    let mut b = vec![0.0; n];
    matrix.multiply(&exact, &mut b);
    [exact, b, vec![0.0; n]]
}

fn assert_multigrid_solves(matrix: &Matrix, max_iterations: usize) {
    let mut multigrid = Multigrid::new(matrix, NullSpace::Trivial);
    let [exact, b, mut x] = problem(matrix);
    let outcome = ConjugateGradient::new(&matrix.vectors(), b.len()).solve(
        |x, y| matrix.multiply(x, y),
        |b, x| x.copy_from_slice(multigrid.cycle(b)),
        &b,
        &mut x,
        StoppingCriterion { tolerance: 1e-10, max_iterations },
    );
    assert_eq!(outcome.reason, KrylovReason::Converged, "{} rows", matrix.columns().total());
    assert_close(&x, &exact, 1e-8, "Poisson");
}

#[test]
fn cg_with_multigrid_takes_few_iterations_at_any_size() {
    on_ranks("linalg::tests::cg_with_multigrid_takes_few_iterations_at_any_size", |comm| {
        for n in [3, 30, 300] {
            assert_multigrid_solves(&five_point_on(&comm.0, n, 0.0), 18);
        }
    });
}

#[test]
fn dirichlet_rows_leave_the_hierarchy() {
    on_ranks("linalg::tests::dirichlet_rows_leave_the_hierarchy", |comm| {
        let n = 120;
        let free = five_point_on(&comm.0, n, 0.0);
        let numbering = free.columns().numbering();
        let is_held = |local: u32| numbering.global(local) as usize % n < n / 2;
        let cores = free.vectors().cores;
        let rows = free.rows();
        let held = Csr::build(&cores, rows.height(), rows.width(), |i, row| {
            let is_kept = |&(j, _): &(u32, f64)| j as usize == i || !(is_held(i as u32) || is_held(j));
            rows.row(i).filter(is_kept).for_each(|(j, value)| row.add(j, value));
        });
        assert_multigrid_solves(&Matrix::new(&cores, held, free.columns().clone()), 18);
        let sizes: Vec<f64> = comm.0.event_log().levels.iter().map(|level| level.rows as f64).collect();
        let sizes = comm.0.sum_slice(&sizes);
        assert!(sizes.len() > 2 && sizes.windows(2).all(|pair| pair[1] < pair[0] / 3.0), "{sizes:?}");
    });
}

#[test]
fn gmres_solves_an_unsymmetric_problem_across_restarts() {
    let matrix = five_point(12, 0.7);
    let [exact, b, mut x] = problem(&matrix);
    let stop = StoppingCriterion { tolerance: 1e-11, max_iterations: 400 };
    let outcome = Gmres::new(&matrix.vectors(), 8, None).solve(
        &mut Vec::new(),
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
fn gmres_balances_an_operator_within_one_reduction_an_iteration() {
    let matrix = five_point(12, 0.7);
    let vectors = matrix.vectors();
    let [_, mut b, mut x] = problem(&matrix);
    let load: Vec<f64> = (0..b.len()).map(|i| 1.0 + (i % 3) as f64).collect();
    let balance = |y: &mut [f64]| vectors.axpy(-y.iter().sum::<f64>() / load.iter().sum::<f64>(), &load, y);
    balance(&mut b);
    let mut gmres = Gmres::new(&vectors, 200, Some(load.iter().map(|&load| load as f32).collect()));
    gmres.balancing_load = Some(load.as_slice().into());
    let before = vectors.comm.traffic().reductions;
    let stop = StoppingCriterion { tolerance: 1e-9, max_iterations: 200 };
    let outcome =
        gmres.solve(&mut Vec::new(), |x, y| matrix.multiply(x, y), |b, x| x.copy_from_slice(b), &b, &mut x, stop);
    let reductions = vectors.comm.traffic().reductions - before;
    assert!(reductions <= outcome.iterations as u64 + 3, "{reductions} for {}", outcome.iterations);
    let mut product = x.clone();
    matrix.multiply(&x, &mut product);
    balance(&mut product);
    assert_close(&product, &b, 1e-7, "balanced");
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
        let matrix = five_point(n, 2.0 / 3.0);
        let [x, b, before, scaling] = [1, 2, 3, 4].map(|seed| random_vector(seed, n * n, 1.0));
        let step = ChebyshevStep { momentum: 0.3, gain: 0.8 };
        let [mut sliced, mut plain] = [before.clone(), before];
        SellOperator::new(&matrix).relax(step, &scaling, &b, &x, &mut sliced);
        Relax::<1>::relax(&matrix, step, &scaling, &b, &x, &mut plain);
        assert_close(&sliced, &plain, 1e-6, "relax");

        // A transfer keeps thirds exactly.
        let transfer = Transfer::new(&matrix).0;
        transfer.prolong::<1, false>(1.0, &x, &mut sliced);
        matrix.multiply(&x, &mut plain);
        assert_close(&sliced, &plain, 1e-14, "prolong");
        transfer.restrict::<1, 1>(&x, &mut sliced);
        five_point(n, -2.0 / 3.0).multiply(&x, &mut plain);
        assert_close(&sliced, &plain, 1e-14, "restrict");
    }
}
