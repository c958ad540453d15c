//! Runs the program as a user would, and reads what it wrote with the netCDF library.

#![allow(dead_code, reason = "each test program uses a part of this")]

pub mod files;
pub mod mpirun;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;
use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_otmesh-mpi");

/// A file among the real grids and fields, or nothing if the test must be skipped.
pub fn data(name: &str) -> Option<String> {
    let folder = std::env::var("OTMESH_DATA")
        .inspect_err(|_| skip(&format!("OTMESH_DATA does not name the folder that holds {name}")));
    Some(format!("{}/{name}", folder.ok()?))
}

/// Says so past the harness, which hides what a passing test prints.
pub fn skip(reason: &str) {
    let _ = std::io::Write::write_all(&mut std::io::stderr(), format!("skipped: {reason}\n").as_bytes());
}

/// `program` under `mpirun`, or on its own for one rank.
pub fn launch(ranks: usize, program: impl AsRef<Path>) -> Command {
    if ranks == 1 {
        return mpirun::apart(program.as_ref());
    }
    let mut mpirun = mpirun::mpirun(ranks);
    mpirun.arg(program.as_ref());
    mpirun
}

/// An empty working folder.
pub struct Folder(TempDir);

pub struct Run {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<_> =
            self.0.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// Runs the program with `words`, split at spaces, and then the `whole` arguments.
    pub fn run(&self, ranks: usize, words: &str, whole: &[&str]) -> Run {
        let output =
            launch(ranks, PROGRAM).args(words.split_whitespace()).args(whole).current_dir(&self.0).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Run { status: output.status.code().unwrap_or(-1), stdout, stderr }
    }

    /// Runs `adapt`, which must succeed.
    #[track_caller]
    pub fn adapt(&self, ranks: usize, words: &str, whole: &[&str]) -> Adapted {
        let run = self.run(ranks, &format!("adapt --json --quiet -o moved.nc {words}"), whole);
        assert_eq!(run.status, 0, "{words} {whole:?} on {ranks} ranks: {}", run.stderr);
        let summary: Value = serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("no JSON: {}", run.stdout));
        assert!(
            summary["converged"] == true && summary["tangled_cells"] == 0 && summary["ranks"] == ranks,
            "{summary}"
        );
        Adapted { summary, stderr: run.stderr, file: load(self.path("moved.nc")) }
    }
}

impl Run {
    /// Checks the status, and that there is one message, which holds each of `expected`.
    #[track_caller]
    pub fn assert_fails(&self, status: i32, expected: &[&str]) {
        assert_eq!(self.status, status, "{}", self.stderr);
        assert_eq!(self.stderr.matches("error:").count(), 1, "{}", self.stderr);
        expected.iter().for_each(|part| assert!(self.stderr.contains(part), "no \"{part}\" in: {}", self.stderr));
    }
}

/// The summary of a run, and every variable of its output.
pub struct Adapted {
    pub summary: Value,
    pub stderr: String,
    pub file: HashMap<String, Vec<f64>>,
}

/// Every numeric variable of a netCDF file.
pub fn load(path: impl AsRef<Path> + Send) -> HashMap<String, Vec<f64>> {
    // netCDF silences HDF5's chatter only on the first thread that calls it.
    static READER: LazyLock<rayon::ThreadPool> =
        LazyLock::new(|| rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap());
    READER.install(move || {
        netcdf::open(path)
            .unwrap()
            .variables()
            .filter_map(|variable| Some((variable.name(), variable.get_values(..).ok()?)))
            .collect()
    })
}

impl Adapted {
    #[track_caller]
    pub fn number(&self, name: &str) -> f64 {
        self.summary[name].as_f64().unwrap()
    }

    /// The largest difference in any coordinate of any node.
    #[track_caller]
    pub fn distance(&self, other: &Self) -> f64 {
        largest_difference(&self.file["coordinates"], &other.file["coordinates"])
    }
}

#[track_caller]
pub fn largest_difference(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap_or(0.0)
}
