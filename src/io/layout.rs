//! The variables and attributes of an output file. `docs/output.md` describes them for users.

use super::hdf5::Attribute::{Int, Long, Reals, Text};
use super::hdf5::{Attribute, Attributes, Number, Writer};
use super::ordered::{AtNodes, Ordered};
use super::xdmf::Contents;
use crate::mesh::point::lon_lat;
use crate::mesh::{Domain, Part, Point};
use crate::transport::Moved;
use crate::{Mover, Report, Result};

pub(super) const FORMAT_VERSION: i32 = 1;

const CELL_VARIABLES: [&str; 4] = ["cell_area", "area_ratio", "scaled_jacobian", "density"];

/// The dimensions that do not depend on the solve. Collective.
pub(super) fn define_mesh(file: &mut Writer, part: &Part, ordered: &Ordered) -> Result<()> {
    file.dimension("node", ordered.total_nodes)?;
    file.dimension("cell", part.total_cells)?;
    file.dimension("corner", part.cells.shape.corners() as u64)?;
    file.dimension("axis", part.cells.domain.axes() as u64)
}

/// Everything else. Collective.
pub(super) fn write<'a>(
    file: &mut Writer,
    ordered: &Ordered,
    mover: &Mover,
    moved: &Moved,
    file_name: &'a str,
) -> Result<Contents<'a>> {
    let part = &*mover.space.mesh.0;
    let (domain, shape) = (part.cells.domain, part.cells.shape);
    let potential_nodes = mover.space.element.quadratic.nodes;
    describe_run(file, mover, moved)?;
    file.dimension("potential_node", potential_nodes as u64)?;
    file.dimension("iteration", moved.report.history.len() as u64)?;

    let sheet = Sheet { file, ordered, domain };
    // Many readers take only 32-bit indices, so those are used while they are enough.
    let index_bytes = match i32::try_from(ordered.total_nodes) {
        Ok(_) => sheet.topology(Int(0), Int(-1), |node| node as i32)?,
        Err(_) => sheet.topology(Long(0), Long(-1), |node| node as i64)?,
    };
    sheet.geometry(&moved.points)?;
    sheet.at_nodes(
        "monitor",
        &[],
        &on_mesh("node", "monitor at the moved nodes"),
        ordered.at_nodes(moved.monitor()),
    )?;

    let polytope = |cell, points| part.cells.polytope(cell, points);
    let measures: [(&str, &dyn Fn(usize) -> f64); 4] = [
        ("area of the moved cell, in the square of the coordinates' units", &|cell| {
            cell_area(part, cell, &moved.points)
        }),
        ("area of the moved cell over its area before", &|cell| {
            polytope(cell, &moved.points).measure() / polytope(cell, &part.points).measure()
        }),
        ("smallest sine of a corner's angle", &|cell| polytope(cell, &moved.points).scaled_jacobian()),
        ("integral of the monitor over the moved cell, over its area before", &|cell| moved.densities[cell]),
    ];
    for (name, (meaning, measure)) in CELL_VARIABLES.into_iter().zip(measures) {
        let values = ordered.at_cells(&(0..part.cells.len()).map(measure).collect::<Vec<f64>>(), 1);
        file.variable(name, &["cell"], &on_mesh("face", meaning), &[(ordered.first_cell, &values)])?;
    }
    let potential = ordered.at_cells(&mover.space.by_cell(moved.potential()), potential_nodes);
    let meaning = [("long_name", Text("potential on the domain of unit size, at corners, edge midpoints and centre"))];
    file.variable("potential", &["cell", "potential_node"], &meaning, &[(ordered.first_cell, &potential)])?;
    write_history(file, &moved.report, part.comm.rank() == 0)?;

    let (cells, nodes) = (part.total_cells, ordered.total_nodes);
    Ok(Contents { file_name, shape, cells, nodes, axes: domain.axes(), index_bytes, cell_variables: &CELL_VARIABLES })
}

/// In the user's units.
pub(super) fn cell_area(part: &Part, cell: usize, points: &[Point]) -> f64 {
    part.cells.polytope(cell, points).measure() * part.cells.domain.length().powi(part.cells.shape.dimension() as i32)
}

/// As many coordinates for each point as the domain has axes.
pub(super) fn cartesian(domain: Domain, points: &AtNodes<Point>) -> AtNodes<f64> {
    points.each_ref().map(|points| points.iter().flat_map(|point| &point[..domain.axes()]).copied().collect())
}

pub(super) fn on_mesh<'a>(location: &'a str, meaning: &'a str) -> [(&'a str, Attribute<'a>); 3] {
    [("long_name", Text(meaning)), ("mesh", Text("mesh")), ("location", Text(location))]
}

fn describe_run(file: &Writer, mover: &Mover, moved: &Moved) -> Result<()> {
    let (part, settings, report) = (&mover.space.mesh.0, &mover.settings, &moved.report);
    file.describe(&[
        ("Conventions", Text("UGRID-1.0")),
        ("source", Text(concat!("otmesh-mpi ", env!("CARGO_PKG_VERSION")))),
        ("format_version", Int(FORMAT_VERSION)),
    ])?;
    match part.cells.domain {
        Domain::Sphere { radius } => file.describe(&[("domain", Text("sphere")), ("sphere_radius", Reals(&[radius]))]),
        Domain::Flat { periodic: 0, .. } => file.describe(&[("domain", Text("plane"))]),
        Domain::Flat { origin, sides, .. } => file.describe(&[
            ("domain", Text("periodic_plane")),
            ("origin", Reals(&origin[..2])),
            ("period", Reals(&sides[..2])),
        ]),
    }?;
    file.describe(&[
        ("input_mesh", Text(&part.name)),
        ("input_monitor", Text(&moved.monitor_description)),
        ("method", Text(settings.method.name())),
        ("quadrature", Text(mover.quadrature().name())),
        ("geometry", Text(settings.geometry.name())),
        ("sizes", Text(settings.sizes.name())),
        ("tolerance", Reals(&[settings.tolerance])),
        ("max_iterations", Long(settings.iteration_limit().try_into().unwrap_or(i64::MAX))),
        ("theta", Reals(&[report.theta])),
        ("equidistribution", Reals(&[report.equidistribution])),
    ])?;
    let optional = [("dt", settings.dt), ("vertex_error", report.vertex_error)];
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
    ordered: &'a Ordered<'a>,
    domain: Domain,
}

impl Sheet<'_> {
    fn at_nodes<T: Number>(
        &self,
        name: &str,
        more_dimensions: &[&str],
        attributes: &Attributes,
        values: AtNodes<T>,
    ) -> Result<()> {
        self.file.variable(name, &[&["node"], more_dimensions].concat(), attributes, &self.ordered.node_rows(&values))
    }

    /// Returns the size of an index.
    fn topology<T: Number>(&self, start: Attribute, fill: Attribute, index: impl Fn(u64) -> T + Copy) -> Result<usize> {
        let mesh = [
            ("cf_role", Text("mesh_topology")),
            ("topology_dimension", Int(2)),
            ("node_coordinates", Text(if self.domain.is_sphere() { "node_lon node_lat" } else { "node_x node_y" })),
            ("face_node_connectivity", Text("cell_nodes")),
            ("face_dimension", Text("cell")),
        ];
        self.file.variable::<i32>("mesh", &[], &mesh, &[])?;
        let indices = |nodes: &[u64]| nodes.iter().copied().map(index).collect::<Vec<T>>();
        // VTK reads quadrilaterals only if there is a fill value.
        let attributes = [("cf_role", Text("face_node_connectivity")), ("start_index", start), ("_FillValue", fill)];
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

    fn geometry(&self, points: &[Point]) -> Result<()> {
        let cartesian = |name, meaning, points: &AtNodes<Point>| {
            self.at_nodes(name, &["axis"], &[("long_name", Text(meaning))], cartesian(self.domain, points))
        };
        let moved = self.ordered.coordinates(points);
        cartesian("coordinates", "Cartesian coordinates of the moved nodes", &moved)?;
        cartesian(
            "reference_coordinates",
            "Cartesian coordinates of the nodes before the move",
            &self.ordered.reference_coordinates(),
        )?;

        let (axes, pairs) = if self.domain.is_sphere() {
            (
                [("node_lon", "longitude", "degrees_east"), ("node_lat", "latitude", "degrees_north")],
                lon_lat as fn(Point) -> [f64; 2],
            )
        } else {
            (
                [("node_x", "projection_x_coordinate", "1"), ("node_y", "projection_y_coordinate", "1")],
                (|[x, y, _]: Point| [x, y]) as _,
            )
        };
        let pairs = moved.map(|points| points.into_iter().map(pairs).collect::<Vec<_>>());
        for (k, (name, standard_name, units)) in axes.into_iter().enumerate() {
            let values = pairs.each_ref().map(|pairs| pairs.iter().map(|pair| pair[k]).collect());
            self.at_nodes::<f64>(name, &[], &[("standard_name", Text(standard_name)), ("units", Text(units))], values)?;
        }
        Ok(())
    }
}
