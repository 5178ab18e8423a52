//! Words for people that several commands and pages share. None of them is stored.

use std::time::Duration;

use crate::domain::erasure::ErasureView;
use crate::domain::finding::Filter;
use crate::domain::ids::Text;
use crate::domain::log::Reason;

/// A duration in its two largest units: `12 ms`, `4 min 10 s`.
pub fn spoken(duration: Duration) -> String {
    match duration.as_secs() {
        0 => format!("{} ms", duration.as_millis()),
        1..60 => format!("{:.1} s", duration.as_secs_f64()),
        seconds @ 60..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds @ 3600..86_400 => format!("{} h {} min", seconds / 3600, seconds % 3600 / 60),
        seconds => format!("{} d {} h", seconds / 86_400, seconds % 86_400 / 3600),
    }
}

pub fn reason(reason: Reason) -> &'static str {
    match reason {
        Reason::Requested => "revoked",
        Reason::Expired => "expired",
        Reason::RoleRevoked => "role revoked",
        Reason::UserDeactivated => "user deactivated",
        Reason::UserDeleted => "user deleted",
        Reason::ResourceDeleted => "resource deleted",
        Reason::ProjectDeleted => "project deleted",
        Reason::OrganizationDeleted => "organization deleted",
        Reason::OfferingDeleted => "offering deleted",
        Reason::GroupDeleted => "group deleted",
        Reason::Misplaced => "it was another Keycloak user's",
        Reason::Regrouped => "moved to another group",
        Reason::HolderLeft => "someone who had seen it has left",
        Reason::Absent => "no longer listed by its source",
        Reason::TokenReused => "a spent refresh token was used",
    }
}

/// What a filtered report says of itself.
pub fn filter_notice(filter: &Filter) -> String {
    let is_by_place = filter.project.is_some() || filter.offering.is_some() || filter.resource.is_some();
    let wider = " Staff, support and roles above it reach there too, and are left out.";
    format!("Filtered: this lists only {filter}.{}", if is_by_place { wider } else { "" })
}

/// An error as a caller may see it. Only staff see what Keycloak or the backend said.
pub fn error_for(is_staff: bool, error: &str) -> Text {
    if is_staff || error.is_empty() {
        error.into()
    } else {
        Text::new_static("This is not in step yet. Contact your administrator if it persists.")
    }
}

pub fn erasure_notice(ErasureView { pseudonym, time, by, position, entries, .. }: &ErasureView) -> String {
    format!(
        "{pseudonym} stands for a person who was erased from {entries} entries at {}, by {by} (#{position}).",
        time.brief()
    )
}
