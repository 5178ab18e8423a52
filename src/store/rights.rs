//! What PostgreSQL must allow, and saying what it does not. On SQLite each of these passes.

use anyhow::{Result, bail, ensure};

use super::Session;
use super::schema::{self, MIGRATIONS};
use super::sql::Value;

/// `SQL_ASCII` stores any bytes as they come.
const ENCODINGS: [&str; 2] = ["UTF8", "SQL_ASCII"];

/// For reading the format.
pub(super) async fn require_to_open(session: &mut Session) -> Result<()> {
    require_privileges(session, vec![("head", "SELECT"), (MIGRATIONS, "SELECT")]).await
}

pub(super) async fn require_to_write(session: &mut Session) -> Result<()> {
    require_unicode(session).await?;
    let tables = schema::tables();
    let needed = tables.iter().flat_map(|table| table.privileges.iter().map(|privilege| (table.name, *privilege)));
    require_privileges(session, needed.collect()).await
}

pub(super) async fn require_to_create(session: &mut Session) -> Result<()> {
    require_unicode(session).await?;
    require_no_hidden_log(session).await?;
    require_schema(session, "make its tables").await
}

/// PostgreSQL passes over a schema that the role may not use, and a second log would be made in the next.
async fn require_no_hidden_log(session: &mut Session) -> Result<()> {
    if !session.is_on_postgres() {
        return Ok(());
    }
    let sql = "SELECT quote_ident(current_user) AS role_name, quote_ident(nspname) AS schema_name \
               FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace \
               WHERE relname = 'head' AND NOT has_schema_privilege(relnamespace, 'USAGE') \
               AND nspname = ANY(string_to_array(translate(current_setting('search_path'), ' \"', ''), ','))";
    let Some(row) = session.all(sql, []).await?.pop() else { return Ok(()) };
    let (role, schema) = (row.text("role_name")?, row.text("schema_name")?);
    bail!("the role {role} lacks USAGE on the schema {schema}\n  hint: GRANT USAGE ON SCHEMA {schema} TO {role}")
}

pub(super) async fn require_to_upgrade(session: &mut Session) -> Result<()> {
    let sql = "SELECT current_user::text AS role_name, relowner::regrole::text AS owner_name FROM pg_class \
               WHERE oid = 'head'::regclass AND NOT pg_has_role(relowner, 'USAGE')";
    if let Some(row) = session.all(sql, []).await?.pop() {
        let (role, owner) = (row.text("role_name")?, row.text("owner_name")?);
        bail!(
            "its tables need upgrading, and the role {role} does not own them\n  \
             hint: run `tenure status` once as {owner}, their owner"
        );
    }
    require_schema(session, "upgrade its tables").await
}

async fn require_unicode(session: &mut Session) -> Result<()> {
    if session.is_on_postgres() {
        let row = session.one("SELECT current_setting('server_encoding') AS server_encoding", []).await?;
        let encoding = row.text("server_encoding")?;
        ensure!(
            ENCODINGS.contains(&encoding),
            "the database's encoding is {encoding}, which cannot hold every name: Tenure needs UTF8\n  \
             hint: CREATE DATABASE tenure ENCODING 'UTF8' TEMPLATE template0; \
             `tenure export` and `tenure restore` move a log there"
        );
    }
    Ok(())
}

async fn require_schema(session: &mut Session, purpose: &str) -> Result<()> {
    if !session.is_on_postgres() {
        return Ok(());
    }
    let sql = "SELECT quote_ident(current_user) AS role_name, quote_ident(current_schema()) AS schema_name, \
               current_setting('search_path') AS search_path \
               WHERE has_schema_privilege(current_schema(), 'CREATE') IS NOT TRUE";
    let Some(row) = session.all(sql, []).await?.pop() else { return Ok(()) };
    let (role, path) = (row.text("role_name")?, row.text("search_path")?);
    match row.optional_text("schema_name")? {
        Some(schema) => bail!(
            "the role {role} lacks CREATE on the schema {schema}, which Tenure needs to {purpose}\n  \
             hint: GRANT CREATE ON SCHEMA {schema} TO {role}"
        ),
        None => bail!(
            "the role {role} has USAGE on no schema of its search_path, {path}\n  \
             hint: make the schema, and GRANT USAGE, CREATE ON SCHEMA … TO {role}"
        ),
    }
}

/// A table that has been dropped is passed over, since `tenure rebuild` makes it again.
async fn require_privileges(session: &mut Session, needed: Vec<(&str, &str)>) -> Result<()> {
    if !session.is_on_postgres() {
        return Ok(());
    }
    let sql = "SELECT quote_ident(current_user) AS role_name, \
               privilege || ' ON ' || string_agg(name, ', ' ORDER BY name) AS lacking \
               FROM unnest($1, $2) AS needed (name, privilege) \
               WHERE NOT has_table_privilege(to_regclass(name), privilege) GROUP BY privilege ORDER BY privilege";
    let (names, privileges) =
        needed.into_iter().map(|(name, privilege)| (name.to_owned(), privilege.to_owned())).unzip();
    let rows = session.all(sql, [Value::Texts(names), Value::Texts(privileges)]).await?;
    let Some(role) = rows.first().map(|row| row.text("role_name")).transpose()? else { return Ok(()) };
    let lacking = rows.iter().map(|row| row.text("lacking")).collect::<sqlx::Result<Vec<_>>>()?;
    bail!("the role {role} lacks {}\n  hint: as the tables' owner, GRANT these to {role}", lacking.join("; "))
}
