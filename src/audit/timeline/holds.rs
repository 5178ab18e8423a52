//! Telling the facts about holds.

use super::{FactContext, Step, Verb};
use crate::domain::hold::{HeldRemoval, HoldFact, Loss};

impl FactContext<'_> {
    pub(super) fn hold(&self, fact: &HoldFact) -> Option<Step> {
        let step = |held: &HeldRemoval, verb, detail: String| {
            let of_first_membership = || {
                let first = self.memberships.get(held.memberships.first()?)?;
                Some(Loss { who: first.person.as_str().into(), what: self.state.groups.get(&first.group)?.label() })
            };
            let Loss { who, what } = self.state.own_loss(held).or_else(of_first_membership)?;
            Some(Step::new(verb, &who, what, detail))
        };
        match fact {
            HoldFact::Added(held) => {
                let detail = format!("its end waits for `tenure holds approve {}`: {}", held.hold, self.origin);
                step(held, Verb::Held, detail)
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
