//! Where the time, the messages and the memory of a run went, over all its ranks.

use std::collections::BTreeMap;

use partition::{Comm, PhaseStats};
use serde::Serialize;

use crate::Mesh;

/// What the ranks have spent since their communicator was made, and how evenly a mesh is divided
/// among them. It is read by serialising it, and `docs/scaling.md` names the fields.
#[derive(Clone, Debug, Serialize)]
pub struct Profile {
    ranks: usize,
    cells: Spread,
    imbalance: f64,
    edge_cut: u64,
    neighbours: Spread,
    memory_bytes: Memory,
    heap_bytes: Option<Memory>,
    traffic: TrafficSummary,
    phases: BTreeMap<String, Phase>,
    multigrid: Option<Hierarchy>,
}

#[derive(Clone, Copy, Debug, Serialize)]
struct Spread {
    min: f64,
    mean: f64,
    max: f64,
}

#[derive(Clone, Copy, Debug, Serialize)]
struct Memory {
    min: u64,
    median: u64,
    max: u64,
    rank_0: u64,
}

#[derive(Clone, Copy, Debug, Serialize)]
struct TrafficSummary {
    reductions: u64,
    subgroup_reductions: u64,
    reduction_bytes: u64,
    exchanges: Spread,
    messages: Spread,
    bytes: Spread,
    waiting_seconds: Spread,
}

#[derive(Clone, Copy, Debug, Serialize)]
struct Phase {
    calls: u64,
    seconds: Spread,
    #[serde(flatten)]
    traffic: TrafficSummary,
}

#[derive(Clone, Debug, Serialize)]
struct Hierarchy {
    operator_complexity: f64,
    grid_complexity: f64,
    levels: Vec<LevelSummary>,
}

#[derive(Clone, Copy, Debug, Serialize)]
struct LevelSummary {
    rows: u64,
    entries: u64,
    ranks: u64,
    most_rows: u64,
    most_neighbours: u64,
}

impl Profile {
    /// Takes stock now. Collective.
    pub fn new(mesh: &Mesh) -> Self {
        let part = mesh.part();
        let comm = &mesh.part().comm;
        let event_log = comm.event_log().clone();
        // Callers name phases too, and not all ranks need enter each.
        let names = event_log.phases.iter().map(|phase| phase.0).collect::<Vec<_>>().join("\0");
        let names = String::from_utf8_lossy(&comm.broadcast(0, names.into_bytes())).into_owned();
        let names = || names.split_terminator('\0');
        let stats =
            |name| event_log.phases.iter().find(|phase| phase.0 == name).map(|phase| phase.1).unwrap_or_default();

        let mut own = vec![part.cells.len() as f64, part.vertices.neighbours() as f64];
        own.extend(TrafficSummary::counts(event_log.traffic));
        for PhaseStats { calls, time, traffic } in names().map(stats) {
            own.extend([calls as f64, time.as_secs_f64()].into_iter().chain(TrafficSummary::counts(traffic)));
        }
        own.extend(event_log.levels.iter().flat_map(LevelSummary::counts));
        let mut all = Spreads::new(comm, &own);

        let [cells, neighbours] = all.take();
        let traffic = TrafficSummary::new(all.take());
        let phase = |name: &str| {
            let [calls, seconds] = all.take();
            (name.to_owned(), Phase { calls: calls.max as u64, seconds, traffic: TrafficSummary::new(all.take()) })
        };
        let phases = names().map(phase).collect();
        let levels = event_log.levels.iter().map(|_| LevelSummary::new(all.take(), comm.size())).collect();

        let resident = peak_resident_bytes();
        let bytes = comm.gather_all(&[resident, mapped_bytes().map_or(0, |mapped| resident.saturating_sub(mapped))]);
        let [memory_bytes, heap] = [0, 1].map(|k| Memory::new(bytes.iter().skip(k).step_by(2).copied().collect()));
        Self {
            ranks: comm.size(),
            cells,
            imbalance: cells.max / cells.mean,
            edge_cut: part.edge_cut,
            neighbours,
            memory_bytes,
            heap_bytes: (heap.min > 0).then_some(heap),
            traffic,
            phases,
            multigrid: Hierarchy::new(levels),
        }
    }

    /// The time of a phase on the slowest rank; zero if there has been none of that name.
    pub fn seconds(&self, phase: &str) -> f64 {
        self.phases.get(phase).map_or(0.0, |phase| phase.seconds.max)
    }

    /// The most memory that any rank has held, in bytes.
    pub fn peak_memory(&self) -> u64 {
        self.memory_bytes.max
    }
}

/// A few lines on how the ranks shared the work.
impl std::fmt::Display for Profile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let TrafficSummary { reductions, messages, bytes, waiting_seconds, .. } = self.traffic;
        writeln!(
            f,
            "  partition         largest load {:.1}% above the mean, edge cut {}, up to {} neighbours",
            100.0 * (self.imbalance - 1.0),
            self.edge_cut,
            self.neighbours.max
        )?;
        write!(
            f,
            "  communication     {reductions} reductions; the mean rank sent {:.0} messages of {:.1} MB in all, and waited {:.3} s",
            messages.mean,
            bytes.mean / 1e6,
            waiting_seconds.mean
        )
    }
}

/// Each rank's numbers, reduced all at once and handed back in their order.
struct Spreads(std::vec::IntoIter<Spread>);

impl Spreads {
    /// Collective.
    fn new(comm: &Comm, own: &[f64]) -> Self {
        let bounds = comm.max_slice(&own.iter().flat_map(|&value| [-value, value]).collect::<Vec<f64>>());
        let spread =
            |(sum, bounds): (f64, &[f64])| Spread { min: -bounds[0], mean: sum / comm.size() as f64, max: bounds[1] };
        Self(comm.sum_slice(own).into_iter().zip(bounds.chunks(2)).map(spread).collect::<Vec<Spread>>().into_iter())
    }

    fn take<const N: usize>(&mut self) -> [Spread; N] {
        std::array::from_fn(|_| self.0.next().expect("no more are taken than were given"))
    }
}

impl TrafficSummary {
    fn counts(own: partition::Traffic) -> [f64; 7] {
        let [reductions, subgroup_reductions, reduction_bytes, exchanges, messages, bytes] =
            [own.reductions, own.subgroup_reductions, own.reduction_bytes, own.exchanges, own.messages, own.bytes]
                .map(|count| count as f64);
        [reductions, subgroup_reductions, reduction_bytes, exchanges, messages, bytes, own.waiting.as_secs_f64()]
    }

    fn new(
        [reductions, subgroup_reductions, reduction_bytes, exchanges, messages, bytes, waiting_seconds]: [Spread; 7],
    ) -> Self {
        let [reductions, subgroup_reductions, reduction_bytes] =
            [reductions, subgroup_reductions, reduction_bytes].map(|count| count.max as u64);
        Self { reductions, subgroup_reductions, reduction_bytes, exchanges, messages, bytes, waiting_seconds }
    }
}

impl Memory {
    fn new(mut all: Vec<u64>) -> Self {
        let rank_0 = all[0];
        all.sort_unstable();
        Self { min: all[0], median: all[(all.len() - 1) / 2], max: all[all.len() - 1], rank_0 }
    }
}

impl LevelSummary {
    /// Every rank has a share of each level, if only an empty one.
    fn counts(own: &partition::LevelShare) -> [f64; 4] {
        [own.rows, own.entries, (own.rows > 0).into(), own.neighbours].map(|count| count as f64)
    }

    fn new([rows, entries, holds, neighbours]: [Spread; 4], ranks: usize) -> Self {
        let total = |spread: Spread| (spread.mean * ranks as f64).round() as u64;
        Self {
            rows: total(rows),
            entries: total(entries),
            ranks: total(holds),
            most_rows: rows.max as u64,
            most_neighbours: neighbours.max as u64,
        }
    }
}

impl Hierarchy {
    fn new(levels: Vec<LevelSummary>) -> Option<Self> {
        let finest = *levels.first()?;
        let complexity =
            |size: fn(&LevelSummary) -> u64| levels.iter().map(size).sum::<u64>() as f64 / size(&finest) as f64;
        Some(Self {
            operator_complexity: complexity(|level| level.entries),
            grid_complexity: complexity(|level| level.rows),
            levels,
        })
    }
}

/// An amount of memory in Linux's report on this process.
fn status_bytes(key: &str) -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(key))?;
    Some(1024 * line.split_whitespace().next()?.parse::<u64>().ok()?)
}

/// The most memory that this process has held.
fn peak_resident_bytes() -> u64 {
    // `getrusage` also counts what the launcher held when it forked, so it comes second.
    status_bytes("VmHWM:").unwrap_or_else(|| {
        // SAFETY: `rusage` is plain integers, and `getrusage` only fills it.
        let usage = unsafe {
            let mut usage: libc::rusage = std::mem::zeroed();
            libc::getrusage(libc::RUSAGE_SELF, &mut usage);
            usage
        };
        usage.ru_maxrss as u64 * if cfg!(target_os = "macos") { 1 } else { 1024 }
    })
}

/// The resident code and shared memory. The rest is the heap, that of METIS, HDF5 and MPI included.
fn mapped_bytes() -> Option<u64> {
    Some(status_bytes("RssFile:")? + status_bytes("RssShmem:")?)
}
