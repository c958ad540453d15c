//! Makes netCDF inputs from text, with `ncgen`.

use std::fmt::Display;
use std::process::Command;

use super::{Adapted, Folder};

pub fn joined<T: Display>(values: impl IntoIterator<Item = T>) -> String {
    values.into_iter().map(|value| value.to_string()).collect::<Vec<_>>().join(", ")
}

impl Folder {
    /// `kind` is `nc3`, `nc6`, `nc5` or `nc4`.
    pub fn ncgen(&self, name: &str, kind: &str, cdl: &str) {
        std::fs::write(self.path("source.cdl"), format!("netcdf source {{ {cdl} }}")).unwrap();
        let output = Command::new("ncgen")
            .args(["-k", kind, "-o"])
            .args([self.path(name), self.path("source.cdl")])
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        std::fs::remove_file(self.path("source.cdl")).unwrap();
    }
}

/// A UGRID file, to be varied.
#[derive(Clone)]
pub struct Ugrid {
    pub lons: Vec<f64>,
    pub lats: Vec<f64>,
    pub cells: Vec<Vec<i64>>,
    pub transposed: bool,
    pub index_type: &'static str,
    pub attributes: &'static str,
}

impl Ugrid {
    /// The mesh in an output.
    pub fn of(output: &Adapted) -> Self {
        let nodes = &output.file["cell_nodes"];
        let cells = nodes
            .chunks(nodes.len() / output.number("cells") as usize)
            .map(|cell| cell.iter().map(|&node| node as i64).collect());
        let lons = output.file["node_lon"].clone();
        let lats = output.file["node_lat"].clone();
        Self { lons, lats, cells: cells.collect(), transposed: false, index_type: "int", attributes: "" }
    }

    pub fn cdl(&self) -> String {
        let Self { lons, lats, cells, index_type, attributes, .. } = self;
        let nodes = lons.len();
        let faces = cells.len();
        let width = cells[0].len();
        let (shape, table) = match self.transposed {
            true => ("corner, face", joined((0..width).flat_map(|k| cells.iter().map(move |cell| cell[k])))),
            false => ("face, corner", joined(cells.concat())),
        };
        let [lons, lats] = [lons, lats].map(|values| joined(values.iter().map(|value| format!("{value:e}"))));
        format!(
            r#"dimensions: node = {nodes}; face = {faces}; corner = {width};
            variables: int grid; double node_lon(node); double node_lat(node); {index_type} faces({shape});
              grid:cf_role = "mesh_topology"; grid:node_coordinates = "node_lat node_lon"; grid:face_node_connectivity = "faces";
              {attributes}
            data: node_lon = {lons}; node_lat = {lats}; faces = {table};"#
        )
    }
}

/// A file whose variable `height(time, lat, lon)` holds `value(lon, lat)` at its second time.
pub fn field_cdl(lons: &[f64], lats: &[f64], kind: &str, attributes: &str, value: impl Fn(f64, f64) -> f64) -> String {
    let map: Vec<f64> = lats
        .iter()
        .flat_map(|&lat| lons.iter().map(move |&lon| (lon, lat)))
        .map(|(lon, lat)| value(lon, lat))
        .collect();
    format!(
        "dimensions: time = unlimited; lat = {}; lon = {};
        variables: double lon(lon); double lat(lat); {kind} height(time, lat, lon); {attributes}
        data: lon = {}; lat = {}; height = {}, {};",
        lats.len(),
        lons.len(),
        joined(lons),
        joined(lats),
        joined(map.iter().map(|_| 0)),
        joined(&map)
    )
}

pub fn steps(first: f64, step: f64, count: usize) -> Vec<f64> {
    (0..count).map(|i| first + step * i as f64).collect()
}
