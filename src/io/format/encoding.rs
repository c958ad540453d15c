//! From the numbers that a netCDF variable stores to the values that they stand for, after the CF conventions.

use netcdf::types::{FloatType, IntType, NcVariableType as Type};

use super::netcdf::Variable;

/// The default fill of both floating-point types is 9.97e36.
const LARGEST: f64 = 9e36;

const UNBOUNDED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

pub(super) struct Encoding {
    is_single: bool,
    /// What a negative number lacks. Classic files have no unsigned types, and mark signed ones instead.
    wrap: f64,
    markers: Vec<f64>,
    /// The valid range before unpacking, and after.
    stored_range: [f64; 2],
    unpacked_range: [f64; 2],
    scale: f64,
    offset: f64,
}

impl Encoding {
    pub fn of(variable: &Variable) -> Self {
        let kind = variable.0.vartype();
        let is_unsigned = matches!(kind, Type::Int(_)) && variable.keyword("_Unsigned") == "true";
        let mut encoding = Self {
            is_single: kind == Type::Float(FloatType::F32),
            wrap: if is_unsigned { 256.0_f64.powi(kind.size() as i32) } else { 0.0 },
            markers: Vec::new(),
            stored_range: UNBOUNDED,
            unpacked_range: UNBOUNDED,
            scale: variable.number("scale_factor").unwrap_or(1.0),
            offset: variable.number("add_offset").unwrap_or(0.0),
        };
        // The signed type's default lies in the middle of the unsigned range.
        let fill = variable.number("_FillValue").or_else(|| default_fill(variable).filter(|_| !is_unsigned));
        let markers = fill.into_iter().chain(variable.numbers("missing_value"));
        encoding.markers = markers.map(|marker| encoding.as_stored(marker)).collect();
        encoding
    }

    pub fn within_valid_range(mut self, variable: &Variable) -> Self {
        let bounds = match variable.numbers("valid_range")[..] {
            [low, high] => [("valid_range", Some(low)), ("valid_range", Some(high))],
            _ => ["valid_min", "valid_max"].map(|name| (name, variable.number(name))),
        };
        let is_packed = matches!(variable.0.vartype(), Type::Int(_)) && [self.scale, self.offset] != [1.0, 0.0];
        for (end, (name, bound)) in bounds.into_iter().enumerate() {
            let Some(bound) = bound.filter(|bound| !bound.is_nan()) else { continue };
            // CF wants the stored type. A bound of the unpacked type is in the unpacked units, as in NCEP's files.
            if is_packed && variable.has_real(name) {
                self.unpacked_range[end] = bound + [-0.5, 0.5][end] * self.scale.abs();
            } else {
                self.stored_range[end] = self.as_stored(bound);
            }
        }
        self
    }

    /// An attribute may be in double precision where the data are not.
    fn as_stored(&self, number: f64) -> f64 {
        if self.is_single { f64::from(number as f32) } else { self.unsigned(number) }
    }

    fn unsigned(&self, number: f64) -> f64 {
        if number < 0.0 { number + self.wrap } else { number }
    }

    /// NaN stands for what is missing.
    pub fn decode(&self, mut values: Vec<f64>) -> Vec<f64> {
        let holds = |[low, high]: [f64; 2], value: f64| low <= value && value <= high;
        for value in &mut values {
            let stored = self.unsigned(*value);
            let unpacked = stored * self.scale + self.offset;
            let is_valid = holds(self.stored_range, stored) && holds(self.unpacked_range, unpacked);
            let is_known = is_valid && stored.abs() < LARGEST && !self.markers.contains(&stored);
            *value = if is_known { unpacked } else { f64::NAN };
        }
        values
    }
}

/// What whole numbers that were never written read as. Bytes have no value to spare, so netCDF's guide
/// has readers assume none.
fn default_fill(variable: &Variable) -> Option<f64> {
    let Type::Int(kind) = variable.0.vartype() else { return None };
    match kind {
        IntType::I8 | IntType::U8 => None,
        IntType::I16 => Some((i16::MIN + 1).into()),
        IntType::U16 => Some(u16::MAX.into()),
        IntType::I32 => Some((i32::MIN + 1).into()),
        IntType::U32 => Some(u32::MAX.into()),
        IntType::I64 => Some((i64::MIN + 2) as f64),
        IntType::U64 => Some((u64::MAX - 1) as f64),
    }
}
