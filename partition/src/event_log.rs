//! What one rank has spent, in all and in each phase of its work.

use std::ops::{Add, Sub};
use std::time::Duration;

/// What one rank has sent so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Operations that involve every rank. A lone rank counts them too.
    pub reductions: u64,
    /// Those among only some of them, which the others do not wait for one by one.
    pub subgroup_reductions: u64,
    /// The bytes that both have brought here.
    pub reduction_bytes: u64,
    /// Rounds of messages with other ranks, each of which must end before the work goes on.
    pub exchanges: u64,
    /// Messages to single ranks.
    pub messages: u64,
    /// Bytes in those messages.
    pub bytes: u64,
    /// The time spent waiting for any of these.
    pub waiting: Duration,
}

macro_rules! by_field {
    ($operator:ident, $method:ident) => {
        impl $operator for Traffic {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                Self {
                    reductions: self.reductions.$method(other.reductions),
                    subgroup_reductions: self.subgroup_reductions.$method(other.subgroup_reductions),
                    reduction_bytes: self.reduction_bytes.$method(other.reduction_bytes),
                    exchanges: self.exchanges.$method(other.exchanges),
                    messages: self.messages.$method(other.messages),
                    bytes: self.bytes.$method(other.bytes),
                    waiting: self.waiting.$method(other.waiting),
                }
            }
        }
    };
}
by_field!(Add, add);
by_field!(Sub, sub);

/// The cost of all the work that has gone under one name.
#[derive(Clone, Copy, Debug, Default)]
pub struct PhaseStats {
    /// How often it was entered.
    pub calls: u64,
    /// By the clock on the wall.
    pub time: Duration,
    /// The communication within it.
    pub traffic: Traffic,
}

/// This rank's share of one level of a hierarchy of matrices.
#[derive(Clone, Copy, Debug)]
pub struct LevelShare {
    /// The rows that it owns.
    pub rows: usize,
    /// The entries in those.
    pub entries: usize,
    /// The ranks that it exchanges values with.
    pub neighbours: usize,
}

/// One rank's records. Keeping them takes no communication.
#[derive(Clone, Debug, Default)]
pub struct EventLog {
    /// Since the communicator was made.
    pub traffic: Traffic,
    /// In the order in which they first ended.
    pub phases: Vec<(&'static str, PhaseStats)>,
    /// The latest hierarchy, finest first.
    pub levels: Vec<LevelShare>,
}

impl EventLog {
    pub(crate) fn record(&mut self, phase: &'static str, time: Duration, traffic: Traffic) {
        let known = self.phases.iter().position(|(name, _)| *name == phase).unwrap_or_else(|| {
            self.phases.push((phase, PhaseStats::default()));
            self.phases.len() - 1
        });
        let stats = &mut self.phases[known].1;
        *stats = PhaseStats { calls: stats.calls + 1, time: stats.time + time, traffic: stats.traffic + traffic };
    }
}
