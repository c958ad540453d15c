//! Writes a netCDF file on rank 0, from a plan of its variables and where their values come from.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use ::netcdf::types::{FloatType, IntType, NcVariableType as Type};
use ::netcdf::{AttributeValue, FileMut, NcTypeDescriptor, Options, VariableMut};

use crate::io::file::locks;
use crate::io::file::preallocation::write_failure;
use crate::io::file::stream::{Column, Stream, pieces};
use crate::io::format::netcdf::Dataset;
use crate::{Error, Result};

pub(super) const INT: Type = Type::Int(IntType::I32);
pub(super) const DOUBLE: Type = Type::Float(FloatType::F64);

pub(super) enum Content {
    Nothing,
    Number(f64),
    Text(Vec<u8>),
    /// The variable's first dimension runs over the rows.
    Rows(Column),
    /// Its second does, and its first takes as many of each row's values as it has room for.
    Transposed(Column),
    /// What the variable of the same name holds in the source.
    Copy,
}

pub(super) type AttributeList = Vec<(String, AttributeValue)>;

/// Names lead through groups, as in `forecast/wind`.
pub(super) struct PlannedVariable {
    pub name: String,
    pub kind: Type,
    pub dimensions: Vec<String>,
    /// Their lengths.
    pub shape: Vec<usize>,
    pub attributes: AttributeList,
    pub content: Content,
}

pub(super) struct Plan {
    pub format: Options,
    pub groups: Vec<String>,
    /// An unlimited one has no length.
    pub dimensions: Vec<(String, Option<usize>)>,
    pub attributes: AttributeList,
    pub entries: Vec<PlannedVariable>,
}

impl PlannedVariable {
    pub fn with(&mut self, name: &str, value: impl Into<AttributeValue>) -> &mut Self {
        self.attributes.push((name.to_owned(), value.into()));
        self
    }
}

impl Plan {
    /// A file in the 64-bit offset format, which every model reads, unless a variable could pass its 4 GB.
    pub fn new(dimensions: &[(&str, usize)]) -> Self {
        let format = if dimensions.iter().any(|dimension| dimension.1 > 1 << 26) {
            Options::NETCDF4
        } else {
            Options::_64BIT_OFFSET
        };
        let dimensions =
            dimensions.iter().map(|&(name, length)| (name.to_owned(), (length > 0).then_some(length))).collect();
        Self { format, groups: Vec::new(), dimensions, attributes: Vec::new(), entries: Vec::new() }
    }

    pub fn with(&mut self, name: &str, value: impl Into<AttributeValue>) -> &mut Self {
        self.attributes.push((name.to_owned(), value.into()));
        self
    }

    pub fn add(&mut self, name: &str, kind: Type, dimensions: &[&str], content: Content) -> &mut PlannedVariable {
        let length =
            |name: &&str| self.dimensions.iter().find(|known| known.0 == *name).and_then(|known| known.1).unwrap_or(0);
        let shape = dimensions.iter().map(length).collect();
        let dimensions = dimensions.iter().map(|&name| name.to_owned()).collect();
        self.entries.push(PlannedVariable {
            name: name.to_owned(),
            kind,
            dimensions,
            shape,
            attributes: Vec::new(),
            content,
        });
        self.entries.last_mut().expect("one was just added")
    }

    /// Call it from [`Stream::serve`].
    pub fn write(&self, path: &Path, stream: &Stream, source: Option<&Dataset>) -> Result<()> {
        locks::prepare(path);
        let write = || {
            let name = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
            let mut file = netcdf::create_with(name, Options::from_bits_retain(self.format.bits()))?;
            self.define(&mut file, usize::MAX, source)?;
            for entry in &self.entries {
                let variable =
                    file.variable_mut(&entry.name).ok_or_else(|| netcdf::Error::NotFound(entry.name.clone()))?;
                fill(variable, entry, stream, source)?;
            }
            file.close()
        };
        write().map_err(|error| {
            locks::explain(path).unwrap_or_else(|| write_failure(error, File::open(path).ok().as_ref()))
        })
    }

    /// Refuses a copy of `source` that the library would not define.
    pub fn rehearse(&self, source: &Dataset) -> Result<()> {
        let options = Options::from_bits_retain(self.format.bits()) | Options::DISKLESS;
        let name = std::env::temp_dir().join(format!("otmesh-rehearsal-{}", std::process::id()));
        let defined = netcdf::create_with(name, options).and_then(|mut file| self.define(&mut file, 1, Some(source)));
        defined.map_err(|error| {
            Error::input(format!("netCDF refuses to copy the file's header ({error}); name another format"))
        })
    }

    /// No dimension is longer than `longest`.
    fn define(&self, file: &mut FileMut, longest: usize, source: Option<&Dataset>) -> netcdf::Result<()> {
        self.groups.iter().try_for_each(|name| file.add_group(name).map(drop))?;
        for (name, length) in &self.dimensions {
            // To the library, a length of zero means unlimited.
            file.add_dimension(name, length.unwrap_or(0).min(longest))?;
        }
        self.attributes.iter().try_for_each(|(name, value)| file.add_attribute(name, value.clone()).map(drop))?;
        for entry in &self.entries {
            let dimensions: Vec<&str> = entry.dimensions.iter().map(String::as_str).collect();
            let mut variable = file.add_variable_with_type(&entry.name, &dimensions, &entry.kind)?;
            for (name, value) in &entry.attributes {
                match (name.as_str(), &entry.kind, value) {
                    // Read as text, it loses a NUL or a byte that is not UTF-8.
                    ("_FillValue", Type::Char, _) => {
                        let original = source.and_then(|file| file.find(&entry.name)?.0.fill_value().ok()?);
                        variable.set_fill_value(original.unwrap_or(Character(0)))
                    }
                    ("_FillValue", Type::String, AttributeValue::Str(text)) => {
                        variable.put_attribute(name, vec![text.clone()]).map(drop)
                    }
                    _ => variable.put_attribute(name, value.clone()).map(drop),
                }
                .map_err(|error| format!("{}:{name}: {error}", entry.name))?;
            }
        }
        if self.format.contains(Options::NETCDF4) && !self.format.contains(Options::CLASSIC) {
            Ok(())
        } else {
            file.enddef()
        }
    }
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Character(u8);

// SAFETY: netCDF's `char` is one byte, and any value of it is valid.
unsafe impl NcTypeDescriptor for Character {
    fn type_descriptor() -> Type {
        Type::Char
    }
}

fn fill(
    mut variable: VariableMut,
    entry: &PlannedVariable,
    stream: &Stream,
    source: Option<&Dataset>,
) -> netcdf::Result<()> {
    let whole: Vec<Range<usize>> = entry.shape.iter().map(|&length| 0..length).collect();
    match entry.content {
        Content::Nothing => Ok(()),
        Content::Number(value) => variable.put_values(&vec![value; entry.shape.iter().product()], ..),
        Content::Text(ref bytes) => {
            variable.put_values(&bytes.iter().copied().map(Character).collect::<Vec<_>>(), &whole[..])
        }
        Content::Rows(column) => pieces(column.rows).try_for_each(|rows| {
            let ranges: Vec<_> = [rows.clone()].into_iter().chain(whole[1..].iter().cloned()).collect();
            variable.put_values(&stream.get(column, rows), &ranges[..])
        }),
        Content::Transposed(column) => pieces(column.rows).try_for_each(|rows| {
            let values = stream.get(column, rows.clone());
            let planes = (0..entry.shape[0]).flat_map(|k| values[k..].iter().step_by(column.width).copied());
            variable.put_values(&planes.collect::<Vec<f64>>(), [whole[0].clone(), rows])
        }),
        Content::Copy => {
            let original = source
                .and_then(|file| file.find(&entry.name))
                .ok_or_else(|| netcdf::Error::NotFound(entry.name.clone()))?
                .0;
            let most = if entry.kind == Type::String { 1 } else { 1 << 20 };
            boxes(&entry.shape, most).try_for_each(|ranges| {
                let ranges = &ranges[..];
                match entry.kind {
                    Type::String => variable.put_string(&original.get_string(ranges)?, ranges),
                    Type::Char => variable.put_values(&original.get_values::<Character, _>(ranges)?, ranges),
                    Type::Float(FloatType::F32) => variable.put_values(&original.get_values::<f32, _>(ranges)?, ranges),
                    Type::Int(IntType::U64) => variable.put_values(&original.get_values::<u64, _>(ranges)?, ranges),
                    Type::Int(_) => variable.put_values(&original.get_values::<i64, _>(ranges)?, ranges),
                    _ => variable.put_values(&original.get_values::<f64, _>(ranges)?, ranges),
                }
            })
        }
    }
}

/// Cuts an array into boxes of at `most` so many values.
fn boxes(shape: &[usize], most: usize) -> impl Iterator<Item = Vec<Range<usize>>> {
    let mut room = most;
    let mut sides = vec![1; shape.len()];
    for (side, &length) in sides.iter_mut().zip(shape).rev() {
        *side = length.clamp(1, room);
        room /= *side;
    }
    let counts: Vec<usize> = shape.iter().zip(&sides).map(|(length, &side)| length.div_ceil(side)).collect();
    (0..counts.iter().product()).map(move |mut index: usize| {
        let mut ranges = vec![0..0; shape.len()];
        for k in (0..shape.len()).rev() {
            let start = index % counts[k] * sides[k];
            (ranges[k], index) = (start..shape[k].min(start + sides[k]), index / counts[k]);
        }
        ranges
    })
}

#[test]
fn boxes_cover_an_array_once() {
    for most in [1, 4, 7, 11, 35, 1000] {
        let mut hits = [0; 3 * 4 * 5];
        for ranges in boxes(&[3, 4, 5], most) {
            assert!(ranges.iter().map(Range::len).product::<usize>() <= most);
            let inside = |i: &usize| [i / 20, i / 5 % 4, i % 5].iter().zip(&ranges).all(|(k, range)| range.contains(k));
            (0..60).filter(inside).for_each(|i| hits[i] += 1);
        }
        assert_eq!(hits, [1; 60]);
    }
    assert_eq!((boxes(&[], 9).count(), boxes(&[0, 3], 9).count()), (1, 0));
}
