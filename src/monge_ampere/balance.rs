//! θ for each piece of the mesh: the constant that makes the residual sum to zero there.

use crate::fem::Space;
use crate::linalg::Vectors;

pub(super) struct Balance {
    /// The piece of each owned unknown. Empty if there is only one.
    of_dofs: Vec<u32>,
    /// The sum of the load vector over each piece.
    loads: Vec<f64>,
}

impl Balance {
    /// Collective.
    pub fn new(space: &Space, load: &[f64]) -> Self {
        let part = space.mesh.part();
        let pieces = part.pieces();
        let mut balance = Self { of_dofs: Vec::new(), loads: vec![0.0; pieces.count] };
        if pieces.count > 1 {
            let at_nodes = |cell| std::iter::repeat_n(pieces.of_cell(cell) as f64, space.element.nodes());
            let by_cell: Vec<f64> = (0..part.cells.len()).flat_map(at_nodes).collect();
            balance.of_dofs = space.join_cells(&by_cell).into_iter().map(|piece| piece as u32).collect();
        }
        balance.loads = part.comm.sum_slice(&balance.local_sums(&space.vectors, load));
        balance
    }

    fn local_sums(&self, vectors: &Vectors, vector: &[f64]) -> Vec<f64> {
        if self.loads.len() == 1 {
            return vec![vectors.local_sum(vector)];
        }
        let mut sums = vec![0.0; self.loads.len()];
        self.of_dofs.iter().zip(vector).for_each(|(&piece, value)| sums[piece as usize] += value);
        sums
    }

    /// Takes from `vector` the multiple of `load` that leaves each piece a sum of zero. Returns the mean of those
    /// multiples, and the sum over the ranks of a `rider` on the same reduction. Collective.
    pub fn subtract(&self, vectors: &Vectors, load: &[f64], vector: &mut [f64], rider: f64) -> [f64; 2] {
        let mut sums = self.local_sums(vectors, vector);
        sums.push(rider);
        let mut sums = vectors.comm.sum_slice(&sums);
        let rider = sums.pop().expect("it was pushed");
        let mean = sums.iter().sum::<f64>() / self.loads.iter().sum::<f64>();
        if self.loads.len() == 1 {
            vectors.axpy(-mean, load, vector);
        } else {
            for ((value, load), &piece) in vector.iter_mut().zip(load).zip(&self.of_dofs) {
                *value -= load * sums[piece as usize] / self.loads[piece as usize];
            }
        }
        [mean, rider]
    }
}
