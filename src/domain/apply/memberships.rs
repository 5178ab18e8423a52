//! Memberships.

use crate::domain::ids::Text;
use crate::domain::log::{Fact, Stamp};
use crate::domain::membership::{Membership, Stage};
use crate::domain::table::Table;

pub fn apply(memberships: &mut Table<Membership>, fact: &Fact, at: Stamp) {
    let enter = |membership: &mut Membership, stage| {
        (membership.stage, membership.wish, membership.error) = (stage, at, Text::default())
    };
    match fact {
        Fact::MembershipGranted(grant) => memberships.put(Membership {
            id: grant.membership,
            group: grant.group,
            user: grant.user.clone(),
            username: grant.username.clone(),
            email: grant.email.clone(),
            expires_at: grant.expires_at,
            announced: grant.silent,
            traceparent: grant.traceparent.clone(),
            wish: at,
            ..Membership::default()
        }),
        Fact::MembershipClaimed { membership, user, username } => memberships.update(membership, |membership| {
            (membership.user, membership.username) = (Some(user.clone()), username.clone());
            if membership.stage != Stage::Active {
                enter(membership, Stage::Adding);
            }
        }),
        Fact::MembershipRescheduled { membership, expires_at } => {
            memberships.update(membership, |membership| membership.expires_at = *expires_at)
        }
        Fact::MembershipWaiting { membership, error } => memberships.update(membership, |membership| {
            enter(membership, Stage::Waiting);
            (membership.error, membership.announced) = (error.clone(), true);
        }),
        Fact::MembershipPlaced { membership, placement } => memberships.update(membership, |membership| {
            membership.placements.retain(|earlier| earlier != placement);
            membership.placements.reserve_exact(1);
            membership.placements.push(placement.clone());
            membership.adding = true;
        }),
        Fact::MembershipActivated { about, first_name, last_name } => {
            memberships.update(&about.membership, |membership| {
                enter(membership, Stage::Active);
                (membership.first_name, membership.last_name) = (first_name.clone(), last_name.clone());
                (membership.confirmed, membership.announced, membership.adding) = (true, true, false);
                membership.traceparent = Text::default();
            })
        }
        Fact::MembershipRepairing { membership } => {
            memberships.update(membership, |membership| enter(membership, Stage::Adding))
        }
        Fact::MembershipFailing { membership, error } => {
            memberships.update(membership, |membership| membership.error = error.clone())
        }
        Fact::MembershipUnsure { membership } => memberships.update(membership, |membership| membership.unsure = true),
        Fact::MembershipDoubted { membership, doubt } => {
            memberships.update(membership, |membership| membership.doubt = *doubt)
        }
        Fact::MembershipOvertaken { membership } => memberships.update(membership, |membership| {
            enter(
                membership,
                if membership.stage == Stage::Revoking { Stage::Revoking } else { Stage::Settling(at.time) },
            );
        }),
        Fact::MembershipRevoking { about, traceparent, .. } => memberships.update(&about.membership, |membership| {
            enter(membership, Stage::Revoking);
            membership.traceparent = traceparent.clone();
        }),
        Fact::MembershipRemoved { about, settles_at, .. } => memberships.update(&about.membership, |membership| {
            enter(membership, settles_at.map_or(Stage::Revoked, Stage::Settling));
            membership.adding = false;
        }),
        Fact::MembershipSettled { membership, watched } => memberships
            .update(membership, |membership| enter(membership, if *watched { Stage::Watched } else { Stage::Revoked })),
        _ => {}
    }
}
