//! Asking a witness to cosign a checkpoint, by C2SP's `tlog-witness` protocol.

use std::time::Duration;

use super::Signed;
use crate::audit::note::are_signatures;
use crate::audit::proof::in_base64;
use crate::config::{self, Address, ConfigError};
use crate::effects::transport::{Body, Http, Method, NoResponse, Request, Response, Transport};
use crate::store::Store;

const ANSWER_WITHIN: Duration = Duration::from_secs(3);
/// The first try may only learn the witness's size, and another signer may move it between two more.
const TRIES: usize = 3;

#[derive(Debug, thiserror::Error)]
pub enum WitnessFault {
    #[error("{0}")]
    Down(String),
    #[error("it refuses to cosign: {0}")]
    Refuses(String),
    #[error("it has just been given a later checkpoint of this log")]
    Overtaken,
}

impl From<anyhow::Error> for WitnessFault {
    fn from(error: anyhow::Error) -> Self {
        Self::Down(format!("no proof could be made for it: {error:#}"))
    }
}

pub struct Witness {
    address: Address,
    http: Http,
    /// The origin and size of what it last cosigned.
    seen: (String, u64),
}

impl Witness {
    pub fn all(config: &config::Checkpoints) -> Result<Vec<Self>, ConfigError> {
        let new = |address: &Address| {
            let http = Http::new("checkpoints", config.ca_file.as_deref(), true, ANSWER_WITHIN)?;
            Ok(Self { address: address.clone(), http, seen: Default::default() })
        };
        config.witnesses.iter().map(new).collect()
    }

    /// Its address, without the scheme.
    pub fn name(&self) -> String {
        self.address.to_string().split_once("://").unwrap_or_default().1.to_owned()
    }

    /// Returns the lines to add to the note.
    pub async fn cosign(&mut self, signed: &Signed, store: &Store) -> Result<String, WitnessFault> {
        let (origin, size) = (&signed.checkpoint.origin, signed.checkpoint.size);
        let mut old = if self.seen.0 == *origin { self.seen.1.min(size) } else { 0 };
        for _ in 0..TRIES {
            let response = self.send(signed, old, store).await?;
            let text = String::from_utf8_lossy(&response.body).into_owned();
            let reason = match (response.status, text.trim().parse::<u64>()) {
                (200, _) if are_signatures(&text) => {
                    self.seen = (origin.clone(), size);
                    return Ok(text);
                }
                (409, Ok(seen)) if seen > size && seen <= position(store).await? => {
                    return Err(WitnessFault::Overtaken);
                }
                (409, Ok(seen)) if seen > size => format!("it has seen {seen} entries, so this log has gone back"),
                (409, Ok(seen)) if seen != old => {
                    old = seen;
                    continue;
                }
                (409 | 422, _) => "this log does not extend the one that it has seen, so it has forked".into(),
                (403 | 404, _) => format!("it does not know the key {}", signed.key),
                (400, _) => "it takes the request for malformed".into(),
                (status, _) => return Err(WitnessFault::Down(format!("it answered {status}, with no cosignature"))),
            };
            return Err(WitnessFault::Refuses(reason));
        }
        Err(WitnessFault::Overtaken)
    }

    async fn send(&self, signed: &Signed, old: u64, store: &Store) -> Result<Response, WitnessFault> {
        let proof = in_base64(signed.tree.open(store, old).await?.consistency_proof());
        let proof: String = proof.iter().flat_map(|hash| [hash, "\n"]).collect();
        let url =
            self.address.join(&["add-checkpoint"]).ok_or_else(|| WitnessFault::Down("it has no address".into()))?;
        let body = Body::Text(format!("old {old}\n{proof}\n{}", signed.note));
        self.http.send(Request { body, ..Request::new(Method::POST, url) }).await.map_err(|fault| match fault {
            NoResponse::Unreachable(cause) => WitnessFault::Down(format!("it cannot be reached: {cause}")),
            NoResponse::Unanswered => WitnessFault::Down("it did not answer".into()),
        })
    }
}

async fn position(store: &Store) -> anyhow::Result<u64> {
    Ok(store.read().await?.head().await?.position as u64)
}
