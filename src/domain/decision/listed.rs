//! Deciding an event that a reconcile lists. It is logged only if it makes a difference.

use super::{Decision, Verdict};
use crate::domain::ids::UserId;
use crate::domain::input::events::{Arrival, MembershipRequest};
use crate::domain::input::lenient::Given;
use crate::domain::log::Fact;
use crate::domain::people::User;
use crate::domain::reconcile::bars;
use crate::domain::refusal::Stop;

impl Decision<'_> {
    pub(super) fn listed_event(&mut self, arrival: &Arrival) -> Result<Verdict, Stop> {
        let Some(event) = arrival.reading.event() else { return Ok(Verdict::Repeat) };
        let request = event.membership_request();
        // What a source lists as expired is absent, and so passes the guard and ends no other source's grant.
        let expiry = request.as_ref().and_then(|it| it.expires_at.stated_as(|Given(time)| Some(*time)).flatten());
        if expiry.is_some_and(|time| time <= self.now) {
            return Ok(Verdict::Repeat);
        }
        self.report.unknown_user = request.and_then(|request| self.unknown_user_in(&request));

        let refusal = match bars::is_news(self, event) {
            Ok(true) => self.obey(event)?,
            Ok(false) => None,
            Err(refusal) => Some(refusal),
        };
        // What has changed since the listing is no disagreement.
        if let Some(refusal) = refusal.filter(|refusal| refusal.field != "time") {
            self.leave_out(refusal.to_string());
        }
        self.report.items = self.items_in(event);

        if self.recorded().all(|fact| matches!(fact, Fact::Attribute(_))) {
            self.undo();
            return Ok(Verdict::Repeat);
        }
        self.record_statements();
        self.drop_known_covers()?;
        Ok(Verdict::Obeyed)
    }

    fn unknown_user_in(&self, request: &MembershipRequest) -> Option<UserId> {
        let user = request.user.as_ref().filter(|user| user.username.is_none() && request.username.is_none())?;
        let is_given_an_id = user.keycloak_id.stated_as(|_| true).or(user.keycloak_ids.stated_as(|_| true));
        let is_known = is_given_an_id == Some(true) || self.users.get(&user.id).is_some_and(User::can_be_found);
        (!is_known).then(|| user.id.clone())
    }
}
