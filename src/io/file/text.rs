//! Opens input files, and reads text however an editor saved it. Nothing here is collective.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom};
use std::path::Path;

use crate::{Error, Result};

/// A case file or a GeoJSON file, which is held whole, may have this many bytes.
const LONGEST: u64 = 1 << 28;

pub(crate) fn unreadable(error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::NotFound => Error::input("there is no such file; check the path"),
        _ => Error::input(format!("cannot be read: {error}")),
    }
}

/// Refuses a pipe or a device, which could block for ever.
pub(crate) fn open_file(path: &Path) -> Result<File> {
    if !path.metadata().map_err(unreadable)?.is_file() {
        return Err(Error::input("it is a folder or a device; name a file"));
    }
    File::open(path).map_err(unreadable)
}

/// The file's bytes without a byte-order mark, and in UTF-8 if they were in UTF-16.
pub(crate) fn open(path: &Path) -> Result<Box<dyn BufRead>> {
    open_at(path, 0)
}

/// Those bytes, from an `offset` among them.
pub(crate) fn open_at(path: &Path, offset: u64) -> Result<Box<dyn BufRead>> {
    let mut file = BufReader::with_capacity(1 << 16, open_file(path)?);
    let (mark, big_endian) = match *file.fill_buf().map_err(unreadable)? {
        [0xef, 0xbb, 0xbf, ..] => (3, None),
        [0xff, 0xfe, ..] => (2, Some(false)),
        [0xfe, 0xff, ..] => (2, Some(true)),
        [1..0x80, 0, 1..0x80, 0, ..] => (0, Some(false)),
        [0, 1..0x80, 0, 1..0x80, ..] => (0, Some(true)),
        _ => (0, None),
    };
    file.consume(mark);
    let Some(big_endian) = big_endian else {
        if offset > 0 {
            let length = file.get_ref().metadata().map_err(unreadable)?.len();
            file.seek(SeekFrom::Start(offset.min(length) + mark as u64)).map_err(unreadable)?;
        }
        return Ok(Box::new(file));
    };
    let mut text = BufReader::new(Utf16 { file, big_endian });
    io::copy(&mut text.by_ref().take(offset), &mut io::sink()).map_err(unreadable)?;
    Ok(Box::new(text))
}

/// A number, whose exponent may begin with Fortran's D.
pub(crate) fn parse<T: std::str::FromStr>(word: &[u8]) -> Option<T> {
    let word = str::from_utf8(word).ok()?;
    word.parse().ok().or_else(|| word.replace(['d', 'D'], "e").parse().ok())
}

#[cold]
pub(crate) fn damaged(offset: u64, what: &str) -> Error {
    Error::input(format!("the file is truncated or damaged: near byte {offset}, {what}; save or copy it again"))
}

/// The first bytes of [`open`], in lower case and without leading space.
pub(crate) fn beginning(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    open(path)?.take(1024).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes.trim_ascii_start().to_ascii_lowercase())
}

/// The whole of a small file. Bytes that are not UTF-8, as in a Latin-1 comment, are replaced.
pub(crate) fn read(path: &Path) -> Result<String> {
    let reader = open(path)?;
    let length = path.metadata().map_err(unreadable)?.len();
    if length > LONGEST {
        return Err(Error::input(format!("it has {length} bytes, more than the limit of {LONGEST} for such a file")));
    }
    let mut bytes = Vec::new();
    reader.take(2 * LONGEST).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

struct Utf16 {
    file: BufReader<File>,
    big_endian: bool,
}

impl Read for Utf16 {
    /// `buffer` must have room for a character, as a `BufReader`'s has.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut failure = None;
        let units = std::iter::from_fn(|| {
            let mut pair = [0; 2];
            self.file.read_exact(&mut pair).map_err(|error| failure = Some(error)).ok()?;
            Some(if self.big_endian { u16::from_be_bytes(pair) } else { u16::from_le_bytes(pair) })
        });
        let mut characters = char::decode_utf16(units);
        let mut filled = 0;
        while filled + 4 <= buffer.len()
            && let Some(character) = characters.next()
        {
            filled += character.unwrap_or(char::REPLACEMENT_CHARACTER).encode_utf8(&mut buffer[filled..]).len();
        }
        failure.filter(|error| error.kind() != ErrorKind::UnexpectedEof).map_or(Ok(filled), Err)
    }
}

/// A reader that knows where it is, and cuts text into words.
pub(crate) struct Scanner<R> {
    reader: R,
    /// The bytes consumed, and where the last word began.
    pub offset: u64,
    pub word_start: u64,
    word: Vec<u8>,
}

impl<R: BufRead> Scanner<R> {
    pub fn new(reader: R) -> Self {
        Self::at(reader, 0)
    }

    /// For a `reader` that begins at this `offset` in its file.
    pub fn at(reader: R, offset: u64) -> Self {
        Self { reader, offset, word_start: offset, word: Vec::new() }
    }

    /// Consumes bytes while they are `wanted`, and keeps the first few thousand.
    pub fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> Result<&[u8]> {
        self.word.clear();
        loop {
            let buffer = self.reader.fill_buf().map_err(unreadable)?;
            let taken = buffer.iter().position(|&byte| !wanted(byte)).unwrap_or(buffer.len());
            let is_done = taken < buffer.len() || buffer.is_empty();
            self.word.extend_from_slice(&buffer[..taken.min(4096 - self.word.len())]);
            self.reader.consume(taken);
            self.offset += taken as u64;
            if is_done {
                return Ok(&self.word);
            }
        }
    }

    /// The next word, which is empty at the end of the file or before an XML tag.
    pub fn word(&mut self) -> Result<&[u8]> {
        self.take_while(|byte| byte.is_ascii_whitespace())?;
        self.word_start = self.offset;
        self.take_while(|byte| !byte.is_ascii_whitespace() && byte != b'<')
    }

    /// The rest of the line, which may end in LF, CR or both. There is nothing at the end of the file.
    pub fn line(&mut self) -> Result<Option<&[u8]>> {
        self.word_start = self.offset;
        self.take_while(|byte| byte != b'\n' && byte != b'\r')?;
        for end in [b'\r', b'\n'] {
            if self.reader.fill_buf().map_err(unreadable)?.first() == Some(&end) {
                self.reader.consume(1);
                self.offset += 1;
            }
        }
        Ok((self.offset > self.word_start).then_some(&self.word))
    }

    pub fn number<T: std::str::FromStr>(&mut self) -> Result<T> {
        let parsed = parse(self.word()?);
        parsed.ok_or_else(|| match &self.word[..] {
            [] => self.damaged("it ends where a number should follow"),
            word => {
                let word: String = String::from_utf8_lossy(word).chars().take(30).collect();
                self.damaged(&format!("{word:?} stands where a number should"))
            }
        })
    }

    pub fn bytes<const BYTES: usize>(&mut self) -> Result<[u8; BYTES]> {
        let mut bytes = [0; BYTES];
        self.reader.read_exact(&mut bytes).map_err(|_| self.damaged("it ends too soon"))?;
        self.offset += BYTES as u64;
        Ok(bytes)
    }

    #[cold]
    pub fn damaged(&self, what: &str) -> Error {
        damaged(self.offset, what)
    }
}
