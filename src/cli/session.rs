//! The `adapt` command for a caller that keeps the moved mesh, and decides later what to write.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Instant;

use otmesh::{Communicator, Error, Format, HostMesh, Mesh, Mover, Output, Profile, Result};

use super::adapt::apply_model_limits;
use super::flags::{self, Adapt, Command, EarlyExit};
use super::summary::{Qualities, Summary};
use super::values;

/// A mesh that has been moved. Every method that does work is collective.
pub struct Session {
    comm: Communicator,
    flags: Box<Adapt>,
    mover: Mover,
    /// The case that makes the same mesh, if there is one.
    pub case: Option<String>,
    /// What was assumed.
    pub notices: Vec<String>,
    /// As `--json` prints it.
    pub summary: String,
}

fn parse(comm: &Communicator, command: &str, arguments: Vec<OsString>) -> Result<Command> {
    let shared = arguments.iter().map(|flag| flag.to_string_lossy()).filter(|flag| !flag.starts_with("--threads"));
    comm.check_same(&shared.collect::<Vec<_>>().join("\n"))?;
    let parsed = flags::parse(comm, [vec!["otmesh-mpi".into(), command.into()], arguments].concat());
    comm.agree(parsed.map_err(|exit| match exit {
        EarlyExit::Case(error) => error,
        EarlyExit::Usage(usage) => {
            let text = usage.to_string();
            let reason = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
            Error::input(reason.split_whitespace().collect::<Vec<_>>().join(" "))
        }
    }))
}

impl Session {
    /// Runs `adapt` with these `arguments`, but writes nothing: an export only sets its model's limits. An error from
    /// `checkpoint` on any rank, which is called after each iteration, ends the solve.
    pub fn adapt(
        comm: &Communicator,
        arguments: Vec<OsString>,
        mut checkpoint: impl FnMut() -> Result<()>,
    ) -> Result<Self> {
        let start = Instant::now();
        let Command::Adapt { flags, .. } = parse(comm, "adapt", arguments)? else { unreachable!("it was the command") };
        let settings = flags.settings();
        settings.check()?;
        flags.monitors.check()?;
        let time = match flags.monitors.times(comm)?.as_deref() {
            None => 0.0,
            Some(&[time]) => time,
            Some(_) => return Err(Error::input("the case is a series, but this makes one mesh; use the program")),
        };
        let grid = comm.phase("mesh", || flags.reading.load(comm, &flags.mesh))?;
        let before = comm.phase("quality", || grid.quality());
        let mesh = comm.phase("partition", || Mesh::partition(grid))?;
        let mut mover = comm.phase("solve", || Mover::new(&mesh, &settings))?;
        let mut notices = Vec::new();
        let case = flags.record.clone() + &apply_model_limits(&flags, &settings, &mut mover, |note| notices.push(note));
        flags.restart.iter().try_for_each(|path| mover.restart_from(path))?;
        let (monitor, misses) =
            comm.phase("monitor", || flags.monitors.build(comm, &mesh, flags.reading.hints(), 0, time))?;
        notices.extend(monitor.notices().iter().filter(|notice| !misses.contains(notice)).cloned());

        let report = comm.phase("solve", || mover.adapt_with_snapshots(&monitor, |_, _| comm.agree(checkpoint())))?;
        let after = comm.phase("quality", || mover.grid().quality_on(mover.threads()));
        let formats: Vec<Format> = flags.export.iter().map(|export| export.0).collect();
        let warnings = [after.warnings(&formats), misses, report.warnings()].concat();
        let seconds = [start.elapsed().as_secs_f64(), report.seconds];
        let qualities = Qualities { before, after: Some(after) };
        let mut summary = Summary::new(comm, &mover, &settings, &report, seconds, Profile::new(&mesh), qualities);
        summary.warnings = warnings;
        Ok(Self { comm: comm.clone(), flags, mover, case: Some(case), notices, summary: summary.to_json() })
    }

    /// This rank's part of the moved mesh.
    pub fn host_mesh(&self) -> Result<HostMesh> {
        Ok(HostMesh::from_mesh(&Mesh::partition(self.mover.grid())?))
    }

    /// Writes the output.
    pub fn save(&self, path: &Path) -> Result<()> {
        let mut output = self.output_at(path)?;
        self.case.iter().for_each(|case| output.record_case(case));
        output.write(&self.mover).map(drop)
    }

    /// Writes the mesh in the format of this `name`. Returns what the user should be told.
    pub fn export(&self, name: &str, path: &Path, keep: &[String], drop: &[String]) -> Result<Vec<String>> {
        let format = self.comm.agree(values::format(name).map_err(Error::input))?;
        self.comm.check_same(&format!("keep={keep:?}\ndrop={drop:?}"))?;
        let mut output = self.output_at(path)?;
        keep.iter().chain(&self.flags.keep).for_each(|name| output.keep_variable(name));
        drop.iter().chain(&self.flags.drop).for_each(|name| output.drop_variable(name));
        let notices = output.write_as(&self.mover, format)?;
        let quality = self.mover.grid().quality_on(self.mover.threads());
        let known = quality.warnings(&[]);
        Ok(notices
            .into_iter()
            .chain(quality.warnings(&[format]).into_iter().filter(|new| !known.contains(new)))
            .collect())
    }

    /// Draws the mesh, under the flags for pictures in `arguments`.
    pub fn plot(&self, path: &Path, mut arguments: Vec<OsString>) -> Result<()> {
        arguments.push("the moved mesh".into());
        let Command::Plot(flags) = parse(&self.comm, "plot", arguments)? else { unreachable!("it was the command") };
        self.output_at(path)?;
        Output::draw(&self.mover, flags.drawing.picture(), path)
    }

    /// Refuses a path that cannot be written, or is an input.
    fn output_at(&self, path: &Path) -> Result<Output> {
        let output = Output::new(&self.comm, PathBuf::from(path))?;
        let mut inputs =
            self.flags.monitors.paths().chain([self.flags.mesh.as_path()]).chain(self.flags.case.as_deref());
        inputs.try_for_each(|input| output.check_spares(input))?;
        Ok(output)
    }
}
