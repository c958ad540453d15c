//! Passes distributed arrays through rank 0 a piece at a time, for files that only one rank can write.
//!
//! Every rank lays out the same columns. Rank 0 then runs a serial writer, and announces each piece
//! that it wants; the others send their parts of it until they hear that it has finished.

use std::ops::Range;

use partition::{Comm, Router};

use crate::Result;
use crate::error::agree;
use crate::mesh::distributed::blocks::position;

/// The most rows that a writer should ask for at once.
const PIECE: usize = 1 << 14;

/// An array of `rows` rows, in rank order. Whole numbers travel as doubles, which hold them exactly.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Column {
    index: usize,
    pub rows: usize,
    pub width: usize,
}

pub(crate) struct Stream {
    comm: Comm,
    /// This rank's values of each column, and the position of the first.
    slices: Vec<(usize, Vec<f64>)>,
}

/// Cuts `0..rows` into pieces of a bounded size.
pub(crate) fn pieces(rows: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows).step_by(PIECE).map(move |start| start..rows.min(start + PIECE))
}

impl Stream {
    pub fn new(comm: &Comm) -> Self {
        Self { comm: comm.clone(), slices: Vec::new() }
    }

    /// Takes this rank's rows of `width` values. Collective.
    pub fn add(&mut self, width: usize, values: impl IntoIterator<Item = f64>) -> Column {
        let values: Vec<f64> = values.into_iter().collect();
        let (first, total) = position(&self.comm, values.len());
        self.slices.push((first as usize, values));
        Column { index: self.slices.len() - 1, rows: total as usize / width, width }
    }

    /// Runs `write` on rank 0, where it may call [`Stream::get`] and [`Stream::rows`]. Collective.
    pub fn serve(&self, write: impl FnOnce() -> Result<()>) -> Result<()> {
        let mut result = Ok(());
        if self.comm.rank() == 0 {
            result = write();
            // Too short to be a request.
            self.comm.broadcast(0, vec![0]);
        } else {
            while let Ok(request) = bytemuck::try_pod_read_unaligned(&self.comm.broadcast(0, Vec::new())) {
                self.answer(request);
            }
        }
        agree(&self.comm, result)
    }

    fn answer(&self, [index, start, end]: [usize; 3]) -> Vec<f64> {
        let (first, values) = &self.slices[index];
        let [start, end] = [start, end].map(|bound| bound.saturating_sub(*first).min(values.len()));
        Router::new(&self.comm, &vec![0; end - start]).forward(&values[start..end], 1)
    }

    pub fn get(&self, column: Column, rows: Range<usize>) -> Vec<f64> {
        let request = [column.index, rows.start * column.width, rows.end * column.width];
        self.comm.broadcast(0, bytemuck::bytes_of(&request).to_vec());
        self.answer(request)
    }

    /// Every row in turn.
    pub fn rows(&self, column: Column) -> impl Iterator<Item = Vec<f64>> {
        pieces(column.rows).flat_map(move |rows| {
            let values = self.get(column, rows.clone());
            (0..rows.len()).map(move |row| values[row * column.width..][..column.width].to_vec())
        })
    }
}
