//! Storing the attributes of each kind of entity in the catalog, and drawing the consequences.

use super::{
    CatalogFact, Listed, Offering, OfferingRole, Organization, Project, Resource, deletions, moves, namespaces,
    offerings, remakes,
};
use crate::domain::attribute::{Attribute, Described, Setting, Update};
use crate::domain::decision::Decision;
use crate::domain::input::events::entities::{
    OfferingRef, OrganizationRef, ProjectRef, ResourceRef, RoleEntry, ScopeEntry,
};
use crate::domain::input::lenient::{Given, text_of};
use crate::domain::log::Reason;
use crate::domain::people::roles;
use crate::domain::table::By;
use crate::domain::{State, group};

impl Listed for OrganizationRef {
    const KIND: &'static str = "organization";

    fn id(&self) -> &str {
        self.id.as_str()
    }

    fn described(&self) -> Described {
        Described::Organization(self.id.clone())
    }

    fn is_deleted(&self, state: &State) -> Option<bool> {
        state.organizations.get(&self.id).map(|known| known.deleted)
    }

    fn note(&self, decision: &mut Decision) {
        let known = decision.organizations.get(&self.id);
        if known.is_some_and(|known| known.deleted || decision.is_outdated_by(&known.provenance)) {
            return;
        }
        let mut update = Update::of(decision, self.described(), known.map(|known| &known.stated));
        let mut new = Organization { id: self.id.clone(), ..known.cloned().unwrap_or_default() };

        update.set(Attribute::Name, &mut new.name, self.name.stated());
        update.set(Attribute::Slug, &mut new.slug, self.slug.stated());
        update.set(Attribute::Abbreviation, &mut new.abbreviation, self.abbreviation.stated());
        update.set(Attribute::MaxServiceAccounts, &mut new.max_service_accounts, self.max_service_accounts.stated());

        let has_changed = known != Some(&new);
        decision.attribute(&mut new.provenance, has_changed);
        if known != Some(&new) {
            decision.record(new.noted());
            namespaces::claim_for_organization(decision, &self.id);
        }
        update.finish(decision);
    }

    fn clear(&self, decision: &mut Decision) {
        remakes::clear_organization(decision, &self.id);
    }

    fn blank(&self) -> CatalogFact {
        Organization { id: self.id.clone(), ..Organization::default() }.noted()
    }

    fn delete(&self, decision: &mut Decision) {
        deletions::organization(decision, &self.id);
    }
}

impl Listed for ProjectRef {
    const KIND: &'static str = "project";

    fn id(&self) -> &str {
        self.id.as_str()
    }

    fn described(&self) -> Described {
        Described::Project(self.id.clone())
    }

    fn is_deleted(&self, state: &State) -> Option<bool> {
        state.projects.get(&self.id).map(|known| known.deleted)
    }

    fn note(&self, decision: &mut Decision) {
        self.organization.iter().for_each(|organization| organization.note(decision));

        let known = decision.projects.get(&self.id);
        if known.is_some_and(|known| known.deleted || decision.is_outdated_by(&known.provenance)) {
            return;
        }
        let mut update = Update::of(decision, self.described(), known.map(|known| &known.stated));
        let mut new = Project { id: self.id.clone(), ..known.cloned().unwrap_or_default() };

        update.set(Attribute::Name, &mut new.name, self.name.stated());
        update.set(Attribute::Slug, &mut new.slug, self.slug.stated());
        update.set(Attribute::MaxServiceAccounts, &mut new.max_service_accounts, self.max_service_accounts.stated());
        let organization = update.set(
            Attribute::Organization,
            &mut new.organization,
            self.organization.as_ref().map(|parent| Some(parent.id.clone())),
        );

        let has_changed = known != Some(&new);
        decision.attribute(&mut new.provenance, has_changed);
        if known != Some(&new) {
            decision.record(new.noted());
            namespaces::claim_for_project(decision, &self.id);
        }
        update.finish(decision);
        moves::follow_organization(decision, &self.id, organization);
    }

    fn clear(&self, decision: &mut Decision) {
        remakes::clear_project(decision, &self.id);
    }

    fn blank(&self) -> CatalogFact {
        Project { id: self.id.clone(), ..Project::default() }.noted()
    }

    fn begin_anew(&self, decision: &mut Decision) {
        namespaces::claim_for_project(decision, &self.id);
        for user in decision.users.keys(By::Deferred(self.id.as_str())) {
            roles::take_up_deferred(decision, &user);
        }
    }

    fn delete(&self, decision: &mut Decision) {
        deletions::project(decision, &self.id, Reason::ProjectDeleted);
    }
}

impl Listed for OfferingRef {
    const KIND: &'static str = "offering";

    fn id(&self) -> &str {
        self.id.as_str()
    }

    fn described(&self) -> Described {
        Described::Offering(self.id.clone())
    }

    fn is_deleted(&self, state: &State) -> Option<bool> {
        state.offerings.get(&self.id).map(|known| known.deleted)
    }

    fn note(&self, decision: &mut Decision) {
        self.organization.iter().for_each(|organization| organization.note(decision));

        let known = decision.offerings.get(&self.id);
        if known.is_some_and(|known| known.deleted || decision.is_outdated_by(&known.provenance)) {
            return;
        }
        let mut update = Update::of(decision, self.described(), known.map(|known| &known.stated));
        let mut new = Offering { id: self.id.clone(), ..known.cloned().unwrap_or_default() };

        update.set(Attribute::Name, &mut new.name, self.name.stated());
        update.set(Attribute::Slug, &mut new.slug, self.slug.stated());
        update.set(
            Attribute::Organization,
            &mut new.organization,
            self.organization.as_ref().map(|parent| Some(parent.id.clone())),
        );
        update.set(Attribute::Connection, &mut new.keycloak_connection, self.keycloak_connection.stated());
        update.set(Attribute::BaseGroup, &mut new.keycloak_base_group, self.keycloak_base_group.stated());
        let template = self.keycloak_group_name_template.stated_as(|Given(template)| template.clone());
        update.set(Attribute::Template, &mut new.keycloak_group_name_template, template);
        update.set(Attribute::UsernameLabel, &mut new.keycloak_username_label, self.keycloak_username_label.stated());
        update.set(Attribute::SyncFrequency, &mut new.keycloak_sync_frequency, self.keycloak_sync_frequency.stated());
        let roles = update.set(
            Attribute::Roles,
            &mut new.roles,
            self.roles.stated_as(|roles| roles.iter().map(role).collect()),
        );
        let disabled = self.keycloak_enabled.stated_as(|enabled| !enabled.0);
        let disabled = update.set_flag(Attribute::Enabled, &mut new.keycloak_disabled, disabled, true);

        let has_changed = known != Some(&new);
        decision.attribute(&mut new.provenance, has_changed);
        if known != Some(&new) {
            let connection = new.connection();
            decision.record(new.noted());
            group::follow_connection(decision, &self.id, &connection);
        }
        update.finish(decision);

        if matches!(disabled, Setting::Replaced { old: false, .. } | Setting::Overruled { value: true, .. }) {
            offerings::doubt_later_grants(decision, By::Offering(&self.id), "data.offering.keycloak_enabled");
        }
        offerings::follow_roles(decision, &self.id, roles);
    }

    fn clear(&self, decision: &mut Decision) {
        remakes::clear_offering(decision, &self.id, self.organization.as_ref().map(|provider| &provider.id));
    }

    fn blank(&self) -> CatalogFact {
        Offering { id: self.id.clone(), ..Offering::default() }.noted()
    }

    fn delete(&self, decision: &mut Decision) {
        deletions::offering(decision, &self.id);
    }
}

impl Listed for ResourceRef {
    const KIND: &'static str = "resource";

    fn id(&self) -> &str {
        self.id.as_str()
    }

    fn described(&self) -> Described {
        Described::Resource(self.id.clone())
    }

    fn is_deleted(&self, state: &State) -> Option<bool> {
        state.resources.get(&self.id).map(|known| known.deleted)
    }

    fn note(&self, decision: &mut Decision) {
        self.project.iter().for_each(|project| project.note(decision));
        self.offering.iter().for_each(|offering| offering.note(decision));

        match decision.resources.get(&self.id) {
            Some(known) if known.deleted => {}
            // An event that overtook a listing may have named the resource by its id alone.
            Some(known) if decision.is_outdated_by(&known.provenance) => {
                let project = self.project.clone().filter(|_| known.project.is_none());
                let offering = self.offering.clone().filter(|_| known.offering.is_none());
                if project.is_some() || offering.is_some() {
                    Self { id: self.id.clone(), project, offering, ..Self::default() }.store(decision);
                }
            }
            _ => self.store(decision),
        }
    }

    fn blank(&self) -> CatalogFact {
        Resource { id: self.id.clone(), ..Resource::default() }.noted()
    }

    fn delete(&self, decision: &mut Decision) {
        deletions::resource(decision, &self.id, Reason::ResourceDeleted);
    }
}

impl ResourceRef {
    fn store(&self, decision: &mut Decision) {
        let known = decision.resources.get(&self.id);
        let mut update = Update::of(decision, self.described(), known.map(|known| &known.stated));
        let mut new = Resource { id: self.id.clone(), ..known.cloned().unwrap_or_default() };

        update.set(Attribute::Name, &mut new.name, self.name.stated());
        update.set(Attribute::Slug, &mut new.slug, self.slug.stated());
        let owner = self.owner.stated_as(|owner| {
            Some(decision.account_called(owner.id.as_str()).map_or(&owner.id, |account| &account.id).clone())
        });
        update.set(Attribute::Owner, &mut new.owner, owner);
        update.set(
            Attribute::Offering,
            &mut new.offering,
            self.offering.as_ref().map(|offering| Some(offering.id.clone())),
        );
        let scopes = self.keycloak_available_scopes.stated_as(|scopes| scopes.iter().map(ScopeEntry::scope).collect());
        let scopes = update.set(Attribute::Scopes, &mut new.scopes, scopes);
        let project = update.set(
            Attribute::Project,
            &mut new.project,
            self.project.as_ref().map(|parent| Some(parent.id.clone())),
        );
        // Which groups are shared with the old project shows only while the resource is still in it.
        let shared = if matches!(project, Setting::Replaced { old: Some(_), .. }) {
            group::shared_with_project(decision, &self.id)
        } else {
            Vec::new()
        };

        let has_changed = known != Some(&new);
        decision.attribute(&mut new.provenance, has_changed);
        if known != Some(&new) {
            decision.record(new.noted());
        }
        update.finish(decision);

        if matches!(scopes, Setting::Replaced { .. } | Setting::Overruled { .. }) {
            offerings::doubt_later_grants(decision, By::Resource(&self.id), "data.resource.keycloak_available_scopes");
        }
        moves::follow_project(decision, &self.id, project, &shared);
    }
}

fn role(entry: &RoleEntry) -> OfferingRole {
    OfferingRole {
        id: entry.id.clone().map(|Given(id)| id),
        name: entry.name.0.clone(),
        scope_type: text_of(&entry.scope_type),
    }
}
