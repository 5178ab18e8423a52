//! The lists of people, projects, groups and memberships, a page at a time.

use axum::extract::State as With;
use serde_json::{Value, json};

use super::page::{Paging, has_part};
use super::rows::{group_row, membership_row, project_row};
use super::session::Visitor;
use crate::domain::State;
use crate::domain::catalog::Scope;
use crate::domain::finding::Filter;
use crate::domain::group::Group;
use crate::domain::ids::Text;
use crate::domain::membership::Membership;
use crate::domain::people::User;
use crate::domain::revocation::Who;
use crate::domain::rights::Caller;
use crate::http::extract::Fields;
use crate::http::problem::Reply;
use crate::http::{Routes, Shared};

const OF_PEOPLE: &[&str] = &["q", "project", "state", "page"];
const OF_PROJECTS: &[&str] = &["q", "organization", "state", "page"];
const OF_GROUPS: &[&str] = &["q", "project", "offering", "state", "page"];
const OF_MEMBERSHIPS: &[&str] = &["person", "project", "offering", "resource", "group", "state", "page"];

pub fn add(routes: &mut Routes) {
    routes.get("/console/people", "People. For staff and support", people).query(OF_PEOPLE);
    routes.get("/console/projects", "The projects that you may see", projects).query(OF_PROJECTS);
    routes.get("/console/groups", "The groups that you may see", groups).query(OF_GROUPS);
    routes.get("/console/memberships", "The memberships that you may see", memberships).query(OF_MEMBERSHIPS);
}

/// What a list's address asks for.
struct Asked {
    fields: Fields,
    filter: Filter,
    paging: Paging,
}

impl Asked {
    fn has_text(&self) -> impl Fn(&[&str]) -> bool {
        has_part(self.fields.get("q").unwrap_or_default())
    }

    fn has_state(&self, is_in: impl Fn(&str) -> bool) -> bool {
        self.fields.get("state").is_none_or(is_in)
    }
}

async fn list(
    app: &Shared,
    visitor: &Visitor,
    (template, names): (&str, &[&str]),
    Fields(mut fields): Fields,
    rows: fn(&State, &Caller, &Asked) -> Value,
) -> Reply {
    fields.retain(|(name, _)| names.contains(&name.as_str()));
    let fields = Fields(fields);
    let given: Value = names.iter().map(|name| (*name, fields.get(name).unwrap_or_default())).collect();
    let is_filtered = names.iter().any(|name| *name != "page" && fields.get(name).is_some());
    let [person, project, offering, resource] =
        ["person", "project", "offering", "resource"].map(|name| fields.get(name).map(Text::from));
    let asked = Asked { filter: Filter { person, project, offering, resource }, paging: Paging::of(&fields)?, fields };

    let found = app.look(&visitor.caller, move |state, caller| {
        let list = rows(state, caller, &asked);
        // What else there is, is not for everyone to learn.
        let empty = match list["count"] == 0 {
            true if is_filtered && state.may_view_all(caller) => asked.filter.why_nothing_passes(state),
            true if is_filtered => "nothing matches the filters".into(),
            _ => "there are none".into(),
        };
        Ok(json!({"list": list, "given": given, "is_filtered": is_filtered, "empty": empty}))
    });
    Ok(visitor.page(template, found.await?))
}

async fn people(With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    visitor.require_support()?;
    list(&app, &visitor, ("people.html", OF_PEOPLE), query, |state, _, asked| {
        let (matcher, has_text) = (asked.filter.in_state(state), asked.has_text());
        let is_there = |who: &Who| asked.filter.is_empty() || matcher.has_anything_of(state, who);
        let users = state.users.iter().filter(|User { profile, standing, .. }| {
            has_text(&[&profile.username, &profile.email, &profile.first_name, &profile.last_name, profile.id.as_str()])
                && asked.has_state(|wanted| match wanted {
                    "staff" => profile.is_staff,
                    "support" => profile.is_support,
                    _ => json!(standing) == wanted,
                })
        });
        let bare = state.bare_usernames();
        let bare = bare.iter().filter(|name| {
            has_text(&[name])
                && asked.has_state(|wanted| json!(state.suspension_of_name(name).unwrap_or_default()) == wanted)
        });

        let users = users.map(|user| (user.label(), Who::User(user.profile.id.clone())));
        let found = users.chain(bare.map(|name| (name.as_str(), Who::Username(name.clone()))));
        json!(asked.paging.by_name(found.filter(|(_, who)| is_there(who)), |who| {
            json!({"key": who.as_str(), "name": state.name_of_person(&who), "view": state.person_view(&who)})
        }))
    })
    .await
}

async fn projects(With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    list(&app, &visitor, ("projects.html", OF_PROJECTS), query, |state, caller, asked| {
        let has_text = asked.has_text();
        let organizations = asked.fields.get("organization").map(|given| state.organizations.called(given));
        let found = state.projects.iter().filter(|project| {
            has_text(&[&project.name, &project.slug, project.id.as_str()])
                && asked.has_state(|wanted| wanted == if project.deleted { "deleted" } else { "active" })
                && organizations.iter().all(|any| any.iter().any(|it| project.organization.as_ref() == Some(&it.id)))
                && state.may_view(caller, &Scope::Project(project.id.clone()))
        });
        let named = found.map(|it| (if it.name.is_empty() { it.id.as_str() } else { &it.name }, it));
        json!(asked.paging.by_name(named, |project| project_row(state, project)))
    })
    .await
}

async fn groups(With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    list(&app, &visitor, ("groups.html", OF_GROUPS), query, |state, caller, asked| {
        let (matcher, has_text) = (asked.filter.in_state(state), asked.has_text());
        let found = state.groups.iter().filter(|group| {
            matcher.has_group(group)
                && (has_text(&[group.name(), &group.title]) || has_text(&[&group.path.to_string()]))
                && asked.has_state(|wanted| match wanted {
                    "drifted" => group.known_drift().is_some(),
                    _ => state.group_view(group).state == wanted,
                })
                && state.may_view_group(caller, group)
        });
        json!(asked.paging.by_name(found.map(|group| (group.name(), group)), |group| group_row(state, group)))
    })
    .await
}

async fn memberships(With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    list(&app, &visitor, ("memberships.html", OF_MEMBERSHIPS), query, |state, caller, asked| {
        let (matcher, named) = (asked.filter.in_state(state), asked.fields.get("group"));
        let is_in = |held: &Membership, wanted: &str| match wanted {
            "drifted" => held.known_drift().is_some(),
            _ => <&str>::from(held.stage.state()) == wanted,
        };
        let in_group = |group: &Group| matcher.has_group(group) && named.is_none_or(|it| group.is_called(it));
        let visible = state.visible_memberships(caller, Some(&in_group));
        let found = visible
            .iter()
            .filter(|(held, _)| matcher.has_person(held.user.as_ref(), &[&held.username, &held.email]))
            .filter(|(held, _)| asked.has_state(|wanted| is_in(held, wanted)));
        let is_staff = state.is_staff(caller);
        let row = |(held, group)| membership_row(state, is_staff, Some(caller), held, group);
        json!(asked.paging.by_name(found.map(|(held, group)| (held.person(), (held, group))), row))
    })
    .await
}
