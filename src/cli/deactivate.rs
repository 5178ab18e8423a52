//! `tenure deactivate`

use anyhow::Result;

use super::Context;
use super::by_hand::Options;
use super::output::Json;
use crate::domain::ids::Text;
use crate::domain::operator::Request;

#[derive(clap::Args)]
pub struct Arguments {
    /// An id, a username or an address
    person: Text,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    json: Json,
}

pub async fn run(Arguments { person, options, json }: Arguments, context: &Context) -> Result<()> {
    options.carry_out(Request::Deactivate(person), json, context).await
}
