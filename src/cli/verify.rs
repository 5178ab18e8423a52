//! `tenure verify`

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use serde_json::{Value, json};

use super::Context;
use super::output::{self, Json, printable};
use crate::audit::entries::EntryView;
use crate::audit::note::{Checkpoint, Note, Trust, VerifierKey};
use crate::audit::proof::{Proof, Proved};
use crate::audit::verify::{Anchors, Broken, Verified, verify};
use crate::decoding;
use crate::domain::log::digest::Hash;
use crate::wording::erasure_notice;

/// Room for the longest entry, escaped twice.
const LARGEST_FILE: u64 = 128 << 20;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("signed").args(["checkpoint", "proof"]))]
pub struct Arguments {
    /// An export to check in place of the database
    file: Option<PathBuf>,
    /// A hash that was kept elsewhere, and that the chain must pass through
    #[arg(long, value_name = "HASH", value_parser = hash)]
    head: Option<Hash>,
    /// A file with a signed checkpoint that the log must extend
    #[arg(long, value_name = "NOTE", requires = "key")]
    checkpoint: Option<PathBuf>,
    /// A file from `tenure prove`, to check in place of any log
    #[arg(long, value_name = "FILE", requires = "key", conflicts_with_all = ["file", "head"])]
    proof: Option<PathBuf>,
    /// The log's verifier key, or a file that has it
    #[arg(long, requires = "signed")]
    key: Option<String>,
    /// Likewise that of a witness whose cosignature the checkpoint must have. It may be given several times
    #[arg(long, value_name = "KEY", requires = "key")]
    witness: Vec<String>,
    /// Let --head pass although entries are erased, which a head cannot vouch for
    #[arg(long)]
    allow_erased: bool,
    #[command(flatten)]
    json: Json,
}

fn hash(text: &str) -> Result<Hash, &'static str> {
    hex::FromHex::from_hex(text.trim()).map_err(|_| "a hash is 64 hexadecimal digits")
}

/// `-` is standard input.
pub fn text_in(path: &Path) -> Result<String> {
    let read = || -> Result<String> {
        let source: Box<dyn Read + Send> =
            if path == Path::new("-") { Box::new(std::io::stdin()) } else { Box::new(std::fs::File::open(path)?) };
        let mut text = String::new();
        decoding::as_utf8(source)?.take(LARGEST_FILE).read_to_string(&mut text)?;
        Ok(text)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn key_from(given: &str) -> Result<VerifierKey> {
    if Path::new(given).is_file() { text_in(Path::new(given))?.parse() } else { given.parse() }
}

pub async fn run(arguments: Arguments, context: &Context) -> Result<()> {
    let json = arguments.json;
    let checked = match &arguments.proof {
        Some(path) => arguments.check_proof(path),
        None => arguments.check_log(context).await,
    };
    match checked {
        Ok((report, lines)) => {
            json.report(&report, lines.iter().map(|it| printable(it)).collect::<Vec<_>>().join("\n"))
        }
        Err(error) => {
            if json.json {
                output::text(json!({
                    "ok": false,
                    "position": error.downcast_ref::<Broken>().map(|broken| broken.position),
                    "error": super::message(&error),
                }))?;
            }
            Err(error)
        }
    }
}

impl Arguments {
    fn trust(&self) -> Result<Trust> {
        let witnesses = self.witness.iter().map(|given| key_from(given).context("--witness"));
        Ok(Trust {
            log: key_from(self.key.as_deref().unwrap_or_default()).context("--key")?,
            witnesses: witnesses.collect::<Result<_>>()?,
        })
    }

    fn describe(&self, Checkpoint { origin, size, .. }: &Checkpoint) -> String {
        let cosigned = if self.witness.is_empty() { "signed" } else { "cosigned" };
        format!("the {cosigned} checkpoint of {origin} at position {size}")
    }

    async fn check_log(&self, context: &Context) -> Result<(Value, Vec<String>)> {
        let open = |path: &PathBuf| text_in(path)?.parse::<Note>()?.open(&self.trust()?);
        let anchors = Anchors {
            head: self.head,
            checkpoint: self.checkpoint.as_ref().map(open).transpose()?,
            allows_erased: self.allow_erased,
        };
        let Verified { chain, erasures, unvouched } =
            verify(&mut context.source(self.file.clone()).await?, &anchors).await?;

        let (position, hash) = (chain.position, hex::encode(chain.hash));
        let models = if self.file.is_some() { "" } else { " and the read models match it" };
        let mut lines = vec![format!("The chain is sound{models}, up to position {position} with the hash {hash}.")];
        let mut report = json!({"ok": true, "position": position, "hash": hash});
        if let Some(checkpoint) = &anchors.checkpoint {
            lines.push(format!("It extends {}.", self.describe(checkpoint)));
            report["checkpoint"] = json!({"origin": checkpoint.origin, "size": checkpoint.size});
        }
        if !erasures.is_empty() {
            lines.extend(erasures.iter().map(erasure_notice));
            lines.extend((unvouched > 0).then(|| {
                format!(
                    "No given checkpoint covers {unvouched} erased entries, and a head cannot vouch for what they say."
                )
            }));
            let unsalted: usize = erasures.iter().map(|erasure| erasure.unsalted).sum();
            lines.extend((unsalted > 0).then(|| {
                format!("{unsalted} erased entries had no salt, so a guess at what they held can be confirmed.")
            }));
        }
        (report["erasures"], report["unvouched"]) = (json!(erasures), json!(unvouched));
        Ok((report, lines))
    }

    fn check_proof(&self, path: &Path) -> Result<(Value, Vec<String>)> {
        let (checkpoint, mut report, lines) = match Proof::parse(&text_in(path)?)?.check(&self.trust()?)? {
            Proved::Includes(checkpoint, entry) => {
                let mut lines = vec![format!("This entry is under {}.", self.describe(&checkpoint))];
                lines.extend(
                    entry
                        .is_erased()
                        .then(|| "It is erased: its body is gone, and a pseudonym stands for someone.".into()),
                );
                let view = EntryView::of(*entry)?;
                let actor = view.actor.as_ref().map(|actor| format!(", by {actor}")).unwrap_or_default();
                lines.push(format!("#{} {} {}{actor}: {}", view.position, view.time, view.name, view.data));
                (checkpoint, json!({"position": view.position, "entry": view}), lines)
            }
            Proved::Extends(later, earlier) => {
                let words =
                    format!("The checkpoint at position {} is extended by {}.", earlier.size, self.describe(&later));
                let root = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, earlier.root);
                let lines = vec![words, format!("Its root is {root}: compare that with the one that you kept.")];
                (later, json!({"earlier": {"size": earlier.size, "root": root}}), lines)
            }
        };
        report["ok"] = json!(true);
        report["checkpoint"] = json!({"origin": checkpoint.origin, "size": checkpoint.size});
        Ok((report, lines))
    }
}
