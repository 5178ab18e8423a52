//! Rows that list one membership several times, with different ends, as two contracts do.
//!
//! Taken one after the other, they would move its expiry back and forth on every run.

use std::collections::HashMap;

use crate::domain::ids::{Caseless, OfferingId, ResourceId, Text, UserId, canonical};
use crate::domain::input::events::{Arrival, Event, MembershipRequest};
use crate::domain::input::lenient::{Given, text_of};
use crate::domain::time::Timestamp;

#[derive(PartialEq, Eq, Hash)]
struct Membership {
    user: Option<UserId>,
    username: String,
    role: String,
    offering: Option<OfferingId>,
    resource: Option<ResourceId>,
    scope_id: Text,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum End {
    At(Timestamp),
    Never,
}

impl Membership {
    fn of(request: &MembershipRequest) -> Self {
        let resource = request.resource.as_ref().map(|resource| resource.id.clone());
        Self {
            user: request.user.as_ref().map(|user| user.id.clone()),
            username: Caseless(&text_of(&request.username)).folded(),
            role: Caseless(&request.role.name).folded(),
            offering: request.offering.as_ref().filter(|_| resource.is_none()).map(|offering| offering.id.clone()),
            resource,
            scope_id: canonical(&text_of(&request.scope_id)),
        }
    }
}

fn stated_end(arrival: &Arrival) -> Option<(Membership, End)> {
    let Event::MembershipRequested(request) = arrival.reading.event()? else { return None };
    let expiry = request.expires_at.stated_as(|Given(time)| Some(*time))?;
    Some((Membership::of(request), expiry.map_or(End::Never, End::At)))
}

/// The source gives the access for as long as any of its rows does.
pub fn keep_the_longest(events: &mut Vec<Arrival>) {
    let mut longest = HashMap::new();
    for (membership, end) in events.iter().filter_map(stated_end) {
        let known = longest.entry(membership).or_insert(end);
        *known = end.max(*known);
    }
    events.retain(|arrival| stated_end(arrival).is_none_or(|(membership, end)| longest[&membership] == end));
}
