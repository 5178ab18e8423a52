//! `tenure grant`

use anyhow::{Result, anyhow};

use super::Context;
use super::by_hand::Options;
use super::output::Json;
use crate::domain::ids::Text;
use crate::domain::operator::{IF_NEW, Request, Selection};
use crate::domain::time::Timestamp;

#[derive(clap::Args)]
pub struct Arguments {
    /// An id, a username or an address
    person: Text,
    /// Take PERSON as a username, if Tenure has not met them
    #[arg(long)]
    new: bool,
    /// The role, by its name or id
    #[arg(long)]
    role: Text,
    /// The resource that it is on, by its id or name
    #[arg(long, value_name = "ID", required_unless_present = "offering")]
    resource: Option<Text>,
    /// The offering, by its id or name, for a role on all of it
    #[arg(long, value_name = "ID")]
    offering: Option<Text>,
    /// A part of the resource, such as a project within a cluster
    #[arg(long, value_name = "ID")]
    scope_id: Option<Text>,
    /// When it ends by itself. A date alone means its start, and no zone means UTC
    #[arg(long, value_name = "TIME")]
    until: Option<Timestamp>,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    json: Json,
}

pub async fn run(arguments: Arguments, context: &Context) -> Result<()> {
    let Arguments { person, new, role, resource, offering, scope_id, until, options, json } = arguments;
    let at = Selection { role: Some(role), resource, offering, project: None };
    let request = Request::Grant { person, is_new: new, at, scope_id: scope_id.unwrap_or_default(), until };
    options.carry_out(request, json, context).await.map_err(|error| match error.to_string() {
        words if words.ends_with(IF_NEW) => anyhow!("{words} with --new"),
        _ => error,
    })
}
