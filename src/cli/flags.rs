//! The command line.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueHint};
use clap_complete::Shell;
use otmesh::{
    Angles, Colour, Communicator, Error, Format, Geometry, Grid, Hints, Limit, Method, Output, Picture, Quadrature,
    Settings, Sizes, View,
};

use super::case;
use super::checkpoints::Checkpointing;
use super::monitors::Monitors;
use super::values::{self, one_of};

const EXAMPLES: &str = "\
Examples:
  otmesh-mpi adapt --mesh periodic-square:60 --monitor ring -o ring.nc --plot ring.png
  otmesh-mpi adapt --mesh icosahedral:32 --monitor '1 + 8*sech(4*dist(10, 50))^2'
  otmesh-mpi adapt --mesh ne30.g --region cap:10,50,20 --ratio 9 --export same=europe.g
  mpirun -n 4 otmesh-mpi adapt --mesh grid.ug --field orography.nc:orog --ratio 16 -o moved.nc
  otmesh-mpi adapt case.toml --ratio 6

Exit status: 0 a converged, untangled mesh; 2 bad usage or input; 3 no valid mesh was reached; 1 anything else.";

const QUALITY_EXAMPLES: &str = "\
Examples:
  otmesh-mpi quality ne30.g
  otmesh-mpi quality mesh_C32_MG.nc:C16 --json";

const PLOT_EXAMPLES: &str = "\
Examples:
  otmesh-mpi plot moved.nc -o globe.png
  otmesh-mpi plot moved.nc -o pole.svg --view 0,90 --colour distortion
  otmesh-mpi plot moved.nc -o world.png --view map --colour monitor
  otmesh-mpi plot solid.nc -o cut.png --view x=0.3";

const COMPLETION_EXAMPLES: &str = "\
Examples:
  source <(otmesh-mpi completions bash)
  otmesh-mpi completions fish > ~/.config/fish/completions/otmesh-mpi.fish";

/// Moves the vertices of a mesh so that cell areas follow a monitor. With no command it runs `adapt`.
#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true, after_help = EXAMPLES)]
pub struct Program {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    adapt: Adapt,
}

#[derive(Subcommand)]
pub enum Command {
    /// Move a mesh to follow a monitor
    #[command(after_help = EXAMPLES)]
    Adapt {
        /// A TOML file with flags as its keys, or an earlier output; flags that are given override it
        #[arg(value_hint = ValueHint::FilePath)]
        case: Option<PathBuf>,
        #[command(flatten)]
        flags: Box<Adapt>,
    },
    /// Measure the cells of a mesh
    #[command(after_help = QUALITY_EXAMPLES)]
    Quality(Measure),
    /// Draw a mesh
    #[command(after_help = PLOT_EXAMPLES)]
    Plot(Plot),
    /// Print the case file that reproduces an output
    Case {
        /// A file that `adapt` wrote
        output: PathBuf,
    },
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = COMPLETION_EXAMPLES)]
    Completions {
        #[arg(ignore_case = true)]
        shell: Shell,
    },
}

/// Why there is no command to run.
pub enum EarlyExit {
    /// Help, the version, or a complaint about the flags.
    Usage(clap::Error),
    Case(Error),
}

/// Reads the command line and any case file that it names. Collective.
pub fn parse(comm: &Communicator, mut arguments: Vec<OsString>) -> Result<Command, EarlyExit> {
    let mut matches = Program::command().try_get_matches_from(&arguments).map_err(EarlyExit::Usage)?;
    let keys = Adapt::augment_args(clap::Command::new("adapt"));
    if let Some(given) = matches.subcommand_matches("adapt")
        && let Some(path) = given.get_one::<PathBuf>("case")
    {
        let more = Output::read_case(comm, path)
            .and_then(|text| case::check_not_empty(&text, path).and(case::arguments(&text, path, &keys, given)));
        arguments.splice(2..2, more.map_err(EarlyExit::Case)?);
        matches = Program::command().try_get_matches_from(&arguments).map_err(EarlyExit::Usage)?;
    }
    let given = matches.subcommand_matches("adapt").unwrap_or(&matches);
    if let Some(path) =
        given.get_one::<PathBuf>("restart").filter(|_| matches!(matches.subcommand_name(), None | Some("adapt")))
    {
        // A file that records no case is explained when its potential is read.
        let text = Output::read_case(comm, path).unwrap_or_default();
        arguments.extend(
            case::arguments(&case::inherited(&text, &keys, given), path, &keys, given).map_err(EarlyExit::Case)?,
        );
        matches = Program::command().try_get_matches_from(&arguments).map_err(EarlyExit::Usage)?;
    }
    let program = Program::from_arg_matches(&matches).map_err(EarlyExit::Usage)?;
    let mut command = program.command.unwrap_or(Command::Adapt { case: None, flags: Box::new(program.adapt) });
    if let Command::Adapt { case, flags } = &mut command {
        flags.case = case.take();
        flags.record = case::record(&keys, matches.subcommand_matches("adapt").unwrap_or(&matches));
    }
    Ok(command)
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Measure {
    /// A grid file, FILE:MESH, or a generator such as cubed-sphere:32
    pub mesh: PathBuf,
    /// Print the measures as one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Plot {
    /// A grid file, FILE:MESH, or a generator such as cubed-sphere:32
    pub mesh: PathBuf,
    /// The picture, ending in .png or .svg
    #[arg(short, long, value_name = "PICTURE", default_value = "otmesh.png")]
    pub output: PathBuf,
    #[command(flatten)]
    pub drawing: Drawing,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args)]
#[command(next_help_heading = "Mesh")]
pub struct Reading {
    /// Split generated quadrilaterals into triangles
    #[arg(long)]
    simplices: bool,
    /// Turn a generated sphere so that the centre of a face lies there, and the corners far from it
    #[arg(long, alias = "center", value_name = "LON,LAT", allow_hyphen_values = true, value_parser = values::pair)]
    centre: Option<[f64; 2]>,
    /// Multiply the mesh's coordinates, as by 6371000 for the Earth in metres
    #[arg(long, value_name = "FACTOR")]
    scale: Option<f64>,
    /// The number of the first node, for a file that leaves it open
    #[arg(long, value_name = "0|1", value_parser = clap::value_parser!(u8).range(0..=1))]
    start_index: Option<u8>,
    /// The unit of longitudes and latitudes that have none
    #[arg(long, ignore_case = true, value_parser = one_of(&[Angles::Degrees, Angles::Radians], Angles::name))]
    angles: Option<Angles>,
    /// The periods of a mesh whose file stores seam nodes once and does not give them; 0 between walls
    #[arg(long, value_name = "X,Y[,Z]", value_parser = values::periods)]
    period: Option<[f64; 3]>,
}

impl Reading {
    pub fn hints(&self) -> Hints {
        let mut hints = Hints::default();
        (hints.start_index, hints.angles, hints.period) = (self.start_index, self.angles, self.period);
        hints
    }

    /// Collective.
    pub fn load(&self, comm: &Communicator, mesh: &Path) -> otmesh::Result<Grid> {
        match mesh.to_str().filter(|name| Grid::is_generator(name)) {
            Some(name) => match self.centre {
                Some(centre) => Grid::generate_centred(comm, name, centre),
                None => Grid::generate(comm, name),
            }
            .map(|grid| if self.simplices { grid.into_simplices() } else { grid }),
            None if self.centre.is_some() => {
                Err(Error::input("--centre turns generated spheres; a file keeps its nodes, so leave it out"))
            }
            None if self.simplices => {
                Err(Error::input("--simplices splits generated meshes; a file keeps its cells, so leave it out"))
            }
            None => Grid::read_with(comm, mesh, self.hints()),
        }?
        .scaled(self.scale.unwrap_or(1.0))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Pictures")]
pub struct Drawing {
    /// globe (facing the finest cells), LON,LAT (a globe facing there) or map; or a cut through a solid, as
    /// in x=0.3 [default: globe, or the cut halfway up]
    #[arg(long, allow_hyphen_values = true, value_parser = values::view)]
    view: Option<View>,
    /// What the colours show [default: size]
    #[arg(long, alias = "color", ignore_case = true, value_parser = one_of(&[Colour::Size, Colour::Monitor, Colour::Distortion], Colour::name))]
    colour: Option<Colour>,
    /// The picture's width [default: 1400]
    #[arg(long, value_name = "N")]
    pixels: Option<u32>,
}

impl Drawing {
    pub fn picture(&self) -> Picture {
        let mut picture = Picture::default();
        picture.view = self.view.unwrap_or(picture.view);
        picture.colour = self.colour.unwrap_or(picture.colour);
        picture.pixels = self.pixels.unwrap_or(picture.pixels);
        picture
    }
}

// Each flag here is also a key of a case file.
#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Adapt {
    /// The case file, if there was one, and the text of a case that gives all the flags.
    #[arg(skip)]
    pub case: Option<PathBuf>,
    #[arg(skip)]
    pub record: String,

    /// A grid file, FILE:MESH, or periodic-square:N, cubed-sphere:N or icosahedral:N
    #[arg(long, default_value = "cubed-sphere:32", help_heading = "Mesh")]
    pub mesh: PathBuf,
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub monitors: Monitors,

    /// Whether the monitor divides each cell's own area, or sets it outright [default: relative]
    #[arg(long, ignore_case = true, value_parser = one_of(&[Sizes::Relative, Sizes::Absolute], Sizes::name), help_heading = "Solver")]
    sizes: Option<Sizes>,
    /// Keep each cell's distortion within this, or none [default: 3.5 for spherical quadrilaterals from or to Exodus]
    #[arg(long, value_name = "D", help_heading = "Solver")]
    max_distortion: Option<Limit>,
    /// Keep each angle of a triangle within this, or none [default: 75 from or to MPAS or ICON]
    #[arg(long, value_name = "DEGREES", help_heading = "Solver")]
    max_angle: Option<Limit>,
    /// The nonlinear solver [default: newton]
    #[arg(long, ignore_case = true, value_parser = one_of(&[Method::Newton, Method::QuasiNewton, Method::Relaxation], Method::name), help_heading = "Solver")]
    method: Option<Method>,
    /// Relaxation's step [default: the largest that is stable]
    #[arg(long, help_heading = "Solver")]
    dt: Option<f64>,
    /// The equidistribution to reach, such as 1e-2; far quicker on a large mesh than solving to --tol
    #[arg(long, value_name = "E", help_heading = "Solver")]
    accuracy: Option<f64>,
    /// The residual at which to stop [default: 1e-8]
    #[arg(long, help_heading = "Solver")]
    tol: Option<f64>,
    /// Give up after this many steps [default: 400 for newton, 500 for quasi-newton, 20000 for relaxation]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    max_iterations: Option<usize>,
    /// How cell integrals are taken [default: lobatto, but gauss on tetrahedra]
    #[arg(long, ignore_case = true, value_parser = one_of(&[Quadrature::Gauss, Quadrature::Lobatto], Quadrature::name), help_heading = "Solver")]
    quadrature: Option<Quadrature>,
    /// The shape of cells on the sphere while solving [default: quadratic]
    #[arg(long, ignore_case = true, value_parser = one_of(&[Geometry::Quadratic, Geometry::Linear], Geometry::name), help_heading = "Solver")]
    geometry: Option<Geometry>,
    /// Start Newton's method from the unmoved mesh, not from a solution on coarser ones
    #[arg(long, help_heading = "Solver")]
    no_coarse_start: bool,
    /// Write the best valid mesh even if it follows the monitor only in part
    #[arg(long, help_heading = "Solver")]
    accept_partial: bool,
    /// Start from the mesh in an earlier output or a checkpoint; its mesh and monitor serve unless others are given
    #[arg(long, value_name = "FILE", help_heading = "Solver")]
    pub restart: Option<PathBuf>,
    /// Threads on each rank [default: the rank's share of the cores]
    #[arg(long, value_name = "N", help_heading = "Solver")]
    threads: Option<usize>,

    /// The moved mesh, as netCDF-4 and UGRID; an XDMF file goes beside it
    #[arg(short, long, value_name = "FILE", default_value = "otmesh.nc", help_heading = "Output")]
    pub output: PathBuf,
    /// Also write same, ugrid, exodus, scrip, esmf, mpas, gmsh or vtu; repeatable
    #[arg(long, value_name = "FORMAT=FILE", value_parser = values::export, help_heading = "Output")]
    pub export: Vec<(Format, PathBuf)>,
    /// Copy this variable into the `same` export, though it seems to be geometry; repeatable
    #[arg(long, value_name = "VARIABLE", value_delimiter = ',', help_heading = "Output")]
    pub keep: Vec<String>,
    /// Leave this variable out of the `same` export; repeatable
    #[arg(long, value_name = "VARIABLE", value_delimiter = ',', help_heading = "Output")]
    pub drop: Vec<String>,
    /// Also draw the moved mesh, as PNG or SVG; repeatable
    #[arg(long, value_name = "PICTURE", help_heading = "Output")]
    pub plot: Vec<PathBuf>,
    /// Measure equidistribution and vertex error after every step, for the output and the JSON summary
    #[arg(long, help_heading = "Output")]
    diagnostics: bool,
    /// Print the summary as one JSON object
    #[arg(long, help_heading = "Output")]
    pub json: bool,
    /// Print no progress, and no summary but the JSON one
    #[arg(short, long, help_heading = "Output")]
    pub quiet: bool,
    #[command(flatten)]
    pub drawing: Drawing,
    #[command(flatten)]
    pub checkpointing: Checkpointing,
}

impl Adapt {
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.method = self.method.unwrap_or(settings.method);
        settings.tolerance = self.tol.unwrap_or(settings.tolerance);
        settings.accuracy = self.accuracy;
        settings.dt = self.dt;
        settings.max_iterations = self.max_iterations;
        settings.quadrature = self.quadrature;
        settings.geometry = self.geometry.unwrap_or_default();
        settings.sizes = self.sizes.unwrap_or_default();
        settings.coarse_start = !self.no_coarse_start;
        settings.max_distortion = self.max_distortion.unwrap_or_default();
        settings.max_angle = self.max_angle.unwrap_or_default();
        settings.accept_partial = self.accept_partial;
        settings.diagnostics = self.diagnostics;
        settings.threads = self.threads;
        settings
    }
}
