//! The values that flags take, where those are more than a number or a path.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use otmesh::{Feature, Field, Format, Region, View};

/// The kilometres in a degree of a great circle on the Earth.
const KILOMETRES_PER_DEGREE: f64 = 111.195;

/// How the program spells a setting that the library names.
pub fn as_flag(name: &str, value: Option<&str>) -> String {
    let flag = if name == "tolerance" { "tol".to_owned() } else { name.replace('_', "-") };
    match value {
        None | Some("true") => format!("--{flag}"),
        Some(value) => format!("--{flag} {value}"),
    }
}

fn find<T: Copy>(choices: &[T], name: fn(T) -> &'static str, text: &str) -> Result<T, String> {
    choices.iter().copied().find(|&choice| name(choice).eq_ignore_ascii_case(text.trim())).ok_or_else(|| {
        format!("\"{text}\" is none of {}", choices.iter().copied().map(name).collect::<Vec<_>>().join(", "))
    })
}

pub fn one_of<T: Copy + Send + Sync + 'static>(
    choices: &'static [T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().copied().map(name)).try_map(move |text| find(choices, name, &text))
}

/// How data and regions become monitors: for all of them, or for the one that the values follow.
#[derive(Clone, Default)]
pub struct Shaping {
    pub select: Vec<(String, usize)>,
    pub feature: Option<Feature>,
    pub smooth: Option<f64>,
    pub ratio: Option<f64>,
    pub width: Option<f64>,
}

/// Takes `,KEY=VALUE` off the end of `text` for as long as the key is among `keys`.
fn split_shaping<'a>(mut text: &'a str, keys: &[&str]) -> Result<(&'a str, Shaping), String> {
    let mut own = Shaping::default();
    while let Some((rest, (key, value))) =
        text.rsplit_once(',').and_then(|(rest, last)| Some((rest, last.split_once('=')?)))
    {
        match key.trim().to_ascii_lowercase().as_str() {
            // It is part of a path.
            _ if value.contains([':', '/']) => break,
            key if !keys.contains(&key) => return Err(format!("\"{key}\" is none of {}", keys.join(", "))),
            "select" => own.select.push(selection(value)?),
            "feature" => own.feature = Some(find(Feature::ALL, Feature::name, value)?),
            "smooth" => own.smooth = Some(number(value)?),
            "ratio" => own.ratio = Some(number(value)?),
            _ => own.width = Some(width(value)?),
        }
        text = rest;
    }
    Ok((text, own))
}

fn number(text: &str) -> Result<f64, String> {
    text.trim().parse().map_err(|_| format!("\"{text}\" is not a number"))
}

/// Both the path and the variable may hold colons. The path is the longest that names a file.
pub fn field(text: &str) -> Result<(Field, Shaping), String> {
    let (text, own) = split_shaping(text, &["select", "feature", "smooth", "ratio"])?;
    let mut splits = text.rmatch_indices(':').map(|(colon, _)| (&text[..colon], &text[colon + 1..]));
    match splits.find(|(path, _)| Path::new(path).is_file()).or_else(|| text.rsplit_once(':')) {
        Some((path, variable)) if !path.is_empty() && !variable.is_empty() => Ok((Field::new(path, variable), own)),
        _ => {
            Err("name the file and the variable, as in orography.nc:orog; `ncdump -h FILE` lists the variables"
                .to_owned())
        }
    }
}

pub fn region(text: &str) -> Result<(Region, Shaping), String> {
    let (text, own) = split_shaping(text, &["ratio", "width"])?;
    Ok((Region::parse(text).map_err(|error| error.spell(as_flag))?, own))
}

pub fn selection(text: &str) -> Result<(String, usize), String> {
    let parse = |(name, index): (&str, &str)| Some((name.trim().to_owned(), index.trim().parse().ok()?));
    text.split_once('=').and_then(parse).ok_or_else(|| "give a dimension and an index from 0, as in time=3".to_owned())
}

/// In degrees.
pub fn width(text: &str) -> Result<f64, String> {
    let text = text.trim().to_ascii_lowercase();
    let degrees =
        text.strip_suffix("km").map_or_else(|| number(&text), |length| Ok(number(length)? / KILOMETRES_PER_DEGREE));
    degrees.map_err(|_| "give degrees, as in 10, or kilometres on the Earth, as in 800km".to_owned())
}

pub fn pair(text: &str) -> Result<[f64; 2], String> {
    let (first, second) = text.split_once(',').ok_or("give two numbers with a comma between")?;
    Ok([number(first)?, number(second)?])
}

pub fn periods(text: &str) -> Result<[f64; 3], String> {
    match text.split(',').map(number).collect::<Result<Vec<f64>, String>>()?[..] {
        [x, y] => Ok([x, y, 0.0]),
        [x, y, z] => Ok([x, y, z]),
        _ => Err("give two or three numbers with commas between".to_owned()),
    }
}

pub fn view(text: &str) -> Result<View, String> {
    let text = text.trim().to_ascii_lowercase();
    let view = match text.split_once('=') {
        Some((axis, at)) => find(&[0, 1, 2], |axis| ["x", "y", "z"][axis], axis)
            .and_then(|axis| Ok(View::Cut { axis, at: number(at)? })),
        None if text == "globe" => Ok(View::Globe),
        None if text == "map" => Ok(View::Map),
        None => pair(&text).map(View::Facing),
    };
    view.map_err(|_| "give globe, map, the LON,LAT that the globe should face, or a cut such as z=0.5".to_owned())
}

pub fn format(text: &str) -> Result<Format, String> {
    find(Format::ALL, Format::name, text)
}

pub fn export(text: &str) -> Result<(Format, PathBuf), String> {
    let (format, path) = text
        .split_once('=')
        .filter(|(_, path)| !path.is_empty())
        .ok_or("give a format and a file, as in same=moved.g")?;
    Ok((self::format(format)?, path.into()))
}

#[derive(Clone)]
pub struct Times(pub Vec<f64>);

pub fn times(text: &str) -> Result<Times, String> {
    const MOST: f64 = 1e6;
    let numbers = |separator| text.split(separator).map(number).collect::<Result<Vec<f64>, String>>();
    let times = match numbers(':').as_deref() {
        Ok(&[start, end, step]) if step > 0.0 && (0.0..MOST).contains(&((end - start) / step)) => {
            // Rounding must not lose the last time.
            Some((0..=((end - start) / step + 1e-9) as u32).map(|k| start + f64::from(k) * step).collect())
        }
        _ => numbers(',').ok(),
    };
    let usable = |times: &Vec<f64>| times.iter().all(|time| time.is_finite()) && times.is_sorted_by(|a, b| a < b);
    times
        .filter(usable)
        .map(Times)
        .ok_or_else(|| format!("give up to {MOST} increasing times, as START:END:STEP or as in 0,0.5,2"))
}
