//! What the program prints. One rank speaks, and a closed pipe is no reason to panic.

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::time::{Duration, Instant};

/// Open MPI 5 forwards output in pieces of this many bytes. If a piece ends within a line and a note comes next, it sends
/// the start of that line to standard error. So a longer result waits until all notes have been read.
const FORWARDED_PIECE: usize = 4096;
const LONGEST_WAIT: Duration = Duration::from_secs(1);

pub struct Console {
    speaks: bool,
    failed: Cell<bool>,
    held: RefCell<Vec<String>>,
}

impl Console {
    pub fn new(speaks: bool) -> Self {
        Self { speaks, failed: Cell::new(false), held: RefCell::default() }
    }

    /// A line on standard error.
    pub fn note(&self, line: impl Display) {
        if self.speaks {
            let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
        }
    }

    /// Whether this rank's notes go to a person's screen.
    pub fn is_terminal(&self) -> bool {
        self.speaks && io::stderr().is_terminal()
    }

    /// A result, on standard output. A long one is held until [`Console::flush`].
    pub fn result(&self, text: impl Display) {
        if !self.speaks {
            return;
        }
        let text = text.to_string();
        if text.len() < FORWARDED_PIECE { self.print(&text) } else { self.held.borrow_mut().push(text) }
    }

    /// Prints the results that were held. No note may follow.
    pub fn flush(&self) {
        for text in self.held.take() {
            let start = Instant::now();
            while std::env::var_os("PMIX_RANK").is_some() && has_unread_notes() && start.elapsed() < LONGEST_WAIT {
                std::thread::sleep(Duration::from_millis(1));
            }
            self.print(&text);
        }
    }

    fn print(&self, text: &str) {
        match writeln!(io::stdout(), "{text}") {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => {
                self.note(format_args!("error: cannot print the summary: {error}"));
                self.failed.set(true);
            }
            _ => (),
        }
    }

    /// Help, the version, or a complaint about the flags.
    pub fn usage(&self, message: &clap::Error) {
        if self.speaks {
            let _ = message.print();
        }
    }

    /// Whether a result was lost.
    pub fn has_failed(&self) -> bool {
        self.failed.get()
    }
}

/// Whether standard error is a pipe that still holds something.
fn has_unread_notes() -> bool {
    let mut unread: libc::c_int = 0;
    // SAFETY: FIONREAD only stores one integer, where it is told to.
    let status = unsafe { libc::ioctl(libc::STDERR_FILENO, libc::FIONREAD, &mut unread) };
    status == 0 && unread > 0
}
