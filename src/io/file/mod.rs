//! Files as bytes: reading text, streaming rows to one writer, and replacing a file safely.

pub(crate) mod hints;
pub(crate) mod locks;
pub(crate) mod preallocation;
pub(crate) mod short_name;
pub(crate) mod staged;
pub(crate) mod stream;
pub(crate) mod text;
