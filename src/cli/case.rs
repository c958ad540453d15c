//! Case files. Each key is turned into the flag of its name, so a new flag is a key with no more work.

use std::ffi::OsString;
use std::path::Path;

use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Command, ValueHint};
use otmesh::{Error, Grid, Result};
use toml::{Table, Value};

use super::{checkpoints, values};

/// These say where results go and how the job runs, not what the mesh is, so they are not recorded.
const UNRECORDED: [&str; 14] = [
    "restart",
    "output",
    "export",
    "keep",
    "drop",
    "plot",
    "view",
    "colour",
    "pixels",
    "json",
    "quiet",
    "threads",
    "checkpoint",
    "checkpoint-every",
];

/// Begins every case that the program records.
const HEADING: &str = "# otmesh-mpi";

/// A file that sets nothing is more often a failed copy than a wish for the defaults.
pub fn check_not_empty(text: &str, path: &Path) -> Result<()> {
    if text.parse::<Table>().is_ok_and(|table| table.is_empty()) && !text.lines().any(|line| line.starts_with(HEADING))
    {
        let complaint =
            "the case file is empty: it sets no key; add a line like mesh = 'grid.nc', or leave the file out";
        return Err(Error::input(complaint).about(path.display()));
    }
    Ok(())
}

/// The flags that `text`, the case at `path`, adds to those that were `given`.
pub fn arguments(text: &str, path: &Path, flags: &Command, given: &ArgMatches) -> Result<Vec<OsString>> {
    let complain = |message: String| Error::input(format!("{}: {message}", path.display()));
    let table: Table = text.parse().map_err(|error: toml::de::Error| {
        let line =
            1 + text.bytes().take(error.span().map_or(0, |span| span.start)).filter(|&byte| byte == b'\n').count();
        complain(format!(
            "line {line} is not TOML ({}); a line is like mesh = 'grid.nc', with text in quotes",
            error.message().trim()
        ))
    })?;
    let mut arguments = Vec::new();
    for (key, value) in &table {
        let flag = find(flags, key).map_err(complain)?;
        let name = flag.get_long().unwrap_or_default();
        let own: Vec<OsString> = match (flag.get_action().takes_values(), value) {
            (false, Value::Boolean(is_set)) => is_set.then(|| format!("--{name}").into()).into_iter().collect(),
            (false, _) => return Err(complain(format!("{key} is {value}; it should be true or false"))),
            (true, _) => {
                let texts = texts(flag, value)
                    .ok_or_else(|| complain(format!("{key} is {value}; it should be a number, or text in quotes")))?;
                let with_name = |text: String| {
                    [format!("--{name}=").into(), rebase(flag, &text, path.parent().unwrap_or(path))]
                        .into_iter()
                        .collect()
                };
                texts.into_iter().map(with_name).collect()
            }
        };
        // Parsed alone, so that a complaint can name the file.
        flags.clone().no_binary_name(true).try_get_matches_from(&own).map_err(|error| {
            let message = error.to_string();
            let reason = message.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
            complain(format!("{key}: {}", reason.split_whitespace().collect::<Vec<_>>().join(" ")))
        })?;
        if !is_given(given, flag) {
            arguments.extend(own);
        }
    }
    Ok(arguments)
}

/// The keys of `text`, an earlier output's case, that a restart from it takes over: those of the mesh and
/// those of the monitor, unless the restart is `given` its own, and those that change the equation. A
/// checkpoint passes on all of the solver's.
pub fn inherited(text: &str, flags: &Command, given: &ArgMatches) -> String {
    let has = |ids: &[&str]| ids.iter().any(|id| given.value_source(id) == Some(ValueSource::CommandLine));
    let is_kept = |key: &str| match find(flags, key).ok().and_then(Arg::get_help_heading).unwrap_or_default() {
        "Mesh" => !has(&["mesh"]),
        _ if matches!(key, "times" | "series") => !has(&["monitor", "field", "region", "times", "series"]),
        heading if heading.starts_with("Monitor") => !has(&["monitor", "field", "region"]),
        "Solver" if text.starts_with(checkpoints::MARK) => key != "dt" || !has(&["method"]),
        _ => matches!(key, "sizes" | "geometry" | "max-distortion" | "max-angle"),
    };
    let mut table: Table = text.parse().unwrap_or_default();
    table.retain(|key, _| is_kept(key));
    table.to_string()
}

fn is_given(matches: &ArgMatches, flag: &Arg) -> bool {
    matches.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine)
}

/// A key may be in any letter case, and have underscores for hyphens.
fn find<'a>(flags: &'a Command, key: &str) -> std::result::Result<&'a Arg, String> {
    let name = key.to_lowercase().replace('_', "-");
    let known = || flags.get_arguments().filter(|flag| flag.get_long().is_some_and(|long| long != "help"));
    let has_name = |flag: &&Arg| {
        flag.get_long().into_iter().chain(flag.get_all_aliases().unwrap_or_default()).any(|long| long == name)
    };
    known().find(has_name).ok_or_else(|| {
        let likeness = |long: &str| strsim::jaro_winkler(long, &name);
        let nearest =
            known().filter_map(Arg::get_long).max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or_default();
        format!("there is no key \"{key}\"; the nearest is \"{nearest}\"")
    })
}

/// What would follow the flag, once for each time that it is given.
fn texts(flag: &Arg, value: &Value) -> Option<Vec<String>> {
    let plain = |value: &Value| match value {
        Value::String(text) => Some(text.clone()),
        Value::Integer(_) | Value::Float(_) => Some(value.to_string()),
        _ => None,
    };
    match (value, matches!(flag.get_action(), ArgAction::Append)) {
        (Value::Array(values), true) => values.iter().map(plain).collect(),
        (Value::Table(pairs), true) => {
            pairs.iter().map(|(name, value)| Some(format!("{name}={}", plain(value)?))).collect()
        }
        (Value::Array(values), false) if values.iter().all(|value| !value.is_str()) => {
            Some(vec![values.iter().map(plain).collect::<Option<Vec<_>>>()?.join(",")])
        }
        _ => plain(value).map(|text| vec![text]),
    }
}

/// Makes the path in a flag's value start from `folder`. A flag holds a path if its hint says so.
fn rebase(flag: &Arg, text: &str, folder: &Path) -> OsString {
    let is_shape = || values::region(text).map_or(true, |(region, _)| region.path().is_none());
    match (flag.get_long(), text.split_once('=')) {
        (Some("export"), Some((format, path))) => {
            [format!("{format}=").into(), folder.join(path).into_os_string()].into_iter().collect()
        }
        (Some("mesh"), _) if Grid::is_generator(text) => text.into(),
        (Some("region"), _) if is_shape() => text.into(),
        _ if matches!(flag.get_value_hint(), ValueHint::FilePath | ValueHint::AnyPath) => folder.join(text).into(),
        _ => text.into(),
    }
}

/// A case that makes the same mesh from any folder.
pub fn record(flags: &Command, given: &ArgMatches) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    let mut table = Table::new();
    for flag in flags
        .get_arguments()
        .filter(|flag| flag.get_long().is_some_and(|long| !UNRECORDED.contains(&long)) && is_given(given, flag))
    {
        let as_value = |text: String| match (text.parse(), text.parse::<f64>()) {
            (Ok(whole), _) => Value::Integer(whole),
            (_, Ok(real)) if real.is_finite() => Value::Float(real),
            _ => Value::String(text),
        };
        let texts = given.get_raw(flag.get_id().as_str()).into_iter().flatten();
        let mut values: Vec<Value> = texts
            .map(|text| as_value(rebase(flag, &text.to_string_lossy(), &here).to_string_lossy().into_owned()))
            .collect();
        let value = match values.len() {
            _ if !flag.get_action().takes_values() => Value::Boolean(true),
            1 => values.remove(0),
            _ => Value::Array(values),
        };
        table.insert(flag.get_long().unwrap_or_default().to_owned(), value);
    }
    format!("{HEADING} {}\n{table}", env!("CARGO_PKG_VERSION"))
}
