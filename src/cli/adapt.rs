//! The `adapt` command: read or generate, partition, solve, write.

use std::path::Path;
use std::time::Instant;

use otmesh::{
    Error, Format, Iteration, Limit, Mesh, Monitor, Mover, Output, Profile, Quality, Report, Result, Series, Settings,
    Snapshot,
};

use super::checkpoints::{self, Checkpoints};
use super::console::Console;
use super::flags::Adapt;
use super::job::Job;
use super::progress::Progress;
use super::summary::{Qualities, SeriesSummary, Summary};

pub fn run(job: &Job, console: &Console, flags: &Adapt) -> Result<()> {
    let start = Instant::now();
    let comm = &job.comm;
    let (mut adaptation, output) = Adaptation::prepare(job, console, flags)?;
    let mesh = adaptation.mesh.clone();
    let times = flags.monitors.times(comm)?;
    let mut series = times.as_ref().map(|times| output.begin_series(&mesh, times)).transpose()?;
    if let (Some(series), Some(path)) = (&mut series, &flags.restart) {
        comm.phase("write", || checkpoints::resume(job, series, path, &flags.record))?;
    }

    let mut solved = Ok(());
    let resumed = series.as_ref().map_or(0, |series| series.reached().len());
    for (index, &time) in times.as_deref().unwrap_or(&[0.0]).iter().enumerate().skip(resumed) {
        let at_time = |error: Error| if times.is_some() { error.about(format_args!("at time {time}")) } else { error };
        let monitor = adaptation.monitor(index, time).map_err(at_time)?;
        solved = adaptation.solve(&monitor, series.as_ref()).map_err(at_time);
        match (&solved, &mut series) {
            (Ok(()), Some(series)) => adaptation.add_to_series(series, time)?,
            (Ok(()), None) => (),
            (Err(_), _) => break,
        }
    }

    let frames = times.as_ref().zip(series.as_ref()).map(|(times, series)| SeriesSummary::new(times, series));
    let after = solved.is_ok().then(|| adaptation.write(&output, series)).transpose()?;
    adaptation.report(start, &output, after, frames);
    solved
}

/// One run of the command. Every method is collective.
struct Adaptation<'a> {
    job: &'a Job,
    console: &'a Console,
    flags: &'a Adapt,
    settings: Settings,
    checkpoints: Checkpoints<'a>,
    mesh: Mesh,
    mover: Mover,
    before: Quality,
    /// The last monitor's notices, which a series does not repeat.
    notices: Vec<String>,
    monitor_warnings: Vec<String>,
    solving_seconds: f64,
    /// Those about each mesh of a series.
    series_warnings: Vec<String>,
}

impl<'a> Adaptation<'a> {
    fn prepare(job: &'a Job, console: &'a Console, flags: &'a Adapt) -> Result<(Self, Output)> {
        let comm = &job.comm;
        let mut checkpoints = Checkpoints::new(job, &flags.checkpointing)?;
        // First whatever can be refused at no cost.
        let mut settings = flags.settings();
        if !job.allows_threads && settings.threads != Some(1) {
            console.note("note: this MPI does not allow threads, so each rank has one; use more ranks");
            settings.threads = Some(1);
        }
        settings.check()?;
        flags.monitors.check()?;
        let mut output = comm.phase("write", || prepare_output(job, flags))?;

        let grid = comm.phase("mesh", || flags.reading.load(comm, &flags.mesh))?;
        let before = comm
            .phase("quality", || settings.threads.map_or_else(|| grid.quality(), |threads| grid.quality_on(threads)));
        let mesh = comm.phase("partition", || Mesh::partition(grid))?;
        let mut mover = comm.phase("solve", || Mover::new(&mesh, &settings))?;
        comm.phase("write", || output.check_suits(&mesh))?;
        let record = flags.record.clone()
            + &apply_model_limits(flags, &settings, &mut mover, |note| console.note(format_args!("note: {note}")));
        output.record_case(&record);
        flags.monitors.label_times(&mut output)?;
        checkpoints.record_case(&record);
        flags.restart.iter().try_for_each(|path| comm.phase("mesh", || mover.restart_from(path)))?;
        let notices = Vec::new();
        Ok((
            Self {
                job,
                console,
                flags,
                settings,
                checkpoints,
                mesh,
                mover,
                before,
                notices,
                monitor_warnings: Vec::new(),
                solving_seconds: 0.0,
                series_warnings: Vec::new(),
            },
            output,
        ))
    }

    fn monitor(&mut self, index: usize, time: f64) -> Result<Monitor> {
        let comm = &self.job.comm;
        let hints = self.flags.reading.hints();
        let (monitor, misses) =
            comm.phase("monitor", || self.flags.monitors.build(comm, &self.mesh, hints, index, time))?;
        for notice in monitor.notices().iter().filter(|notice| !self.notices.contains(notice)) {
            if misses.contains(notice) {
                self.monitor_warnings.push(notice.clone());
            } else {
                self.console.note(format_args!("note: {notice}"));
            }
        }
        self.notices = monitor.notices().to_vec();
        Ok(monitor)
    }

    fn solve(&mut self, monitor: &Monitor, series: Option<&Series>) -> Result<()> {
        let Self { console, flags, .. } = *self;
        let mut progress = (!flags.quiet && series.is_none()).then(|| Progress::new(console, self.settings.tolerance));
        let log = Some(console).filter(|_| !flags.quiet && !console.is_terminal());
        let observe = |step: &Iteration, snapshot: &Snapshot| {
            progress.iter_mut().for_each(|progress| progress.show(step));
            if !step.residual.is_finite() {
                // The solve has diverged, and the last checkpoint is the better one.
                return Ok(());
            }
            self.checkpoints.offer(snapshot, series, log)
        };
        let result = self.job.comm.phase("solve", || self.mover.adapt_with_snapshots(monitor, observe));
        self.solving_seconds += self.mover.last_report().map_or(0.0, |report| report.seconds);
        result.map(drop)
    }

    fn add_to_series(&mut self, series: &mut Series, time: f64) -> Result<()> {
        self.job.comm.phase("write", || series.add(&self.mover))?;
        let warnings = self.mover.last_report().map(Report::warnings).unwrap_or_default();
        self.series_warnings.extend(warnings.into_iter().map(|warning| format!("at time {time}: {warning}")));
        if let Some(Report { iterations, equidistribution, .. }) =
            self.mover.last_report().filter(|_| !self.flags.quiet)
        {
            self.console
                .note(format_args!("time {time:<12.6} steps {iterations:<4} equidistribution {equidistribution:.4}"));
        }
        Ok(())
    }

    /// Returns the quality of what it wrote.
    fn write(&self, output: &Output, series: Option<Series>) -> Result<Quality> {
        let Self { job, mover, .. } = self;
        let notices =
            job.comm.phase("write", || series.map_or_else(|| output.write(mover), |series| series.finish(mover)))?;
        notices.iter().for_each(|notice| self.console.note(format_args!("note: {notice}")));
        Ok(job.comm.phase("quality", || mover.grid().quality_on(mover.threads())))
    }

    /// Prints the summary and the warnings. There is no quality `after` a failed solve.
    fn report(self, start: Instant, output: &Output, after: Option<Quality>, frames: Option<SeriesSummary>) {
        let Self { job, console, flags, mover, .. } = self;
        let is_written = after.is_some();
        let formats: Vec<Format> = flags.export.iter().map(|export| export.0).collect();
        let mut warnings = after.as_ref().map(|after| after.warnings(&formats)).unwrap_or_default();
        warnings.extend(self.monitor_warnings);
        if let Some(report) = mover.last_report() {
            let of_solves = if frames.is_some() { self.series_warnings } else { report.warnings() };
            warnings.extend(of_solves.into_iter().filter(|_| is_written));
            let seconds = job.largest([start.elapsed().as_secs_f64(), self.solving_seconds]);
            let qualities = Qualities { before: self.before, after };
            let mut summary =
                Summary::new(&job.comm, &mover, &self.settings, report, seconds, Profile::new(&self.mesh), qualities);
            if is_written {
                summary.add_files(output, flags);
            }
            summary.series = frames;
            summary.warnings.clone_from(&warnings);
            if flags.json {
                console.result(summary.to_json());
            } else if !flags.quiet && is_written {
                console.result(summary);
            }
        }
        warnings.iter().for_each(|warning| console.note(format_args!("warning: {warning}")));
    }
}

/// Says which limits come from a model. Returns them as keys of a case, since a recorded case has no exports.
pub fn apply_model_limits(
    flags: &Adapt,
    settings: &Settings,
    mover: &mut Mover,
    mut note: impl FnMut(String),
) -> String {
    flags.export.iter().for_each(|(format, _)| mover.limit_for(*format));
    let limits = mover.limits();
    let mut keys = String::new();
    for (key, setting, limit, what, unit, models) in [
        ("max-distortion", settings.max_distortion, limits.distortion, "distortion", "", "E3SM and CAM-SE"),
        ("max-angle", settings.max_angle, limits.angle, "angles", "°", "MPAS and ICON"),
    ] {
        if let Some(limit) = limit.filter(|_| setting == Limit::FromModel) {
            note(format!("keeping {what} within {limit}{unit}, for {models}; --{key} sets another limit, or none"));
            keys += &format!("{key} = {limit}\n");
        }
    }
    keys
}

/// Checks that every file can be written, and that none is an input.
fn prepare_output(job: &Job, flags: &Adapt) -> Result<Output> {
    if !(flags.keep.is_empty() && flags.drop.is_empty() || flags.export.iter().any(|export| export.0 == Format::Same)) {
        return Err(Error::input(
            "--keep and --drop choose the variables for --export same=FILE; add that, or leave them out",
        ));
    }
    let mut output = Output::new(&job.comm, &flags.output)?;
    flags.export.iter().try_for_each(|(format, path)| output.add_export(*format, path))?;
    flags.keep.iter().for_each(|name| output.keep_variable(name));
    flags.drop.iter().for_each(|name| output.drop_variable(name));
    flags.plot.iter().try_for_each(|path| output.add_picture(flags.drawing.picture(), path))?;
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
