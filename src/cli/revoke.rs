//! `tenure revoke`

use anyhow::Result;

use super::Context;
use super::by_hand::Options;
use super::output::Json;
use crate::domain::ids::Text;
use crate::domain::operator::{Request, Selection};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("place").required(true).multiple(true))]
pub struct Arguments {
    /// An id, a username or an address
    person: Text,
    /// Only this role, by its name or id
    #[arg(long)]
    role: Option<Text>,
    /// Those on this resource, by its id or name
    #[arg(long, value_name = "ID", group = "place")]
    resource: Option<Text>,
    /// Those on this offering and on its resources, by its id or name
    #[arg(long, value_name = "ID", group = "place")]
    offering: Option<Text>,
    /// Those on this project's resources, by its id or name
    #[arg(long, value_name = "ID", group = "place")]
    project: Option<Text>,
    /// All their memberships. Platform roles and flags stay: `deactivate` ends those too
    #[arg(long, group = "place", conflicts_with_all = ["resource", "offering", "project"])]
    all: bool,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    json: Json,
}

pub async fn run(arguments: Arguments, context: &Context) -> Result<()> {
    let Arguments { person, role, resource, offering, project, options, json, .. } = arguments;
    let at = Selection { role, resource, offering, project };
    options.carry_out(Request::Revoke { person, at }, json, context).await
}
