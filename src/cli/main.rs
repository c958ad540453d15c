//! The `otmesh-mpi` program: flags in, progress and a summary out.

mod adapt;
mod console;
mod flags;
mod job;
mod summary;

use std::process::ExitCode;

use otmesh::ErrorKind;

use self::console::Console;
use self::flags::Command;
use self::job::Job;

const FAILURE: u8 = 1;
const BAD_INPUT: u8 = 2;
const NO_VALID_MESH: u8 = 3;

fn main() -> ExitCode {
    let job = Job::start();
    let console = Console::new(job.comm.rank() == 0);
    let command = match flags::parse() {
        Ok(command) => command,
        Err(message) => {
            console.usage(&message);
            return ExitCode::from(if message.use_stderr() { BAD_INPUT } else { 0 });
        }
    };
    let result = match command {
        Command::Adapt(flags) => adapt::run(&job, &console, &flags),
    };
    match result {
        Ok(()) if job.largest([u8::from(console.has_failed()).into()]) == [0.0] => ExitCode::SUCCESS,
        Ok(()) => ExitCode::from(FAILURE),
        Err(error) => {
            console.note(format_args!("error: {error}"));
            ExitCode::from(match error.kind() {
                ErrorKind::Input => BAD_INPUT,
                ErrorKind::NoValidMesh => NO_VALID_MESH,
                _ => FAILURE,
            })
        }
    }
}
