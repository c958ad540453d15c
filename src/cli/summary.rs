//! What a run reports, for people and as JSON.

use std::fmt;

use otmesh::{Communicator, Mover, Output, Profile, Quality, Report, Series, Settings, StageReport};
use serde::Serialize;

use super::flags::Adapt;
use super::quality::table;

/// Wall-clock time, on the slowest rank.
#[derive(Clone, Copy, Serialize)]
struct Seconds {
    total: f64,
    mesh: f64,
    partition: f64,
    monitor: f64,
    solve: f64,
    measure: f64,
    write: f64,
    quality: f64,
}

/// A failed solve has no mesh after.
#[derive(Serialize)]
pub struct Qualities {
    pub before: Quality,
    pub after: Option<Quality>,
}

/// The fields' names are a promise to scripts.
#[derive(Serialize)]
pub struct Summary {
    converged: bool,
    at_rounding_floor: bool,
    strength: f64,
    method: &'static str,
    quadrature: &'static str,
    iterations: usize,
    linear_iterations: usize,
    residual: f64,
    theta: f64,
    equidistribution: f64,
    equidistribution_before: Option<f64>,
    stages: Vec<StageSummary>,
    limits: LimitSummary,
    vertex_error: Option<f64>,
    tangled_cells: u64,
    cells: u64,
    solved_cells: u64,
    ranks: usize,
    threads: usize,
    instruction_set: &'static str,
    peak_memory_bytes: u64,
    reductions: u64,
    seconds: Seconds,
    profile: Profile,
    output: Option<String>,
    xdmf: Option<String>,
    exports: Vec<String>,
    pictures: Vec<String>,
    quality: Qualities,
    pub warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    history: Option<History>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub series: Option<SeriesSummary>,
}

#[derive(Serialize)]
struct StageSummary {
    name: &'static str,
    iterations: usize,
    linear_iterations: usize,
}

#[derive(Serialize)]
struct LimitSummary {
    max_distortion: Option<f64>,
    max_angle: Option<f64>,
    equidistribution_without: Option<f64>,
    /// What they add to the equidistribution.
    cost: Option<f64>,
}

/// The meshes of a series that were reached.
#[derive(Serialize)]
pub struct SeriesSummary {
    times: Vec<f64>,
    iterations: Vec<usize>,
    equidistribution: Vec<f64>,
}

impl SeriesSummary {
    pub fn new(times: &[f64], series: &Series) -> Self {
        let (iterations, equidistribution): (Vec<usize>, _) = series.reached().iter().copied().unzip();
        Self { times: times[..iterations.len()].to_vec(), iterations, equidistribution }
    }
}

/// The start and each step. A failed solve writes no file, so this is the only record of it.
#[derive(Serialize)]
struct History {
    residual: Vec<f64>,
    equidistribution: Vec<f64>,
    vertex_error: Vec<f64>,
}

impl Summary {
    /// The seconds are those in all and those for the solves. Collective.
    pub fn new(
        comm: &Communicator,
        mover: &Mover,
        settings: &Settings,
        report: &Report,
        [total, solve]: [f64; 2],
        profile: Profile,
        quality: Qualities,
    ) -> Self {
        let [mesh, partition, monitor, measure, write, grading] =
            ["mesh", "partition", "monitor", "measure", "write", "quality"].map(|phase| profile.seconds(phase));
        Self {
            converged: report.converged,
            at_rounding_floor: report.at_rounding_floor,
            strength: report.strength,
            method: settings.method.name(),
            quadrature: mover.quadrature().name(),
            iterations: report.iterations,
            linear_iterations: report.linear_iterations,
            residual: report.residual,
            theta: report.theta,
            equidistribution: report.equidistribution,
            equidistribution_before: report.equidistribution_before,
            stages: (report.stages.iter())
                .map(|&StageReport { stage, iterations, linear_iterations, .. }| StageSummary {
                    name: stage.name(),
                    iterations,
                    linear_iterations,
                })
                .collect(),
            limits: LimitSummary {
                max_distortion: report.limits.distortion,
                max_angle: report.limits.angle,
                equidistribution_without: report.equidistribution_without_limits,
                cost: report.equidistribution_without_limits.map(|without| report.equidistribution - without),
            },
            vertex_error: report.vertex_error,
            history: settings.diagnostics.then(|| History {
                residual: report.history.iter().map(|step| step.residual).collect(),
                equidistribution: report.history.iter().filter_map(|step| step.equidistribution).collect(),
                vertex_error: report.history.iter().filter_map(|step| step.vertex_error).collect(),
            }),
            tangled_cells: report.tangled_cells,
            cells: quality.before.cells,
            solved_cells: report.solved_cells,
            ranks: comm.size(),
            threads: mover.threads(),
            instruction_set: mover.instruction_set(),
            peak_memory_bytes: profile.peak_memory(),
            reductions: comm.reductions(),
            seconds: Seconds { total, mesh, partition, monitor, solve, measure, write, quality: grading },
            profile,
            output: None,
            xdmf: None,
            exports: Vec::new(),
            pictures: Vec::new(),
            quality,
            warnings: Vec::new(),
            series: None,
        }
    }

    pub fn add_files(&mut self, output: &Output, flags: &Adapt) {
        [self.output, self.xdmf] = [output.path(), output.xdmf_path()].map(|path| Some(path.display().to_string()));
        self.exports = flags.export.iter().map(|(_, path)| path.display().to_string()).collect();
        self.pictures = flags.plot.iter().map(|path| path.display().to_string()).collect();
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("the summary is plain data")
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Seconds { total, mesh, partition, monitor, solve, measure, write, quality } = self.seconds;
        writeln!(
            f,
            "Moved {} cells on {} of {} ({})",
            self.cells,
            counted(self.ranks, "rank"),
            counted(self.threads, "thread"),
            self.instruction_set
        )?;
        if let Some(series) = &self.series {
            writeln!(
                f,
                "  series            {}; the figures for the mesh are those of the last",
                counted(series.times.len(), "time")
            )?;
        }
        writeln!(
            f,
            "  solver            {}, {}, {}",
            self.method,
            counted(self.iterations, "step"),
            counted(self.linear_iterations, "linear iteration")
        )?;
        if self.solved_cells != self.cells {
            writeln!(f, "  solved on         {} cells", self.solved_cells)?;
        }
        if self.equidistribution_before.is_some() {
            let stage = |stage: &StageSummary| format!("{} ({})", stage.name, counted(stage.iterations, "step"));
            writeln!(f, "  stages            {}", self.stages.iter().map(stage).collect::<Vec<_>>().join(", then "))?;
        }
        writeln!(f, "  residual          {:.1e}", self.residual)?;
        writeln!(f, "  theta             {:.7}", self.theta)?;
        writeln!(f, "  equidistribution  {:.4} (0 is perfect)", self.equidistribution)?;
        if let Some((cost, without)) = self.limits.cost.zip(self.limits.equidistribution_without) {
            writeln!(f, "  cost of limits    {cost:+.4}, from {without:.4} without them")?;
        }
        if let Some(error) = self.vertex_error {
            writeln!(f, "  vertex error      {error:.2e} radians from the exact map (RMS)")?;
        }
        writeln!(
            f,
            "  seconds           {total:.3}: mesh {mesh:.3}, partition {partition:.3}, monitor {monitor:.3}, solve {solve:.3}, measure {measure:.3}, write {write:.3}, quality {quality:.3}"
        )?;
        if self.ranks > 1 {
            writeln!(f, "{}", self.profile)?;
        }
        write!(f, "  memory            {:.0} MB on the largest rank", self.peak_memory_bytes as f64 / 1e6)?;
        if let Some(after) = &self.quality.after {
            write!(f, "\n{}", table(Some(&self.quality.before), after))?;
        }
        if let (Some(output), Some(xdmf)) = (&self.output, &self.xdmf) {
            write!(f, "\nWrote {output}; open {xdmf} in ParaView")?;
        }
        self.exports.iter().chain(&self.pictures).try_for_each(|path| write!(f, "\nWrote {path}"))
    }
}
