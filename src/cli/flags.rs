//! The command line.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use otmesh::{Field, Geometry, Method, Quadrature, Settings, Sizes};

const EXAMPLES: &str = "\
Examples:
  otmesh-mpi adapt --mesh periodic-square:60 --monitor ring -o ring.nc
  otmesh-mpi adapt --mesh icosahedral:32 --monitor '1 + 8*sech(4*dist(10, 50))^2'
  mpirun -n 4 otmesh-mpi adapt --mesh grid.ug --field orography.nc:orog --ratio 16 -o moved.nc

Exit status: 0 a converged, untangled mesh; 2 bad usage or input; 3 no valid mesh was reached; 1 anything else.";

/// Moves the vertices of a mesh so that cell areas follow a monitor. With no command it runs `adapt`.
#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true, after_help = EXAMPLES)]
struct Program {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    adapt: Adapt,
}

#[derive(Subcommand)]
pub enum Command {
    /// Move a mesh to follow a monitor
    #[command(after_help = EXAMPLES)]
    Adapt(Adapt),
}

pub fn parse() -> Result<Command, clap::Error> {
    Program::try_parse().map(|program| program.command.unwrap_or(Command::Adapt(program.adapt)))
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Adapt {
    /// A UGRID file, or periodic-square:N, cubed-sphere:N or icosahedral:N
    #[arg(long, default_value = "cubed-sphere:32", help_heading = "Mesh")]
    pub mesh: PathBuf,
    /// Split generated quadrilaterals into triangles
    #[arg(long, help_heading = "Mesh")]
    pub simplices: bool,
    /// Multiply the mesh's coordinates, as by 6371000 for the Earth in metres
    #[arg(long, value_name = "FACTOR", help_heading = "Mesh")]
    pub scale: Option<f64>,

    /// ring, bell, cross, x2, x4, …, or an expression in x y z or lon lat [default: x4 on a sphere, ring on a plane]
    #[arg(long, allow_hyphen_values = true, conflicts_with = "field", help_heading = "Monitor")]
    pub monitor: Option<String>,
    /// A netCDF variable on a latitude–longitude grid
    #[arg(long, value_name = "FILE:VARIABLE", value_parser = field, help_heading = "Monitor")]
    field: Option<Field>,
    /// The index, from 0, on another axis of the field; repeatable [default: 0]
    #[arg(long, value_name = "DIM=INDEX", value_parser = selection, value_delimiter = ',', requires = "field", help_heading = "Monitor")]
    select: Vec<(String, usize)>,
    /// Smooth the field over this many cell widths [default: 1]
    #[arg(long, value_name = "WIDTHS", requires = "field", help_heading = "Monitor")]
    smooth: Option<f64>,
    /// Scale the field to run from 1 to this, the ratio of cell areas [default: 4]
    #[arg(long, requires = "field", help_heading = "Monitor")]
    ratio: Option<f64>,
    /// Whether the monitor divides each cell's own area, or sets it outright [default: relative]
    #[arg(long, ignore_case = true, value_parser = one_of(&[Sizes::Relative, Sizes::Absolute], Sizes::name), help_heading = "Monitor")]
    sizes: Option<Sizes>,

    /// The nonlinear solver [default: newton]
    #[arg(long, ignore_case = true, value_parser = one_of(&[Method::Newton, Method::QuasiNewton, Method::Relaxation], Method::name), help_heading = "Solver")]
    method: Option<Method>,
    /// Relaxation's step [default: the largest that is stable]
    #[arg(long, help_heading = "Solver")]
    dt: Option<f64>,
    /// The residual at which to stop [default: 1e-8]
    #[arg(long, help_heading = "Solver")]
    tol: Option<f64>,
    /// Give up after this many steps [default: 200 for newton, 500 for quasi-newton, 20000 for relaxation]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    max_iterations: Option<usize>,
    /// How cell integrals are taken [default: lobatto on quadrilaterals, gauss on triangles]
    #[arg(long, ignore_case = true, value_parser = one_of(&[Quadrature::Gauss, Quadrature::Lobatto], Quadrature::name), help_heading = "Solver")]
    quadrature: Option<Quadrature>,
    /// The shape of cells on the sphere while solving [default: quadratic]
    #[arg(long, ignore_case = true, value_parser = one_of(&[Geometry::Quadratic, Geometry::Linear], Geometry::name), help_heading = "Solver")]
    geometry: Option<Geometry>,
    /// Threads on each rank [default: the rank's share of the cores]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    threads: Option<usize>,

    /// The moved mesh, as netCDF-4 and UGRID; an XDMF file goes beside it
    #[arg(short, long, value_name = "FILE", default_value = "otmesh.nc", help_heading = "Output")]
    pub output: PathBuf,
    /// Measure equidistribution and vertex error after every step, for the output and the JSON summary
    #[arg(long, help_heading = "Output")]
    diagnostics: bool,
    /// Print the summary as one JSON object
    #[arg(long, help_heading = "Output")]
    pub json: bool,
    /// Print no progress, and no summary but the JSON one
    #[arg(short, long, help_heading = "Output")]
    pub quiet: bool,
}

impl Adapt {
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.method = self.method.unwrap_or(settings.method);
        settings.tolerance = self.tol.unwrap_or(settings.tolerance);
        settings.dt = self.dt;
        settings.max_iterations = self.max_iterations;
        settings.quadrature = self.quadrature;
        settings.geometry = self.geometry.unwrap_or_default();
        settings.sizes = self.sizes.unwrap_or_default();
        settings.diagnostics = self.diagnostics;
        settings.threads = self.threads;
        settings
    }

    pub fn field(&self) -> Option<Field> {
        let mut field = self.field.clone()?;
        field.select.clone_from(&self.select);
        field.smooth = self.smooth.unwrap_or(field.smooth);
        field.ratio = self.ratio.unwrap_or(field.ratio);
        Some(field)
    }
}

fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    let choose = move |text: String| {
        *choices.iter().find(|&&choice| name(choice).eq_ignore_ascii_case(&text)).expect("a possible value")
    };
    PossibleValuesParser::new(choices.iter().copied().map(name)).map(choose)
}

/// The path may hold colons too, so the variable follows the last.
fn field(text: &str) -> Result<Field, &'static str> {
    match text.rsplit_once(':') {
        Some((path, variable)) if !path.is_empty() && !variable.is_empty() => Ok(Field::new(path, variable)),
        _ => Err("name the file and the variable, as in orography.nc:orog; `ncdump -h FILE` lists the variables"),
    }
}

fn selection(text: &str) -> Result<(String, usize), &'static str> {
    let parse = |(name, index): (&str, &str)| Some((name.trim().to_owned(), index.trim().parse().ok()?));
    text.split_once('=').and_then(parse).ok_or("give a dimension and an index from 0, as in time=3")
}
