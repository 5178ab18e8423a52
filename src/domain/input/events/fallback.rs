//! What is tried in place of an event that cannot be decided or stored as it is.

use super::entities::{AccountRef, OfferingRef, OrganizationRef, ProjectRef, Ref, ResourceRef, UserRef};
use super::{
    AboutAccount, AboutOffering, AboutOrganization, AboutPerson, AboutProject, AboutResource, Arrival, Event,
    MembershipRequest, Reading, ResourceUserRevocation, RoleRevocation,
};
use crate::domain::ids::Text;
use crate::domain::input::lenient::Patch;
use crate::domain::log::Receipt;

impl Arrival {
    /// In the order to try: a revocation cut down to its ids, and then a plain rejection.
    /// Both have their envelope's text in ASCII, which any database takes.
    pub fn fallbacks(&self, fault: &str) -> Vec<Self> {
        let ascii = |text: &str| -> Text {
            let escaped = |letter: char| match letter {
                ' '..='~' => letter.to_string(),
                _ => letter.escape_unicode().to_string(),
            };
            text.chars().map(escaped).collect::<String>().into()
        };
        let fault = fault.to_owned();
        let revocation = self.reading.event().and_then(Event::revocation_by_ids);
        let obeyed = revocation.map(|event| Reading::Excessive { event, fault: fault.clone() });
        let with_reading = |reading| Self {
            name: ascii(&self.name),
            actor: ascii(&self.actor),
            receipt: Receipt {
                id: ascii(&self.receipt.id),
                source: ascii(&self.receipt.source),
                caller: ascii(&self.receipt.caller),
                ..self.receipt.clone()
            },
            former_content: self.former_content,
            received: self.received,
            body: self.body.clone(),
            reading,
            erased: self.erased.clone(),
        };
        obeyed.into_iter().chain([Reading::Unreadable(fault)]).map(with_reading).collect()
    }
}

impl Event {
    /// `None` if it is no revocation.
    fn revocation_by_ids(&self) -> Option<Self> {
        let about_user = |data: &AboutPerson| {
            Box::new(AboutPerson { user: data.user.as_ref().map(user), username: data.username.clone() })
        };
        Some(match self {
            Self::ResourceUserDeleted(data) => Self::ResourceUserDeleted(Box::new(ResourceUserRevocation {
                user: data.user.as_ref().map(user),
                username: data.username.clone(),
                resource: resource(&data.resource),
                role: data.role.clone(),
            })),
            Self::MembershipRevoked(data) => Self::MembershipRevoked(Box::new(MembershipRequest {
                user: data.user.as_ref().map(user),
                offering: data.offering.as_ref().map(offering),
                resource: data.resource.as_ref().map(resource),
                email: None,
                expires_at: Patch::Absent,
                ..(**data).clone()
            })),
            Self::RoleRevoked(data) => Self::RoleRevoked(Box::new(RoleRevocation {
                user: data.user.as_ref().map(user),
                username: data.username.clone(),
                project: data.project.as_ref().map(project),
                organization: data.organization.as_ref().map(organization),
                role: data.role.clone(),
            })),
            Self::UserDeactivated(data) => Self::UserDeactivated(about_user(data)),
            Self::UserDeleted(data) => Self::UserDeleted(about_user(data)),
            Self::OrganizationDeleted(data) => Self::OrganizationDeleted(Box::new(AboutOrganization {
                organization: organization(&data.organization),
            })),
            Self::ProjectDeleted(data) => {
                Self::ProjectDeleted(Box::new(AboutProject { project: project(&data.project) }))
            }
            Self::OfferingDeleted(data) => {
                Self::OfferingDeleted(Box::new(AboutOffering { offering: offering(&data.offering) }))
            }
            Self::ResourceDeleted(data) => {
                Self::ResourceDeleted(Box::new(AboutResource { resource: resource(&data.resource) }))
            }
            Self::ServiceAccountDeleted(data) => Self::ServiceAccountDeleted(Box::new(AboutAccount {
                account: Ref(AccountRef {
                    id: data.account.id.clone(),
                    username: data.account.username.clone(),
                    ..AccountRef::default()
                }),
            })),
            Self::ResourceUserCreated(_)
            | Self::MembershipRequested(_)
            | Self::RoleGranted(_)
            | Self::UserCreated(_)
            | Self::UserUpdated(_)
            | Self::UserActivated(_)
            | Self::OrganizationCreated(_)
            | Self::OrganizationUpdated(_)
            | Self::ProjectCreated(_)
            | Self::ProjectUpdated(_)
            | Self::OfferingCreated(_)
            | Self::OfferingUpdated(_)
            | Self::ResourceCreated(_)
            | Self::ResourceUpdated(_)
            | Self::ServiceAccountCreated(_)
            | Self::ServiceAccountRequested(_)
            | Self::CleanupRequested(_) => return None,
        })
    }
}

/// The username stays, since a membership may be known by that alone.
fn user(full: &Ref<UserRef>) -> Ref<UserRef> {
    Ref(UserRef { id: full.id.clone(), username: full.username.clone(), ..UserRef::default() })
}

fn organization(full: &Ref<OrganizationRef>) -> Ref<OrganizationRef> {
    Ref(OrganizationRef { id: full.id.clone(), ..OrganizationRef::default() })
}

fn project(full: &Ref<ProjectRef>) -> Ref<ProjectRef> {
    Ref(ProjectRef { id: full.id.clone(), ..ProjectRef::default() })
}

fn offering(full: &Ref<OfferingRef>) -> Ref<OfferingRef> {
    Ref(OfferingRef { id: full.id.clone(), ..OfferingRef::default() })
}

fn resource(full: &Ref<ResourceRef>) -> Ref<ResourceRef> {
    Ref(ResourceRef { id: full.id.clone(), ..ResourceRef::default() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_revocation_and_nothing_else_can_be_cut_down_to_its_ids() {
        for line in include_str!("../../../../events/examples/every-type.jsonl").lines() {
            let mut example: serde_json::Value = line.parse().unwrap();
            let (data, name) = (example["data"].take(), example["type"].as_str().unwrap());
            let Reading::Clean(event) = Reading::of(name, data) else { panic!("{line} is faulty") };
            assert_eq!(event.revocation_by_ids().is_some(), event.is_revocation(), "{name}");
            assert_eq!(crate::domain::input::events::may_revoke(name), event.is_revocation(), "{name}");
        }
    }
}
