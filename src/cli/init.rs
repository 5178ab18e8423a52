//! `tenure init`

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context as _, Result};

use super::context::whereabouts;
use super::{Context, output};
use crate::store::TIMEOUT;

#[derive(clap::Args)]
pub struct Arguments {}

pub async fn run(_: Arguments, context: &Context) -> Result<()> {
    let path = context.config_path.as_deref().unwrap_or(Path::new("tenure.toml"));
    let text = include_str!("../../templates/tenure.toml").replace("OPERATOR_TOKEN", &crate::auth::random_secret());
    let file = std::fs::File::options().write(true).create_new(true).mode(0o600).open(path);
    file.and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))?;
    output::text(format!(
        "Wrote {}, with a new operator token. Fill in [keycloak.default], then run `tenure check`.",
        path.display()
    ))?;
    let store = context.own_store(TIMEOUT).await.context("the config is written, but no database was made")?;
    store.close().await;
    output::text(format!("The database is {}.", whereabouts(context.config()?.database_url.expose())))
}
