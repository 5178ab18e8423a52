//! Why an input was not obeyed.

use std::fmt;

use super::log::recall::Key;
use super::time::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RefusalKind {
    Invalid,
    Unknown,
    Conflict,
    Forbidden,
    /// The fault is Tenure's own.
    Failed,
}

/// A refusal names the field at fault, as the event or request spells it, if there is one.
#[derive(Clone, Debug, PartialEq)]
pub struct Refusal {
    pub kind: RefusalKind,
    pub field: &'static str,
    pub reason: String,
}

impl Refusal {
    pub fn invalid(field: &'static str, reason: impl Into<String>) -> Self {
        Self { kind: RefusalKind::Invalid, field, reason: reason.into() }
    }

    /// `since` is what the event's source did later, such as "revoked this".
    pub fn stale(time: Timestamp, since: &str) -> Self {
        Self::invalid("time", format!("stale: it dates from {time}, and the same source {since}"))
    }

    pub fn conflict(field: &'static str, reason: impl Into<String>) -> Self {
        Self { kind: RefusalKind::Conflict, field, reason: reason.into() }
    }

    pub fn unknown(what: &str, id: impl fmt::Display) -> Self {
        Self { kind: RefusalKind::Unknown, field: "", reason: format!("there is no {what} \"{id}\"") }
    }

    /// As [`Self::unknown`], in other words.
    pub fn not_found(reason: impl Into<String>) -> Self {
        Self { kind: RefusalKind::Unknown, field: "", reason: reason.into() }
    }

    pub fn failed(reason: impl Into<String>) -> Self {
        Self { kind: RefusalKind::Failed, field: "", reason: reason.into() }
    }

    pub fn forbidden(reason: impl Into<String>) -> Self {
        Self { kind: RefusalKind::Forbidden, field: "", reason: reason.into() }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.field {
            "" => formatter.write_str(&self.reason),
            field => write!(formatter, "{field}: {}", self.reason),
        }
    }
}

impl std::error::Error for Refusal {}

/// Why a rule stopped short.
#[derive(Debug)]
pub enum Stop {
    Refused(Refusal),
    /// The answer depends on history that has not been fetched.
    Recall(Vec<Key>),
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}
