//! `tenure undo`

use anyhow::{Context as _, Result};
use serde_json::json;

use super::context::actor;
use super::filters::position;
use super::output::{Json, note};
use super::waiting::Wait;
use super::{Context, dry_run};
use crate::app::operator::Awaited;
use crate::audit::undo;
use crate::domain::Input;
use crate::domain::binding::BindingFact;
use crate::domain::catalog::CatalogFact;
use crate::domain::ids::{Position, Text};
use crate::domain::input::Command;
use crate::domain::log::Fact;
use crate::domain::membership::MembershipFact;
use crate::domain::people::PeopleFact;
use crate::domain::revocation::RevocationFact;
use crate::ingest::reconcile::Decider;
use crate::writer::Handle;

#[derive(clap::Args)]
pub struct Arguments {
    /// The position of the first mistaken entry, as `tenure log` and `tenure why` show it
    #[arg(value_parser = position)]
    from: Position,
    /// That of the last [default: FROM]
    #[arg(value_parser = position)]
    to: Option<Position>,
    /// Only the entries of this source
    #[arg(long, value_name = "NAME")]
    source: Option<Text>,
    /// Only what this person lost. No deleted project or resource comes back with it
    #[arg(long)]
    person: Option<String>,
    /// Show who would get back what, and write nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    wait: Wait,
    #[command(flatten)]
    json: Json,
}

pub async fn run(
    Arguments { from, to, source, person, dry_run, wait, json }: Arguments,
    context: &Context,
) -> Result<()> {
    let undo =
        undo::find(&mut context.source(None).await?, from, to.unwrap_or(from), source, person.as_deref()).await?;
    let taken = undo.taken.things.len();
    let input = Input::command(actor(), Command::Undo(undo));
    let (mut answer, changes, left) = if dry_run {
        dry_run::with(context, async |dry_run| {
            let mut answer = dry_run.decide_all(vec![input]).await?.pop().context("the undo was not decided")?;
            let changes = std::mem::take(&mut answer.report.changes);
            Ok((answer, Some(changes), Vec::new()))
        })
        .await?
    } else {
        let commit = async |writer: &Handle| {
            let answer = writer.decide(input).await?;
            let left = wait.follow(Awaited::after(&answer.facts), context, writer).await?;
            Ok((answer, None, left))
        };
        context.with_writer(commit).await?
    };

    let left_out = std::mem::take(&mut answer.report.left_out);
    let facts = answer.obeyed()?;
    let memberships = facts.iter().filter(|fact| matches!(fact, Fact::Membership(MembershipFact::Granted(_)))).count();
    let roles = facts.iter().filter(|fact| matches!(fact, Fact::People(PeopleFact::RoleNoted { .. }))).count();
    let others = facts.iter().filter(|fact| gives_back_another_thing(fact)).count();
    let mut report = json!({
        "taken": taken,
        "memberships": memberships,
        "roles": roles,
        "others": others,
        "left_out": left_out,
        "unconfirmed": left.len(),
    });
    if let Some(changes) = &changes {
        report["changes"] = json!(changes);
        if !json.json {
            dry_run::show(changes)?;
        }
    }
    if taken == 0 {
        note(format!("warning: those entries took nothing{}", if person.is_some() { " from them" } else { "" }));
    }
    for thing in &left_out {
        note(format!("left out: {thing}"));
    }
    if left_out.iter().any(|thing| thing.contains("at position")) {
        note("If such a later entry was a mistake too, undo up to it: `tenure undo FROM TO --person PERSON`.");
    }
    if memberships + roles > 0 {
        note("A source may have dropped some of these meanwhile: reconcile with a fresh list.");
    }
    let has_written = !dry_run && !facts.is_empty();
    let ending = if has_written { wait.ending(&left) } else { " Nothing was written." };
    let words = format!(
        "Given back: memberships {memberships}, roles {roles}, other things {others}. Left out: {}.",
        left_out.len()
    );
    json.report(&report, words + ending)?;
    wait.conclude(&left)
}

fn gives_back_another_thing(fact: &Fact) -> bool {
    if let Fact::Revocation(RevocationFact::Noted(revocation)) = fact {
        return revocation.of_a_bare_username().is_some();
    }
    matches!(
        fact,
        Fact::People(PeopleFact::UserResumed { .. } | PeopleFact::FlagChanged { is_set: true, .. })
            | Fact::Binding(BindingFact::Added { .. })
            | Fact::Catalog(
                CatalogFact::OrganizationNoted(_)
                    | CatalogFact::ProjectNoted(_)
                    | CatalogFact::OfferingNoted(_)
                    | CatalogFact::ResourceNoted(_)
            )
    )
}
