//! The `adapt` command: read or generate, partition, solve, write.

use std::time::{Duration, Instant};

use otmesh::{Error, Grid, Iteration, Mesh, Monitor, Mover, Output, Result};

use crate::console::Console;
use crate::flags::Adapt;
use crate::job::Job;
use crate::summary::{Seconds, Summary};

pub fn run(job: &Job, console: &Console, flags: &Adapt) -> Result<()> {
    let start = Instant::now();
    let mut seconds = Seconds::default();
    // First whatever can be refused at no cost.
    let (settings, field) = (flags.settings(), flags.field());
    settings.check()?;
    let formula = flags.monitor.as_deref().map(Monitor::parse).transpose()?;
    let output = Output::new(&job.comm, &flags.output)?;
    output.check_spares(&flags.mesh)?;
    field.iter().try_for_each(|field| output.check_spares(&field.path))?;

    let grid = timed(&mut seconds.mesh, || load(job, flags)?.scaled(flags.scale.unwrap_or(1.0)))?;
    let mesh = timed(&mut seconds.partition, || Mesh::partition(grid))?;
    let monitor = timed(&mut seconds.monitor, || match (formula, &field) {
        (Some(formula), _) => Ok(formula),
        (None, Some(field)) => Monitor::from_field(field, &mesh),
        (None, None) => Monitor::parse(if mesh.is_sphere() { "x4" } else { "ring" }),
    })?;
    monitor.notices().iter().for_each(|notice| console.note(format_args!("note: {notice}")));

    let mut mover = Mover::new(&mesh, &settings)?;
    let mut last_shown = Instant::now();
    let solved = mover.adapt_with_progress(&monitor, |step| {
        if !flags.quiet && is_worth_showing(step, settings.tolerance, last_shown.elapsed()) {
            console.note(describe(step));
            last_shown = Instant::now();
        }
    });
    if solved.is_ok() {
        timed(&mut seconds.write, || output.write(&mover))?;
    }
    if let Some(report) = mover.last_report() {
        (seconds.solve, seconds.total) = (report.seconds, start.elapsed().as_secs_f64());
        let summary = Summary::new(job, &mesh, &mover, &settings, report, seconds, solved.is_ok().then_some(&output));
        if flags.json {
            console.result(summary.to_json());
        } else if !flags.quiet && solved.is_ok() {
            console.result(summary);
        }
    }
    solved.map(drop)
}

fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *seconds = start.elapsed().as_secs_f64();
    result
}

fn load(job: &Job, flags: &Adapt) -> Result<Grid> {
    match flags.mesh.to_str().filter(|name| Grid::is_generator(name)) {
        Some(name) if flags.simplices => Grid::generate(&job.comm, name).map(Grid::into_simplices),
        Some(name) => Grid::generate(&job.comm, name),
        None if flags.simplices => {
            Err(Error::input("--simplices splits generated meshes; a file keeps its cells, so leave it out"))
        }
        None => Grid::read(&job.comm, &flags.mesh),
    }
}

/// Relaxation takes hundreds of steps, so later ones are thinned out.
fn is_worth_showing(step: &Iteration, tolerance: f64, silence: Duration) -> bool {
    step.number <= 50 || step.number.is_multiple_of(50) || step.residual <= tolerance || silence.as_secs() >= 5
}

fn describe(step: &Iteration) -> String {
    let (number, residual, linear) = (step.number, step.residual, step.linear_iterations);
    match (number, step.accepted) {
        (0, _) => format!("start      residual {residual:.2e}"),
        (_, true) => format!("step {number:<5} residual {residual:.2e}  linear iterations {linear}"),
        (_, false) => format!("step {number:<5} too long; trying a shorter one"),
    }
}
