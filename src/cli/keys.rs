//! `tenure keys`

use anyhow::Result;
use serde_json::json;

use super::context::actor;
use super::output::{self, Json};
use super::{Context, checkpoint};
use crate::auth::Keys;
use crate::checkpoints::Signer;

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
    /// Print the key that auditors and witnesses check checkpoints with, making it if it is new
    Verifier,
    /// Make this config's keys the ones that count, after the old were lost or leaked.
    /// Tokens signed with other keys stop working, and another checkpoint key starts a new origin
    Adopt,
}

pub async fn run(Arguments { action, json }: Arguments, context: &Context) -> Result<()> {
    if let Some(Action::Verifier) = action {
        let key = checkpoint::sign(context).await?.key;
        return json.report(&json!({"origin": key.name, "key": key.to_string()}), key.to_string());
    }
    let config = context.config()?;
    let keys = Keys::load(&config.tokens)?;
    context
        .with_writer(async |writer| {
            match action {
                Some(Action::Certificate) => {
                    return output::text(keys.for_issuing(writer).await?.certificate_pem.trim_end());
                }
                Some(Action::Adopt) => {
                    keys.adopt(writer, &actor()).await?;
                    let signer = Signer::new(&config.checkpoints, context.store().await?, writer.clone(), actor());
                    if let Some(origin) = signer.adopt_key().await? {
                        output::note(format!("Checkpoints have the new origin {}.", origin.name));
                    }
                }
                Some(Action::Verifier) | None => {}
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
