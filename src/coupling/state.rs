//! A moving mesh's whole state, as an array that a host keeps in its own checkpoint.
//!
//! It is a set of [records](crate::mesh::distributed::records), spread evenly over the host's cells and padded with zeros.
//! One of them is a seal, with the format's version and a checksum of all the others.

use std::rc::Rc;

use partition::{Router, mix};

use super::MovingMesh;
use super::moving::{Move, PastMonitor, Position};
use crate::error::{agree, agree_on_call};
use crate::mesh::distributed::blocks::position;
use crate::mesh::distributed::records::{Record, RecordReader, RecordWriter, halves, key_of, wrapping_sum};
use crate::mesh::point::{Point, norm, sub};
use crate::{Error, Mover, Result};

const VERSION: f64 = 1.0;

/// The seal's key. Single precision holds it exactly, so a state that was stored in that is still recognised.
const SEAL: u64 = 0x006f_746d_0065_7368;

const RECORD: usize = size_of::<Record>() / size_of::<f64>();

/// Unit coordinates that differ by more than this are those of another mesh.
const SAME_PLACE: f64 = 1e-9;

fn checksum_term(record: &Record) -> u64 {
    mix(&record.map(f64::to_bits))
}

impl MovingMesh {
    /// All that later calls depend on, as [`MovingMesh::state_width`] finite numbers for each of this rank's cells. A host
    /// stores them in double precision like any field on its cells, and hands them to [`MovingMesh::restore`]. Collective.
    pub fn state(&self) -> Vec<f64> {
        let records = self.records();
        let cells = &self.cell_numbering;
        let (first, total) = position(cells.comm(), records.len());
        let each = total.div_ceil(cells.total());
        let owners: Vec<u32> = (first..).take(records.len()).map(|record| cells.owner(record / each)).collect();
        let mut state = Router::new(cells.comm(), &owners).forward(&records, 1).into_flattened();
        state.resize(cells.owned() * each as usize * RECORD, 0.0);
        state
    }

    /// How many numbers each cell has in the present state. It is the same on every rank, and may change with a step.
    /// Collective.
    pub fn state_width(&self) -> usize {
        let cells = &self.cell_numbering;
        cells.comm().sum([self.records().len() as u64])[0].div_ceil(cells.total()) as usize * RECORD
    }

    /// Takes up a [`MovingMesh::state`]. This mesh must have been made from the same cells, node numbers and coordinates as
    /// the one that gave it, before any move. Each cell's numbers may be on any rank, but on one only. Collective.
    ///
    /// With the same options, ranks, threads and kind of processor, all that follows is the same bit for bit. Otherwise it is
    /// the same to the solver's tolerance.
    ///
    /// # Errors
    ///
    /// A state that is damaged, incomplete, of a later version or of another mesh is refused, and nothing changes.
    pub fn restore(&mut self, state: &[f64]) -> Result<()> {
        self.try_restore(state).map_err(|error| error.about("the state"))
    }

    fn records(&self) -> Vec<Record> {
        let part = self.mesh.part();
        let owned = part.vertices.owned();
        let keys = &self.vertex_keys[..owned];
        let mut writer = RecordWriter::new(&part.comm);
        let Move { from, to, dt, .. } = &self.last;
        writer.put_shared("mesh", &self.fingerprint());
        writer.put_shared("move", &[*dt, self.last.is_zero().into(), from.is_unmoved.into(), to.is_unmoved.into()]);
        writer.put(
            "positions",
            keys,
            [&part.points, &from.points, &to.points].map(|points| points[..owned].as_flattened()),
        );
        if let Some(PastMonitor { position, values }) = &self.past {
            writer.put("past", keys, [position.points[..owned].as_flattened(), &values[..owned]]);
        }
        self.mover.store(&mut writer, &self.vertex_keys);

        let mut records = writer.records;
        let [count] = part.comm.sum([records.len() as f64]);
        let [high, low] = halves(wrapping_sum(&part.comm, records.iter().map(checksum_term)));
        let [key_high, key_low] = halves(SEAL);
        records.extend((part.comm.rank() == 0).then_some([key_high, key_low, VERSION, count, high, low, 0.0, 0.0]));
        records
    }

    /// The number of cells, a hash of their nodes, and the domain's size. Collective.
    fn fingerprint(&self) -> [f64; 4] {
        let part = self.mesh.part();
        let of_cell = |vertices: &[u32]| {
            mix(&[vertices.iter().map(|&vertex| mix(&[self.vertex_keys[vertex as usize]])).fold(0, u64::wrapping_add)])
        };
        let [high, low] =
            halves(wrapping_sum(&part.comm, part.cells.vertices.chunks(self.mesh.corners()).map(of_cell)));
        [part.total_cells as f64, high, low, part.cells.domain.length()]
    }

    fn try_restore(&mut self, state: &[f64]) -> Result<()> {
        let mesh = self.mesh.clone();
        let part = mesh.part();
        let reader = RecordReader::new(&part.comm, &self.unseal(state)?);
        let keys = &self.vertex_keys[..part.vertices.owned()];
        let own = self.fingerprint();
        let stored: [f64; 4] = reader.get_shared("mesh").unwrap_or_default();
        let positions = reader.get::<3>("positions", keys).filter(|_| stored[..3] == own[..3]);
        let Some((positions, [dt, is_zero, from_is_unmoved, to_is_unmoved])) = positions.zip(reader.get_shared("move"))
        else {
            return Err(Error::input(format!(
                "it is that of another mesh, or of other node numbers: it has {} cells, and this one has {}",
                stored[0], own[0]
            )));
        };
        let visible = |flat: Vec<f64>| part.vertices.append_ghosts(flat.as_chunks::<3>().0.to_vec());
        let [reference, from, to] = positions.map(visible);
        let is_same = |(&a, &b): (&Point, &Point)| norm(sub(a, b)) < SAME_PLACE;
        let fits = reference.iter().zip(&part.points).all(is_same) && (stored[3] / own[3] - 1.0).abs() < SAME_PLACE;
        let refusal = "its mesh started from other coordinates; make this one from those that the first was made from, and not from moved ones";
        agree(&part.comm, if fits { Ok(()) } else { Err(Error::input(refusal)) })?;

        let mut mover = Mover::new(&mesh, &self.mover.settings)?;
        mover.load(&reader, &self.vertex_keys)?;
        let position = |points, is_unmoved: f64| -> Rc<Position> {
            if is_unmoved == 1.0 { Position::unmoved(part, &self.host_cells) } else { self.position_at(points) }
        };
        let to = position(to, to_is_unmoved);
        let from = if is_zero == 1.0 { to.clone() } else { position(from, from_is_unmoved) };
        self.past = reader.get("past", keys).filter(|_| self.stepping.time_scale > 0.0).map(|[points, values]| {
            PastMonitor { position: self.position_at(visible(points)), values: part.vertices.append_ghosts(values) }
        });
        self.last = Move::new(from, to, dt);
        self.mover = mover;
        Ok(())
    }

    /// This rank's records, if those of all ranks together are what the seal says. Collective.
    fn unseal(&self, state: &[f64]) -> Result<Vec<Record>> {
        let comm = &self.mesh.part().comm;
        let (records, rest) = state.as_chunks::<RECORD>();
        let cut = || {
            Error::input(format!("rank {} has {} numbers, which are not whole rows of it", comm.rank(), state.len()))
        };
        agree_on_call(comm, "a state", rest.is_empty().then_some(()).ok_or_else(cut))?;
        let (seals, records): (Vec<Record>, Vec<Record>) =
            records.iter().filter(|&record| *record != Record::default()).partition(|record| key_of(record) == SEAL);
        let [_, _, version, count, high, low, ..] = comm.sum(seals.first().copied().unwrap_or_default());
        let [seals, found] = comm.sum([seals.len() as f64, records.len() as f64]);
        let checksum = halves(wrapping_sum(comm, records.iter().map(checksum_term)));
        let complaint = if seals == 0.0 {
            "it is none that a mover gave, or its first row is missing or transposed".to_owned()
        } else if seals == 1.0 && version > VERSION {
            format!("it is of version {version}, and this library reads up to version {VERSION}; use a later one")
        } else if seals > 1.0 || found != count {
            "rows of it are missing, repeated or damaged; give each cell's row once, and leave out halo cells"
                .to_owned()
        } else if checksum != [high, low] || version != VERSION {
            "it is damaged, since its checksum is wrong; store every bit of it, in double precision".to_owned()
        } else {
            return Ok(records);
        };
        Err(Error::input(complaint))
    }
}
