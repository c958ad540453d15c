//! Non-blocking messages between ranks that already know what to expect of each other.

use std::ops::Range;

use bytemuck::Pod;
use mpi::ffi;
use mpi::raw::AsRaw;

use crate::Comm;

/// All planned messages share one tag: MPI keeps them in order between each pair of ranks.
const PLANNED_TAG: i32 = 0;

/// Longer messages go in pieces, since MPI counts are 32-bit.
pub(crate) const LONGEST_MESSAGE: usize = 1 << 30;

/// The rows of a buffer that go to, or come from, one rank.
#[derive(Clone, Debug)]
pub(crate) struct Segment {
    pub rank: usize,
    pub rows: Range<usize>,
}

/// Lays out consecutive segments from `(rank, row count)` pairs.
pub(crate) fn segments(counts: impl IntoIterator<Item = (usize, usize)>) -> Vec<Segment> {
    let mut end = 0;
    let next = |(rank, count)| {
        end += count;
        Segment { rank, rows: end - count..end }
    };
    counts.into_iter().map(next).collect()
}

pub(crate) fn row_count(segments: &[Segment]) -> usize {
    segments.last().map_or(0, |segment| segment.rows.end)
}

/// Messages under way. It owns both buffers, so nothing can touch them before they have arrived.
pub(crate) struct InFlight<T> {
    comm: Comm,
    requests: Vec<ffi::MPI_Request>,
    _outgoing: Vec<T>,
    incoming: Vec<T>,
}

impl<T: Pod> InFlight<T> {
    /// Starts to send `outgoing` as `sends` divides it, and to receive `receives`. A row holds
    /// `width` values.
    pub fn start(comm: &Comm, outgoing: Vec<T>, width: usize, sends: &[Segment], receives: &[Segment]) -> Self {
        assert_eq!(outgoing.len(), row_count(sends) * width, "one row for each planned entry");
        let Some(mpi) = comm.mpi().filter(|_| comm.size() > 1) else {
            return Self { comm: comm.clone(), requests: Vec::new(), _outgoing: Vec::new(), incoming: outgoing };
        };
        let mut incoming = vec![T::zeroed(); row_count(receives) * width];
        let mut requests = Vec::with_capacity(sends.len() + receives.len());
        let row = width * size_of::<T>();
        let bytes = |segment: &Segment| segment.rows.start * row..segment.rows.end * row;
        let source: &[u8] = bytemuck::cast_slice(&outgoing);
        let target: &mut [u8] = bytemuck::cast_slice_mut(&mut incoming);

        for segment in receives {
            if segment.rank == comm.rank() {
                let own = sends.iter().find(|send| send.rank == segment.rank).expect("a plan is symmetric");
                target[bytes(segment)].copy_from_slice(&source[bytes(own)]);
                continue;
            }
            for piece in target[bytes(segment)].chunks_mut(LONGEST_MESSAGE) {
                let count = piece.len() as i32;
                let rank = segment.rank as i32;
                // SAFETY: `piece` lies in the heap buffer of `incoming`, which `Self` keeps alive
                // and out of reach until `wait`. Any bytes are a valid `T: Pod`.
                unsafe {
                    let mut request = ffi::RSMPI_REQUEST_NULL;
                    let data = piece.as_mut_ptr().cast();
                    let kind = ffi::RSMPI_UINT8_T;
                    ffi::MPI_Irecv(data, count, kind, rank, PLANNED_TAG, mpi.as_raw(), &mut request);
                    requests.push(request);
                }
            }
        }
        for segment in sends.iter().filter(|segment| segment.rank != comm.rank()) {
            for piece in source[bytes(segment)].chunks(LONGEST_MESSAGE) {
                comm.count_message(piece.len());
                let count = piece.len() as i32;
                let rank = segment.rank as i32;
                // SAFETY: as above, for the heap buffer of `outgoing`.
                unsafe {
                    let mut request = ffi::RSMPI_REQUEST_NULL;
                    let data = piece.as_ptr().cast();
                    let kind = ffi::RSMPI_UINT8_T;
                    ffi::MPI_Isend(data, count, kind, rank, PLANNED_TAG, mpi.as_raw(), &mut request);
                    requests.push(request);
                }
            }
        }
        Self { comm: comm.clone(), requests, _outgoing: outgoing, incoming }
    }

    /// Waits for the messages and returns the rows received, in the order of `receives`.
    pub fn finish(mut self) -> Vec<T> {
        self.wait();
        std::mem::take(&mut self.incoming)
    }
}

impl<T> InFlight<T> {
    fn wait(&mut self) {
        if !self.requests.is_empty() {
            let count = self.requests.len() as i32;
            self.comm.event_log().traffic.exchanges += 1;
            // SAFETY: the requests are those that `start` made, and are waited for once.
            self.comm
                .wait(|| unsafe { ffi::MPI_Waitall(count, self.requests.as_mut_ptr(), ffi::RSMPI_STATUSES_IGNORE) });
            self.requests.clear();
        }
    }
}

impl<T> Drop for InFlight<T> {
    fn drop(&mut self) {
        self.wait();
    }
}
