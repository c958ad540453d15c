//! Walks through SCHISM's `hgrid.gr3` or ADCIRC's `fort.14`, and reports what it meets.
//!
//! After a title come the counts, the nodes, the elements and perhaps two sets of boundary lists, an entry to a line. As
//! in Fortran, whatever follows the numbers on a line is ignored. Nothing is kept or reserved.

use std::io::BufRead;
use std::ops::Range;

use crate::io::file::text::{Scanner, parse};
use crate::{Error, Result};

/// The most corners of an element.
pub(crate) const CORNERS: usize = 4;

pub(crate) enum Event<'a> {
    /// `bytes` hold x and y.
    Node {
        tag: u64,
        place: [f64; 2],
        depth: f64,
        bytes: Range<u64>,
    },
    Element {
        nodes: &'a [u64],
    },
    /// Two nodes that follow each other in a boundary `list`. Lists count from 0.
    Side {
        list: u64,
        nodes: [u64; 2],
    },
    /// A node of one of ADCIRC's barriers, which has its own height and may have a partner.
    Barrier(u64),
}

/// The numbers of elements and of nodes, if the text begins as such a grid does.
pub(crate) fn counts(reader: impl BufRead) -> Option<[u64; 2]> {
    let mut lines = Lines::new(reader);
    let counts = lines.header().ok()?;
    lines.advance("a node").ok()?;
    (lines.number::<u64>(0).is_ok() && (1..3).all(|k| lines.number::<f64>(k).is_ok())).then_some(counts)
}

pub(crate) fn walk(reader: impl BufRead, visit: &mut dyn FnMut(Event) -> Result<()>) -> Result<()> {
    let mut lines = Lines::new(reader);
    let [elements, nodes] = lines.header()?;
    for _ in 0..nodes {
        lines.advance("a node")?;
        let tag = lines.number(0)?;
        let place: [f64; 2] = [lines.number(1)?, lines.number(2)?];
        if !place.iter().all(|x| x.abs() < 1e100) {
            return Err(lines.fault("a coordinate is not a finite number"));
        }
        let bytes = lines.start + lines.fields[1].start as u64..lines.start + lines.fields[2].end as u64;
        visit(Event::Node { tag, place, depth: lines.number(3)?, bytes })?;
    }
    for _ in 0..elements {
        lines.advance("an element")?;
        let count: usize = lines.number(1)?;
        if !(3..=CORNERS).contains(&count) {
            return Err(lines.fault(&format!("an element has {count} nodes, and not 3 or 4")));
        }
        let mut corners = [0; CORNERS];
        (0..count).try_for_each(|k| lines.number(2 + k).map(|node| corners[k] = node))?;
        visit(Event::Element { nodes: &corners[..count] })?;
    }
    let mut list = 0;
    for is_land in [false, true] {
        // Files of values, such as a drag coefficient's, end before the lists.
        if !lines.try_advance()? {
            break;
        }
        let lists: u64 = lines.number(0)?;
        if !lines.try_advance()? && lists == 0 {
            break;
        }
        for _ in 0..lists {
            boundary_list(&mut lines, list, is_land, visit)?;
            list += 1;
        }
    }
    Ok(())
}

fn boundary_list<R: BufRead>(
    lines: &mut Lines<R>,
    list: u64,
    is_land: bool,
    visit: &mut dyn FnMut(Event) -> Result<()>,
) -> Result<()> {
    lines.advance("a boundary list")?;
    let count: u64 = lines.number(0)?;
    let kind: i64 = if is_land { lines.number(1).unwrap_or(0) } else { 0 };
    let barrier_nodes = match kind {
        3 | 13 | 23 => 1,
        4 | 24 | 64 | 5 | 25 => 2,
        _ => 0,
    };
    let mut ends = None;
    for _ in 0..count {
        lines.advance("a node of a boundary list")?;
        let node = lines.number(0)?;
        (0..barrier_nodes).try_for_each(|k| visit(Event::Barrier(lines.number(k)?)))?;
        let [first, last] = ends.unwrap_or([node; 2]);
        visit(Event::Side { list, nodes: [last, node] })?;
        ends = Some([first, node]);
    }
    let is_island = matches!(kind, 1 | 11 | 21);
    ends.filter(|_| is_island).map_or(Ok(()), |nodes| visit(Event::Side { list, nodes }))
}

struct Lines<R> {
    text: Scanner<R>,
    /// The present line, where it starts in the file, its number from 1, and its fields.
    line: Vec<u8>,
    start: u64,
    count: u64,
    fields: Vec<Range<usize>>,
}

impl<R: BufRead> Lines<R> {
    fn new(reader: R) -> Self {
        Self { text: Scanner::new(reader), line: Vec::new(), start: 0, count: 0, fields: Vec::new() }
    }

    fn header(&mut self) -> Result<[u64; 2]> {
        // The title may be blank.
        self.text.line()?;
        self.count = 1;
        self.advance("the numbers of elements and nodes")?;
        Ok([self.number(0)?, self.number(1)?])
    }

    /// Goes to the next line that is not blank, if there is one.
    fn try_advance(&mut self) -> Result<bool> {
        let is_gap = |byte: &u8| byte.is_ascii_whitespace() || b",!=\x1a".contains(byte);
        self.fields.clear();
        while self.fields.is_empty() {
            self.start = self.text.offset;
            let Some(line) = self.text.line()? else { return Ok(false) };
            line.clone_into(&mut self.line);
            self.count += 1;
            let mut first = 0;
            for run in self.line.chunk_by(|a, b| is_gap(a) == is_gap(b)) {
                self.fields.extend((!is_gap(&run[0])).then_some(first..first + run.len()));
                first += run.len();
            }
        }
        Ok(true)
    }

    fn advance(&mut self, wanted: &str) -> Result<()> {
        if self.try_advance()? {
            return Ok(());
        }
        Err(Error::input(format!(
            "it ends after line {}, where {wanted} should follow; the file is truncated, or a count in it is too high",
            self.count
        )))
    }

    fn number<T: std::str::FromStr>(&self, field: usize) -> Result<T> {
        let word = self.fields.get(field).map(|range| &self.line[range.clone()]);
        word.and_then(parse).ok_or_else(|| match word {
            Some(word) => self.fault(&format!(
                "\"{:.30}\" is not the kind of number that belongs there",
                word.escape_ascii().to_string()
            )),
            None => self.fault(&format!("there are {} numbers, and more are needed", self.fields.len())),
        })
    }

    #[cold]
    fn fault(&self, what: &str) -> Error {
        Error::input(format!("on line {}, {what}; check that line, and the counts before it", self.count))
    }
}
