//! What the program prints. One rank speaks, and a closed pipe is no reason to panic.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};

pub struct Console {
    speaks: bool,
    failed: Cell<bool>,
}

impl Console {
    pub fn new(speaks: bool) -> Self {
        Self { speaks, failed: Cell::new(false) }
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

    /// A result, on standard output.
    pub fn result(&self, text: impl Display) {
        if !self.speaks {
            return;
        }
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
