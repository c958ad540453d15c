//! ∂q/∂t + ∇·(q u) = 0, with u = ∇⊥ψ and ∇²ψ − ψ = q, on triangles.
//!
//! The vorticity q is linear in each cell and discontinuous, with upwind fluxes; the streamfunction ψ
//! is linear and continuous. Both are held as a value for each corner of each of this rank's cells.

use otmesh::{Communicator, LinearSolver, Mesh, Result, Unknowns};

const FROUDE: f64 = 1.0;
const TOLERANCE: f64 = 1e-6;

pub struct Flow {
    areas: Vec<f64>,
    nodes: Unknowns,
    /// Each edge has an unknown at either end, which the cells on both sides share.
    edge_ends: Unknowns,
    /// One unknown, which all ranks share.
    everywhere: Unknowns,
    helmholtz: LinearSolver,
    /// Each stage's last solution is the first guess for its next.
    streamfunctions: [Vec<f64>; 3],
}

fn next(corner: usize) -> usize {
    corner / 3 * 3 + (corner + 1) % 3
}

/// The integral of the product of two corners' shape functions, in a cell of area 1.
fn mass(a: usize, b: usize) -> f64 {
    if a == b { 1.0 / 6.0 } else { 1.0 / 12.0 }
}

impl Flow {
    pub fn new(comm: &Communicator, mesh: &Mesh) -> Result<Self> {
        let numbers = mesh.corner_nodes();
        let points = mesh.corner_coordinates();
        let opposite = |corner| [0, 1].map(|k| points[next(next(corner))][k] - points[next(corner)][k]);
        let area = |cell: usize| {
            (opposite(3 * cell)[0] * opposite(3 * cell + 1)[1] - opposite(3 * cell)[1] * opposite(3 * cell + 1)[0])
                / 2.0
        };
        let areas: Vec<f64> = (0..numbers.len() / 3).map(area).collect();
        let entry = |a: usize, b: usize| {
            let [ax, ay] = opposite(a);
            let [bx, by] = opposite(b);
            let area = areas[a / 3];
            (a, b, (ax * bx + ay * by) / (4.0 * area) + FROUDE * area * mass(a, b))
        };
        let nodes = Unknowns::new(comm, &numbers);
        let helmholtz = LinearSolver::new(
            &nodes,
            (0..numbers.len()).flat_map(|a| [a, next(a), next(next(a))].map(|b| entry(a, b))),
        )?;
        let end = |at: usize, other: usize| numbers[at] << 32 | numbers[other];
        let ends: Vec<u64> = (0..numbers.len()).flat_map(|a| [end(a, next(a)), end(next(a), a)]).collect();
        Ok(Self {
            areas,
            nodes,
            edge_ends: Unknowns::new(comm, &ends),
            everywhere: Unknowns::new(comm, &[0]),
            helmholtz,
            streamfunctions: std::array::from_fn(|_| vec![0.0; numbers.len()]),
        })
    }

    /// The integral of `q` against each corner's shape function.
    fn moments(&self, q: &[f64]) -> Vec<f64> {
        (0..q.len())
            .map(|a| self.areas[a / 3] * [a, next(a), next(next(a))].iter().map(|&b| mass(a, b) * q[b]).sum::<f64>())
            .collect()
    }

    pub fn integral(&self, q: &[f64]) -> f64 {
        let mut total = [self.moments(q).iter().sum()];
        self.everywhere.sum(&mut total);
        total[0]
    }

    /// The L² projection, with a lumped mass matrix.
    pub fn make_continuous(&self, q: &[f64]) -> Vec<f64> {
        let mut moments = self.moments(q);
        let mut weights = self.moments(&vec![1.0; q.len()]);
        self.nodes.sum(&mut moments);
        self.nodes.sum(&mut weights);
        moments.iter().zip(weights).map(|(moment, weight)| moment / weight).collect()
    }

    /// One step of the three-stage strong-stability-preserving Runge–Kutta method.
    pub fn step(&mut self, q: &mut [f64], dt: f64) -> Result<()> {
        let start = q.to_vec();
        for (stage, weight) in [1.0, 1.0 / 4.0, 2.0 / 3.0].into_iter().enumerate() {
            let rates = self.rates(q, stage)?;
            for ((q, start), rate) in q.iter_mut().zip(&start).zip(rates) {
                *q = start + weight * (*q - start + dt * rate);
            }
        }
        Ok(())
    }

    /// ∂q/∂t.
    fn rates(&mut self, q: &[f64], stage: usize) -> Result<Vec<f64>> {
        let loads: Vec<f64> = self.moments(q).iter().map(|moment| -moment).collect();
        let psi = &mut self.streamfunctions[stage];
        self.helmholtz.solve(&loads, psi, TOLERANCE)?;
        // The volume that leaves through the edge from each corner to the next, in unit time.
        let outflow = |a: usize| psi[a] - psi[next(a)];
        // Only the upwind cell speaks, so the sum tells both cells its values.
        let mut upwind: Vec<f64> =
            (0..q.len()).flat_map(|a| if outflow(a) > 0.0 { [q[a], q[next(a)]] } else { [0.0; 2] }).collect();
        self.edge_ends.sum(&mut upwind);

        let moment = |a: usize| {
            let b = next(a);
            let c = next(next(a));
            let inside = -outflow(b) * (q[a] + q[b] + q[c]) / 6.0;
            inside
                - (outflow(a) * (2.0 * upwind[2 * a] + upwind[2 * a + 1])
                    + outflow(c) * (upwind[2 * c] + 2.0 * upwind[2 * c + 1]))
                    / 6.0
        };
        let moments: Vec<f64> = (0..q.len()).map(moment).collect();
        Ok((0..q.len())
            .map(|a| (9.0 * moments[a] - 3.0 * (moments[next(a)] + moments[next(next(a))])) / self.areas[a / 3])
            .collect())
    }
}
