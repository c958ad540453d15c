//! Numbers that are kept under keys, so that any ranks can take up what any others put down.
//!
//! A record is two halves of a key and [`PAYLOAD`] values. All are finite doubles, which any model can store. Records
//! carry their own addresses, so their order and their ranks mean nothing.

use std::array::from_fn;

use partition::{Comm, Router, mix};
use rustc_hash::FxHashMap;

const PAYLOAD: usize = 6;

pub(crate) type Record = [f64; 2 + PAYLOAD];

/// What stands in a record's first two places and in its first values, for a whole number of 64 bits.
pub(crate) fn halves(word: u64) -> [f64; 2] {
    [f64::from((word >> 32) as u32), f64::from(word as u32)]
}

pub(crate) fn key_of(record: &Record) -> u64 {
    (record[0] as u64) << 32 | record[1] as u64
}

/// The same on every rank and machine.
pub(crate) fn hash_text(text: &str) -> u64 {
    text.bytes().fold(0, |hash, byte| mix(&[hash, byte.into()]))
}

/// The sum of all ranks' `words`, which wraps. Collective.
pub(crate) fn wrapping_sum(comm: &Comm, words: impl Iterator<Item = u64>) -> u64 {
    let own = words.fold(0, u64::wrapping_add);
    let [high, low] = comm.sum([own >> 32, own & u64::from(u32::MAX)]);
    (high << 32).wrapping_add(low)
}

/// The entry of a table that has the widths of its arrays.
const WIDTHS: u64 = u64::MAX;

fn addresses(table: u64, key: u64, width: usize) -> impl Iterator<Item = u64> {
    (0..width.div_ceil(PAYLOAD) as u64).map(move |part| mix(&[table, key, part]))
}

/// Records that are being put down. Every method is collective.
pub(crate) struct RecordWriter {
    comm: Comm,
    pub records: Vec<Record>,
}

impl RecordWriter {
    pub fn new(comm: &Comm) -> Self {
        Self { comm: comm.clone(), records: Vec::new() }
    }

    /// Each of `arrays` has equally many values for each of `keys`, which no other rank has.
    pub fn put<const N: usize>(&mut self, table: &str, keys: &[u64], arrays: [&[f64]; N]) {
        let table = hash_text(table);
        let widths = self.comm.max(arrays.map(|array| array.len() / keys.len().max(1)));
        if self.comm.rank() == 0 {
            self.push(table, WIDTHS, &widths.map(|width| width as f64));
        }
        let mut row = Vec::new();
        for (i, &key) in keys.iter().enumerate() {
            row.clear();
            arrays.iter().zip(widths).for_each(|(array, width)| row.extend_from_slice(&array[i * width..][..width]));
            self.push(table, key, &row);
        }
    }

    /// For `values` that all ranks have.
    pub fn put_shared(&mut self, table: &str, values: &[f64]) {
        if self.comm.rank() == 0 {
            self.push(hash_text(table), 0, values);
        }
    }

    fn push(&mut self, table: u64, key: u64, row: &[f64]) {
        for (address, values) in addresses(table, key, row.len()).zip(row.chunks(PAYLOAD)) {
            let mut record = Record::default();
            record[..2].copy_from_slice(&halves(address));
            record[2..2 + values.len()].copy_from_slice(values);
            self.records.push(record);
        }
    }
}

/// Records, each on a rank that all can work out from its key. Every method is collective, and finds something on all
/// ranks or on none.
pub(crate) struct RecordReader {
    comm: Comm,
    held: FxHashMap<u64, Record>,
}

fn router(comm: &Comm, addresses: impl Iterator<Item = u64>) -> Router {
    Router::new(comm, &addresses.map(|address| (address % comm.size() as u64) as u32).collect::<Vec<u32>>())
}

impl RecordReader {
    pub fn new(comm: &Comm, records: &[Record]) -> Self {
        let arrived = router(comm, records.iter().map(key_of)).forward(records, 1);
        Self { comm: comm.clone(), held: arrived.into_iter().map(|record| (key_of(&record), record)).collect() }
    }

    pub fn get<const N: usize>(&self, table: &str, keys: &[u64]) -> Option<[Vec<f64>; N]> {
        let table = hash_text(table);
        let widths = self.row::<N>(table, WIDTHS)?.map(|width| width as usize);
        let width: usize = widths.iter().sum();
        let rows = self.fetch(keys.iter().flat_map(|&key| addresses(table, key, width)).collect())?;
        Some(from_fn(|k| {
            let first: usize = widths[..k].iter().sum();
            let rows = rows.chunks(width.next_multiple_of(PAYLOAD).max(1));
            rows.flat_map(|row| &row[first..first + widths[k]]).copied().collect()
        }))
    }

    pub fn get_shared<const N: usize>(&self, table: &str) -> Option<[f64; N]> {
        self.row(hash_text(table), 0)
    }

    fn row<const N: usize>(&self, table: u64, key: u64) -> Option<[f64; N]> {
        self.fetch(addresses(table, key, N).collect()).map(|values| from_fn(|k| values[k]))
    }

    fn fetch(&self, addresses: Vec<u64>) -> Option<Vec<f64>> {
        let router = router(&self.comm, addresses.iter().copied());
        let found: Option<Vec<Record>> =
            router.forward(&addresses, 1).iter().map(|address| self.held.get(address).copied()).collect();
        let [missing] = self.comm.max([u8::from(found.is_none())]);
        let records = router.backward(&found.filter(|_| missing == 0)?, 1);
        Some(records.iter().flat_map(|record| &record[2..]).copied().collect())
    }
}
