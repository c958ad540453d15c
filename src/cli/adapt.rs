//! The `adapt` command: read or generate, partition, solve, write.

use std::path::Path;
use std::time::Instant;

use otmesh::{Error, Format, Mesh, Mover, Output, Result};

use crate::console::Console;
use crate::flags::Adapt;
use crate::job::Job;
use crate::progress::Progress;
use crate::summary::{Frames, Qualities, Seconds, Summary};

pub fn run(job: &Job, console: &Console, flags: &Adapt) -> Result<()> {
    let start = Instant::now();
    let mut seconds = Seconds::default();
    // First whatever can be refused at no cost.
    let settings = flags.settings();
    settings.check()?;
    flags.monitors.check()?;
    let output = prepare_output(job, flags)?;

    let grid = timed(&mut seconds.mesh, || flags.reading.load(&job.comm, &flags.mesh))?;
    let before = timed(&mut seconds.quality, || grid.quality());
    let mesh = timed(&mut seconds.partition, || Mesh::partition(grid))?;
    let mut mover = Mover::new(&mesh, &settings)?;
    output.check_suits(&mesh)?;
    flags.restart.iter().try_for_each(|path| timed(&mut seconds.mesh, || mover.restart_from(path)))?;

    let times = flags.monitors.times(&job.comm)?;
    let mut series = times.as_ref().map(|times| output.begin_series(&mesh, times)).transpose()?;
    let (mut frames, mut said, mut solved) = (Frames::default(), Vec::new(), Ok(()));
    for (index, &time) in times.as_deref().unwrap_or(&[0.0]).iter().enumerate() {
        let at_time = |error: Error| if times.is_some() { error.about(format_args!("at time {time}")) } else { error };
        let monitor =
            timed(&mut seconds.monitor, || flags.monitors.build(&job.comm, &mesh, flags.reading.hints(), index, time))
                .map_err(at_time)?;
        monitor
            .notices()
            .iter()
            .filter(|notice| !said.contains(*notice))
            .for_each(|notice| console.note(format_args!("note: {notice}")));
        said = monitor.notices().to_vec();

        let mut progress = (!flags.quiet && times.is_none()).then(|| Progress::new(console, settings.tolerance));
        let result =
            mover.adapt_with_progress(&monitor, |step| progress.iter_mut().for_each(|progress| progress.show(step)));
        seconds.solve += mover.last_report().map_or(0.0, |report| report.seconds);
        match (result, &mut series) {
            (Ok(report), Some(series)) => {
                timed(&mut seconds.write, || series.add(&mover))?;
                frames.add(time, &report);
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
    let (mut after, mut warnings) = (None, Vec::new());
    if solved.is_ok() {
        let notices =
            timed(&mut seconds.write, || series.map_or_else(|| output.write(&mover), |series| series.finish(&mover)))?;
        notices.iter().for_each(|notice| console.note(format_args!("note: {notice}")));
        let formats: Vec<Format> = flags.export.iter().map(|export| export.0).collect();
        warnings = after.insert(timed(&mut seconds.quality, || mover.grid().quality())).warnings(&formats);
    }
    if let Some(report) = mover.last_report() {
        seconds.total = start.elapsed().as_secs_f64();
        let mut summary = Summary::new(job, &mover, &settings, report, seconds, Qualities { before, after });
        if solved.is_ok() {
            summary.add_files(&output, flags);
        }
        summary.series = times.map(|_| frames);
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

/// Checks that every file can be written, and that none is an input.
fn prepare_output(job: &Job, flags: &Adapt) -> Result<Output> {
    let mut output = Output::new(&job.comm, &flags.output)?;
    flags.export.iter().try_for_each(|(format, path)| output.add_export(*format, path))?;
    flags.plot.iter().try_for_each(|path| output.add_picture(flags.drawing.picture(), path))?;
    // The output may replace the one that it restarts from, but nothing else may.
    let is_replaced = |path: &&Path| {
        path.canonicalize().is_ok_and(|path| flags.output.canonicalize().is_ok_and(|output| output == path))
    };
    flags.restart.as_deref().filter(|path| !is_replaced(path)).map_or(Ok(()), |path| output.check_spares(path))?;
    output.record_case(&flags.record);
    let mut inputs = flags.monitors.paths().chain([flags.mesh.as_path()]).chain(flags.case.as_deref());
    inputs.try_for_each(|input| output.check_spares(input)).map(|()| output)
}

/// Adds the time that `work` takes to `seconds`.
fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *seconds += start.elapsed().as_secs_f64();
    result
}
