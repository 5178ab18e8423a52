//! Deciding an event that a reconcile lists. It is logged only if it makes a difference.

use super::{Decision, Verdict};
use crate::domain::erasure::Erased;
use crate::domain::ids::UserId;
use crate::domain::input::events::{Arrival, MembershipRequest};
use crate::domain::input::lenient::{Given, text_of};
use crate::domain::log::Fact;
use crate::domain::people::User;
use crate::domain::reconcile::bars;
use crate::domain::refusal::Stop;

impl Decision<'_> {
    pub(super) fn listed_event(&mut self, arrival: &Arrival) -> Result<Verdict, Stop> {
        let Some(event) = arrival.reading.event() else { return Ok(Verdict::Repeat) };
        if let Some(Erased::Person(pseudonym)) = &arrival.erased {
            self.leave_out(format!("it lists the person who has been erased as {pseudonym:?}"));
            return Ok(Verdict::Repeat);
        }
        let request = event.membership_request();
        // What a source lists as expired is absent, and so passes the guard and ends no other source's grant.
        let expiry = request.as_ref().and_then(|it| it.expires_at.stated_as(|Given(time)| Some(*time)).flatten());
        if expiry.is_some_and(|time| time <= self.now) {
            return Ok(Verdict::Repeat);
        }
        self.report.unknown_user = request.as_ref().and_then(|request| self.unknown_user_in(request));

        let refusal = match bars::is_news(self, event) {
            Ok(true) => self.obey(event)?,
            Ok(false) => None,
            Err(refusal) => Some(refusal),
        };
        // What has changed since the listing is no disagreement.
        if let Some(refusal) = refusal.filter(|refusal| refusal.field != "time") {
            let is_about_its_place = matches!(refusal.field, "offering" | "resource" | "role" | "scope_id");
            let row = request.as_ref().filter(|_| is_about_its_place).map(|request| describe(request) + ": ");
            self.leave_out(format!("{}{refusal}", row.unwrap_or_default()));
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

/// As the listing has it, so that its row can be found.
fn describe(request: &MembershipRequest) -> String {
    let person = request.user.as_ref().map_or_else(|| text_of(&request.username), |user| user.id.as_str().into());
    let resource = request.resource.as_ref().map(|resource| resource.id.as_str());
    let place = resource.or(request.offering.as_ref().map(|offering| offering.id.as_str())).unwrap_or_default();
    format!("{} of {person} on the id {place:?}", request.role.name)
}
