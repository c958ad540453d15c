//! The hints that MPI-IO is given for a file.

use std::ffi::CString;

use mpi::ffi;

/// From a usual stripe of Lustre, below which writes are slow, to ROMIO's own default.
const BUFFER_BYTES: [u64; 2] = [1 << 20, 16 << 20];

/// A cell has about 32 bytes of the largest variable, so the buffer holds the shares of four ranks.
const BUFFER_BYTES_A_CELL: u64 = 128;

pub(crate) struct Hints(pub ffi::MPI_Info);

impl Hints {
    /// In a collective write a few ranks gather the others' data. By default each would take up to 32 MB, however small
    /// its own share of the mesh. MPI must be running.
    pub fn new(cells_a_rank: u64) -> Self {
        let bytes = (BUFFER_BYTES_A_CELL * cells_a_rank).next_power_of_two().clamp(BUFFER_BYTES[0], BUFFER_BYTES[1]);
        let bytes = CString::new(bytes.to_string()).expect("digits hold no NUL");
        // SAFETY: the handle is created before it is used, and MPI copies both strings.
        unsafe {
            let mut info = ffi::RSMPI_INFO_NULL;
            ffi::MPI_Info_create(&mut info);
            ffi::MPI_Info_set(info, c"cb_buffer_size".as_ptr(), bytes.as_ptr());
            Self(info)
        }
    }
}

impl Drop for Hints {
    fn drop(&mut self) {
        // SAFETY: `new` created the handle, and HDF5 keeps a copy of its own.
        unsafe { ffi::MPI_Info_free(&mut self.0) };
    }
}
