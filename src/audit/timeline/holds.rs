//! Telling the facts about holds.

use super::{FactContext, Step, Verb};
use crate::domain::hold::{HeldRemoval, HoldFact, Loss};

impl FactContext<'_> {
    pub(super) fn hold(&self, fact: &HoldFact) -> Option<Step> {
        let step = |held: &HeldRemoval, verb, detail: String| {
            let membership = || self.state.loss_of_membership(*held.memberships.first()?);
            let Loss { who, what } = self.state.own_loss(held).or_else(membership)?;
            Some(Step::new(verb, &who, what, detail))
        };
        match fact {
            HoldFact::Added(held) => {
                let detail = format!("its end waits for `tenure holds approve {}`: {}", held.hold, self.origin);
                step(held, Verb::Held, detail).map(Step::holding)
            }
            HoldFact::Released { removal } => {
                step(self.state.held_removals.get(removal)?, Verb::Released, format!("no longer held: {}", self.origin))
            }
            HoldFact::Closed { hold, how, .. } => {
                let how: &str = how.into();
                Some(Step::new(Verb::Released, "", format!("hold {hold}"), format!("{how}: {}", self.origin)))
            }
            HoldFact::Opened(_) | HoldFact::Counted { .. } => None,
        }
    }
}
