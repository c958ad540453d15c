//! The kernels' speed on one core, beside the least time that its arithmetic and its memory allow.

use std::hint::black_box;
use std::time::Instant;

use super::problem::BenchmarkProblem;
use crate::compute::Cores;
use crate::compute::simd::{Isa, LANES, SimdFloat, splat, vectorized};
use crate::fem::Degree;
use crate::linalg::{ChebyshevStep, Relax, SellOperator};
use crate::{Communicator, Grid, Mesh, Monitor, Result};

/// Each kernel's operations and bytes for one quadrilateral of the sphere, counted from its source. An array
/// counts once for each pass that reads it and once for each that writes it.
const COSTS: [(&str, f64, f64); 3] = [
    // Tables 1,450, geometry 450, fluxes 940, scatter 110, four nodes 1,100, a vertex 80. The moments are 768
    // bytes, the embedding 200, corners and normals 192, indices 72, vectors 480 and vertices 90.
    ("residual", 4130.0, 1802.0),
    // 36 couplings in single precision, which counts half. Vectors are eight passes of 32 bytes.
    ("quadratic smoother", 135.0, 144.0 + 36.0 + 256.0),
    // Eight neighbours of eight bytes, and five passes.
    ("multigrid smoother", 32.0, 68.0 + 40.0),
];

/// The least seconds of a few runs.
fn best(mut work: impl FnMut()) -> f64 {
    let time = |_| {
        let start = Instant::now();
        work();
        start.elapsed().as_secs_f64()
    };
    (0..5).map(time).fold(f64::INFINITY, f64::min)
}

/// Operations a second, from independent multiply-adds in registers.
fn peak_arithmetic(isa: Isa) -> f64 {
    const ROUNDS: usize = 4_000_000;
    const CHAINS: usize = 6;
    let run = || {
        vectorized!(isa, simd => {
            let factor = splat(simd, black_box(0.5));
            let mut chains = [0, 1, 2, 3, 4, 5].map(|k| splat(simd, black_box(k.into())));
            for _ in 0..ROUNDS {
                for k in 0..CHAINS {
                    chains[k] = chains[k].mul_add(factor, factor);
                }
            }
            black_box(chains);
        });
    };
    (2 * LANES * CHAINS * ROUNDS) as f64 / best(run)
}

/// Bytes a second, from updating an array of this `length` in place with two others.
fn peak_bandwidth(isa: Isa, length: usize) -> f64 {
    let [mut a, b, c] = [1.0, 2.0, 3.0].map(|value| vec![value; length]);
    let run = || {
        vectorized!(isa, _simd => for ((a, b), c) in black_box(&mut a).iter_mut().zip(&b).zip(&c) {
            *a += b * c;
        })
    };
    32.0 * length as f64 / best(run)
}

/// For `cubed-sphere:n`: the peak operations and bytes a second, and for each kernel its name with the seconds a cell
/// on the roofline, with the fastest instructions, and with the portable ones.
#[expect(clippy::type_complexity, reason = "it is only printed")]
pub fn time_kernels(n: u64) -> Result<([f64; 2], Vec<(&'static str, [f64; 3])>)> {
    let mesh = Mesh::partition(Grid::generate(&Communicator::solo(), &format!("cubed-sphere:{n}"))?)?;
    let sets = Isa::available();
    let cells = mesh.cells() as f64;
    let preset = Monitor::parse("x4")?;
    let constant = Monitor::parse("1")?;
    let time = |isa: Isa| -> Result<[f64; 3]> {
        let mut cores = Cores::new(1)?;
        cores.isa = isa;
        let mut problem = BenchmarkProblem::new(&mesh, &cores, &preset)?;
        let residual = best(|| problem.residual(&constant).expect("the monitor is positive"));
        let stiffness = problem.stiffness(&preset)?;
        let linear = stiffness.matrix(Degree::Linear);
        let smooth = |operator: &dyn Relax<1>, length: usize| {
            let [scaling, b, x, mut other] = [0.1, 1.0, 2.0, 3.0].map(|value| vec![value; length]);
            best(|| operator.relax(ChebyshevStep { momentum: 0.5, gain: 0.5 }, &scaling, &b, &x, &mut other))
        };
        let vertices = linear.rows().height();
        // Euler's formula gives the unknowns.
        Ok([residual, smooth(&stiffness, 4 * vertices - 6), smooth(&SellOperator::new(&linear), vertices)]
            .map(|seconds| seconds / cells))
    };
    let fast = time(sets[0])?;
    let portable = time(sets[sets.len() - 1])?;
    let peaks @ [arithmetic, bandwidth] = [peak_arithmetic(sets[0]), peak_bandwidth(sets[0], 32 * cells as usize)];
    let row = |(k, (name, operations, bytes)): (usize, (&'static str, f64, f64))| {
        (name, [(operations / arithmetic).max(bytes / bandwidth), fast[k], portable[k]])
    };
    Ok((peaks, COSTS.into_iter().enumerate().map(row).collect()))
}
