//! The user's word on which variables the `same` export copies.

use crate::io::format::netcdf::list;
use crate::setting::{DROP, KEEP};
use crate::{Error, Result};

#[derive(Clone, Debug, Default)]
pub(crate) struct Selection {
    pub kept: Vec<String>,
    pub dropped: Vec<String>,
}

impl Selection {
    /// Refuses a name that is not among the file's `optional` variables, which leave out those that the mesh needs.
    pub(super) fn check(&self, optional: &[String]) -> Result<()> {
        for (setting, name) in
            self.kept.iter().map(|name| (KEEP, name)).chain(self.dropped.iter().map(|name| (DROP, name)))
        {
            if !optional.contains(name) {
                let mut known = optional.to_vec();
                known.sort_by_key(|other| strsim::levenshtein(other, name));
                return Err(Error::input(format!(
                    "{setting} names \"{name}\", but the variables that it can name are: {}",
                    list(known)
                )));
            } else if self.kept.contains(name) && self.dropped.contains(name) {
                return Err(Error::input(format!("both {KEEP} and {DROP} name \"{name}\"; leave one out")));
            }
        }
        Ok(())
    }

    /// Whether a variable is copied, given whether it seems to be geometry that the move makes wrong.
    pub(super) fn keeps(&self, name: &String, is_invalidated: bool) -> bool {
        self.kept.contains(name) || !(is_invalidated || self.dropped.contains(name))
    }

    /// What the user should be told about the variables that were `left_out`, and the data that were `copied`.
    pub(super) fn notices(&self, mut left_out: Vec<String>, remedy: &str, copied: &[String]) -> Vec<String> {
        left_out.retain(|name| !self.dropped.contains(name));
        let left_out = (!left_out.is_empty()).then(|| {
            format!(
                "left out, as they can be neither kept nor recomputed: {}; {remedy}; --keep NAME copies one as it was",
                left_out.join(", ")
            )
        });
        let copied = (!copied.is_empty())
            .then(|| format!("copied as they were, so remap any that belong to a place: {}", copied.join(", ")));
        left_out.into_iter().chain(copied).collect()
    }
}
