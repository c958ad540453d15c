//! Copies a file byte for byte, but for some stretches.

use std::io::{self, BufRead, Read, Write};
use std::ops::Range;

pub(super) struct Splicer<'a> {
    original: Box<dyn BufRead>,
    offset: u64,
    pub file: &'a mut dyn Write,
    /// If numbers are written as bytes, whether those are big-endian.
    pub binary: Option<bool>,
}

impl<'a> Splicer<'a> {
    pub fn new(original: Box<dyn BufRead>, file: &'a mut dyn Write) -> Self {
        Self { original, offset: 0, file, binary: None }
    }

    /// Copies up to `bytes`, and passes over them.
    pub fn omit(&mut self, bytes: Range<u64>) -> io::Result<()> {
        let kept = bytes.start.saturating_sub(self.offset);
        let omitted = bytes.end.saturating_sub(self.offset + kept);
        let passed = io::copy(&mut self.original.by_ref().take(kept), self.file)?
            + io::copy(&mut self.original.by_ref().take(omitted), &mut io::sink())?;
        self.offset += passed;
        if passed == kept + omitted { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    /// The same, and writes `numbers` in their place.
    pub fn replace(&mut self, bytes: Range<u64>, numbers: &[f64]) -> io::Result<()> {
        self.omit(bytes)?;
        numbers.iter().enumerate().try_for_each(|(k, number)| match self.binary {
            Some(true) => self.file.write_all(&number.to_be_bytes()),
            Some(false) => self.file.write_all(&number.to_le_bytes()),
            None => write!(self.file, "{}{number:?}", if k > 0 { " " } else { "" }),
        })
    }

    /// Copies the rest.
    pub fn finish(mut self) -> io::Result<()> {
        io::copy(&mut self.original, self.file).map(drop)
    }
}
