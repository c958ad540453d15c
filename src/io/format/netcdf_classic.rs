//! The length that a classic netCDF file (CDF-1, 2 or 5) should have.
//!
//! The netCDF library reads zeros past the end of a truncated file, and says nothing, so the header
//! is walked here to find where the data end.

use std::io::{self, BufReader, Read};

/// Fails if the header itself is cut short or broken.
pub(crate) fn promised_length(file: impl Read) -> io::Result<u64> {
    let mut header = Header { file: BufReader::new(file), wide: false };
    let version = header.number(false)? & 0xff;
    header.wide = version == 5;
    let records = header.count()?;
    // A file that is being streamed does not say how many records it has.
    let records = if records == u64::MAX || (!header.wide && records == u64::from(u32::MAX)) { 0 } else { records };
    let mut dimensions = Vec::new();
    for _ in 0..header.list()? {
        header.skip_name()?;
        dimensions.push(header.count()?);
    }
    header.skip_attributes()?;

    let mut fixed_end = 0;
    let mut record_end = 0;
    let mut record_sizes = Vec::new();
    for _ in 0..header.list()? {
        header.skip_name()?;
        let mut values = 1_u64;
        let mut in_records = false;
        for _ in 0..header.count()? {
            match dimensions.get(header.count()? as usize).ok_or(io::ErrorKind::InvalidData)? {
                0 => in_records = true,
                &length => values = values.saturating_mul(length),
            }
        }
        header.skip_attributes()?;
        let size = values.saturating_mul(header.type_size()?);
        header.count()?;
        let end = header.number(version != 1)?.saturating_add(size);
        if in_records {
            record_end = end.max(record_end);
            record_sizes.push(size);
        } else {
            fixed_end = end.max(fixed_end);
        }
    }
    let stride = match record_sizes[..] {
        [only] => only,
        _ => record_sizes.into_iter().map(padded).fold(0, u64::saturating_add),
    };
    Ok(records.checked_sub(1).map_or(0, |later| later.saturating_mul(stride).saturating_add(record_end)).max(fixed_end))
}

fn padded(bytes: u64) -> u64 {
    bytes.saturating_add(3) & !3
}

struct Header<R> {
    file: BufReader<R>,
    /// Whether counts take 8 bytes.
    wide: bool,
}

impl<R: Read> Header<R> {
    fn number(&mut self, wide: bool) -> io::Result<u64> {
        let mut bytes = [0; 8];
        self.file.read_exact(&mut bytes[if wide { 0 } else { 4 }..])?;
        Ok(u64::from_be_bytes(bytes))
    }

    fn count(&mut self) -> io::Result<u64> {
        self.number(self.wide)
    }

    /// Steps over a list's tag, and returns its length.
    fn list(&mut self) -> io::Result<u64> {
        self.number(false)?;
        self.count()
    }

    fn type_size(&mut self) -> io::Result<u64> {
        const SIZES: [u64; 11] = [1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8];
        Ok(*SIZES.get((self.number(false)? as usize).wrapping_sub(1)).ok_or(io::ErrorKind::InvalidData)?)
    }

    fn skip_values(&mut self, size: u64) -> io::Result<()> {
        let bytes = padded(self.count()?.saturating_mul(size));
        let skipped = io::copy(&mut self.file.by_ref().take(bytes), &mut io::sink())?;
        if skipped == bytes { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    fn skip_name(&mut self) -> io::Result<()> {
        self.skip_values(1)
    }

    fn skip_attributes(&mut self) -> io::Result<()> {
        for _ in 0..self.list()? {
            self.skip_name()?;
            let size = self.type_size()?;
            self.skip_values(size)?;
        }
        Ok(())
    }
}
