//! `tenure activate`

use anyhow::Result;

use super::Context;
pub use super::by_hand::OnePerson as Arguments;
use crate::domain::operator::Request;

pub async fn run(Arguments { person, options, json }: Arguments, context: &Context) -> Result<()> {
    options.carry_out(Request::Activate(person), json, context).await
}
