//! The settings that messages name. Each front end spells them its own way: the program as flags, a binding as options.
//!
//! In a message a setting stands between two marks, so it passes through `format!` and between ranks like other text.

use std::fmt;

/// Unicode keeps these two for a program's internal use.
const OPEN: char = '\u{FDD0}';
const CLOSE: char = '\u{FDD1}';

/// A setting, by the name of its field or option.
#[derive(Clone, Copy)]
pub(crate) struct Setting(&'static str);

pub(crate) const ACCEPT_PARTIAL: Setting = Setting("accept_partial");
pub(crate) const ACCURACY: Setting = Setting("accuracy");
pub(crate) const ANGLES: Setting = Setting("angles");
pub(crate) const CEILING: Setting = Setting("ceiling");
pub(crate) const CENTRE: Setting = Setting("centre");
pub(crate) const DROP: Setting = Setting("drop");
pub(crate) const DT: Setting = Setting("dt");
pub(crate) const EXPORT: Setting = Setting("export");
pub(crate) const FIELD: Setting = Setting("field");
pub(crate) const FLOOR: Setting = Setting("floor");
pub(crate) const GEOMETRY: Setting = Setting("geometry");
pub(crate) const KEEP: Setting = Setting("keep");
pub(crate) const MAX_ANGLE: Setting = Setting("max_angle");
pub(crate) const MAX_DISTORTION: Setting = Setting("max_distortion");
pub(crate) const MAX_ITERATIONS: Setting = Setting("max_iterations");
pub(crate) const MESH: Setting = Setting("mesh");
pub(crate) const METHOD: Setting = Setting("method");
pub(crate) const MONITOR: Setting = Setting("monitor");
pub(crate) const PERIOD: Setting = Setting("period");
pub(crate) const PIXELS: Setting = Setting("pixels");
pub(crate) const QUADRATURE: Setting = Setting("quadrature");
pub(crate) const RATIO: Setting = Setting("ratio");
pub(crate) const REGION: Setting = Setting("region");
pub(crate) const RESTART: Setting = Setting("restart");
pub(crate) const SCALE: Setting = Setting("scale");
pub(crate) const SELECT: Setting = Setting("select");
pub(crate) const SERIES: Setting = Setting("series");
pub(crate) const SHARE: Setting = Setting("share");
pub(crate) const SMOOTH: Setting = Setting("smooth");
pub(crate) const START_INDEX: Setting = Setting("start_index");
pub(crate) const THREADS: Setting = Setting("threads");
pub(crate) const TIMES: Setting = Setting("times");
pub(crate) const TOLERANCE: Setting = Setting("tolerance");
pub(crate) const VIEW: Setting = Setting("view");
pub(crate) const WIDTH: Setting = Setting("width");

impl Setting {
    /// The setting together with a value for it.
    pub fn set_to(self, value: impl fmt::Display) -> String {
        format!("{OPEN}{}={value}{CLOSE}", self.0)
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{OPEN}{}{CLOSE}", self.0)
    }
}

/// Replaces each setting in `message` by `spelling(name, value)`.
pub(crate) fn spell(message: &str, spelling: impl Fn(&str, Option<&str>) -> String) -> String {
    let mut pieces = message.split(OPEN);
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let Some((setting, rest)) = piece.split_once(CLOSE) else {
            text += piece;
            continue;
        };
        let (name, value) = setting.split_once('=').map_or((setting, None), |(name, value)| (name, Some(value)));
        text += &spelling(name, value);
        text += rest;
    }
    text
}
