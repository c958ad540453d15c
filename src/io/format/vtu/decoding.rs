//! The numbers of an array: as text, in base64 or raw, and perhaps in compressed blocks. Only those asked for are held.

use std::io::{self, BufRead, Read, Write};
use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;

use super::{Array, Document, Storage};
use crate::io::file::text::{self, Scanner, damaged};
use crate::{Error, Result};

/// zlib makes no more than this many bytes of one, and LZ4 fewer.
const GREATEST_EXPANSION: u64 = 1032;

/// A binary array, from just after its header.
struct Payload {
    reader: Box<dyn Read>,
    /// As it is stored.
    header: Vec<u8>,
    /// The bytes of each block as it is stored, and once decompressed.
    blocks: Vec<[u64; 2]>,
}

impl Document {
    /// The most numbers that any of its arrays could hold.
    pub fn capacity(&self) -> u64 {
        self.length.saturating_mul(if self.layout.compressor.is_empty() { 1 } else { GREATEST_EXPANSION })
    }

    /// The numbers in `wanted`, of an array that should have `total` if that is known.
    pub fn numbers(&self, array: &Array, total: Option<u64>, wanted: Range<u64>) -> Result<Vec<f64>> {
        let misfit = |count: u64| {
            Error::input(format!(
                "the array \"{}\" has {count} numbers, but its piece needs {}; check NumberOfPoints and NumberOfCells",
                array.name,
                total.unwrap_or(wanted.end)
            ))
        };
        let mut values = Vec::new();
        let count = match array.storage {
            Storage::Text(start) => {
                let mut text = Scanner::at(text::open_at(&self.path, start)?, start);
                let mut count = 0;
                while let word = text.word()?
                    && !word.is_empty()
                {
                    if wanted.contains(&count) {
                        let number = text::parse(word);
                        values.push(number.ok_or_else(|| text.damaged("a word stands where a number should"))?);
                    }
                    count += 1;
                }
                count
            }
            _ => {
                let (size, convert) = converter(array)?;
                let payload = self.payload(array)?;
                let count = payload.blocks.iter().map(|block| block[1]).sum::<u64>() / size as u64;
                if total.is_none_or(|total| total == count) && wanted.end <= count {
                    let bytes = self.decompress(payload, wanted.start * size as u64..wanted.end * size as u64);
                    let mut bytes = bytes.map_err(|error| broken(array, &error))?;
                    if self.layout.is_big_endian {
                        bytes.chunks_exact_mut(size).for_each(<[u8]>::reverse);
                    }
                    values.extend(bytes.chunks_exact(size).map(convert));
                }
                count
            }
        };
        if total.is_none_or(|total| total == count) && wanted.end <= count { Ok(values) } else { Err(misfit(count)) }
    }

    /// Writes a binary array as one that is not appended is stored.
    pub fn write_inline(&self, array: &Array, file: &mut dyn Write) -> io::Result<()> {
        let Payload { reader, header, blocks } = self.payload(array).map_err(io::Error::other)?;
        // The header of compressed data is encoded by itself.
        let (apart, together) = header.split_at(if self.layout.compressor.is_empty() { 0 } else { header.len() });
        file.write_all(STANDARD.encode(apart).as_bytes())?;
        let mut encoder = EncoderWriter::new(file, &STANDARD);
        encoder.write_all(together)?;
        copy_exactly(reader, blocks.iter().map(|block| block[0]).sum(), &mut encoder)?;
        encoder.finish().map(drop)
    }

    /// Refuses a binary array whose header claims more than the file can hold.
    pub fn check(&self, array: &Array) -> Result<()> {
        if matches!(array.storage, Storage::Text(_)) { Ok(()) } else { self.payload(array).map(drop) }
    }

    fn payload(&self, array: &Array) -> Result<Payload> {
        let (start, is_base64) = match (array.storage, self.appended) {
            (Storage::Appended(offset), Some((start, is_base64))) => (start.saturating_add(offset), is_base64),
            (Storage::Appended(_), None) => return Err(damaged(self.length, "the appended data are absent")),
            (Storage::Text(start) | Storage::Base64(start), _) => (start, true),
        };
        let file = text::open_at(&self.path, start)?;
        let mut reader: Box<dyn Read> = if is_base64 { Box::new(Base64::new(file)) } else { Box::new(file) };
        let mut header = Vec::new();
        let mut next = || {
            let word = &mut [0; 8][..if self.layout.has_wide_headers { 8 } else { 4 }];
            reader.read_exact(word).map_err(|error| broken(array, &error))?;
            header.extend_from_slice(word);
            if !self.layout.is_big_endian {
                word.reverse();
            }
            Ok(word.iter().fold(0_u64, |number, &byte| number << 8 | u64::from(byte)))
        };
        let excess = |claim: String| {
            Error::input(format!(
                "the array \"{}\" claims {claim}, which the file's {} bytes cannot hold; the file is truncated or damaged",
                array.name, self.length
            ))
        };
        let mut blocks = Vec::new();
        if self.layout.compressor.is_empty() {
            blocks.push([next()?; 2]);
        } else {
            let [count, size, last] = [next()?, next()?, next()?];
            if count > self.length / 4 {
                return Err(excess(format!("{count} blocks")));
            }
            for block in 1..=count {
                blocks.push([next()?, if block == count && last > 0 { last } else { size }]);
            }
        }
        let stored = blocks.iter().fold(0, |sum, block| block[0].saturating_add(sum));
        match blocks.iter().find(|[stored, whole]| whole / GREATEST_EXPANSION > *stored) {
            _ if stored > self.length => Err(excess(format!("{stored} bytes"))),
            Some([stored, whole]) => Err(excess(format!("a block of {whole} bytes compressed to {stored}"))),
            None => Ok(Payload { reader, header, blocks }),
        }
    }

    fn decompress(&self, Payload { mut reader, blocks, .. }: Payload, wanted: Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut first = 0;
        for [stored, whole] in blocks {
            if first >= wanted.end {
                break;
            }
            let [from, to] = [wanted.start, wanted.end].map(|bound| bound.saturating_sub(first).min(whole));
            let mut block = reader.by_ref().take(stored);
            if from < to {
                let mut plain: Box<dyn Read> = match self.layout.compressor.as_str() {
                    "" => Box::new(&mut block),
                    "vtkzlibdatacompressor" => Box::new(flate2::read::ZlibDecoder::new(&mut block)),
                    "vtklz4datacompressor" => {
                        let mut packed = Vec::new();
                        block.read_to_end(&mut packed)?;
                        let plain = lz4_flex::block::decompress(&packed, whole as usize).map_err(io::Error::other)?;
                        Box::new(io::Cursor::new(plain))
                    }
                    other => return Err(io::Error::new(io::ErrorKind::Unsupported, format!("{other:.40}"))),
                };
                copy_exactly(&mut plain, from, &mut io::sink())?;
                copy_exactly(&mut plain, to - from, &mut bytes)?;
                if !self.layout.compressor.is_empty() {
                    // Only a block's end holds its checksum.
                    io::copy(&mut plain.take(whole - to + 1), &mut io::sink())?;
                }
            }
            if first + whole < wanted.end {
                io::copy(&mut block, &mut io::sink())?;
            }
            first += whole;
        }
        Ok(bytes)
    }
}

fn copy_exactly(reader: impl Read, count: u64, writer: &mut impl Write) -> io::Result<()> {
    let copied = io::copy(&mut reader.take(count), writer)?;
    if copied == count { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}

#[cold]
fn broken(array: &Array, error: &io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::Unsupported => {
            Error::input(format!("it is compressed by {error}; save it with zlib, with LZ4 or uncompressed"))
        }
        _ => damaged(array.bytes.start, &format!("the array \"{}\" cannot be decoded ({error})", array.name)),
    }
}

/// Makes a number of its bytes, which are little-endian.
type Converter = fn(&[u8]) -> f64;

/// With the bytes in a number.
fn converter(array: &Array) -> Result<(usize, Converter)> {
    macro_rules! by_name {
        ($($name:literal => $kind:ty),*) => {
            match array.kind.as_str() {
                $($name => Ok((size_of::<$kind>(), |bytes| <$kind>::from_le_bytes(bytemuck::pod_read_unaligned(bytes)) as f64)),)*
                other => Err(Error::input(format!(
                    "the array \"{}\" is of type \"{other:.30}\"; it should hold numbers", array.name
                ))),
            }
        };
    }
    by_name!("int8" => i8, "uint8" => u8, "int16" => i16, "uint16" => u16, "int32" => i32, "uint32" => u32, "int64" => i64,
        "uint64" => u64, "float32" => f32, "float64" => f64)
}

/// Decodes runs of base64 that follow each other, each with its own padding, up to the next tag.
struct Base64 {
    text: Box<dyn BufRead>,
    /// Those that do not yet make a group of four.
    letters: Vec<u8>,
    decoded: io::Cursor<Vec<u8>>,
}

impl Base64 {
    fn new(text: Box<dyn BufRead>) -> Self {
        Self { text, letters: Vec::new(), decoded: io::Cursor::default() }
    }
}

impl Read for Base64 {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoded.position() == self.decoded.get_ref().len() as u64 {
            let text = self.text.fill_buf()?;
            let length = text
                .iter()
                .position(|byte| b"<=".contains(byte))
                .map_or(text.len(), |end| end + usize::from(text[end] == b'='));
            if length == 0 {
                return Ok(0);
            }
            self.letters.extend(text[..length].iter().filter(|byte| !byte.is_ascii_whitespace()));
            self.text.consume(length);
            let groups = self.letters.len() / 4 * 4;
            self.decoded = io::Cursor::new(STANDARD.decode(self.letters.drain(..groups)).map_err(io::Error::other)?);
        }
        self.decoded.read(buffer)
    }
}
