//! Signals from a scheduler or a person: end tidily, or ask the solve for a checkpoint.

use std::ffi::c_int;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use otmesh::Output;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU};
use signal_hook::iterator::Signals;
use signal_hook::low_level::{emulate_default_handler, signal_name};

use super::job::Job;

/// What Slurm, PBS, LSF and Grid Engine send before a time limit.
const WARNINGS: [c_int; 4] = [SIGTERM, SIGUSR1, SIGUSR2, SIGXCPU];

/// The last warning that this rank has had, or 0.
pub struct Warning {
    signal: Arc<AtomicUsize>,
    _working: Arc<()>,
}

impl Warning {
    pub fn signal(&self) -> c_int {
        self.signal.load(Ordering::Relaxed) as c_int
    }
}

pub fn name(signal: c_int) -> &'static str {
    signal_name(signal).unwrap_or("a signal")
}

/// From now on a signal removes unfinished files before it ends the process. If the job `heeds_warnings`,
/// those are only noted. A handler that cannot be set leaves its signal as it was.
pub fn watch(job: &Job, heeds_warnings: bool) -> Warning {
    let warning = Arc::default();
    let mut fatal = vec![SIGINT, SIGHUP];
    for signal in WARNINGS {
        if heeds_warnings {
            let _ = signal_hook::flag::register_usize(signal, Arc::clone(&warning), signal as usize);
        } else {
            fatal.push(signal);
        }
    }
    fatal.retain(|&signal| !is_ignored(signal));
    // Once the work has ended, a signal is only the launcher's answer to another rank's exit.
    let speaks = job.comm.rank() == 0;
    let working = Arc::new(());
    let work = Arc::downgrade(&working);
    if job.allows_threads
        && let Ok(mut signals) = Signals::new(fatal)
    {
        std::thread::spawn(move || {
            for signal in &mut signals {
                Output::discard_unfinished();
                if speaks && work.strong_count() > 0 {
                    let _ =
                        writeln!(std::io::stderr(), "error: stopped by {}; unfinished files are removed", name(signal));
                }
                let _ = emulate_default_handler(signal);
            }
        });
    }
    Warning { signal: warning, _working: working }
}

/// As `nohup` leaves SIGHUP.
fn is_ignored(signal: c_int) -> bool {
    // SAFETY: `sigaction` is plain data, and with no new action the call only fills it.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}
