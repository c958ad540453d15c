//! Walks through a Gmsh file, version 2.2 or 4.1, text or binary, and reports what it meets.
//!
//! It keeps nothing and reserves nothing, so a count in a header cannot make it take memory.

use std::io::BufRead;
use std::ops::Range;

use crate::io::file::text::Scanner;
use crate::{Error, Result};

pub(crate) enum Event<'a> {
    /// Whether numbers are binary and, if so, big-endian.
    Encoding(Option<bool>),
    /// How many nodes the header claims.
    Nodes(u64),
    /// `bytes` hold the three coordinates. `point` is the geometry's point, if the node is one.
    Node { tag: u64, place: [f64; 3], bytes: Range<u64>, point: Option<i64>, parametric: bool },
    /// `entity` is the part of the geometry that it lies on. Only version 2.2 gives a physical `group` here,
    /// and repeats the element for each. Either is 0 if there is none.
    Element { tag: u64, kind: ElementType, nodes: &'a [u64], entity: i64, group: i64 },
    /// In version 4.1, an entity's membership of a physical group.
    Member { dimension: usize, entity: i64, group: i64 },
    /// An entity that partitioning made. It is a part of the `parent` of its own dimension, or else lies between partitions.
    Part { dimension: usize, entity: i64, parent: Option<i64> },
    /// A point of the geometry, or the two corners of the box around a curve, surface or volume.
    Entity { tag: i64, numbers: &'a [f64], bytes: Range<u64> },
    /// A node and the one that it repeats across a periodic seam.
    Pair([u64; 2]),
    /// The start of the values of a field, on nodes or else on elements.
    Field { name: &'a str, on_nodes: bool },
    /// A vector or tensor is given as its magnitude.
    Value { tag: u64, value: f64 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ElementType {
    pub dimension: usize,
    pub nodes: usize,
    pub family: &'static str,
}

impl ElementType {
    fn new(code: i64) -> Result<Self> {
        /// A dimension, a name, and each member's code and number of nodes.
        type Family = (usize, &'static str, &'static [(i64, usize)]);
        let families: [Family; 8] = [
            (0, "points", &[(15, 1)]),
            (1, "lines", &[(1, 2), (8, 3), (26, 4), (27, 5), (28, 6)]),
            (2, "triangles", &[(2, 3), (9, 6), (20, 9), (21, 10), (22, 12), (23, 15), (24, 15), (25, 21)]),
            (2, "quadrilaterals", &[(3, 4), (10, 9), (16, 8), (36, 16), (37, 25)]),
            (3, "tetrahedra", &[(4, 4), (11, 10), (29, 20), (30, 35), (31, 56)]),
            (3, "hexahedra", &[(5, 8), (12, 27), (17, 20), (92, 64), (93, 125)]),
            (3, "prisms", &[(6, 6), (13, 18), (18, 15)]),
            (3, "pyramids", &[(7, 5), (14, 14), (19, 13)]),
        ];
        let find = |(dimension, family, members): Family| {
            members.iter().find(|member| member.0 == code).map(|&(_, nodes)| Self { dimension, nodes, family })
        };
        families
            .into_iter()
            .find_map(find)
            .ok_or_else(|| Error::input(format!("it has elements of Gmsh's type {code}; save a first-order mesh")))
    }
}

pub(crate) type Visitor<'a> = &'a mut dyn FnMut(Event) -> Result<()>;

pub(crate) fn walk(reader: impl BufRead, visit: Visitor) -> Result<()> {
    let mut parser =
        SectionReader { text: Scanner::new(reader), visit, modern: false, binary: None, nodes: Vec::new() };
    let mut has_format = false;
    loop {
        let section = String::from_utf8_lossy(parser.text.word()?).to_lowercase();
        let Some(name) = section.strip_prefix('$') else {
            let is_end = section.is_empty() && parser.text.bytes::<1>().is_err();
            return if is_end { Ok(()) } else { Err(parser.text.damaged("a section such as $Nodes should begin")) };
        };
        parser.text.line()?;
        match name {
            "meshformat" => parser.format().map(|()| has_format = true),
            "nodes" | "elements" if !has_format => Err(parser.text.damaged("the mesh comes before $MeshFormat")),
            "entities" if parser.modern => parser.entities(false),
            "partitionedentities" if parser.modern => parser.partitioned_entities(),
            "parametricnodes" => Err(Error::input(
                "its nodes are parametric, which cannot be read in version 2.2; save it with Mesh.SaveParametric = 0",
            )),
            "nodes" => parser.nodes(),
            "elements" => parser.elements(),
            "periodic" => parser.periodic(),
            "nodedata" | "elementdata" => parser.field(name == "nodedata"),
            _ => {
                parser.skip(name)?;
                continue;
            }
        }?;
        if !parser.text.word()?.eq_ignore_ascii_case(format!("$end{name}").as_bytes()) {
            return Err(parser.text.damaged(&format!("the {name} section holds more or less than its header says")));
        }
    }
}

struct SectionReader<'a, R> {
    text: Scanner<R>,
    visit: Visitor<'a>,
    /// Version 4.1 rather than 2.2.
    modern: bool,
    binary: Option<bool>,
    nodes: Vec<u64>,
}

impl<R: BufRead> SectionReader<'_, R> {
    /// The next binary number, little-endian.
    fn raw<const BYTES: usize>(&mut self) -> Result<[u8; BYTES]> {
        let mut bytes = self.text.bytes()?;
        if self.binary == Some(true) {
            bytes.reverse();
        }
        Ok(bytes)
    }

    fn int(&mut self) -> Result<i64> {
        if self.binary.is_some() {
            self.raw().map(|bytes| i32::from_le_bytes(bytes).into())
        } else {
            self.text.number()
        }
    }

    /// A count, or the tag of a node or an element.
    fn size(&mut self) -> Result<u64> {
        match self.binary {
            Some(_) if self.modern => self.raw().map(u64::from_le_bytes),
            Some(_) => self.raw().map(|bytes| u32::from_le_bytes(bytes).into()),
            None => self.text.number(),
        }
    }

    fn real(&mut self) -> Result<f64> {
        if self.binary.is_some() { self.raw().map(f64::from_le_bytes) } else { self.text.number() }
    }

    /// Fills `values`, and returns the bytes that held them.
    fn reals(&mut self, values: &mut [f64]) -> Result<Range<u64>> {
        let before = self.text.offset;
        values[0] = self.real()?;
        let start = if self.binary.is_some() { before } else { self.text.word_start };
        values[1..].iter_mut().try_for_each(|value| self.real().map(|read| *value = read))?;
        Ok(start..self.text.offset)
    }

    /// A count that is a line of text even in a binary file.
    fn counted_line(&mut self) -> Result<u64> {
        let count = self.text.number()?;
        self.text.line().map(|_| count)
    }

    fn skip(&mut self, name: &str) -> Result<()> {
        loop {
            self.text.take_while(|byte| byte != b'$')?;
            if self.text.bytes::<1>().is_err() {
                return Err(self.text.damaged("the last section has no end"));
            }
            if self
                .text
                .take_while(|byte| !byte.is_ascii_whitespace())?
                .eq_ignore_ascii_case(format!("end{name}").as_bytes())
            {
                return Ok(());
            }
        }
    }

    fn format(&mut self) -> Result<()> {
        let version = self.text.number::<f64>()?;
        let is_binary = self.text.number::<u8>()? == 1;
        let size = self.counted_line()?;
        if !((2.0..3.0).contains(&version) || version == 4.1) || (is_binary && size != 8) {
            return Err(Error::input(format!(
                "it is in version {version} of Gmsh's format, with numbers of {size} bytes; convert it with `gmsh FILE -save -format msh41`"
            )));
        }
        self.modern = version == 4.1;
        self.binary = match is_binary.then(|| self.text.bytes()).transpose()? {
            None => None,
            Some([1, 0, 0, 0]) => Some(false),
            Some([0, 0, 0, 1]) => Some(true),
            Some(_) => return Err(self.text.damaged("the mark of the byte order is wrong")),
        };
        (self.visit)(Event::Encoding(self.binary))
    }

    fn partitioned_entities(&mut self) -> Result<()> {
        let [_, ghosts] = [self.size()?, self.size()?];
        (0..ghosts).try_for_each(|_| self.int().and_then(|_| self.int().map(drop)))?;
        self.entities(true)
    }

    fn entities(&mut self, is_partitioned: bool) -> Result<()> {
        for (dimension, count) in [self.size()?, self.size()?, self.size()?, self.size()?].into_iter().enumerate() {
            for _ in 0..count {
                let tag = self.int()?;
                if is_partitioned {
                    let is_cut = self.int()? != dimension as i64;
                    let parent = Some(self.int()?).filter(|_| !is_cut);
                    (0..self.size()?).try_for_each(|_| self.int().map(drop))?;
                    (self.visit)(Event::Part { dimension, entity: tag, parent })?;
                }
                let numbers = &mut [0.0; 6][..if dimension == 0 { 3 } else { 6 }];
                let bytes = self.reals(numbers)?;
                (self.visit)(Event::Entity { tag, numbers, bytes })?;
                for _ in 0..self.size()? {
                    let group = self.int()?;
                    (self.visit)(Event::Member { dimension, entity: tag, group })?;
                }
                if dimension > 0 {
                    // The entities that bound it.
                    (0..self.size()?).try_for_each(|_| self.int().map(drop))?;
                }
            }
        }
        Ok(())
    }

    fn node(&mut self, tag: u64, point: Option<i64>, parameters: i64) -> Result<()> {
        let mut place = [0.0; 3];
        let bytes = self.reals(&mut place)?;
        if !place.iter().all(|x| x.abs() < 1e100) {
            return Err(Error::input(format!(
                "node {tag} has a coordinate that is not a finite number; mend the file"
            )));
        }
        (0..parameters).try_for_each(|_| self.real().map(drop))?;
        (self.visit)(Event::Node { tag, place, bytes, point, parametric: parameters > 0 })
    }

    fn nodes(&mut self) -> Result<()> {
        if !self.modern {
            let count = self.counted_line()?;
            (self.visit)(Event::Nodes(count))?;
            return (0..count).try_for_each(|_| self.size().and_then(|tag| self.node(tag, None, 0)));
        }
        let [blocks, mut left, ..] = [self.size()?, self.size()?, self.size()?, self.size()?];
        (self.visit)(Event::Nodes(left))?;
        for _ in 0..blocks {
            let dimension = self.int()?;
            let entity = self.int()?;
            let parametric = self.int()? != 0;
            let count = self.size()?;
            left = left
                .checked_sub(count)
                .ok_or_else(|| self.text.damaged("there are more nodes than the header says"))?;
            // Tags come before coordinates, and nearly always count upwards, so runs of them are kept.
            let mut runs: Vec<(u64, u64)> = Vec::new();
            for _ in 0..count {
                match (self.size()?, runs.last_mut()) {
                    (tag, Some((_, last))) if last.checked_add(1) == Some(tag) => *last = tag,
                    (tag, _) => runs.push((tag, tag)),
                }
            }
            for tag in runs.into_iter().flat_map(|(first, last)| first..=last) {
                self.node(tag, (dimension == 0).then_some(entity), if parametric { dimension } else { 0 })?;
            }
        }
        if left > 0 { Err(self.text.damaged("there are fewer nodes than the header says")) } else { Ok(()) }
    }

    fn element(&mut self, tag: u64, kind: ElementType, labels: i64, mut entity: i64) -> Result<()> {
        let mut group = 0;
        for k in 0..labels {
            match (k, self.int()?) {
                (0, label) => group = label,
                (1, label) => entity = label,
                _ => (),
            }
        }
        self.nodes.clear();
        (0..kind.nodes).try_for_each(|_| self.size().map(|node| self.nodes.push(node)))?;
        (self.visit)(Event::Element { tag, kind, nodes: &self.nodes, entity, group })
    }

    fn elements(&mut self) -> Result<()> {
        if self.modern {
            let [blocks, ..] = [self.size()?, self.size()?, self.size()?, self.size()?];
            for _ in 0..blocks {
                let _ = self.int()?;
                let entity = self.int()?;
                let kind = ElementType::new(self.int()?)?;
                (0..self.size()?).try_for_each(|_| self.size().and_then(|tag| self.element(tag, kind, 0, entity)))?;
            }
            return Ok(());
        }
        let mut left = self.counted_line()?;
        while left > 0 {
            if self.binary.is_some() {
                let kind = ElementType::new(self.int()?)?;
                let count = self.size()?;
                let labels = self.int()?;
                (0..count).try_for_each(|_| self.size().and_then(|tag| self.element(tag, kind, labels, 0)))?;
                left = left.saturating_sub(count);
            } else {
                let tag = self.size()?;
                let kind = ElementType::new(self.int()?)?;
                let labels = self.int()?;
                self.element(tag, kind, labels, 0)?;
                left -= 1;
            }
        }
        Ok(())
    }

    /// The pairs of nodes say all that is needed, so the affine maps, which may be absent, are passed over.
    fn periodic(&mut self) -> Result<()> {
        // Version 2.2 writes this section as text in any file.
        let binary = self.binary;
        self.binary = binary.filter(|_| self.modern);
        for _ in 0..self.size()? {
            (0..3).try_for_each(|_| self.int().map(drop))?;
            if self.modern {
                (0..self.size()?).try_for_each(|_| self.real().map(drop))?;
            } else {
                self.text.take_while(|byte| byte.is_ascii_whitespace())?;
                if self.text.take_while(|byte| byte.is_ascii_alphabetic())?.eq_ignore_ascii_case(b"affine") {
                    self.text.line()?;
                }
            }
            for _ in 0..self.size()? {
                let pair = [self.size()?, self.size()?];
                (self.visit)(Event::Pair(pair))?;
            }
        }
        self.binary = binary;
        Ok(())
    }

    fn field(&mut self, on_nodes: bool) -> Result<()> {
        // Three lists, a line to each entry: strings, reals and integers.
        let mut lists = [const { Vec::new() }; 3];
        for list in &mut lists {
            for _ in 0..self.counted_line()? {
                let line = self.text.line()?.map(|line| String::from_utf8_lossy(line).trim().to_owned());
                let line = line.ok_or_else(|| self.text.damaged("it ends in a field's header"))?;
                if list.len() < 3 {
                    list.push(line);
                }
            }
        }
        let integer = |k: usize| lists[2].get(k).and_then(|line| line.parse::<u64>().ok());
        let (Some(components), Some(count)) = (integer(1), integer(2)) else {
            return Err(self.text.damaged("a field does not say how many values it has"));
        };
        (self.visit)(Event::Field { name: lists[0].first().map_or("", |name| name.trim_matches('"')), on_nodes })?;
        for _ in 0..count {
            let tag = self.int()? as u64;
            let first = self.real()?;
            let value = (1..components).try_fold(first, |sum, _| self.real().map(|next| sum.hypot(next)))?;
            (self.visit)(Event::Value { tag, value })?;
        }
        Ok(())
    }
}
