//! When to write a checkpoint, and when to stop after one.

use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::{Args, ValueHint};
use otmesh::{Error, Output, Result, Series, Snapshot};

use super::console::Console;
use super::job::Job;
use super::signals::{self, Warning};

/// Begins the case in a checkpoint, from which a restart then takes the solver's settings too.
pub const MARK: &str = "# A checkpoint.\n";

const USUAL_INTERVAL: f64 = 600.0;

/// A series may go on under other values of these keys. Its times are checked apart.
const HARMLESS: [&str; 9] =
    ["times", "tol", "accuracy", "max-iterations", "method", "dt", "quadrature", "no-coarse-start", "diagnostics"];

#[derive(Args)]
#[command(next_help_heading = "Checkpoints")]
pub struct Checkpointing {
    /// Save the solve here at intervals, and save and stop on SIGUSR1 or SIGTERM; --restart goes on from it
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub checkpoint: Option<PathBuf>,
    /// The interval; 0 saves after every step [default: 600]
    #[arg(long, value_name = "SECONDS")]
    checkpoint_every: Option<f64>,
}

pub struct Checkpoints<'a> {
    job: &'a Job,
    path: Option<&'a Path>,
    interval: f64,
    case: String,
    warning: Warning,
    last: Instant,
}

impl<'a> Checkpoints<'a> {
    /// Also starts to watch for signals, whether or not there are to be checkpoints.
    pub fn new(job: &'a Job, flags: &'a Checkpointing) -> Result<Self> {
        let path = flags.checkpoint.as_deref();
        let interval = match flags.checkpoint_every {
            Some(_) if path.is_none() => {
                Err(Error::input("--checkpoint-every needs a file to save to; add --checkpoint FILE, or leave it out"))
            }
            Some(seconds) if seconds.is_nan() || seconds < 0.0 => {
                Err(Error::input(format!("--checkpoint-every is {seconds}; it is in seconds, such as 600")))
            }
            seconds => Ok(seconds.unwrap_or(USUAL_INTERVAL)),
        }?;
        let warning = signals::watch(job, path.is_some());
        Ok(Self { job, path, interval, case: String::new(), warning, last: Instant::now() })
    }

    pub fn record_case(&mut self, case: &str) {
        self.case = format!("{MARK}{case}");
    }

    /// Saves if it is time or any rank has been warned, and in that case returns an error. Collective.
    pub fn offer(&mut self, snapshot: &Snapshot, series: Option<&Series>, console: Option<&Console>) -> Result<()> {
        let Some(path) = self.path else { return Ok(()) };
        // Ranks differ in their clocks, and in when a signal reaches them.
        let [waited, signal] = self.job.largest([self.last.elapsed().as_secs_f64(), self.warning.signal().into()]);
        if waited < self.interval && signal == 0.0 {
            return Ok(());
        }
        self.job.comm.phase("checkpoint", || snapshot.save(path, &self.case, series))?;
        self.last = Instant::now();
        let path = path.display();
        if signal != 0.0 {
            return Err(Error::other(format!(
                "stopped by {}, with the solve saved; to go on, repeat the command with --restart {path}",
                signals::name(signal as i32)
            )));
        }
        console.inspect(|console| console.note(format_args!("saved {path}")));
        Ok(())
    }
}

/// Takes over the meshes that a checkpoint at `path` has of the series that `case` makes. Collective.
pub fn resume(job: &Job, series: &mut Series, path: &Path, case: &str) -> Result<()> {
    series.resume(path)?;
    if series.reached().is_empty() {
        return Ok(());
    }
    let [ours, theirs] =
        [case, &Output::read_case(&job.comm, path)?].map(|text| text.parse::<toml::Table>().unwrap_or_default());
    // The mesh itself has been compared, so it may have moved to another folder.
    let differs =
        |key: &&String| *key != "mesh" && !HARMLESS.contains(&key.as_str()) && ours.get(*key) != theirs.get(*key);
    match ours.keys().chain(theirs.keys()).find(differs) {
        None => Ok(()),
        Some(key) => Err(Error::input(format!(
            "{}: it is part of a series with another --{key}; give the same, or leave out --restart to begin again",
            path.display()
        ))),
    }
}
