//! New Gmsh and VTU files. Numbers are written with all the digits that bring them back exactly.

use std::io::{self, Write};
use std::path::Path;

use super::geometry::DerivedGeometry;
use super::models::connectivity;
use crate::Result;
use crate::io::file::staged::write_buffered;
use crate::io::file::stream::Column;
use crate::io::read::{Quantity, Site};
use crate::mesh::Shape;
use crate::mesh::distributed::natural_order::Unwrapped;

/// Gmsh's number for a shape, and VTK's. Both order corners as we do.
fn codes(shape: Shape) -> [u8; 2] {
    match shape {
        Shape::Triangle => [2, 5],
        Shape::Quadrilateral => [3, 9],
        Shape::Tetrahedron => [4, 10],
        Shape::Hexahedron => [5, 12],
    }
}

/// Ends a line with `values`.
fn line(file: &mut dyn Write, values: &[f64]) -> io::Result<()> {
    for &value in values {
        if value.fract() == 0.0 && value.abs() < 1e15 {
            write!(file, " {}", value as i64)
        } else {
            write!(file, " {value:?}")
        }?;
    }
    writeln!(file)
}

/// Collective.
pub(super) fn gmsh(Unwrapped { grid, originals, .. }: &Unwrapped, path: &Path) -> Result<()> {
    let (mut stream, cells) = connectivity(grid, 1);
    let nodes = stream.add(3, grid.coordinates.as_flattened().iter().copied());
    let copies = grid.nodes.range().zip(originals).filter(|(node, original)| node != *original);
    let pairs = stream.add(2, copies.flat_map(|(node, &original)| [node + 1, original + 1].map(|tag| tag as f64)));
    stream.serve(|| {
        write_buffered(path, |file| {
            writeln!(file, "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}", nodes.rows)?;
            for (tag, node) in (1_u64..).zip(stream.rows(nodes)) {
                write!(file, "{tag}").and_then(|()| line(file, &node))?;
            }
            writeln!(file, "$EndNodes\n$Elements\n{}", cells.rows)?;
            for (tag, cell) in (1_u64..).zip(stream.rows(cells)) {
                write!(file, "{tag} {} 2 1 1", codes(grid.shape)[0]).and_then(|()| line(file, &cell))?;
            }
            writeln!(file, "$EndElements")?;
            if pairs.rows > 0 {
                writeln!(file, "$Periodic\n1\n{} 1 1\n{}", grid.shape.dimension(), pairs.rows)?;
                stream.rows(pairs).try_for_each(|pair| line(file, &pair))?;
                writeln!(file, "$EndPeriodic")?;
            }
            Ok(())
        })
    })
}

/// Collective.
pub(super) fn vtu(Unwrapped { grid, originals, monitor }: &Unwrapped, path: &Path) -> Result<()> {
    let (mut stream, cells) = connectivity(grid, 0);
    let nodes = stream.add(3, grid.coordinates.as_flattened().iter().copied());
    // VTK cannot read NaN, which is the monitor at a node that no cell uses.
    let monitor = stream.add(1, monitor.iter().map(|&value| if value.is_nan() { 0.0 } else { value }));
    let originals = stream.add(1, originals.iter().map(|&node| node as f64));
    let areas = stream.add(1, DerivedGeometry::new(grid).values(Site::Centre, Quantity::Area));
    let array = |file: &mut dyn Write, kind: &str, name: &str, rows: &mut dyn Iterator<Item = Vec<f64>>| {
        let components = if name == "coordinates" { r#" NumberOfComponents="3""# } else { "" };
        writeln!(file, r#"<DataArray type="{kind}" Name="{name}"{components} format="ascii">"#)?;
        for row in rows {
            line(file, &row)?;
        }
        writeln!(file, "</DataArray>")
    };
    let column = |file: &mut dyn Write, kind: &str, name: &str, column: Column| {
        array(file, kind, name, &mut stream.rows(column))
    };
    stream.serve(|| {
        write_buffered(path, |file| {
            writeln!(
                file,
                "<?xml version=\"1.0\"?>\n<VTKFile type=\"UnstructuredGrid\" version=\"0.1\">\n<UnstructuredGrid>"
            )?;
            writeln!(file, "<Piece NumberOfPoints=\"{}\" NumberOfCells=\"{}\">\n<Points>", nodes.rows, cells.rows)?;
            column(file, "Float64", "coordinates", nodes)?;
            writeln!(file, "</Points>\n<Cells>")?;
            column(file, "Int64", "connectivity", cells)?;
            array(file, "Int64", "offsets", &mut (1..=cells.rows).map(|cell| vec![(cell * cells.width) as f64]))?;
            array(file, "UInt8", "types", &mut (0..cells.rows).map(|_| vec![codes(grid.shape)[1].into()]))?;
            writeln!(file, "</Cells>\n<PointData>")?;
            column(file, "Float64", "monitor", monitor)?;
            if grid.domain.is_periodic() {
                column(file, "Int64", "original_node", originals)?;
            }
            writeln!(file, "</PointData>\n<CellData>")?;
            column(file, "Float64", "cell_area", areas)?;
            writeln!(file, "</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>")
        })
    })
}
