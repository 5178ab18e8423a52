//! Making and upgrading Tenure's tables, in a database that may hold another program's too.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use sqlx::migrate::Migrator;

use super::sql::Value;
use super::{Session, Store, rights};
use crate::domain::State;
use crate::domain::log::FORMAT;

/// Any number will do, as long as every version of Tenure uses the same.
const MIGRATION_LOCK: &str = "SELECT pg_advisory_xact_lock(8470)";
const MIGRATE_WITHIN: Duration = Duration::from_mins(10);
pub(super) const MIGRATIONS: &str = "_sqlx_migrations";

/// One of Tenure's tables.
pub(super) struct Table {
    pub name: &'static str,
    /// Enough of them to tell it from another program's table of that name.
    columns: &'static [&'static str],
    /// What a worker does with it, in the words of PostgreSQL's `GRANT`.
    pub privileges: &'static [&'static str],
}

pub(super) fn tables() -> Vec<Table> {
    const APPEND: &[&str] = &["SELECT", "INSERT"];
    const ALL: &[&str] = &["SELECT", "INSERT", "UPDATE", "DELETE"];
    let mut tables = vec![
        Table { name: "log", columns: &["position", "cause", "hash"], privileges: APPEND },
        Table { name: "head", columns: &["format", "hash", "cursor_nanos"], privileges: &["SELECT", "UPDATE"] },
        Table { name: "work", columns: &["lane", "wish", "holder"], privileges: ALL },
        Table { name: "replicas", columns: &["alive_until", "reaches_nats"], privileges: ALL },
        Table { name: "device_requests", columns: &["user_code", "device_code", "denied"], privileges: ALL },
        Table { name: "recall", columns: &["high", "low", "value"], privileges: APPEND },
        Table { name: "trail", columns: &["stretch", "topic", "position"], privileges: APPEND },
    ];
    tables.extend(State::default().tables().iter().map(|table| Table {
        name: table.name(),
        columns: &["key", "live", "record"],
        privileges: &["SELECT", "INSERT", "UPDATE"],
    }));
    tables
}

/// The tables that an unqualified name of Tenure's would reach, whoever made them.
pub(super) struct Catalog(BTreeMap<String, Found>);

#[derive(Default)]
struct Found {
    /// Empty on SQLite.
    schema: String,
    /// Whether a new table of this name would be made in the same schema.
    is_in_the_way: bool,
    columns: Vec<String>,
}

impl Catalog {
    pub async fn read(session: &mut Session) -> Result<Self> {
        let sql = if session.is_on_postgres() {
            "SELECT class.relname::text AS table_name, coalesce(attname::text, '') AS column_name, \
             relnamespace::regnamespace::text AS schema_name, \
             (nspname IS NOT DISTINCT FROM current_schema())::int::bigint AS is_in_the_way \
             FROM pg_class class JOIN pg_namespace ON pg_namespace.oid = relnamespace \
             LEFT JOIN pg_attribute ON attrelid = class.oid AND attnum > 0 AND NOT attisdropped \
             WHERE class.relname::text IN_LIST($1) AND pg_table_is_visible(class.oid)"
        } else {
            "SELECT lower(tables.name) AS table_name, columns.name AS column_name, \
             '' AS schema_name, 1 AS is_in_the_way \
             FROM sqlite_master tables, pragma_table_info(tables.name) columns \
             WHERE tables.type IN ('table', 'view') AND lower(tables.name) IN_LIST($1)"
        };
        let names = tables().iter().map(|table| table.name).chain([MIGRATIONS]).map(str::to_owned).collect();
        let mut found = BTreeMap::<String, Found>::new();
        for row in session.all(sql, [Value::Texts(names)]).await? {
            let table = found.entry(row.text("table_name")?.to_owned()).or_default();
            table.columns.push(row.text("column_name")?.to_owned());
            table.schema = row.text("schema_name")?.to_owned();
            table.is_in_the_way = row.int("is_in_the_way")? == 1;
        }
        Ok(Self(found))
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    fn is_tenures(&self, table: &Table) -> bool {
        let has_column = |found: &Found, wanted: &str| found.columns.iter().any(|column| column == wanted);
        self.0.get(table.name).is_some_and(|found| table.columns.iter().all(|column| has_column(found, column)))
    }

    /// The schema of Tenure's tables. `None` if they have yet to be made.
    fn home(&self) -> Option<&str> {
        let head = tables().into_iter().find(|table| table.name == "head")?;
        self.is_tenures(&head).then(|| self.0["head"].schema.as_str())
    }

    /// Before Tenure has made its tables, any of the same name is another program's.
    pub fn refuse_foreign_tables(&self) -> Result<()> {
        let home = self.home();
        let is_foreign = |table: &Table| match self.0.get(table.name) {
            Some(found) if home.is_some() => !self.is_tenures(table) || home != Some(&found.schema),
            Some(found) => found.is_in_the_way,
            None => false,
        };
        let foreign: Vec<&str> = tables().iter().filter(|table| is_foreign(table)).map(|table| table.name).collect();
        ensure!(foreign.is_empty(), foreign_tables(&foreign));
        Ok(())
    }
}

fn foreign_tables(names: &[&str]) -> String {
    format!(
        "it has tables that Tenure did not make, under names that Tenure needs: {}\n  \
         hint: give Tenure a database of its own or, on PostgreSQL, a schema: \
         add ?options=-csearch_path%3DSCHEMA to database_url",
        names.join(", ")
    )
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    /// This call made Tenure's tables.
    Made,
    Found,
}

/// What is done where Tenure has no tables yet.
#[derive(Clone, Copy, PartialEq)]
pub enum Missing {
    Create,
    Refuse,
}

#[derive(Debug, thiserror::Error)]
#[error("it has none of Tenure's tables")]
pub struct NoTables;

impl Store {
    fn migrator(&self) -> Migrator {
        let mut migrator = match self {
            Self::Sqlite { .. } => sqlx::migrate!("migrations/sqlite"),
            Self::Postgres(_) => sqlx::migrate!("migrations/postgres"),
        };
        // Its own lock is one of a session, which does nothing on SQLite and fails behind PgBouncer.
        migrator.set_locking(false);
        migrator
    }

    /// Brings the schema up to date, in one transaction. A database that is up to date is only
    /// read, which a read-only role may do.
    pub(super) async fn migrate(&self, missing: Missing) -> Result<Origin> {
        let migrator = self.migrator();
        if is_up_to_date(&mut self.snapshot().await?, &migrator).await? {
            return Ok(Origin::Found);
        }
        let mut session = self.write_locking(MIGRATION_LOCK, MIGRATE_WITHIN).await?;
        if is_up_to_date(&mut session, &migrator).await? {
            return Ok(Origin::Found);
        }
        let catalog = Catalog::read(&mut session).await?;
        match catalog.home() {
            None if missing == Missing::Refuse => bail!(NoTables),
            None => {
                let has_migrations = catalog.0.get(MIGRATIONS).is_some_and(|found| found.is_in_the_way);
                ensure!(!has_migrations, foreign_tables(&[MIGRATIONS]));
                rights::require_to_create(&mut session).await?;
            }
            Some(home) if session.is_on_postgres() => {
                // New tables go beside the others, whichever schema comes first for this role.
                session.all("SELECT set_config('search_path', $1, true)", [home.into()]).await?;
                rights::require_to_upgrade(&mut session).await?;
            }
            Some(_) => {}
        }
        session.migrate(&migrator).await?;
        session.commit().await?;
        Ok(if catalog.home().is_some() { Origin::Found } else { Origin::Made })
    }
}

async fn is_up_to_date(session: &mut Session, migrator: &Migrator) -> Result<bool> {
    let catalog = Catalog::read(session).await?;
    if catalog.home().is_none() {
        return catalog.refuse_foreign_tables().map(|()| false);
    }
    rights::require_to_open(session).await?;
    let row =
        session.one("SELECT format, (SELECT max(version) FROM _sqlx_migrations) AS migration FROM head", []).await?;
    let format = row.int("format")?;
    if format > FORMAT {
        bail!("it is in format {format}, and this Tenure reads up to format {FORMAT}: use a newer Tenure");
    }
    catalog.refuse_foreign_tables()?;
    Ok(row.optional_int("migration")? == migrator.iter().map(|migration| migration.version).max())
}
