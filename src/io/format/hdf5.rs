//! Writes one HDF5 file from all ranks, laid out so that it is also a netCDF-4 file.
//!
//! Every method is collective, and all ranks must give it the same names, shapes and attributes:
//! HDF5 leaves a corrupt file if they differ. The `hdf5` crate has no collective transfer and no
//! dimension scales, so this calls the C library, under that crate's lock.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::{CString, c_char, c_int, c_uint};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::ptr::null;

use hdf5::globals;
use hdf5_sys::h5i::{H5Idec_ref, hid_t};
use hdf5_sys::h5p::{self, H5P_DEFAULT};
use hdf5_sys::{h5a, h5d, h5f, h5s, h5t};
use mpi::raw::AsRaw;
use partition::Comm;

use crate::io::file::hints::Hints;
use crate::io::file::locks;
use crate::io::file::preallocation::{Preallocation, write_failure};
use crate::io::file::short_name::ShortName;
use crate::io::file::staged::{Staged, shared_name};
use crate::{Error, Mesh, Profile, Result};

/// The most bytes that a rank moves in one call. MPI-IO counts them in 32 bits, and MPIs copy them.
const LONGEST_TRANSFER: u64 = 1 << 26;

/// More than HDF5 needs to describe one of our datasets, in bytes.
const DATASET_HEADER: u64 = 1 << 12;

#[link(name = "hdf5_hl")]
unsafe extern "C" {
    fn H5DSset_scale(dataset: hid_t, name: *const c_char) -> c_int;
    fn H5DSattach_scale(dataset: hid_t, scale: hid_t, dimension: c_uint) -> c_int;
}

/// Makes one call to the library, and turns a negative status into an error.
macro_rules! call {
    ($call:expr) => {
        // SAFETY: each use passes live identifiers, and buffers as large as the shapes beside them.
        hdf5::sync::sync(|| checked(hid_t::from(unsafe { $call })))
    };
}

fn checked(status: hid_t) -> Result<hid_t> {
    if status >= 0 {
        return Ok(status);
    }
    let cause = hdf5::Error::query().unwrap_or_else(|error| error).to_string();
    // The system's own words come amid a dump of addresses and offsets.
    let words = cause.split_once("error message = '").and_then(|(_, rest)| rest.split('\'').next());
    Err(write_failure(words.unwrap_or(&cause), None))
}

/// An identifier that is released when dropped.
struct Handle(hid_t);

impl Drop for Handle {
    fn drop(&mut self) {
        let _ = call!(H5Idec_ref(self.0));
    }
}

/// A type that a file can hold.
pub(crate) trait Number: bytemuck::Pod {
    fn kind() -> hid_t;
}

macro_rules! numbers {
    ($($rust:ty => $native:ident),*) => {
        $(impl Number for $rust {
            fn kind() -> hid_t {
                *globals::$native
            }
        })*
    };
}
numbers!(f64 => H5T_NATIVE_DOUBLE, i8 => H5T_NATIVE_INT8, i32 => H5T_NATIVE_INT32, i64 => H5T_NATIVE_INT64);

#[derive(Clone, Copy)]
pub(crate) enum Attribute<'a> {
    Text(&'a str),
    Int(i32),
    Long(i64),
    Reals(&'a [f64]),
}

pub(crate) type Attributes<'a> = [(&'a str, Attribute<'a>)];

/// This rank's share of a variable: the number of its first row, and the rows.
pub(crate) type Rows<'a, T> = (u64, &'a [T]);

pub(crate) struct Writer {
    comm: Comm,
    // Dropped in this order, so that the file closes last.
    preallocation: Preallocation,
    dimensions: Vec<(&'static str, u64, Handle)>,
    /// Ordered, since ranks must close them in step.
    records: BTreeMap<&'static str, (Handle, Vec<u64>)>,
    transfer: Handle,
    file: Handle,
    _name: ShortName,
    /// The first failure on this rank that the others have not heard of yet.
    failure: Cell<Option<Error>>,
}

fn c_name(name: &str) -> CString {
    CString::new(name).expect("our names hold no NUL")
}

/// A list of creation properties under which netCDF shows attributes in order, and can add more.
fn ordered_properties(class: hid_t) -> Result<Handle> {
    let list = Handle(call!(h5p::H5Pcreate(class))?);
    call!(h5p::H5Pset_attr_creation_order(list.0, h5p::H5P_CRT_ORDER_TRACKED | h5p::H5P_CRT_ORDER_INDEXED))?;
    // Ranks' clocks differ, and without times equal runs give equal files.
    call!(h5p::H5Pset_obj_track_times(list.0, 0))?;
    Ok(list)
}

fn space(shape: &[u64]) -> Result<Handle> {
    call!(h5s::H5Screate_simple(shape.len() as c_int, shape.as_ptr(), null())).map(Handle)
}

impl Writer {
    /// Creates the temporary file of `staged`, which rank 0 alone has, for the variables of a `mesh`.
    pub fn create_staged(comm: &Comm, staged: Option<&Staged>, mesh: &Mesh) -> Result<Self> {
        let path = &shared_name(comm, staged)?;
        let preallocation = Preallocation::new(comm, path)?;
        locks::prepare(path);
        let name = ShortName::new(path);
        let create = || {
            let path = CString::new(if comm.size() > 1 { &name.path } else { path }.as_os_str().as_bytes())
                .map_err(|_| Error::input("the path holds a NUL"))?;
            let creation = ordered_properties(*globals::H5P_FILE_CREATE)?;
            call!(h5p::H5Pset_link_creation_order(
                creation.0,
                h5p::H5P_CRT_ORDER_TRACKED | h5p::H5P_CRT_ORDER_INDEXED
            ))?;
            let access = Handle(call!(h5p::H5Pcreate(*globals::H5P_FILE_ACCESS))?);
            // A write that HDF5 put off would fail when nobody is listening.
            call!(h5p::H5Pset_sieve_buf_size(access.0, 0))?;
            let transfer = Handle(call!(h5p::H5Pcreate(*globals::H5P_DATASET_XFER))?);
            if let Some(mpi) = comm.mpi() {
                let hints = Hints::new(mesh.part().total_cells / comm.size() as u64);
                call!(h5p::H5Pset_fapl_mpio(access.0, mpi.as_raw(), hints.0))?;
                // A collective write that meets a full disk hangs in MPICH, and passes for whole in Open MPI.
                if preallocation.is_assured {
                    call!(h5p::H5Pset_dxpl_mpio(transfer.0, h5p::H5FD_mpio_xfer_t::H5FD_MPIO_COLLECTIVE))?;
                }
            }
            Ok((Handle(call!(h5f::H5Fcreate(path.as_ptr(), h5f::H5F_ACC_TRUNC, creation.0, access.0))?), transfer))
        };
        let (file, transfer) = preallocation.agree(create().map_err(|error| locks::explain(path).unwrap_or(error)))?;
        Ok(Self {
            comm: comm.clone(),
            preallocation,
            dimensions: Vec::new(),
            records: BTreeMap::new(),
            transfer,
            file,
            _name: name,
            failure: Cell::default(),
        })
    }

    /// Keeps a failure for the next [`Writer::agree`], which spares a reduction. Ranks make the same calls until then.
    fn defer(&self, result: Result<()>) {
        self.failure.set(self.failure.take().or(result.err()));
    }

    fn agree<T>(&self, result: Result<T>) -> Result<T> {
        self.preallocation.agree(self.failure.take().map_or(result, Err))
    }

    /// Sets attributes of the file itself.
    pub fn describe(&self, attributes: &Attributes) -> Result<()> {
        let length =
            |attribute: &(_, Attribute)| if let Attribute::Text(text) = attribute.1 { text.len() as u64 } else { 0 };
        self.agree(
            annotate(&self.file, attributes)
                .and_then(|()| self.preallocation.extend(attributes.iter().map(length).sum())),
        )
    }

    /// Records what the run has cost so far.
    pub fn describe_costs(&self, mesh: &Mesh) -> Result<()> {
        let json = serde_json::to_vec(&Profile::new(mesh)).expect("the profile is plain data");
        // Sums may round differently from rank to rank.
        self.describe(&[("profile", Attribute::Text(&String::from_utf8_lossy(&self.comm.broadcast(0, json))))])
    }

    pub fn dimension(&mut self, name: &'static str, length: u64) -> Result<()> {
        // netCDF knows a dimension without a variable by these very words.
        let label = c_name(&format!("This is a netCDF dimension but not a netCDF variable.{length:10}"));
        let create = || {
            let scale = self.dataset(name, *globals::H5T_IEEE_F32BE, &[length])?;
            call!(H5DSset_scale(scale.0, label.as_ptr()))?;
            Ok(scale)
        };
        let scale = self.settle::<f32>(create(), &[length])?;
        self.dimensions.push((name, length, scale));
        Ok(())
    }

    /// Makes room for a `dataset` of `T` that has just been created, and agrees on both.
    fn settle<T>(&self, dataset: Result<Handle>, shape: &[u64]) -> Result<Handle> {
        let preallocation =
            self.preallocation.extend(size_of::<T>() as u64 * shape.iter().product::<u64>() + DATASET_HEADER);
        self.agree(dataset.as_ref().map_err(Error::clone).and(preallocation)).and(dataset)
    }

    fn dataset(&self, name: &str, kind: hid_t, shape: &[u64]) -> Result<Handle> {
        let name = c_name(name);
        let space = space(shape)?;
        let creation = ordered_properties(*globals::H5P_DATASET_CREATE)?;
        call!(h5d::H5Dcreate2(self.file.0, name.as_ptr(), kind, space.0, H5P_DEFAULT, creation.0, H5P_DEFAULT))
            .map(Handle)
    }

    /// Defines a dimension by its values, which one rank gives.
    pub fn coordinate(
        &mut self,
        name: &'static str,
        length: u64,
        attributes: &Attributes,
        values: &[f64],
    ) -> Result<()> {
        let create = || {
            let scale = self.dataset(name, f64::kind(), &[length])?;
            let label = c_name(name);
            call!(H5DSset_scale(scale.0, label.as_ptr()))?;
            annotate(&scale, attributes).map(|()| scale)
        };
        let scale = self.settle::<f64>(create(), &[length])?;
        self.write_parts(&scale, &[length], None, &[(0, values)]);
        self.dimensions.push((name, length, scale));
        Ok(())
    }

    /// Creates a variable, and returns its shape too.
    fn define<T: Number>(
        &self,
        name: &str,
        dimensions: &[&str],
        attributes: &Attributes,
    ) -> Result<(Handle, Vec<u64>)> {
        let find =
            |name: &&str| self.dimensions.iter().find(|known| known.0 == *name).expect("a dimension of this file");
        let shape: Vec<u64> = dimensions.iter().map(|name| find(name).1).collect();
        let create = || {
            let dataset = self.dataset(name, T::kind(), &shape)?;
            for (position, name) in (0..).zip(dimensions) {
                call!(H5DSattach_scale(dataset.0, find(name).2.0, position))?;
            }
            annotate(&dataset, attributes).map(|()| dataset)
        };
        Ok((self.settle::<T>(create(), &shape)?, shape))
    }

    /// Writes a variable over `dimensions`, of which every rank holds equally many `parts`. A part may
    /// be empty.
    pub fn variable<T: Number>(
        &self,
        name: &str,
        dimensions: &[&str],
        attributes: &Attributes,
        parts: &[Rows<T>],
    ) -> Result<()> {
        let (dataset, shape) = self.define::<T>(name, dimensions, attributes)?;
        self.write_parts(&dataset, &shape, None, parts);
        Ok(())
    }

    /// The same for one `index` of the first dimension. The first call with a `name` creates its variable.
    pub fn record<T: Number>(
        &mut self,
        name: &'static str,
        dimensions: &[&str],
        attributes: &Attributes,
        index: u64,
        parts: &[Rows<T>],
    ) -> Result<()> {
        if !self.records.contains_key(name) {
            self.records.insert(name, self.define::<T>(name, dimensions, attributes)?);
        }
        let (dataset, shape) = &self.records[name];
        self.write_parts(dataset, shape, Some(index), parts);
        self.agree(Ok(()))
    }

    /// Reads back `rows` that this rank has given to [`Writer::record`]. MPI promises no more than that
    /// a rank sees its own writes.
    pub fn recall(&self, name: &str, index: u64, rows: Range<u64>) -> Result<Vec<f64>> {
        let (dataset, shape) = &self.records[name];
        let mut values = vec![0.0; ((rows.end - rows.start) * shape[2..].iter().product::<u64>()) as usize];
        let read = self.in_pieces::<f64>(shape, Some(index), rows.start, values.len(), |piece, in_memory, in_file| {
            let target = values[piece].as_mut_ptr().cast();
            call!(h5d::H5Dread(dataset.0, f64::kind(), in_memory, in_file, self.transfer.0, target)).map(drop)
        });
        self.agree(read.map(|()| values))
    }

    fn write_parts<T: Number>(&self, dataset: &Handle, shape: &[u64], record: Option<u64>, parts: &[Rows<T>]) {
        let part = |&(first, values): &Rows<T>| {
            self.in_pieces::<T>(shape, record, first, values.len(), |piece, in_memory, in_file| {
                let source = values[piece].as_ptr().cast();
                call!(h5d::H5Dwrite(dataset.0, T::kind(), in_memory, in_file, self.transfer.0, source)).map(drop)
            })
        };
        self.defer(despite_errors(parts.iter().map(part)));
    }

    /// Calls `transfer`, equally often on every rank, with each piece of this rank's `length` values and
    /// its spaces in memory and in the file. They start at row `first`, which counts along the second
    /// dimension if there is a `record`.
    fn in_pieces<T>(
        &self,
        shape: &[u64],
        record: Option<u64>,
        first: u64,
        length: usize,
        mut transfer: impl FnMut(Range<usize>, hid_t, hid_t) -> Result<()>,
    ) -> Result<()> {
        let along = usize::from(record.is_some());
        let width: u64 = shape[along + 1..].iter().product();
        assert_eq!(length as u64 % width, 0, "whole rows");
        let rows = length as u64 / width;
        let most = (LONGEST_TRANSFER / size_of::<T>() as u64 / width).max(1);
        let [pieces] = if shape[along] > most { self.comm.max([rows.div_ceil(most)]) } else { [1] };
        let piece = |piece: u64| {
            let [from, to] = [piece, piece + 1].map(|bound| (bound * most).min(rows));
            let mut start = vec![0; shape.len()];
            let mut count = shape.to_vec();
            (start[0], count[0]) = (record.unwrap_or(0), 1);
            (start[along], count[along]) = (first + from, to - from);
            let in_file = space(shape)?;
            let in_memory = space(&count)?;
            if from == to {
                call!(h5s::H5Sselect_none(in_file.0))?;
                call!(h5s::H5Sselect_none(in_memory.0))?;
            } else {
                call!(h5s::H5Sselect_hyperslab(
                    in_file.0,
                    h5s::H5S_SELECT_SET,
                    start.as_ptr(),
                    null(),
                    count.as_ptr(),
                    null()
                ))?;
            }
            transfer((from * width) as usize..(to * width) as usize, in_memory.0, in_file.0)
        };
        despite_errors((0..pieces).map(piece))
    }

    /// Closes the file, and reports what dropping it would hide.
    pub fn close(self) -> Result<()> {
        self.agree(Ok(()))?;
        self.preallocation.check_margin()?;
        self.agree(call!(h5f::H5Fflush(self.file.0, h5f::H5F_scope_t::H5F_SCOPE_LOCAL)))?;
        let Self { preallocation, dimensions, records, file, _name, .. } = self;
        drop((dimensions, records));
        let file = std::mem::ManuallyDrop::new(file);
        preallocation.keep(|| call!(h5f::H5Fclose(file.0)).map(drop))
    }
}

/// The first error of `calls`, all of which are made: the other ranks are making them too.
fn despite_errors(calls: impl Iterator<Item = Result<()>>) -> Result<()> {
    calls.collect::<Vec<_>>().into_iter().collect()
}

fn annotate(object: &Handle, attributes: &Attributes) -> Result<()> {
    for (name, attribute) in attributes {
        let text_kind;
        let (kind, space, bytes) = match attribute {
            // Exactly as long as the text: VTK takes a trailing NUL for part of it.
            Attribute::Text(text) => {
                let bytes = if text.is_empty() { b"\0" } else { text.as_bytes() };
                text_kind = Handle(call!(h5t::H5Tcopy(*globals::H5T_C_S1))?);
                call!(h5t::H5Tset_size(text_kind.0, bytes.len()))?;
                (text_kind.0, space(&[])?, bytes)
            }
            Attribute::Int(value) => (i32::kind(), space(&[1])?, bytemuck::bytes_of(value)),
            Attribute::Long(value) => (i64::kind(), space(&[1])?, bytemuck::bytes_of(value)),
            Attribute::Reals(values) => (f64::kind(), space(&[values.len() as u64])?, bytemuck::cast_slice(values)),
        };
        let name = c_name(name);
        let attribute =
            Handle(call!(h5a::H5Acreate2(object.0, name.as_ptr(), kind, space.0, H5P_DEFAULT, H5P_DEFAULT))?);
        call!(h5a::H5Awrite(attribute.0, kind, bytes.as_ptr().cast()))?;
    }
    Ok(())
}
