//! What each fact does to the state. Replay is this and nothing else, so it decides nothing.

mod accounts;
mod credentials;
mod groups;
mod memberships;
mod operations;
mod platform;

use super::State;
use super::log::{Fact, Stamp};

impl State {
    pub fn apply(&mut self, fact: &Fact, at: Stamp) {
        platform::apply(self, fact);
        groups::apply(&mut self.groups, fact, at);
        memberships::apply(&mut self.memberships, fact, at);
        accounts::apply(&mut self.accounts, fact, at);
        credentials::apply(self, fact, at);
        operations::apply(self, fact, at);
    }
}
