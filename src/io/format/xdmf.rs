//! The XDMF file that shows an output to ParaView, VisIt and meshio.

use crate::mesh::Shape;

/// What the HDF5 file holds.
pub(crate) struct Contents<'a> {
    pub file_name: &'a str,
    pub shape: Shape,
    pub cells: u64,
    pub nodes: u64,
    pub axes: usize,
    pub index_bytes: usize,
    pub cell_variables: &'a [&'a str],
}

/// Makes any text safe between XML tags or quotes.
pub(crate) fn escape(text: &str) -> String {
    let entities = [("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\"", "&quot;")];
    // XML has no way to write most control characters.
    entities.iter().fold(text.replace(char::is_control, "\u{fffd}"), |text, (raw, entity)| text.replace(raw, entity))
}

/// One mesh or, if there are `times`, a series. A single mesh names its datasets whole, and
/// coordinates are interleaved, since meshio reads nothing else.
pub(crate) fn document(contents: &Contents, times: &[f64]) -> String {
    let body = if times.is_empty() {
        grid(contents, "", contents.cell_variables, |name, shape| dataset(contents, name, shape, "Float", 8))
    } else {
        let frame = |(index, time): (usize, &f64)| {
            let stamp = format!("\n      <Time Value=\"{time:?}\"/>");
            grid(contents, &stamp, &["cell_area"], |name, shape| record(contents, name, shape, index, times.len()))
        };
        let frames: String = times.iter().enumerate().map(frame).collect();
        format!("    <Grid Name=\"series\" GridType=\"Collection\" CollectionType=\"Temporal\">\n{frames}    </Grid>\n")
    };
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Xdmf Version=\"3.0\">\n  <Domain>\n{body}  </Domain>\n</Xdmf>\n"
    )
}

fn spaced(numbers: &[u64]) -> String {
    numbers.iter().map(u64::to_string).collect::<Vec<_>>().join(" ")
}

fn dataset(contents: &Contents, name: &str, shape: &[u64], kind: &str, bytes: usize) -> String {
    let shape = spaced(shape);
    let file = escape(contents.file_name);
    format!(
        r#"<DataItem Dimensions="{shape}" DataType="{kind}" Precision="{bytes}" Format="HDF">{file}:/{name}</DataItem>"#
    )
}

/// The values of a series' variable at one of its `count` times, said in two ways. ParaView's XDMF 2 reader
/// goes by `Type` and the inner items. Its XDMF 3 readers fail on those if the attribute is `ItemType`, but
/// this way take the selection in the text.
fn record(contents: &Contents, name: &str, shape: &[u64], index: usize, count: usize) -> String {
    let name = format!("series_{name}");
    let rank = shape.len() + 1;
    let all = [&[count as u64], shape].concat();
    let starts = spaced(&[index as u64, 0, 0][..rank]);
    let strides = spaced(&[1; 3][..rank]);
    let whole = dataset(contents, &name, &all, "Float", 8);
    let file = escape(contents.file_name);
    let shape = spaced(shape);
    let all = spaced(&all);
    format!(
        r#"<DataItem Type="HyperSlab" Dimensions="{shape}" DataType="Float" Precision="8" Format="HDF">{file}:/{name}|{starts}:{strides}:1 {shape}:{all}
          <DataItem Dimensions="3 {rank}" DataType="Int" Format="XML">{starts} {strides} 1 {shape}</DataItem>
          {whole}
        </DataItem>"#
    )
}

/// `item(name, shape)` says where a variable's values are.
fn grid(contents: &Contents, stamp: &str, cell_variables: &[&str], item: impl Fn(&str, &[u64]) -> String) -> String {
    let &Contents { shape, cells, nodes, axes, index_bytes, .. } = contents;
    let attribute = |name: &str, centre: &str, length: u64| {
        let item = item(name, &[length]);
        format!(
            "      <Attribute Name=\"{name}\" AttributeType=\"Scalar\" Center=\"{centre}\">\n        {item}\n      </Attribute>\n"
        )
    };
    let topology = match shape {
        Shape::Triangle => "Triangle",
        Shape::Quadrilateral => "Quadrilateral",
        Shape::Tetrahedron => "Tetrahedron",
        Shape::Hexahedron => "Hexahedron",
    };
    let connectivity = dataset(contents, "cell_nodes", &[cells, shape.corners() as u64], "Int", index_bytes);
    let geometry = &"XYZ"[..axes];
    let coordinates = item("coordinates", &[nodes, axes as u64]);
    let at_nodes = attribute("monitor", "Node", nodes);
    let at_cells: String = cell_variables.iter().map(|name| attribute(name, "Cell", cells)).collect();
    format!(
        r#"    <Grid Name="mesh" GridType="Uniform">{stamp}
      <Topology TopologyType="{topology}" NumberOfElements="{cells}">
        {connectivity}
      </Topology>
      <Geometry GeometryType="{geometry}">
        {coordinates}
      </Geometry>
{at_nodes}{at_cells}    </Grid>
"#
    )
}
