//! `tenure holds`

use anyhow::Result;
use serde_json::json;

use super::Context;
use super::context::actor;
use super::output::{Format, Json, Listing, note};
use super::waiting::Wait;
use crate::app::operator::Awaited;
use crate::domain::hold::{Hold, HoldView, Loss};
use crate::domain::ids::HoldId;
use crate::domain::input::Command;
use crate::domain::table::Record;
use crate::domain::{Input, Refusal};
use crate::writer::Handle;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show who would lose what
    Show {
        /// The hold's, as `tenure holds` shows it
        id: HoldId,
    },
    /// Carry out the removals, less what has been granted or listed again since
    Approve {
        /// The hold's, as `tenure holds` shows it
        id: HoldId,
        #[command(flatten)]
        wait: Wait,
    },
    /// Drop the removals, so that the access stays
    Dismiss {
        /// The hold's, as `tenure holds` shows it
        id: HoldId,
    },
}

pub async fn run(Arguments { action, format }: Arguments, context: &Context) -> Result<()> {
    let json = Json { json: format.json };
    match action {
        None => list(context, format).await,
        Some(Action::Show { id }) => show(context, id, format).await,
        Some(Action::Approve { id, wait }) => approve(context, id, wait, json).await,
        Some(Action::Dismiss { id }) => {
            context.obey(Command::DismissHold { hold: id }).await?;
            json.report(&json!({"dismissed": id}), "Dismissed. The access stays.")
        }
    }
}

async fn approve(context: &Context, id: HoldId, wait: Wait, json: Json) -> Result<()> {
    let commit = async |writer: &Handle| {
        let answer = writer.decide(Input::command(actor(), Command::ApproveHold { hold: id })).await?;
        let revoked = answer.ended;
        Ok((revoked, wait.follow(Awaited::after(&answer.obeyed()?), context, writer).await?))
    };
    let (revoked, left) = context.with_writer(commit).await?;
    let words = format!("Approved: {revoked} revoked.{}", wait.ending(&left));
    json.report(&json!({"approved": id, "revoked": revoked}), words)?;
    wait.conclude(&left)
}

async fn list(context: &Context, format: Format) -> Result<()> {
    let mut session = context.store().await?.snapshot().await?;
    let has_any = session.load(|table| table == Hold::TABLE).await?.holds.iter().next().is_some();
    let state = session.load(|_| has_any).await?;
    let mut listing = Listing::new::<HoldView>(format, &["id", "source", "since", "people", "reason"])?;
    state.holds.iter().try_for_each(|hold| listing.add(&state.hold_view(hold)))?;
    listing.finish()
}

async fn show(context: &Context, id: HoldId, format: Format) -> Result<()> {
    let state = context.store().await?.snapshot().await?.load(|_| true).await?;
    let hold = state.holds.get(&id).ok_or_else(|| Refusal::unknown("open hold", id))?;
    note(format!("{}: {}.", hold.source, hold.reason));
    let mut listing = Listing::new::<Loss>(format, &["who", "what"])?;
    state.losses(id).iter().try_for_each(|loss| listing.add(loss))?;
    listing.finish()
}
