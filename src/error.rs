//! Errors, and how one rank's error reaches the others.

use std::fmt;
use std::hash::BuildHasher;

use partition::Comm;
use rustc_hash::FxBuildHasher;

use crate::setting;

/// What went wrong, broadly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting, a file or the monitor is unusable.
    Input,
    /// The solver stalled, ran out of iterations, or reached a tangled mesh.
    NoValidMesh,
    /// Anything else, such as a write that failed part of the way through.
    Other,
    /// The caller's [hook](crate::MovingMesh::set_interrupt) asked for the work to stop.
    Interrupted,
}

/// A failure, with a message for the person who must mend it.
///
/// A collective function returns the same error on every rank. The message names settings as the library does, as in
/// `tolerance` or `method=newton`; [`Error::spell`] gives it with other names.
#[derive(Clone, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// A complaint about a setting, a file or the monitor.
    #[cold]
    pub fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    /// A failure that is neither the input's nor the solver's.
    #[cold]
    pub fn other(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Other, message)
    }

    /// Says which file or setting the message is about.
    #[must_use]
    pub fn about(self, subject: impl fmt::Display) -> Self {
        Self::new(self.kind, format!("{subject}: {}", self.message))
    }

    /// The class of the failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The message, with each setting in it written as `spelling(name, value)`. The value is there if the message
    /// quotes or advises one, and is `true` for a switch.
    pub fn spell(&self, spelling: impl Fn(&str, Option<&str>) -> String) -> String {
        setting::spell(&self.message, spelling)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spell(|name, value| value.map_or_else(|| name.to_owned(), |value| format!("{name}={value}"))))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error").field("kind", &self.kind).field("message", &self.to_string()).finish()
    }
}

impl std::error::Error for Error {}

/// Gives every rank the error of the lowest rank that has one. Collective.
///
/// Anything that can fail on some ranks alone passes through here before the next collective call.
pub(crate) fn agree<T>(comm: &Comm, result: Result<T>) -> Result<T> {
    const KINDS: [ErrorKind; 4] = [ErrorKind::Input, ErrorKind::NoValidMesh, ErrorKind::Other, ErrorKind::Interrupted];
    let encode = |error: &Error| [&[error.kind as u8], error.message.as_bytes()].concat();
    match comm.first_message(result.as_ref().err().map(encode)) {
        Some(bytes) => Err(Error::new(KINDS[usize::from(bytes[0])], String::from_utf8_lossy(&bytes[1..]))),
        None => result,
    }
}

/// Ranks that went different ways would wait for each other for ever, so this refuses a `call` whose description differs
/// between them, and names the first line that does. It first gives all ranks the first complaint in any `verdict`.
/// If all is well, this is one reduction. Collective.
pub(crate) fn agree_on_call(comm: &Comm, call: &str, verdict: Result<()>) -> Result<()> {
    let hash = (FxBuildHasher.hash_one(call) >> 1) as i64;
    let [most, negated_least, faults] = comm.max([hash, -hash, verdict.is_err().into()]);
    if faults > 0 {
        return agree(comm, verdict);
    }
    if most == -negated_least {
        return Ok(());
    }
    let first = String::from_utf8_lossy(&comm.broadcast(0, call.into())).into_owned();
    let (theirs, own) = first.lines().zip(call.lines()).find(|(theirs, own)| theirs != own).unwrap_or((&first, call));
    let complaint = format!("rank 0 has {theirs}, but rank {} has {own}; all ranks must give the same", comm.rank());
    agree(comm, if first == call { Ok(()) } else { Err(Error::input(complaint)) })
}
