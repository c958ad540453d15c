//! New netCDF grid files, each with what its models read. Every function is collective.

use std::path::Path;

use ::netcdf::types::NcVariableType::Char;

use super::geometry::DerivedGeometry;
use super::netcdf::Content::{Nothing, Number, Rows, Text, Transposed};
use super::netcdf::{DOUBLE, INT, Plan};
use crate::io::file::stream::{Column, Stream};
use crate::io::format::ugrid;
use crate::io::read::{Quantity, Site};
use crate::mesh::Shape;
use crate::mesh::distributed::natural_order::Unwrapped;
use crate::{Grid, Result};

const SOURCE: &str = concat!("otmesh-mpi ", env!("CARGO_PKG_VERSION"));

/// A stream whose first column is the cells' nodes, counted from `base`.
pub(super) fn connectivity(grid: &Grid, base: u64) -> (Stream, Column) {
    let mut stream = Stream::new(&grid.comm);
    let column = stream.add(grid.shape.corners(), grid.corners.iter().map(|&node| (node + base) as f64));
    (stream, column)
}

/// A longitude from 0 up to a full turn.
pub(super) fn eastwards(degrees: f64) -> f64 {
    (degrees + if degrees < 0.0 { 360.0 } else { 0.0 }) % 360.0
}

pub(super) fn ugrid(Unwrapped { grid, originals, .. }: &Unwrapped, path: &Path) -> Result<()> {
    let (mut stream, cells) = connectivity(grid, 0);
    let geometry = DerivedGeometry::new(grid);
    let domain = grid.domain;
    let shape = grid.shape;
    let cell = ugrid::location(grid.shape);
    let [along, across, table, role] = [
        format!("n_{cell}"),
        format!("n_max_{cell}_nodes"),
        format!("{cell}_nodes"),
        format!("{cell}_node_connectivity"),
    ];
    let mut plan = Plan::new(&[("n_node", grid.nodes.total() as usize), (&along, cells.rows), (&across, cells.width)]);
    let (kind, numbers) = ugrid::describe(domain);
    plan.with("Conventions", "UGRID-1.0").with("source", SOURCE).with("domain", kind);
    for (name, values) in numbers {
        plan.with(name, values);
    }
    let mesh = plan
        .add("mesh", INT, &[], Number(0.0))
        .with("cf_role", "mesh_topology")
        .with("topology_dimension", shape.dimension() as i32)
        .with("node_coordinates", ugrid::coordinates(domain, "node"))
        .with(&format!("{cell}_coordinates"), ugrid::coordinates(domain, cell))
        .with(&role, table.as_str())
        .with(&format!("{cell}_dimension"), along.as_str());
    if shape.is_solid() {
        mesh.with("volume_shape_type", ugrid::SHAPES);
        plan.add(ugrid::SHAPES, INT, &[&along], Rows(stream.add(1, geometry.cells().map(|_| 0.0))))
            .with("cf_role", "volume_shape_type")
            .with("flag_values", 0)
            .with("flag_meanings", shape.name());
    }
    plan.add(&table, INT, &[&along, &across], Rows(cells))
        .with("cf_role", role)
        .with("start_index", 0)
        .with("_FillValue", -1);
    for (place, site) in [("node", Site::Node), (cell, Site::Centre)] {
        for (k, &[axis, standard_name, units]) in ugrid::axes(domain).iter().enumerate() {
            let quantity =
                if domain.is_sphere() { [Quantity::Longitude, Quantity::Latitude][k] } else { Quantity::Axis(k) };
            let values = Rows(stream.add(1, geometry.values(site, quantity)));
            plan.add(&format!("{place}_{axis}"), DOUBLE, &[&format!("n_{place}")], values)
                .with("standard_name", standard_name)
                .with("units", units);
        }
    }
    if domain.is_periodic() {
        plan.add("original_node", INT, &["n_node"], Rows(stream.add(1, originals.iter().map(|&node| node as f64))))
            .with("long_name", "the node itself, or the one that it repeats across a periodic seam");
    }
    stream.serve(|| plan.write(path, &stream, None))
}

/// One block, with all coordinates in one variable, as HOMME and TempestRemap expect.
pub(super) fn exodus(grid: &Grid, path: &Path) -> Result<()> {
    const NAME: usize = 33;
    let (mut stream, cells) = connectivity(grid, 1);
    let axes = grid.domain.axes();
    let mut plan = Plan::new(&[
        ("len_string", NAME),
        ("len_line", 81),
        ("four", 4),
        ("time_step", 0),
        ("num_dim", axes),
        ("num_nodes", grid.nodes.total() as usize),
        ("num_elem", cells.rows),
        ("num_el_blk", 1),
        ("num_el_in_blk1", cells.rows),
        ("num_nod_per_el1", cells.width),
    ]);
    plan.with("api_version", 5.0_f32)
        .with("version", 5.0_f32)
        .with("floating_point_word_size", 8)
        .with("file_size", 0)
        .with("title", SOURCE);
    plan.add("time_whole", DOUBLE, &["time_step"], Nothing);
    let names = b"xyz"[..axes].iter().flat_map(|&axis| [axis].into_iter().chain([0; NAME - 1]));
    plan.add("coor_names", Char, &["num_dim", "len_string"], Text(names.collect()));
    plan.add("eb_status", INT, &["num_el_blk"], Number(1.0));
    plan.add("eb_prop1", INT, &["num_el_blk"], Number(1.0)).with("name", "ID");
    let element = match grid.shape {
        Shape::Triangle => "TRI3",
        Shape::Quadrilateral if grid.domain.is_sphere() => "SHELL4",
        Shape::Quadrilateral => "QUAD4",
        Shape::Tetrahedron => "TETRA",
        Shape::Hexahedron => "HEX8",
    };
    plan.add("connect1", INT, &["num_el_in_blk1", "num_nod_per_el1"], Rows(cells)).with("elem_type", element);
    let numbers = (grid.first_cell + 1..).take(grid.corners.len() / cells.width).map(|number| number as f64);
    plan.add("global_id1", INT, &["num_el_in_blk1"], Rows(stream.add(1, numbers)));
    let coordinates = stream.add(3, grid.coordinates.as_flattened().iter().copied());
    plan.add("coord", DOUBLE, &["num_dim", "num_nodes"], Transposed(coordinates));
    stream.serve(|| plan.write(path, &stream, None))
}

pub(super) fn scrip(grid: &Grid, path: &Path) -> Result<()> {
    let mut stream = Stream::new(&grid.comm);
    let geometry = DerivedGeometry::new(grid);
    let width = grid.shape.corners();
    let areas = stream.add(1, geometry.values(Site::Centre, Quantity::SolidAngle));
    let mut plan = Plan::new(&[("grid_size", areas.rows), ("grid_corners", width), ("grid_rank", 1)]);
    plan.with("title", SOURCE).with("Conventions", "SCRIP");
    plan.add("grid_dims", INT, &["grid_rank"], Number(areas.rows as f64));
    plan.add("grid_imask", INT, &["grid_size"], Rows(stream.add(1, geometry.cells().map(|_| 1.0))));
    plan.add("grid_area", DOUBLE, &["grid_size"], Rows(areas)).with("units", "radians^2");
    for (place, site, width, dimensions) in [
        ("center", Site::Centre, 1, &["grid_size"][..]),
        ("corner", Site::Corner, width, &["grid_size", "grid_corners"]),
    ] {
        let lons = stream.add(width, geometry.values(site, Quantity::Longitude).into_iter().map(eastwards));
        let lats = stream.add(width, geometry.values(site, Quantity::Latitude));
        for (angle, column) in [("lon", lons), ("lat", lats)] {
            plan.add(&format!("grid_{place}_{angle}"), DOUBLE, dimensions, Rows(column)).with("units", "degrees");
        }
    }
    stream.serve(|| plan.write(path, &stream, None))
}

/// `metres` are those in a flat mesh's unit, if that is known.
pub(super) fn esmf(grid: &Grid, metres: Option<f64>, path: &Path) -> Result<()> {
    let (mut stream, cells) = connectivity(grid, 1);
    let geometry = DerivedGeometry::new(grid);
    let on_sphere = grid.domain.is_sphere();
    let mut plan = Plan::new(&[
        ("nodeCount", grid.nodes.total() as usize),
        ("elementCount", cells.rows),
        ("maxNodePElement", cells.width),
        ("coordDim", 2),
    ]);
    plan.with("gridType", "unstructured").with("version", "0.9").with("source", SOURCE);
    let (unit, area_unit, area) = match metres {
        _ if on_sphere => ("degrees", "radians^2", Quantity::SolidAngle),
        Some(1e3) => ("kilometers", "square kilometers", Quantity::Area),
        _ => ("meters", "square meters", Quantity::Area),
    };
    // ESMF knows no other unit of length.
    let factor = metres.filter(|_| unit == "meters").unwrap_or(1.0);
    for (name, dimension, site) in
        [("nodeCoords", "nodeCount", Site::Node), ("centerCoords", "elementCount", Site::Centre)]
    {
        let quantities =
            if on_sphere { [Quantity::Longitude, Quantity::Latitude] } else { [Quantity::Axis(0), Quantity::Axis(1)] };
        let [across, up] = quantities.map(|quantity| geometry.values(site, quantity));
        let pairs = across
            .into_iter()
            .zip(up)
            .flat_map(|(x, y)| if on_sphere { [eastwards(x), y] } else { [factor * x, factor * y] });
        plan.add(name, DOUBLE, &[dimension, "coordDim"], Rows(stream.add(2, pairs))).with("units", unit);
    }
    plan.add("elementConn", INT, &["elementCount", "maxNodePElement"], Rows(cells))
        .with("long_name", "nodes of each element, anticlockwise")
        .with("_FillValue", -1)
        .with("start_index", 1);
    for (name, value) in [("numElementConn", cells.width as f64), ("elementMask", 1.0)] {
        plan.add(name, INT, &["elementCount"], Rows(stream.add(1, geometry.cells().map(|_| value))));
    }
    let areas = geometry.values(Site::Centre, area).into_iter().map(|area| factor * factor * area);
    plan.add("elementArea", DOUBLE, &["elementCount"], Rows(stream.add(1, areas))).with("units", area_unit);
    stream.serve(|| plan.write(path, &stream, None))
}

pub(super) fn mpas(mut grid: Grid, path: &Path) -> Result<()> {
    let domain = grid.domain;
    if domain.is_periodic() {
        grid.coordinates.iter_mut().for_each(|node| *node = domain.to_user_inside(domain.to_unit(*node)));
        grid.infer_images();
    }
    let (mut stream, triangles) = connectivity(&grid, 1);
    let geometry = DerivedGeometry::new(&grid);
    let mut plan =
        Plan::new(&[("nCells", grid.nodes.total() as usize), ("nVertices", triangles.rows), ("vertexDegree", 3)]);
    let answer = |is_so| if is_so { "YES" } else { "NO" };
    plan.with("on_a_sphere", answer(domain.is_sphere()))
        .with("sphere_radius", if domain.is_sphere() { domain.length() } else { 0.0 });
    plan.with("is_periodic", answer(domain.is_periodic())).with("Conventions", "MPAS").with("source", SOURCE);
    if domain.is_periodic() {
        plan.with("x_period", domain.periods()[0]).with("y_period", domain.periods()[1]);
    }
    for (suffix, dimension, site) in [("Cell", "nCells", Site::Node), ("Vertex", "nVertices", Site::Circumcentre)] {
        let axes = [("x", Quantity::Axis(0)), ("y", Quantity::Axis(1)), ("z", Quantity::Axis(2))];
        for (name, quantity) in axes.into_iter().chain([("lon", Quantity::Longitude), ("lat", Quantity::Latitude)]) {
            let values = geometry.values(site, quantity).into_iter().map(|value| match quantity {
                Quantity::Longitude => eastwards(value).to_radians(),
                Quantity::Latitude => value.to_radians(),
                _ => value,
            });
            plan.add(&format!("{name}{suffix}"), DOUBLE, &[dimension], Rows(stream.add(1, values)));
        }
    }
    plan.add("cellsOnVertex", INT, &["nVertices", "vertexDegree"], Rows(triangles));
    plan.add("meshDensity", DOUBLE, &["nCells"], Rows(stream.add(1, geometry.values(Site::Node, Quantity::Density))));
    stream.serve(|| plan.write(path, &stream, None))
}
