//! The `adapt` command: read or generate, partition, solve, write.

use std::time::Instant;

use otmesh::{Format, Mesh, Mover, Output, Result};

use crate::console::Console;
use crate::flags::Adapt;
use crate::job::Job;
use crate::progress::Progress;
use crate::summary::{Qualities, Seconds, Summary};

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
    let monitor = timed(&mut seconds.monitor, || flags.monitors.build(&mesh, flags.reading.hints()))?;
    monitor.notices().iter().for_each(|notice| console.note(format_args!("note: {notice}")));

    let mut progress = (!flags.quiet).then(|| Progress::new(console, settings.tolerance));
    let solved =
        mover.adapt_with_progress(&monitor, |step| progress.iter_mut().for_each(|progress| progress.show(step)));
    drop(progress);
    let (mut after, mut warnings) = (None, Vec::new());
    if solved.is_ok() {
        let notices = timed(&mut seconds.write, || output.write(&mover))?;
        notices.iter().for_each(|notice| console.note(format_args!("note: {notice}")));
        let formats: Vec<Format> = flags.export.iter().map(|export| export.0).collect();
        warnings = after.insert(timed(&mut seconds.quality, || mover.grid().quality())).warnings(&formats);
    }
    if let Some(report) = mover.last_report() {
        (seconds.solve, seconds.total) = (report.seconds, start.elapsed().as_secs_f64());
        let mut summary = Summary::new(job, &mover, &settings, report, seconds, Qualities { before, after });
        if solved.is_ok() {
            summary.add_files(&output, flags);
        }
        summary.warnings.clone_from(&warnings);
        if flags.json {
            console.result(summary.to_json());
        } else if !flags.quiet && solved.is_ok() {
            console.result(summary);
        }
    }
    warnings.iter().for_each(|warning| console.note(format_args!("warning: {warning}")));
    solved.map(drop)
}

/// Checks that every file can be written, and that none is an input.
fn prepare_output(job: &Job, flags: &Adapt) -> Result<Output> {
    let mut output = Output::new(&job.comm, &flags.output)?;
    flags.export.iter().try_for_each(|(format, path)| output.add_export(*format, path))?;
    flags.plot.iter().try_for_each(|path| output.add_picture(flags.drawing.picture(), path))?;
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
