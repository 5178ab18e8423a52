//! What a database's error says about its cause, which decides what is tried next.

// PostgreSQL's SQLSTATE codes.
pub(super) const LOCK_NOT_AVAILABLE: &str = "55P03";
const QUERY_CANCELED: &str = "57014";
const READ_ONLY_TRANSACTION: &str = "25006";
const CHECK_VIOLATION: &str = "23514";
/// Data exceptions, and values past a limit.
const CLASSES_ABOUT_VALUES: [&str; 2] = ["22", "54"];
/// Connection exceptions, and a server that shuts down.
const CLASSES_ABOUT_THE_SERVER: [&str; 2] = ["08", "57P"];
/// Syntax, names and privileges.
const CLASS_ABOUT_STATEMENTS: &str = "42";
/// SQLite's code for the same.
const SQLITE_ERROR: &str = "1";
/// SQLite's `TOOBIG` and `CONSTRAINT_CHECK`.
const SQLITE_CODES_ABOUT_VALUES: [&str; 2] = ["18", "275"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DatabaseFault {
    /// The database is well, and will never take these values.
    Refused,
    /// The database is well, and needs more time than it was given.
    Slow,
    /// The database is well, and the statement or its result is not what Tenure took it for.
    Statement,
    /// It is down, full, read-only or unreachable.
    Outage,
}

impl DatabaseFault {
    /// `None` if the error is not the database's.
    pub fn of(error: &anyhow::Error) -> Option<Self> {
        let error = error.chain().find_map(|cause| cause.downcast_ref::<sqlx::Error>())?;
        let code = code(error);
        let is_about_values = code == CHECK_VIOLATION
            || SQLITE_CODES_ABOUT_VALUES.contains(&code.as_str())
            || code.len() == 5 && CLASSES_ABOUT_VALUES.iter().any(|class| code.starts_with(class));
        let is_about_the_schema = code == SQLITE_ERROR || code.len() == 5 && code.starts_with(CLASS_ABOUT_STATEMENTS);
        let is_about_the_result = matches!(
            error,
            sqlx::Error::RowNotFound | sqlx::Error::ColumnDecode { .. } | sqlx::Error::ColumnIndexOutOfBounds { .. }
        );
        Some(match code.as_str() {
            QUERY_CANCELED => Self::Slow,
            _ if is_about_values => Self::Refused,
            _ if is_about_the_result || is_about_the_schema => Self::Statement,
            _ => Self::Outage,
        })
    }
}

fn code(error: &sqlx::Error) -> String {
    error.as_database_error().and_then(|error| error.code()).unwrap_or_default().into_owned()
}

pub(super) fn has_code(error: &sqlx::Error, wanted: &str) -> bool {
    code(error) == wanted
}

/// Whether PostgreSQL's other open connections are likely to fail in the same way.
pub(super) fn needs_new_connections(error: &sqlx::Error) -> bool {
    let code = code(error);
    matches!(error, sqlx::Error::Io(_) | sqlx::Error::Tls(_) | sqlx::Error::PoolTimedOut)
        || code == READ_ONLY_TRANSACTION
        || CLASSES_ABOUT_THE_SERVER.iter().any(|class| code.starts_with(class))
}
