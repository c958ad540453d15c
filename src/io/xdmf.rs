//! The XDMF file that shows an output to ParaView, VisIt and meshio.

use crate::mesh::Shape;

/// What the HDF5 file holds.
pub(super) struct Contents<'a> {
    pub file_name: &'a str,
    pub shape: Shape,
    pub cells: u64,
    pub nodes: u64,
    pub axes: usize,
    pub index_bytes: usize,
    pub cell_variables: &'a [&'a str],
}

/// Makes any text safe between XML tags or quotes.
pub(super) fn escape(text: &str) -> String {
    let entities = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;")];
    // XML has no way to write most control characters.
    entities.iter().fold(text.replace(char::is_control, "\u{fffd}"), |text, (raw, entity)| text.replace(raw, entity))
}

/// Datasets are named whole, and coordinates are interleaved, since meshio reads nothing else.
pub(super) fn document(contents: &Contents) -> String {
    let &Contents { shape, cells, nodes, axes, index_bytes, .. } = contents;
    let file = escape(contents.file_name);
    let item = |name: &str, dimensions: String, kind: &str, bytes: usize| {
        format!(
            r#"<DataItem Dimensions="{dimensions}" DataType="{kind}" Precision="{bytes}" Format="HDF">{file}:/{name}</DataItem>"#
        )
    };
    let attribute = |name: &str, centre: &str, length: u64| {
        let item = item(name, length.to_string(), "Float", 8);
        format!(
            "      <Attribute Name=\"{name}\" AttributeType=\"Scalar\" Center=\"{centre}\">\n        {item}\n      </Attribute>\n"
        )
    };
    let topology = match shape {
        Shape::Triangle => "Triangle",
        Shape::Quadrilateral => "Quadrilateral",
    };
    let connectivity = item("cell_nodes", format!("{cells} {}", shape.corners()), "Int", index_bytes);
    let (geometry, coordinates) = (&"XYZ"[..axes], item("coordinates", format!("{nodes} {axes}"), "Float", 8));
    let at_nodes = attribute("monitor", "Node", nodes);
    let at_cells: String = contents.cell_variables.iter().map(|name| attribute(name, "Cell", cells)).collect();
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="3.0">
  <Domain>
    <Grid Name="mesh" GridType="Uniform">
      <Topology TopologyType="{topology}" NumberOfElements="{cells}">
        {connectivity}
      </Topology>
      <Geometry GeometryType="{geometry}">
        {coordinates}
      </Geometry>
{at_nodes}{at_cells}    </Grid>
  </Domain>
</Xdmf>
"#
    )
}
