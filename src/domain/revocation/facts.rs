//! The fact that makes a revocation stand.

#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

use serde::{Deserialize, Serialize};

use super::{Revocation, What, Who};
use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::log::{Filing, Word};
use crate::domain::people::User;
use crate::domain::table::By;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum RevocationFact {
    /// It is new, or takes the place of the one with its id.
    #[serde(rename = "revocation.noted")]
    Noted(Box<Revocation>),
}

impl RevocationFact {
    pub(in crate::domain) fn apply(&self, state: &mut State) {
        let Self::Noted(revocation) = self;
        state.revocations.put((**revocation).clone());

        // It takes the place of what format 1 kept on the user.
        if let (Who::User(user), What::Role { scope, .. }) = (&revocation.who, &revocation.what)
            && state.users.get(user).is_some_and(User::has_format_1_revocations)
        {
            state.users.update(user, |user| {
                user.spared.retain(|project| Scope::Project(project.clone()) != *scope);
                user.unreached.retain(|unreached| unreached != scope);
            });
        }
    }

    pub(in crate::domain) fn filing(&self) -> Filing<'_> {
        let Self::Noted(revocation) = self;
        revocation
            .of_a_bare_username()
            .map_or_else(Filing::default, |name| Filing::default().word(Word::Username, name))
    }
}

impl State {
    /// For a resource or offering that is deleted. Nothing that was granted on it is left to reach.
    pub(in crate::domain) fn let_revocations_lapse(&mut self, level: By<'_>) {
        for id in self.revocations.keys(level) {
            self.revocations.update(&id, |revocation| revocation.lapsed = true);
        }
    }
}
