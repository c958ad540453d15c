//! Damaged input to the parsers that we wrote gives a mesh or a message, and never a panic.
//!
//! The runs are seeded. `OTMESH_FUZZ_ROUNDS` makes them longer.

use std::io::Read;
use std::panic::{AssertUnwindSafe, catch_unwind};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use fastrand::Rng;
use otmesh::{Communicator, Grid, Mesh, Monitor, Quality, Result};

/// A periodic square of four quadrilaterals, with a field. In a binary file a line that starts with `=` is
/// binary, and each of its numbers is an `i`nt, a `s`ize or a `d`ouble.
const MODERN: &str = "$Entities
=s1 s0 s1 s0 i1 d0 d0 d0 s0 i1 d0 d0 d0 d2 d2 d0 s1 i7 s0
$EndEntities
$Nodes
=s2 s9 s1 s19 i0 i1 i0 s1 s1 d0 d0 d0 i2 i1 i0 s8 s2 s3 s4 s5 s6 s7 s8 s19
=d1 d0 d0 d2 d0 d0 d0 d1 d0 d1.1 d0.9 d0 d2 d1 d0 d0 d2 d0 d1 d2 d0 d2 d2 d0
$EndNodes
$Elements
=s2 s5 s1 s5 i0 i1 i15 s1 s1 s1 i2 i1 i3 s4 s2 s1 s2 s5 s4 s3 s2 s3 s6 s5 s4 s4 s5 s8 s7 s5 s5 s6 s19 s8
$EndElements
$Periodic
=s1 i1 i2 i4 s2 d1 d0 s5 s3 s1 s6 s4 s19 s7 s7 s1 s8 s2
$EndPeriodic";

const OLD: &str = "$Nodes
9
=i1 d0 d0 d0 i2 d1 d0 d0 i3 d2 d0 d0 i4 d0 d1 d0 i5 d1.1 d0.9 d0 i6 d2 d1 d0 i7 d0 d2 d0 i8 d1 d2 d0 i19 d2 d2 d0
$EndNodes
$Elements
4
ELEMENTS
$EndElements
$Periodic
1
1 2 4
Affine 1 0 0 2
5
3 1 6 4 19 7 7 1 8 2
$EndPeriodic";

const FIELD: &str = "$NodeData\n1\n\"f\"\n1\n0.0\n3\n0\n1\n2\n=i1 d0.5 i2 d1.5\n$EndNodeData";

/// `big_endian` is absent for text.
fn gmsh(version: &str, big_endian: Option<bool>) -> Vec<u8> {
    let elements = match big_endian {
        Some(_) => "=i3 i4 i1 i1 i7 i1 i2 i5 i4 i2 i7 i2 i3 i6 i5 i3 i7 i4 i5 i8 i7 i4 i7 i5 i6 i19 i8",
        None => "1 3 1 7 1 2 5 4\n2 3 1 7 2 3 6 5\n3 3 1 7 4 5 8 7\n4 3 1 7 5 6 19 8",
    };
    let body = if version == "4.1" { MODERN.to_owned() } else { OLD.replace("ELEMENTS", elements) };
    let format = if big_endian.is_some() { "1 8\n=i1" } else { "0 8" };
    let text =
        format!("$MeshFormat\n{version} {format}\n$EndMeshFormat\n{body}\n{FIELD}\n").replace("s19\n=d", "s19 d");
    let encode = |word: &str| {
        let (kind, number) = word.split_at(1);
        let mut bytes = match (big_endian, kind) {
            (None, _) => format!("{number} ").into_bytes(),
            (_, "i") => number.parse::<i32>().unwrap().to_le_bytes().to_vec(),
            (_, "s") => number.parse::<u64>().unwrap().to_le_bytes().to_vec(),
            _ => number.parse::<f64>().unwrap().to_le_bytes().to_vec(),
        };
        if big_endian == Some(true) {
            bytes.reverse();
        }
        bytes
    };
    let line = |line: &str| {
        line.strip_prefix('=').map_or(line.into(), |words| words.split(' ').flat_map(encode).collect::<Vec<u8>>())
    };
    text.lines().flat_map(|text| [line(text), vec![b'\n']].concat()).collect()
}

fn gmsh_files() -> Vec<Vec<u8>> {
    ["2.2", "4.1"]
        .into_iter()
        .flat_map(|version| [None, Some(false), Some(true)].map(|order| gmsh(version, order)))
        .collect()
}

/// Two cubes that repeat along z, with a tagged face and a tagged point.
const SOLID: &str = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n12
1 0 0 0 2 1 0 0 3 1 1 0 4 0 1 0 5 0 0 1 6 1 0 1 7 1 1 1 8 0 1 1 9 0 0 2 10 1 0 2 11 1 1 2 12 0 1 2
$EndNodes\n$Elements\n4
1 15 2 7 1 9\n2 3 2 8 1 5 6 10 9\n3 5 2 1 1 1 2 3 4 5 6 7 8\n4 5 2 1 1 5 6 7 8 9 10 11 12
$EndElements\n$Periodic\n1\n2 2 1\n4\n9 1 10 2 11 3 12 4\n$EndPeriodic\n";

const VTU: &str = r#"<VTKFile><Piece NumberOfPoints="4" NumberOfCells="2"><Points><DataArray format="ascii">0 0 0 1 0 0 1 1 0 0 1 0</DataArray></Points>
<Cells><DataArray Name="connectivity" format="ascii">0 1 2 0 2 3</DataArray><DataArray Name="types" format="ascii">5 5</DataArray></Cells>
<PointData><DataArray Name="original_node" format="ascii">0 0 0 0</DataArray></PointData></Piece></VTKFile>"#;

const GR3: &str = "a title\n2 4\n1 0 0 5\n2 1.0D0 0 5\n3 1 1 6\n4 0 1 7\n1 3 1 2 3\n2 3 1 3 4
1 = open\n2\n2\n1\n2\n2 = land\n5\n3 0\n2\n3\n4\n1 24\n4 1 2.0 1 1\n";

/// Two triangles, in so many `pieces` side by side, with appended arrays.
fn binary_vtu(pieces: usize, compressor: &str, in_base64: bool) -> Vec<u8> {
    let mut appended = Vec::new();
    let mut array = |name: &str, kind: &str, bytes: &[u8]| {
        let packed = match compressor {
            "" => bytes.to_vec(),
            "vtkLZ4DataCompressor" => lz4_flex::block::compress(bytes),
            _ => {
                let mut packed = Vec::new();
                flate2::read::ZlibEncoder::new(bytes, flate2::Compression::fast()).read_to_end(&mut packed).unwrap();
                packed
            }
        };
        let header = [1, bytes.len(), 0, packed.len()].map(|word| (word as u32).to_le_bytes());
        let offset = appended.len();
        for part in [header[if compressor.is_empty() { 3 } else { 0 }..].as_flattened(), &packed] {
            appended.extend(if in_base64 { STANDARD.encode(part).into_bytes() } else { part.to_vec() });
        }
        format!(r#"<DataArray Name="{name}" type="{kind}" format="appended" offset="{offset}"/>"#)
    };
    let mut piece = |k: usize| {
        let x = k as f32;
        let points = [x, 0.0, 0.0, x + 1.0, 0.0, 0.0, x + 1.0, 1.0, 0.0, x, 1.0, 0.0].map(f32::to_le_bytes);
        let points = array("p", "Float32", points.as_flattened());
        let cells = [("connectivity", &[0, 1, 2, 0, 2, 3][..]), ("offsets", &[3, 6]), ("types", &[5, 5])];
        let cells = cells.map(|(name, bytes)| array(name, "UInt8", bytes)).concat();
        format!(
            r#"<Piece NumberOfPoints="4" NumberOfCells="2"><Points>{points}</Points><Cells>{cells}</Cells></Piece>"#
        )
    };
    let pieces: String = (0..pieces).map(&mut piece).collect();
    let encoding = if in_base64 { "base64" } else { "raw" };
    let text = format!(r#"<VTKFile compressor="{compressor}">{pieces}<AppendedData encoding="{encoding}">_"#);
    [text.as_bytes(), &appended, b"</AppendedData></VTKFile>"].concat()
}

fn vtu_files() -> Vec<Vec<u8>> {
    let each = |compressor| [binary_vtu(1, compressor, false), binary_vtu(2, compressor, true)];
    ["", "vtkZLibDataCompressor", "vtkLZ4DataCompressor"].into_iter().flat_map(each).collect()
}

fn read(file: &tempfile::NamedTempFile, bytes: &[u8]) -> Result<Quality> {
    std::fs::write(file, bytes).unwrap();
    let grid = Grid::read(&Communicator::solo(), file)?;
    let quality = grid.quality();
    Mesh::partition(grid).map(|_| quality)
}

fn mutate(rng: &mut Rng, original: &[u8], pieces: &[&[u8]]) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..rng.usize(1..4) {
        let start = rng.usize(..=bytes.len());
        let end = (start + rng.usize(..12)).min(bytes.len());
        let piece = pieces[rng.usize(..pieces.len())];
        match rng.u8(..12) {
            0 => bytes.truncate(start),
            1 => drop(bytes.drain(start..end)),
            2 => {
                drop(bytes.splice(
                    start..start,
                    original[rng.usize(..original.len())..].iter().copied().take(rng.usize(..200)),
                ))
            }
            3..6 => drop(bytes.splice(start..start, piece.iter().copied())),
            6..9 => bytes[start..].iter_mut().zip(piece).for_each(|(byte, new)| *byte = *new),
            _ => bytes[start..]
                .iter_mut()
                .take(1)
                .for_each(|byte| *byte = if byte.is_ascii_digit() { rng.u8(b'0'..=b'9') } else { rng.u8(..) }),
        }
    }
    bytes
}

/// Tries damaged copies of `seeds`, of which some must be accepted and some refused.
fn fuzz(seeds: &[Vec<u8>], pieces: &[&[u8]], accepts: impl Fn(&[u8]) -> bool) {
    let rounds: u64 = std::env::var("OTMESH_FUZZ_ROUNDS").map_or(5000, |rounds| rounds.parse().unwrap());
    let mut accepted = 0;
    for round in 0..rounds {
        let bytes = mutate(&mut Rng::with_seed(round), &seeds[round as usize % seeds.len()], pieces);
        let verdict = catch_unwind(AssertUnwindSafe(|| accepts(&bytes)));
        accepted += u64::from(verdict.unwrap_or_else(|_| panic!("round {round}: {}", bytes.escape_ascii())));
    }
    assert!((rounds / 100..rounds * 99 / 100).contains(&accepted), "{accepted} of {rounds} were accepted");
}

#[test]
fn every_encoding_of_gmsh_gives_one_mesh() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let found: Vec<Quality> = gmsh_files().iter().map(|bytes| read(&file, bytes).unwrap()).collect();
    assert_eq!((found[0].domain, found[0].cells, found[0].boundary_sides), ("periodic plane", 4, 0));
    assert!((found[0].total_area - 4.0).abs() < 1e-14 && found.iter().all(|quality| *quality == found[0]));
    assert_eq!(read(&file, SOLID.as_bytes()).unwrap().boundary_sides, 8);
}

#[test]
fn every_encoding_of_vtu_gives_joined_pieces() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (bytes, pieces) in vtu_files().iter().zip([1, 2].into_iter().cycle()) {
        let found = read(&file, bytes).unwrap();
        assert_eq!((found.cells, found.boundary_sides), (2 * pieces, 2 + 2 * pieces));
    }
}

#[test]
fn damaged_gmsh() {
    fuzz_meshes(&[gmsh_files(), vec![SOLID.into()]].concat());
}

#[test]
fn damaged_vtu() {
    fuzz_meshes(&[vtu_files(), vec![VTU.into()]].concat());
}

#[test]
fn damaged_gr3() {
    fuzz_meshes(&[GR3.into()]);
}

fn fuzz_meshes(seeds: &[Vec<u8>]) {
    let words = [
        "-",
        "0",
        " ",
        "\n",
        "$",
        "<",
        "nan",
        "1e308",
        "1e-320",
        "e99",
        "18446744073709551615",
        "9223372036854775807",
        "$Nodes\n",
    ];
    let binary: [&[u8]; 4] = [&[0xff; 8], &[0xff, 0xff, 0xff, 0x7f], &[0; 4], &[0xff, 0xfe]];
    let pieces = [&words.map(str::as_bytes)[..], &binary].concat();
    let file = tempfile::NamedTempFile::new().unwrap();
    fuzz(seeds, &pieces, |bytes| read(&file, bytes).is_ok());
}

#[test]
fn damaged_expressions() {
    let seeds = [
        "1 + 8*sech(4*dist(10, 50))^2",
        "max(1, -x^2, 2**-y) / (3.5e-1 + abs(lat))",
        "atan2(z, mod(lon, 7)) − π·t",
        "x16",
    ];
    let pieces = [
        "(", ")", ",", "^", "-", "*", "e", ".", "1e999", "0", "min(", "dist(", "x", "π", "²", "\u{feff}", " ",
        "((((((((", "pow",
    ];
    let mesh = Mesh::partition(Grid::generate(&Communicator::solo(), "cubed-sphere:1").unwrap()).unwrap();
    // Limiting the share evaluates the monitor.
    let accepts = |bytes: &[u8]| {
        Monitor::parse(&String::from_utf8_lossy(bytes)).and_then(|monitor| monitor.limited_to_share(0.5, &mesh)).is_ok()
    };
    fuzz(&seeds.map(Vec::from), &pieces.map(str::as_bytes), accepts);
}
