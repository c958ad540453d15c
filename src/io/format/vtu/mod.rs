//! VTK's XML unstructured grids: where a file's pieces and arrays lie, and how to decode them.

mod decoding;

use std::io::BufRead;
use std::ops::Range;
use std::path::{Path, PathBuf};

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use crate::io::file::text::{self, Scanner, damaged, unreadable};
use crate::{Error, Result};

/// No file has more pieces, or a piece more arrays, than this.
const MOST_ENTRIES: usize = 1 << 20;

/// A file of pieces, but for their numbers.
pub(crate) struct Document {
    pub path: PathBuf,
    pub length: u64,
    pub layout: Layout,
    pub pieces: Vec<Piece>,
    /// Those that belong to no piece.
    pub field_data: Vec<Array>,
    /// The length of an XML declaration that names UTF-16, which no longer holds once the text is read.
    pub wide_declaration: u64,
    /// Where the appended data begin, and whether they are in base64.
    appended: Option<(u64, bool)>,
}

/// How a file stores binary arrays.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Layout {
    is_big_endian: bool,
    has_wide_headers: bool,
    compressor: String,
}

pub(crate) struct Piece {
    pub points: u64,
    pub cells: u64,
    pub arrays: Vec<Array>,
    /// The whole element.
    pub bytes: Range<u64>,
}

pub(crate) struct Array {
    /// The name of its element, and of the one around that.
    pub element: String,
    pub section: String,
    pub name: String,
    pub components: u64,
    /// Its attributes, as they are written.
    pub attributes: Vec<(String, String)>,
    kind: String,
    storage: Storage,
    /// The whole element.
    pub bytes: Range<u64>,
}

/// With the offset of its first byte: in the file or, if it is appended, among those data.
#[derive(Clone, Copy)]
enum Storage {
    Text(u64),
    Base64(u64),
    Appended(u64),
}

impl Piece {
    /// Points have one array, of any name.
    pub fn array(&self, section: &str, name: &str) -> Option<&Array> {
        self.arrays.iter().find(|array| array.section == section && (section == "Points" || array.name == name))
    }
}

impl Array {
    pub fn is_real(&self) -> bool {
        self.kind.starts_with("float")
    }

    pub fn is_double(&self) -> bool {
        self.kind == "float64"
    }

    pub fn is_appended(&self) -> bool {
        matches!(self.storage, Storage::Appended(_))
    }
}

/// The file at `path` or, if that is a parallel one, the files that it names.
pub(crate) fn open(path: &Path) -> Result<Vec<Document>> {
    let (document, sources) = scan(path)?;
    if sources.is_empty() {
        return Ok(vec![document]);
    }
    let part = |source: String| {
        scan(&path.with_file_name(&source))
            .map(|(part, _)| part)
            .map_err(|error| error.about(format!("its piece {source}")))
    };
    sources.into_iter().map(part).collect()
}

struct Tag {
    name: String,
    attributes: Vec<(String, String)>,
}

impl Tag {
    fn new(tag: &BytesStart) -> Self {
        let lossy = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let attributes = tag.attributes().map_while(|attribute| attribute.ok());
        let attributes = attributes
            .map(|found| (lossy(found.key.as_ref().as_ref()), lossy(found.value.as_ref().as_ref())))
            .collect();
        Self { name: lossy(tag.name().as_ref().as_ref()), attributes }
    }

    fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// Empty if there is no such attribute.
    fn text(&self, name: &str) -> String {
        let raw = self.attributes.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map_or("", |(_, raw)| raw);
        quick_xml::escape::unescape(raw).map_or_else(|_| raw.to_owned(), String::from)
    }

    fn keyword(&self, name: &str) -> String {
        self.text(name).trim().to_lowercase()
    }

    fn count(&self, name: &str) -> Result<u64> {
        let text = self.text(name);
        text.trim().parse().map_err(|_| {
            Error::input(format!("the {name} of a {} is \"{text:.30}\"; it should be a whole number", self.name))
        })
    }
}

/// Also returns the files that it names as its pieces.
fn scan(path: &Path) -> Result<(Document, Vec<String>)> {
    let length = path.metadata().map_err(unreadable)?.len();
    let mut document = Document {
        path: path.to_owned(),
        length,
        layout: Layout::default(),
        pieces: Vec::new(),
        field_data: Vec::new(),
        wide_declaration: 0,
        appended: None,
    };
    let mut sources = Vec::new();
    let mut reader = Reader::from_reader(text::open(path)?);
    reader.config_mut().expand_empty_elements = true;
    let mut buffer = Vec::new();
    let mut open: Vec<Tag> = Vec::new();
    let mut array: Option<Array> = None;
    loop {
        let start = reader.buffer_position();
        buffer.clear();
        let event = reader.read_event_into(&mut buffer).map_err(|error| damaged(start, &error.to_string()))?;
        let end = reader.buffer_position();
        let in_piece = open.iter().any(|tag| tag.is("Piece"));
        match event {
            Event::Start(tag) => {
                let tag = Tag::new(&tag);
                if tag.is("VTKFile") {
                    document.layout = Layout::new(&tag)?;
                } else if tag.is("Piece") && !tag.text("Source").is_empty() {
                    sources.push(tag.text("Source"));
                } else if tag.is("Piece") && !in_piece {
                    let [points, cells] = [tag.count("NumberOfPoints")?, tag.count("NumberOfCells")?];
                    document.pieces.push(Piece { points, cells, arrays: Vec::new(), bytes: start..end });
                } else if (tag.is("DataArray") || tag.is("Array")) && array.is_none() {
                    array = Some(Array::new(&tag, open.last(), start..end)?);
                } else if tag.is("AppendedData") {
                    // Raw bytes follow, which are no XML.
                    let before = skip_until(reader.stream(), b'_')?;
                    document.appended = Some((end + before + 1, tag.keyword("encoding") == "base64"));
                    break;
                }
                open.push(tag);
            }
            Event::End(_) => {
                let closed = open.pop();
                let piece = document.pieces.last_mut().filter(|_| in_piece);
                if let Some(mut array) =
                    array.take_if(|_| closed.is_some_and(|tag| tag.is("DataArray") || tag.is("Array")))
                {
                    array.bytes.end = end;
                    piece.map_or(&mut document.field_data, |piece| &mut piece.arrays).push(array);
                } else if let Some(piece) = piece {
                    piece.bytes.end = end;
                }
            }
            Event::Decl(text)
                if text
                    .encoding()
                    .is_some_and(|name| name.is_ok_and(|name| name.to_lowercase().starts_with("utf-16"))) =>
            {
                document.wide_declaration = end;
            }
            Event::Eof if open.is_empty() => break,
            Event::Eof => return Err(damaged(end, "it ends inside an element")),
            _ => continue,
        }
        let arrays = document.pieces.last().map_or(0, |piece| piece.arrays.len()) + document.field_data.len();
        if [open.len(), arrays, document.pieces.len(), sources.len()].iter().any(|&count| count > MOST_ENTRIES) {
            return Err(Error::input(format!(
                "it has more than the limit of {MOST_ENTRIES} pieces, or arrays in a piece"
            )));
        }
        // The numbers are passed over here, since the XML reader would hold them all.
        if let Some(array) =
            array.as_mut().filter(|_| open.last().is_some_and(|tag| tag.is("DataArray") || tag.is("Array")))
        {
            array.note_text(reader.buffer_position(), reader.stream())?;
        }
    }
    Ok((document, sources))
}

/// Returns the bytes that lay before it.
fn skip_until(reader: impl BufRead, end: u8) -> Result<u64> {
    let mut text = Scanner::new(reader);
    text.take_while(|byte| byte != end)?;
    Ok(text.offset)
}

impl Layout {
    fn new(tag: &Tag) -> Result<Self> {
        if !["", "unstructuredgrid", "punstructuredgrid"].contains(&tag.keyword("type").as_str()) {
            return Err(Error::input(format!(
                "it holds VTK's {:.30}; save it as an UnstructuredGrid, in a .vtu file",
                tag.text("type")
            )));
        }
        Ok(Self {
            is_big_endian: tag.keyword("byte_order") == "bigendian",
            has_wide_headers: tag.keyword("header_type").ends_with("64"),
            compressor: tag.keyword("compressor"),
        })
    }
}

impl Array {
    fn new(tag: &Tag, parent: Option<&Tag>, bytes: Range<u64>) -> Result<Self> {
        let sections = ["Points", "Cells", "PointData", "CellData"];
        let section =
            sections.into_iter().find(|name| parent.is_some_and(|parent| parent.is(name))).unwrap_or_default();
        let storage = match tag.keyword("format").as_str() {
            "appended" => Storage::Appended(tag.count("offset")?),
            "binary" => Storage::Base64(bytes.end),
            _ => Storage::Text(bytes.end),
        };
        let usual = if section == "Points" { 3 } else { 1 };
        let components =
            if tag.text("NumberOfComponents").is_empty() { usual } else { tag.count("NumberOfComponents")? };
        Ok(Self {
            element: tag.name.clone(),
            section: section.to_owned(),
            name: if section == "Cells" { tag.keyword("Name") } else { tag.text("Name") },
            components,
            attributes: tag.attributes.clone(),
            kind: tag.keyword("type"),
            storage,
            bytes,
        })
    }

    /// Consumes the text at `offset`. The numbers may come before an array's inner elements or after them.
    fn note_text(&mut self, offset: u64, reader: impl BufRead) -> Result<()> {
        let mut text = Scanner::new(reader);
        text.take_while(|byte| byte.is_ascii_whitespace())?;
        if !text.take_while(|byte| byte != b'<')?.is_empty()
            && let Storage::Text(start) | Storage::Base64(start) = &mut self.storage
        {
            *start = offset;
        }
        Ok(())
    }
}
