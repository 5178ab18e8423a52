//! `tenure keys`

use anyhow::Result;
use serde_json::json;

use super::Context;
use super::context::actor;
use super::output::{self, Json};
use crate::auth::Keys;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    json: Json,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print the certificate that a registry must trust, making the keys if they are new
    Certificate,
    /// Make this config's keys the ones that count, after the old were lost or leaked.
    /// Tokens signed with other keys stop working
    Adopt,
}

pub async fn run(Arguments { action, json }: Arguments, context: &Context) -> Result<()> {
    let keys = Keys::load(&context.config()?.tokens)?;
    context
        .with_writer(async |writer| {
            match action {
                Some(Action::Certificate) => {
                    return output::text(keys.for_issuing(writer).await?.certificate_pem.trim_end());
                }
                Some(Action::Adopt) => keys.adopt(writer, &actor()).await?,
                None => {}
            }
            let keyring = writer.read(|state| state.keyring()).await?;
            let (signing, fault) = (keyring.signing.last(), keys.mismatch(&keyring));
            let words = signing.map_or("No token has been issued yet.".into(), |signing| {
                format!("signing key  {signing}\nHMAC key     {}", keyring.hmac)
            });
            json.report(
                &json!({"signing": signing, "hmac": keyring.hmac, "error": fault.as_ref().map(ToString::to_string)}),
                words,
            )?;
            fault.map_or(Ok(()), |fault| Err(fault.into()))
        })
        .await
}
