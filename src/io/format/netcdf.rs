//! Reading netCDF files, with errors for people. Nothing here is collective.

use std::io::{Read, Seek};
use std::ops::Range;
use std::path::Path;

use netcdf::{AttributeValue, NcTypeDescriptor};

use super::netcdf_classic::promised_length;
use crate::io::file::text::{open_file, unreadable};
use crate::{Error, Result};

pub(crate) struct Dataset(pub netcdf::File);

/// A variable of a [`Dataset`].
#[derive(Clone)]
pub(crate) struct Variable<'a>(pub netcdf::Variable<'a>);

impl Dataset {
    pub fn open(path: &Path) -> Result<Self> {
        // An absolute path cannot be mistaken for a web address, which the library would fetch.
        let path = path.canonicalize().map_err(unreadable)?;
        let mut file = open_file(&path)?;
        let length = file.metadata().map_err(unreadable)?.len();
        let mut magic = Vec::new();
        file.by_ref().take(4).read_to_end(&mut magic).and_then(|_| file.rewind()).map_err(unreadable)?;
        let truncated = |detail: String| {
            Error::input(format!("the file is truncated or damaged ({detail}); copy or download it again"))
        };
        if magic.starts_with(b"CDF") {
            let promised = promised_length(file).map_err(|_| truncated("its header is broken".to_owned()))?;
            if length < promised {
                return Err(truncated(format!("it has {length} bytes of the {promised} that its header promises")));
            }
        }
        netcdf::open(path).map(Self).map_err(|error| match &magic[..] {
            [] => truncated("it is empty".to_owned()),
            b"\x89HDF" | [b'C', b'D', b'F', ..] => truncated(error.to_string()),
            [0x1f, 0x8b, ..] => Error::input("it is compressed; unpack it with gunzip"),
            _ => Error::input("it is not a netCDF, Gmsh or VTU file"),
        })
    }

    /// `name` may lead through groups, as in `forecast/wind`.
    pub fn find(&self, name: &str) -> Option<Variable<'_>> {
        let name = name.trim_start_matches('/');
        match name.rsplit_once('/') {
            Some((group, _)) if !self.0.group(group).is_ok_and(|group| group.is_some()) => None,
            _ => self.0.variable(name).map(Variable),
        }
    }

    /// A variable that the file's convention demands.
    pub fn require(&self, name: &str) -> Result<Variable<'_>> {
        self.find(name)
            .ok_or_else(|| Error::input(format!("the variable \"{name}\" is missing; give the whole grid file")))
    }

    /// The variables outside any group.
    pub fn variables(&self) -> impl Iterator<Item = Variable<'_>> {
        self.0.variables().map(Variable)
    }

    /// A global attribute.
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.0.attribute(name).and_then(|attribute| attribute.value().ok()).map(numbers).unwrap_or_default()
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied()
    }

    pub fn text(&self, name: &str) -> Option<String> {
        text(self.0.attribute(name)?.value().ok()?)
    }
}

impl Variable<'_> {
    pub fn name(&self) -> String {
        self.0.name()
    }

    /// The name and the length of each dimension.
    pub fn dimensions(&self) -> Vec<(String, usize)> {
        self.0.dimensions().iter().map(|dimension| (dimension.name(), dimension.len())).collect()
    }

    fn attribute(&self, name: &str) -> Option<AttributeValue> {
        self.0.attribute_value(name)?.ok()
    }

    pub fn text(&self, name: &str) -> Option<String> {
        text(self.attribute(name)?)
    }

    /// A text attribute in lower case, or nothing.
    pub fn keyword(&self, name: &str) -> String {
        self.text(name).unwrap_or_default().to_lowercase()
    }

    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.attribute(name).map(numbers).unwrap_or_default()
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied()
    }

    /// The rows of a short table of characters.
    pub fn lines(&self) -> Vec<String> {
        let [(_, 0..10_000), (_, width @ 1..10_000)] = self.dimensions()[..] else { return Vec::new() };
        let line =
            |row: &[u8]| String::from_utf8_lossy(row.split(|&byte| byte == 0).next().unwrap_or(row)).trim().to_owned();
        let is_text = self.0.vartype() == netcdf::types::NcVariableType::Char;
        is_text.then(|| self.0.get_raw_values(..).ok()).flatten().unwrap_or_default().chunks(width).map(line).collect()
    }

    /// A box of values as they are stored, with the last dimension running fastest.
    pub fn read<T: NcTypeDescriptor + Copy>(&self, ranges: &[Range<usize>]) -> Result<Vec<T>> {
        if ranges.iter().any(Range::is_empty) {
            return Ok(Vec::new());
        }
        let broken = |error| {
            Error::input(format!(
                "cannot read numbers from \"{}\" ({error}); it holds text, or the file is damaged",
                self.name()
            ))
        };
        self.0.get_values(ranges).map_err(broken)
    }

    /// As [`Variable::read`], after the CF conventions: unpacked, and NaN where a value is missing.
    pub fn read_unpacked(&self, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        use netcdf::types::{FloatType, IntType, NcVariableType as Type};
        let kind = self.0.vartype();
        let mut missing = [self.numbers("_FillValue"), self.numbers("missing_value")].concat();
        match kind {
            // A marker may be in double precision where the data are not.
            Type::Float(FloatType::F32) => missing.iter_mut().for_each(|marker| *marker = f64::from(*marker as f32)),
            Type::Int(IntType::I16) if missing.is_empty() => missing.push(-32767.0),
            Type::Int(IntType::I32) if missing.is_empty() => missing.push(-2_147_483_647.0),
            _ => (),
        }
        // Classic files have no unsigned types, and mark signed ones instead.
        let wrap = if self.keyword("_Unsigned") == "true" { 256.0_f64.powi(kind.size() as i32) } else { 0.0 };
        let scale = self.number("scale_factor").unwrap_or(1.0);
        let offset = self.number("add_offset").unwrap_or(0.0);
        let mut values = self.read::<f64>(ranges)?;
        for value in &mut values {
            // What was never written reads as 9.97e36.
            let known = value.abs() < 9e36 && !missing.contains(value);
            *value = if known { (*value + if *value < 0.0 { wrap } else { 0.0 }) * scale + offset } else { f64::NAN };
        }
        Ok(values)
    }
}

fn text(value: AttributeValue) -> Option<String> {
    let text = match value {
        AttributeValue::Str(text) => text,
        AttributeValue::Strs(texts) => texts.join(" "),
        _ => return None,
    };
    Some(text.trim_matches(|c: char| c.is_whitespace() || c == '\0').to_owned())
}

fn numbers(value: AttributeValue) -> Vec<f64> {
    macro_rules! convert {
        ($($one:ident $many:ident),*) => {
            match value {
                $(AttributeValue::$one(value) => vec![value as f64],
                AttributeValue::$many(values) => values.into_iter().map(|value| value as f64).collect(),)*
                AttributeValue::Double(value) => vec![value],
                AttributeValue::Doubles(values) => values,
                AttributeValue::Str(text) => text.trim().parse().into_iter().collect(),
                AttributeValue::Strs(_) => Vec::new(),
            }
        };
    }
    convert!(Uchar Uchars, Schar Schars, Ushort Ushorts, Short Shorts, Uint Uints, Int Ints, Ulonglong Ulonglongs, Longlong Longlongs, Float Floats)
}

/// Joins `names` for a message, leaving out those beyond the first twenty.
pub(crate) fn list(names: impl IntoIterator<Item = String>) -> String {
    let mut names: Vec<String> = names.into_iter().take(21).collect();
    if let Some(extra) = names.get_mut(20) {
        "…".clone_into(extra);
    }
    if names.is_empty() { "none".to_owned() } else { names.join(", ") }
}
