//! The largest array of a solve, which holds three things in turn: the moments, the tensor A and GMRES's basis.
//!
//! Each use is a type, and the only way to the next use is to give up the last. A bare `Vec` holds nothing.

/// ⟨τ, σ⟩ and ⟨v, g⟩ at each owned unknown, padded with zeros to whole groups of lanes.
pub(super) struct Moments(Vec<f64>);

/// The tensor A of δρ ≈ ∇·(A δg) at each owned unknown. The cellwise pass keeps A in its cells instead.
pub(crate) struct DiffusionTensor(Vec<f64>);

impl Moments {
    /// `integrate` writes the first `length` of the `padded` values.
    pub fn integrate(mut memory: Vec<f64>, length: usize, padded: usize, integrate: impl FnOnce(&mut [f64])) -> Self {
        if memory.len() < padded {
            // Growing it would copy values that mean nothing.
            drop(memory);
            memory = vec![0.0; padded];
        }
        memory[length..padded].fill(0.0);
        integrate(&mut memory[..length]);
        Self(memory)
    }

    pub fn values(&self) -> &[f64] {
        &self.0
    }

    /// `overwrite` replaces each unknown's moments by its tensor.
    pub fn into_diffusion(mut self, overwrite: impl FnOnce(&mut [f64])) -> DiffusionTensor {
        overwrite(&mut self.0);
        DiffusionTensor(self.0)
    }

    /// `last_use` may leave anything behind.
    pub fn into_memory(mut self, last_use: impl FnOnce(&mut [f64])) -> Vec<f64> {
        last_use(&mut self.0);
        self.0
    }
}

impl DiffusionTensor {
    /// It only carries the `memory` on to its next use.
    pub(super) fn in_cells(memory: Vec<f64>) -> Self {
        Self(memory)
    }

    pub(super) fn values(&self) -> &[f64] {
        &self.0
    }

    pub fn into_memory(self) -> Vec<f64> {
        self.0
    }
}

/// The array between two evaluations.
pub(super) enum SharedMemory {
    Vacant(Vec<f64>),
    Diffusion(DiffusionTensor),
}

impl SharedMemory {
    pub const EMPTY: Self = Self::Vacant(Vec::new());

    pub fn take(&mut self) -> Vec<f64> {
        match std::mem::replace(self, Self::EMPTY) {
            Self::Vacant(memory) => memory,
            Self::Diffusion(tensor) => tensor.into_memory(),
        }
    }

    pub fn take_diffusion(&mut self) -> Option<DiffusionTensor> {
        match std::mem::replace(self, Self::EMPTY) {
            Self::Vacant(_) => None,
            Self::Diffusion(tensor) => Some(tensor),
        }
    }
}
