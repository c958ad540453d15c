//! The command line: flags in, progress and a summary out.
//!
//! It is here, and hidden, so that the program and the Python package can share it. It is no part of the library's interface.

mod adapt;
mod case;
mod checkpoints;
mod console;
mod flags;
mod job;
mod launcher;
mod monitors;
mod progress;
mod quality;
mod session;
mod signals;
mod summary;
mod values;

pub use session::Session;

use std::ffi::OsString;

use clap::CommandFactory;
use otmesh::{Error, ErrorKind, Output, Result};

use self::console::Console;
use self::flags::{Command, EarlyExit, Program};
use self::job::Job;

const FAILURE: u8 = 1;
const BAD_INPUT: u8 = 2;
const NO_VALID_MESH: u8 = 3;

/// Starts MPI, runs the command in `arguments`, of which the first is the program's name, and returns its exit status.
pub fn run_program(arguments: Vec<OsString>) -> u8 {
    // HDF5 hears of this only before it starts, and a host must make that choice for itself.
    crate::io::file::locks::turn_off();
    let job = Job::start();
    let console = Console::new(job.comm.rank() == 0);
    let result = match flags::parse(&job.comm, arguments) {
        Ok(command) => launcher::check_joined(job.comm.size()).and_then(|()| run(&job, &console, command)),
        Err(EarlyExit::Case(error)) => Err(error),
        Err(EarlyExit::Usage(message)) => {
            console.usage(&message);
            return if message.use_stderr() { BAD_INPUT } else { 0 };
        }
    };
    if let Err(error) = &result {
        console.note(format_args!("error: {}", error.spell(values::as_flag)));
    }
    console.flush();
    match result {
        Ok(()) if job.largest([u8::from(console.has_failed()).into()]) == [0.0] => 0,
        Ok(()) => FAILURE,
        Err(error) => match error.kind() {
            ErrorKind::Input => BAD_INPUT,
            ErrorKind::NoValidMesh => NO_VALID_MESH,
            _ => FAILURE,
        },
    }
}

fn run(job: &Job, console: &Console, command: Command) -> Result<()> {
    match command {
        Command::Adapt { flags, .. } => adapt::run(job, console, &flags),
        Command::Quality(flags) => quality::run(job, console, &flags),
        Command::Plot(flags) => {
            flags.drawing.picture().write(&flags.reading.load(&job.comm, &flags.mesh)?, &flags.output)
        }
        Command::Case { output } => {
            let case = Output::read_case(&job.comm, &output)?;
            let stray = |_| {
                Error::input(format!("{}: it is not an output of `adapt`, so it records no case", output.display()))
            };
            case.parse::<toml::Table>().map(|_| console.result(case.trim_end())).map_err(stray)
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Program::command(), env!("CARGO_PKG_NAME"), &mut script);
            // In parts of its bash script, clap_complete takes the hyphen in our name for a subcommand's start.
            console.result(String::from_utf8_lossy(&script).replace("otmesh__subcmd__mpi", "otmesh__mpi").trim_end());
            Ok(())
        }
    }
}
