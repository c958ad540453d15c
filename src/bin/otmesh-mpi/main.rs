//! The `otmesh-mpi` program.

#[cfg(target_os = "linux")]
mod allocator;

fn main() -> std::process::ExitCode {
    #[cfg(target_os = "linux")]
    allocator::prepare();
    otmesh::cli::run_program(std::env::args_os().collect()).into()
}
