//! The `adapt` command: read or generate, partition, solve, write.

use std::path::Path;
use std::time::Instant;

use otmesh::{Error, Format, Iteration, Mesh, Mover, Output, Profile, Report, Result, Snapshot};

use crate::checkpoints::{self, Checkpoints};
use crate::console::Console;
use crate::flags::Adapt;
use crate::job::Job;
use crate::progress::Progress;
use crate::summary::{Qualities, SeriesSummary, Summary};

pub fn run(job: &Job, console: &Console, flags: &Adapt) -> Result<()> {
    let start = Instant::now();
    let comm = &job.comm;
    let mut solving = 0.0;
    let mut checkpoints = Checkpoints::new(job, &flags.checkpointing, &flags.record)?;
    // First whatever can be refused at no cost.
    let mut settings = flags.settings();
    if !job.allows_threads && settings.threads != Some(1) {
        console.note("note: this MPI does not allow threads, so each rank has one; use more ranks");
        settings.threads = Some(1);
    }
    settings.check()?;
    flags.monitors.check()?;
    let output = prepare_output(job, flags)?;

    let grid = comm.phase("mesh", || flags.reading.load(comm, &flags.mesh))?;
    let before = comm.phase("quality", || grid.quality());
    let mesh = comm.phase("partition", || Mesh::partition(grid))?;
    let mut mover = comm.phase("solve", || Mover::new(&mesh, &settings))?;
    output.check_suits(&mesh)?;
    flags.restart.iter().try_for_each(|path| comm.phase("mesh", || mover.restart_from(path)))?;

    let times = flags.monitors.times(comm)?;
    let mut series = times.as_ref().map(|times| output.begin_series(&mesh, times)).transpose()?;
    if let (Some(series), Some(path)) = (&mut series, &flags.restart) {
        comm.phase("write", || checkpoints::resume(job, series, path, &flags.record))?;
    }
    let mut said = Vec::new();
    let mut solved = Ok(());
    let resumed = series.as_ref().map_or(0, |series| series.reached().len());
    for (index, &time) in times.as_deref().unwrap_or(&[0.0]).iter().enumerate().skip(resumed) {
        let at_time = |error: Error| if times.is_some() { error.about(format_args!("at time {time}")) } else { error };
        let monitor = comm
            .phase("monitor", || flags.monitors.build(comm, &mesh, flags.reading.hints(), index, time))
            .map_err(at_time)?;
        monitor
            .notices()
            .iter()
            .filter(|notice| !said.contains(*notice))
            .for_each(|notice| console.note(format_args!("note: {notice}")));
        said = monitor.notices().to_vec();

        let mut progress = (!flags.quiet && times.is_none()).then(|| Progress::new(console, settings.tolerance));
        let observe = |step: &Iteration, snapshot: &Snapshot| {
            progress.iter_mut().for_each(|progress| progress.show(step));
            if !step.residual.is_finite() {
                // The solve has diverged, and the last checkpoint is the better one.
                return Ok(());
            }
            checkpoints.offer(
                snapshot,
                series.as_ref(),
                Some(console).filter(|_| !flags.quiet && !console.is_terminal()),
            )
        };
        let result = comm.phase("solve", || mover.adapt_with_snapshots(&monitor, observe));
        solving += mover.last_report().map_or(0.0, |report| report.seconds);
        match (result, &mut series) {
            (Ok(report), Some(series)) => {
                comm.phase("write", || series.add(&mover))?;
                if !flags.quiet {
                    console.note(format_args!(
                        "time {time:<12.6} steps {:<4} equidistribution {:.4}",
                        report.iterations, report.equidistribution
                    ));
                }
            }
            (Ok(_), None) => (),
            (Err(error), _) => {
                solved = Err(at_time(error));
                break;
            }
        }
    }
    let frames = times.as_ref().zip(series.as_ref()).map(|(times, series)| SeriesSummary::new(times, series));
    let mut after = None;
    let mut warnings = Vec::new();
    if solved.is_ok() {
        let notices =
            comm.phase("write", || series.map_or_else(|| output.write(&mover), |series| series.finish(&mover)))?;
        notices.iter().for_each(|notice| console.note(format_args!("note: {notice}")));
        let formats: Vec<Format> = flags.export.iter().map(|export| export.0).collect();
        warnings = after.insert(comm.phase("quality", || mover.grid().quality())).warnings(&formats);
        warnings.extend(mover.last_report().into_iter().flat_map(shortfalls));
    }
    if let Some(report) = mover.last_report() {
        let seconds = [start.elapsed().as_secs_f64(), solving];
        let profile = Profile::new(&mesh);
        let mut summary = Summary::new(job, &mover, &settings, report, seconds, profile, Qualities { before, after });
        if solved.is_ok() {
            summary.add_files(&output, flags);
        }
        summary.series = frames;
        summary.warnings.clone_from(&warnings);
        if flags.json {
            console.result(summary.to_json());
        } else if !flags.quiet && solved.is_ok() {
            console.result(summary);
        }
    }
    warnings.iter().for_each(|warning| console.note(format_args!("warning: {warning}")));
    solved
}

/// How a valid mesh falls short of what was asked for.
fn shortfalls(report: &Report) -> impl Iterator<Item = String> {
    let partial =
        format!("the mesh follows the monitor only to the power {:.3}, the most that left it valid", report.strength);
    let floor = format!(
        "rounding keeps the residual at {:.1e}, above the tolerance; more steps would not improve the mesh",
        report.residual
    );
    [(report.strength < 1.0, partial), (report.at_rounding_floor, floor)]
        .into_iter()
        .filter_map(|(holds, text)| holds.then_some(text))
}

/// Checks that every file can be written, and that none is an input.
fn prepare_output(job: &Job, flags: &Adapt) -> Result<Output> {
    let mut output = Output::new(&job.comm, &flags.output)?;
    flags.export.iter().try_for_each(|(format, path)| output.add_export(*format, path))?;
    flags.plot.iter().try_for_each(|path| output.add_picture(flags.drawing.picture(), path))?;
    output.record_case(&flags.record);
    // A checkpoint must pass the same checks, so it joins a copy as if it were an export.
    let mut all = output.clone();
    let checkpoint = flags.checkpointing.checkpoint.as_deref();
    checkpoint.iter().try_for_each(|path| all.add_export(Format::Ugrid, path))?;
    // The output and the checkpoint may replace the file that it restarts from, but nothing else may.
    let is_replaced = |path: &&Path| {
        let mut replacements =
            [&*flags.output].into_iter().chain(checkpoint).filter_map(|path| path.canonicalize().ok());
        path.canonicalize().is_ok_and(|path| replacements.any(|replacement| replacement == path))
    };
    let inputs = flags.monitors.paths().chain([flags.mesh.as_path()]).chain(flags.case.as_deref());
    let mut inputs = inputs.chain(flags.restart.as_deref().filter(|path| !is_replaced(path)));
    inputs.try_for_each(|input| all.check_spares(input)).map(|()| output)
}
