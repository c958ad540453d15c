//! The variables and attributes of an output file. `docs/output.md` describes them for users.

use std::array::from_fn;

use crate::compute::Cores;
use crate::compute::elementary::upper_atan2;
use crate::compute::simd::vectorized;
use crate::io::format::hdf5::Attribute::{self, Int, Long, Reals, Text};
use crate::io::format::hdf5::{Attributes, Number, Writer};
use crate::io::format::ugrid;
use crate::io::format::xdmf::Contents;
use crate::io::read::potential::FORMAT_VERSION;
use crate::mesh::distributed::natural_order::{NaturalOrder, NodeBlocks};
use crate::mesh::{Domain, Part, Point, Shape};
use crate::mover::Moved;
use crate::{Mover, Report, Result};

const CELL_VARIABLES: [&str; 4] = ["cell_area", "area_ratio", "scaled_jacobian", "density"];

/// The dimensions that do not depend on the solve. Collective.
pub(crate) fn define_mesh(file: &mut Writer, part: &Part, ordered: &NaturalOrder) -> Result<()> {
    file.dimension("node", ordered.total_nodes)?;
    file.dimension("cell", part.total_cells)?;
    file.dimension("corner", part.cells.shape.corners() as u64)?;
    file.dimension("axis", part.cells.domain.axes() as u64)
}

/// Everything else. Collective.
pub(crate) fn write<'a>(
    file: &mut Writer,
    ordered: &NaturalOrder,
    mover: &Mover,
    moved: &Moved,
    file_name: &'a str,
) -> Result<Contents<'a>> {
    let part = mover.part();
    let domain = part.cells.domain;
    let shape = part.cells.shape;
    let potential_nodes = mover.quadrature_of(moved).nodes(shape);
    describe_run(file, mover, moved)?;
    file.dimension("potential_node", potential_nodes as u64)?;
    file.dimension("iteration", moved.report.history.len() as u64)?;

    let sheet = Sheet { file, ordered, domain, shape };
    // Many readers take only 32-bit indices, so those are used while they are enough.
    let index_bytes = match i32::try_from(ordered.total_nodes) {
        Ok(_) => sheet.topology(Int(0), Int(-1), |node| node as i32)?,
        Err(_) => sheet.topology(Long(0), Long(-1), |node| node as i64)?,
    };
    sheet.geometry(mover.cores(), &moved.points)?;
    sheet.centres(part, mover.cores(), &moved.points)?;
    sheet.at_nodes("monitor", &[], &on_mesh("node", "monitor at the moved nodes"), ordered.at_nodes(&moved.monitor))?;

    let cores = mover.cores();
    let ratios = || {
        let [before, mut ratios] = [&part.points, &moved.points].map(|points| part.cells.measures(cores, points));
        ratios.iter_mut().zip(before).for_each(|(ratio, before)| *ratio /= before);
        ratios
    };
    let measures: [(&str, &dyn Fn() -> Vec<f64>); 4] = [
        ("area or volume of the moved cell, from the coordinates' units", &|| cell_areas(mover, &moved.points)),
        ("area or volume of the moved cell over that before", &ratios),
        ("least area or volume spanned by a corner's edges, at length 1", &|| {
            part.cells.scaled_jacobians(cores, &moved.points)
        }),
        ("integral of the monitor over the moved cell, over its area before", &|| moved.densities.clone()),
    ];
    for (name, (meaning, measure)) in CELL_VARIABLES.into_iter().zip(measures) {
        let values = ordered.at_cells(&measure(), 1);
        file.variable(name, &["cell"], &on_mesh(ugrid::location(shape), meaning), &[(ordered.first_cell, &values)])?;
    }
    let potential = ordered.at_cells(&mover.potential_of(moved), potential_nodes);
    let meaning = [(
        "long_name",
        Text("potential on the domain of unit size, at the corners and the middles of edges, faces and cell"),
    )];
    file.variable("potential", &["cell", "potential_node"], &meaning, &[(ordered.first_cell, &potential)])?;
    write_history(file, &moved.report, part.comm.rank() == 0)?;

    let cells = part.total_cells;
    let nodes = ordered.total_nodes;
    Ok(Contents { file_name, shape, cells, nodes, axes: domain.axes(), index_bytes, cell_variables: &CELL_VARIABLES })
}

/// In the user's units.
pub(crate) fn cell_areas(mover: &Mover, points: &[Point]) -> Vec<f64> {
    let cells = &mover.part().cells;
    let unit = cells.domain.length().powi(cells.shape.dimension() as i32);
    cells.measures(mover.cores(), points).into_iter().map(|measure| unit * measure).collect()
}

/// As many coordinates for each point as the domain has axes.
pub(crate) fn cartesian(domain: Domain, points: &NodeBlocks<Point>) -> NodeBlocks<f64> {
    let flat = |points: &Vec<Point>| points.iter().map(|&[x, y, _]| [x, y]).collect::<Vec<_>>().into_flattened();
    points.each_ref().map(|points| if domain.axes() == 2 { flat(points) } else { points.as_flattened().to_vec() })
}

pub(crate) fn on_mesh<'a>(location: &'a str, meaning: &'a str) -> [(&'a str, Attribute<'a>); 3] {
    [("long_name", Text(meaning)), ("mesh", Text("mesh")), ("location", Text(location))]
}

fn describe_run(file: &Writer, mover: &Mover, moved: &Moved) -> Result<()> {
    let part = mover.part();
    let settings = &mover.settings;
    let report = &moved.report;
    // MPI does not promise every rank the same last bits of a sum, and HDF5 needs the same attributes from all.
    let optional_sums = [report.vertex_error, report.equidistribution_without_limits].map(Option::unwrap_or_default);
    let sums = [report.strength, report.theta, report.equidistribution, optional_sums[0], optional_sums[1]];
    let [strength, theta, equidistribution, vertex_error, without_limits]: [f64; 5] =
        bytemuck::pod_read_unaligned(&part.comm.broadcast(0, bytemuck::bytes_of(&sums).to_vec()));
    file.describe(&[
        ("Conventions", Text("UGRID-1.0")),
        ("source", Text(concat!("otmesh-mpi ", env!("CARGO_PKG_VERSION")))),
        ("format_version", Int(FORMAT_VERSION)),
    ])?;
    let (domain, numbers) = ugrid::describe(part.cells.domain);
    file.describe(&[("domain", Text(domain))])?;
    numbers.iter().try_for_each(|(name, values)| file.describe(&[(name, Reals(values))]))?;
    let stages = report.stages.iter().map(|stage| stage.stage.name()).collect::<Vec<_>>().join(" ");
    file.describe(&[
        ("input_mesh", Text(&part.name)),
        ("input_monitor", Text(&moved.monitor_description)),
        ("method", Text(settings.method.name())),
        ("quadrature", Text(mover.quadrature_of(moved).name())),
        ("geometry", Text(settings.geometry.name())),
        ("sizes", Text(settings.sizes.name())),
        ("tolerance", Reals(&[settings.tolerance])),
        ("max_iterations", Long(settings.iteration_limit().try_into().unwrap_or(i64::MAX))),
        ("stages", Text(&stages)),
        ("solved_cells", Long(report.solved_cells as i64)),
        ("strength", Reals(&[strength])),
        ("theta", Reals(&[theta])),
        ("equidistribution", Reals(&[equidistribution])),
    ])?;
    let optional = [
        ("dt", settings.dt),
        ("accuracy", settings.accuracy),
        ("vertex_error", report.vertex_error.and(Some(vertex_error))),
        ("max_distortion", report.limits.distortion),
        ("max_angle", report.limits.angle),
        ("equidistribution_without_limits", report.equidistribution_without_limits.and(Some(without_limits))),
    ];
    optional
        .iter()
        .try_for_each(|(name, value)| value.map_or(Ok(()), |value| file.describe(&[(name, Reals(&[value]))])))
}

fn write_history(file: &Writer, report: &Report, is_writer: bool) -> Result<()> {
    fn column<T: Number>(file: &Writer, name: &str, meaning: &str, values: impl Iterator<Item = T>) -> Result<()> {
        file.variable(name, &["iteration"], &[("long_name", Text(meaning))], &[(0, &values.collect::<Vec<T>>())])
    }
    let steps = || report.history.iter().filter(|_| is_writer);
    column(file, "history_residual", "residual at the start and after each step", steps().map(|step| step.residual))?;
    column(
        file,
        "history_linear_iterations",
        "Krylov iterations in each step",
        steps().map(|step| step.linear_iterations as i32),
    )?;
    if report.history[0].equidistribution.is_some() {
        column(
            file,
            "history_equidistribution",
            "equidistribution at the start and after each step",
            steps().filter_map(|step| step.equidistribution),
        )?;
    }
    if report.history[0].vertex_error.is_some() {
        column(
            file,
            "history_vertex_error",
            "RMS angle to the exact map, in radians",
            steps().filter_map(|step| step.vertex_error),
        )?;
    }
    column(
        file,
        "history_accepted",
        "1 if the step was taken, 0 if it was rejected",
        steps().map(|step| i8::from(step.accepted)),
    )
}

/// A file whose dimensions are defined, and the mesh that goes into it.
struct Sheet<'a> {
    file: &'a Writer,
    ordered: &'a NaturalOrder<'a>,
    domain: Domain,
    shape: Shape,
}

impl Sheet<'_> {
    fn at_nodes<T: Number>(
        &self,
        name: &str,
        more_dimensions: &[&str],
        attributes: &Attributes,
        values: NodeBlocks<T>,
    ) -> Result<()> {
        self.file.variable(name, &[&["node"], more_dimensions].concat(), attributes, &self.ordered.node_rows(&values))
    }

    /// Returns the size of an index.
    fn topology<T: Number>(&self, start: Attribute, fill: Attribute, index: impl Fn(u64) -> T + Copy) -> Result<usize> {
        let cell = ugrid::location(self.shape);
        let coordinates = ugrid::coordinates(self.domain, "node");
        let centres = ugrid::coordinates(self.domain, cell);
        let [connectivity, dimension, centred] =
            ["node_connectivity", "dimension", "coordinates"].map(|role| format!("{cell}_{role}"));
        let mut mesh = vec![
            ("cf_role", Text("mesh_topology")),
            ("topology_dimension", Int(self.shape.dimension() as i32)),
            ("node_coordinates", Text(&coordinates)),
            (&connectivity, Text("cell_nodes")),
            (&dimension, Text("cell")),
            (&centred, Text(&centres)),
        ];
        mesh.extend(self.shape.is_solid().then_some(("volume_shape_type", Text(ugrid::SHAPES))));
        self.file.variable::<i32>("mesh", &[], &mesh, &[])?;
        if self.shape.is_solid() {
            let flags = [
                ("cf_role", Text("volume_shape_type")),
                ("flag_values", Int(0)),
                ("flag_meanings", Text(self.shape.name())),
            ];
            let zeros = vec![0_i32; self.ordered.cell_nodes.len() / self.shape.corners()];
            self.file.variable(ugrid::SHAPES, &["cell"], &flags, &[(self.ordered.first_cell, &zeros)])?;
        }
        let indices = |nodes: &[u64]| nodes.iter().copied().map(index).collect::<Vec<T>>();
        // VTK reads quadrilaterals only if there is a fill value.
        let attributes = [("cf_role", Text(&connectivity)), ("start_index", start), ("_FillValue", fill)];
        self.file.variable(
            "cell_nodes",
            &["cell", "corner"],
            &attributes,
            &[(self.ordered.first_cell, &indices(&self.ordered.cell_nodes))],
        )?;
        if self.domain.is_periodic() {
            let attributes = on_mesh("node", "the node itself, or the one that it repeats across a periodic seam");
            self.at_nodes("original_node", &[], &attributes, self.ordered.originals().map(|nodes| indices(&nodes)))?;
        }
        Ok(size_of::<T>())
    }

    /// Remapping tools need these to take the cells as the places of a field.
    fn centres(&self, part: &Part, cores: &Cores, points: &[Point]) -> Result<()> {
        let Self { domain, shape, .. } = *self;
        let places = part.cells.survey(cores, points, |batch| {
            let corners = &batch.corners[..shape.corners()];
            from_fn(|lane| {
                let mean =
                    from_fn(|k| corners.iter().map(|corner| corner[k][lane]).sum::<f64>() / corners.len() as f64);
                if domain.is_sphere() { mean } else { domain.to_user_wrapped(mean) }
            })
        });
        self.axes(cores, ugrid::location(shape), [self.ordered.at_cells(&places, 1)], |name, attributes, [values]| {
            self.file.variable(name, &["cell"], attributes, &[(self.ordered.first_cell, &values)])
        })
    }

    /// Has each of UGRID's coordinates written, from Cartesian `places` at a `location`.
    fn axes<const PARTS: usize>(
        &self,
        cores: &Cores,
        location: &str,
        mut places: [Vec<Point>; PARTS],
        write: impl Fn(&str, &Attributes, [Vec<f64>; PARTS]) -> Result<()>,
    ) -> Result<()> {
        for places in places.iter_mut().filter(|_| self.domain.is_sphere()) {
            cores.update([places], 16, |_, [places]| vectorized!(cores.isa, _simd => to_lon_lat(places)));
        }
        ugrid::axes(self.domain).iter().enumerate().try_for_each(|(k, [axis, standard_name, units])| {
            let values = places.each_ref().map(|places| places.iter().map(|place| place[k]).collect());
            write(
                &format!("{location}_{axis}"),
                &[("standard_name", Text(standard_name)), ("units", Text(units))],
                values,
            )
        })
    }

    fn geometry(&self, cores: &Cores, points: &[Point]) -> Result<()> {
        let cartesian = |name, meaning, points: &NodeBlocks<Point>| {
            self.at_nodes(name, &["axis"], &[("long_name", Text(meaning))], cartesian(self.domain, points))
        };
        let moved = self.ordered.coordinates(points);
        cartesian("coordinates", "Cartesian coordinates of the moved nodes", &moved)?;
        cartesian(
            "reference_coordinates",
            "Cartesian coordinates of the nodes before the move",
            &self.ordered.reference_coordinates(),
        )?;

        self.axes(cores, "node", moved, |name, attributes, values| self.at_nodes(name, &[], attributes, values))
    }
}

/// Puts [`lon_lat`](crate::mesh::point::lon_lat) in place of the first two coordinates, in a way that vectorises.
#[inline(always)]
fn to_lon_lat(places: &mut [Point]) {
    for [x, y, z] in places {
        let lon = upper_atan2(y.abs(), *x).copysign(*y);
        let lat = upper_atan2(z.abs(), (*x * *x + *y * *y).sqrt()).copysign(*z);
        [*x, *y] = [lon.to_degrees(), lat.to_degrees()];
    }
}
