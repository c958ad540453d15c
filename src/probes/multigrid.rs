//! Conjugate gradients with multigrid, on problems that it also saves for a peer.

use std::path::Path;
use std::time::Instant;

use partition::{IndexMap, mix};

use super::problem::BenchmarkProblem;
use crate::compute::Cores;
use crate::error::agree;
use crate::fem::{Degree, StiffnessCycle};
use crate::linalg::{ConjugateGradient, Csr, KrylovReason, Matrix, Multigrid, NullSpace, StoppingCriterion};
use crate::{Communicator, Error, ErrorKind, Grid, Mesh, Monitor, Result};

/// Solves `poisson` or `bell` with `n`² unknowns to 10⁻⁸, on one thread a rank. Returns the seconds of the set-up
/// and of the solve, and the iterations. Each rank saves its rows in `folder`. Collective.
pub fn time_multigrid(comm: &Communicator, problem: &str, n: u64, folder: &Path) -> Result<[f64; 3]> {
    let cores = Cores::new(1)?;
    if problem == "poisson" {
        let matrix = poisson(comm, &cores, n);
        return race(&matrix, folder, || {
            let mut multigrid = Multigrid::new(&matrix, NullSpace::Trivial);
            move |b: &[f64], x: &mut [f64]| x.copy_from_slice(multigrid.cycle(b))
        });
    }
    let mesh = Mesh::partition(Grid::generate(comm, &format!("periodic-square:{}", n / 2))?)?;
    let bell = Monitor::parse("bell")?;
    let stiffness = &BenchmarkProblem::new(&mesh, &cores, &bell)?.stiffness(&bell)?;
    race(&stiffness.matrix(Degree::Quadratic), folder, || {
        let mut cycle = StiffnessCycle::new(stiffness);
        move |b: &[f64], x: &mut [f64]| cycle.apply(stiffness, b, x)
    })
}

/// The bilinear Laplacian on a square, with zeros all around.
fn poisson(comm: &Communicator, cores: &Cores, n: u64) -> Matrix {
    let lines = partition::Blocks::new(&comm.0, n).range();
    let rows = IndexMap::new(&comm.0, ((lines.end - lines.start) * n) as usize);
    let columns = rows.with_ghosts(lines.start.saturating_sub(1) * n..(lines.end + 1).min(n) * n);
    let first = rows.start();
    let numbering = columns.numbering();
    let near = |i: u64| i.saturating_sub(1)..(i + 2).min(n);
    let rows = Csr::build(cores, columns.owned(), columns.owned_and_ghosts(), |i, row| {
        let own = first + i as u64;
        for other in near(own / n).flat_map(|y| near(own % n).map(move |x| y * n + x)) {
            row.add(numbering.local(other), if other == own { 8.0 / 3.0 } else { -1.0 / 3.0 });
        }
    });
    Matrix::new(cores, rows, columns)
}

fn race<P: FnMut(&[f64], &mut [f64])>(matrix: &Matrix, folder: &Path, set_up: impl FnOnce() -> P) -> Result<[f64; 3]> {
    let vectors = matrix.vectors();
    let rows = matrix.rows();
    let columns = matrix.columns();
    let mut b: Vec<f64> = (columns.start()..).take(rows.height()).map(|i| mix(&[i]) as f64 / u64::MAX as f64).collect();
    let mean = vectors.comm.sum([vectors.local_sum(&b)])[0] / columns.total() as f64;
    b.iter_mut().for_each(|entry| *entry -= mean);
    let lengths: Vec<f64> = (0..rows.height()).map(|i| rows.entries(i).len() as f64).collect();
    let entries = (0..rows.height()).flat_map(|i| rows.row(i)).flat_map(|(j, value)| [columns.global(j) as f64, value]);
    let save = |(name, values): (&str, &[f64])| {
        std::fs::write(folder.join(format!("{name}-{}", vectors.comm.rank())), bytemuck::cast_slice(values))
    };
    let saved = [("rhs", &b[..]), ("lengths", &lengths), ("entries", &entries.collect::<Vec<f64>>())]
        .into_iter()
        .try_for_each(save);
    agree(&vectors.comm, saved.map_err(|error| Error::input(error.to_string()).about(folder.display())))?;

    let start = Instant::now();
    let preconditioner = set_up();
    let ready = start.elapsed().as_secs_f64();
    let mut x = vec![0.0; b.len()];
    let stop = StoppingCriterion { tolerance: 1e-8, max_iterations: 200 };
    let outcome =
        ConjugateGradient::new(&vectors, b.len()).solve(|x, y| matrix.multiply(x, y), preconditioner, &b, &mut x, stop);
    let [ready, done] = vectors.comm.max([ready, start.elapsed().as_secs_f64()]);
    if outcome.reason != KrylovReason::Converged {
        return Err(Error::new(ErrorKind::Other, format!("conjugate gradients ended as {:?}", outcome.reason)));
    }
    Ok([ready, done - ready, outcome.iterations as f64])
}
