//! Reading netCDF files, with errors for people. Nothing here is collective.

use std::ffi::CString;
use std::io::{Read, Seek};
use std::ops::Range;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use netcdf::types::{IntType, NcVariableType};
use netcdf::{AttributeValue, NcTypeDescriptor, Options};

use super::encoding::Encoding;
use super::netcdf_classic::promised_length;
use crate::io::file::locks;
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
        } else {
            locks::prepare_to_read(&path)?;
        }
        netcdf::open(&path).map(Self).map_err(|error| match &magic[..] {
            [] => truncated("it is empty".to_owned()),
            b"\x89HDF" => locks::explain(&path).unwrap_or_else(|| truncated(error.to_string())),
            [b'C', b'D', b'F', ..] => truncated(error.to_string()),
            [0x1f, 0x8b, ..] => Error::input("it is compressed; unpack it with gunzip"),
            _ => Error::input("it is not a netCDF, Gmsh, VTU, SCHISM or ADCIRC file"),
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

    /// The one that the variable at the path `owner` calls `name`: in its own group or, failing that, in the nearest above.
    pub fn find_from(&self, owner: &str, name: &str) -> Option<Variable<'_>> {
        let groups = owner.rmatch_indices('/').map(|(slash, _)| &owner[..=slash]).chain([""]);
        let name = name.trim_start_matches("../");
        groups
            .filter(|group| group.is_empty() || !name.starts_with('/'))
            .find_map(|group| self.find(&format!("{group}{name}")))
    }

    /// Those in the group of the variable at the path `owner`, and then those outside any group.
    pub fn variables_beside(&self, owner: &str) -> Vec<Variable<'_>> {
        let group = owner.trim_start_matches('/').rsplit_once('/').and_then(|(group, _)| self.0.group(group).ok()?);
        let names: Vec<String> =
            group.iter().flat_map(|group| group.variables().map(|variable| variable.name())).collect();
        names.iter().filter_map(|name| self.find_from(owner, name)).chain(self.variables()).collect()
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

    /// The names in an attribute that lists some.
    pub fn names(&self, attribute: &str) -> Vec<String> {
        let text = self.text(attribute).unwrap_or_default();
        text.split(|c: char| c.is_whitespace() || c == ',').filter(|name| !name.is_empty()).map(String::from).collect()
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
        let is_text = self.0.vartype() == NcVariableType::Char;
        is_text.then(|| self.0.get_raw_values(..).ok()).flatten().unwrap_or_default().chunks(width).map(line).collect()
    }

    /// A box of values as they are stored, with the last dimension running fastest.
    pub fn read<T: NcTypeDescriptor + Copy>(&self, ranges: &[Range<usize>]) -> Result<Vec<T>> {
        if ranges.iter().any(Range::is_empty) {
            return Ok(Vec::new());
        }
        self.0.get_values(ranges).map_err(|error| self.unreadable(&error))
    }

    /// Node numbers. The fill value of the widest unsigned type becomes negative, as other fill values are.
    pub fn read_indices(&self, ranges: &[Range<usize>]) -> Result<Vec<i64>> {
        match self.0.vartype() {
            NcVariableType::Int(IntType::U64) => {
                Ok(self.read::<u64>(ranges)?.into_iter().map(u64::cast_signed).collect())
            }
            _ => self.read(ranges),
        }
    }

    /// As [`Variable::read`], but unpacked, and NaN where a value is marked as missing. This is for coordinates, whose
    /// valid range often names another turn of longitude than they use.
    pub fn read_unpacked(&self, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        Ok(Encoding::of(self).decode(self.read(ranges)?))
    }

    /// The same, and also NaN outside the valid range.
    pub fn read_valid(&self, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        Ok(Encoding::of(self).within_valid_range(self).decode(self.read(ranges)?))
    }

    /// Whether the attribute of this `name` holds floating-point numbers.
    pub(super) fn has_real(&self, name: &str) -> bool {
        use AttributeValue::{Double, Doubles, Float, Floats};
        matches!(self.attribute(name), Some(Float(_) | Floats(_) | Double(_) | Doubles(_)))
    }

    #[cold]
    pub fn unreadable(&self, error: &netcdf::Error) -> Error {
        const NO_FILTER: [i32; 2] = [-132, -136];
        let cause = match (self.0.vartype(), error) {
            (_, netcdf::Error::Netcdf(code)) if NO_FILTER.contains(code) => {
                "it is compressed with a filter that is not installed here; point HDF5_PLUGIN_PATH at a folder that has the \
                 filter, which `ncdump -hs` names, or save the file without it"
                    .to_owned()
            }
            (NcVariableType::Char | NcVariableType::String, _) => "it holds text; name a variable of numbers".to_owned(),
            (NcVariableType::Int(_) | NcVariableType::Float(_), netcdf::Error::Netcdf(netcdf_sys::NC_EHDFERR)) => {
                "its data are damaged; copy or download the file again".to_owned()
            }
            (NcVariableType::Int(_) | NcVariableType::Float(_), _) => format!("{error}; check its type and its values"),
            _ => "it is of a user-defined type; name a variable of plain numbers".to_owned(),
        };
        Error::input(format!("cannot read \"{}\": {cause}", self.name()))
    }
}

/// The options that create a file of the same kind as the one at `path`.
pub(crate) fn variant(path: &Path) -> Result<Options> {
    let name = CString::new(path.canonicalize().map_err(unreadable)?.into_os_string().into_vec()).unwrap_or_default();
    let (mut file, mut format) = (0, 0);
    let _lock = netcdf_sys::libnetcdf_lock.lock();
    // SAFETY: the `netcdf` crate has no such query. The name ends in NUL, and the file is open between the calls.
    unsafe {
        if netcdf_sys::nc_open(name.as_ptr(), netcdf_sys::NC_NOWRITE, &mut file) == 0 {
            netcdf_sys::nc_inq_format(file, &mut format);
            netcdf_sys::nc_close(file);
        }
    }
    Ok(match format {
        netcdf_sys::NC_FORMAT_CLASSIC => Options::empty(),
        netcdf_sys::NC_FORMAT_64BIT_OFFSET => Options::_64BIT_OFFSET,
        netcdf_sys::NC_FORMAT_64BIT_DATA => Options::_64BIT_DATA,
        netcdf_sys::NC_FORMAT_NETCDF4_CLASSIC => Options::NETCDF4 | Options::CLASSIC,
        _ => Options::NETCDF4,
    })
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
