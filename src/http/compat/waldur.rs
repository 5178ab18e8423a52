//! Waldur's routes, in the shapes that its generated client reads.

mod accounts;
mod glauth;
mod groups;
mod links;
mod memberships;
mod offerings;
mod paging;
mod remote;
mod resource_users;
mod robots;

use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};

use crate::app::App;
use crate::domain::catalog::OfferingRole;
use crate::domain::group::Group;
use crate::domain::ids::{Caseless, OfferingId, Position, ResourceId, Text, canonical};
use crate::domain::input::Level;
use crate::domain::input::lenient::{Name, parsed, text_of};
use crate::domain::log::digest;
use crate::domain::rights::Caller;
use crate::domain::table::By;
use crate::domain::{Refusal, State};
use crate::http::Routes;
use crate::http::problem::Reply;
use crate::wording::error_for;

/// The client cannot read a null where it expects a UUID.
const NIL: &str = "00000000000000000000000000000000";

pub fn add(routes: &mut Routes) {
    routes.family("Waldur");
    [
        accounts::add,
        robots::add,
        groups::add,
        remote::add,
        memberships::add,
        resource_users::add,
        offerings::add,
        links::add,
    ]
    .iter()
    .for_each(|add| add(routes));
}

/// A URL, of which the last segment counts, or else an id or a name.
#[derive(Clone, Debug, JsonSchema)]
#[schemars(inline)]
struct Reference(Text);

impl FromStr for Reference {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_url = ["http://", "https://", "/api/"].iter().any(|start| text.starts_with(start));
        let last = text
            .split(['?', '#'])
            .next()
            .unwrap_or_default()
            .trim_end_matches('/')
            .rsplit('/')
            .next()
            .unwrap_or_default();
        let Name(name) = if is_url {
            percent_encoding::percent_decode_str(last).decode_utf8_lossy().parse()?
        } else {
            text.parse()?
        };
        Ok(Self(name))
    }
}

impl<'de> Deserialize<'de> for Reference {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(deserializer)
    }
}

/// The id in a reference that may be absent or blank.
fn referred<T>(reference: &Option<Reference>, id: fn(&str) -> T) -> Option<T> {
    reference.as_ref().filter(|reference| !reference.0.is_empty()).map(|reference| id(&reference.0))
}

/// What answers are written with: the state, the caller, and the address that links begin with.
struct Viewer<'a> {
    state: &'a State,
    caller: &'a Caller,
    base: &'a str,
}

impl App {
    async fn view<T: Send + 'static>(
        &self,
        caller: &Caller,
        look: impl FnOnce(&Viewer) -> Result<T, Refusal> + Send + Sync + 'static,
    ) -> Reply<T> {
        let base = self.public_url.clone();
        Ok(self.look(caller, move |state, caller| look(&Viewer { state, caller, base: &base })).await?)
    }
}

impl Viewer<'_> {
    fn url(&self, collection: &str, id: impl std::fmt::Display) -> String {
        const KEPT: &percent_encoding::AsciiSet = &percent_encoding::NON_ALPHANUMERIC.remove(b'-').remove(b'_');
        format!("{}/api/{collection}/{}/", self.base, percent_encoding::utf8_percent_encode(&id.to_string(), KEPT))
    }

    fn errors(&self, error: &str) -> Errors {
        let is_staff = self.state.is_staff(self.caller);
        Errors {
            error_message: error_for(is_staff, error),
            error_traceback: if is_staff { error.into() } else { Text::default() },
        }
    }

    /// Empty if the group was an earlier offering's with that id.
    fn offering_name(&self, group: &Group) -> Text {
        let offering = self.state.offering_as_of(&group.access.offering, group.id.position());
        offering.map(|offering| offering.name.clone()).unwrap_or_default()
    }

    /// For what was made on it at this position.
    fn resource_name(&self, id: &ResourceId, made: Position) -> Text {
        self.state.resource_as_of(id, made).map(|resource| resource.name.clone()).unwrap_or_default()
    }
}

#[derive(serde::Serialize, JsonSchema)]
struct Errors {
    error_message: Text,
    /// Empty, except for staff.
    error_traceback: Text,
}

/// A role's own id, or one made from its name, since the client needs a UUID.
fn role_uuid(offering: &OfferingId, role: &OfferingRole) -> Text {
    let made = || hex::encode(&digest::of_fields([offering.as_str(), &Caseless(&role.name).lowered()])[..16]).into();
    role.id.as_ref().map_or_else(made, |id| id.as_str().into())
}

/// The level that a request names, if the caller may manage it.
fn managed_level(
    state: &State,
    caller: &Caller,
    offering: Option<OfferingId>,
    resource: Option<ResourceId>,
    role: &Reference,
    scope_id: &Option<Name>,
) -> Result<Level, Refusal> {
    let owner = state.managed_offering(caller, offering.as_ref(), resource.as_ref())?;

    let listed = state.offerings.get(&owner).into_iter().flat_map(|offering| &offering.roles);
    let mut known = listed.chain(state.groups.find(By::Offering(&owner)).map(|group| &group.access.role));
    let by_uuid = known.find(|known| role_uuid(&owner, known) == canonical(&role.0)).map(|known| known.name.clone());
    if by_uuid.is_none() && uuid::Uuid::try_parse(&role.0).is_ok() {
        return Err(Refusal::invalid("role", format!("the offering has no role with the UUID {}", role.0)));
    }
    Ok(Level {
        offering,
        resource,
        role: by_uuid.unwrap_or_else(|| role.0.clone()),
        role_id: None,
        scope_id: text_of(scope_id),
    })
}
