//! Search, and the home page of someone who is not staff.

use std::collections::BTreeSet;

use axum::extract::State as With;
use serde_json::json;

use super::page::{MOST_ROWS, Rows, has_part};
use super::rows::{account_rows, group_row, membership_rows, project_rows};
use super::session::Visitor;
use crate::domain::catalog::Scope;
use crate::domain::ids::Caseless;
use crate::domain::people::User;
use crate::domain::table::By;
use crate::http::extract::Fields;
use crate::http::problem::Reply;
use crate::http::{App, Routes, Shared};

pub fn add(routes: &mut Routes) {
    routes.get("/console/search", "Search people, projects, groups and accounts", search).query(&["q"]);
}

/// For someone who is not staff: their own memberships, and the projects that they have a role in.
pub async fn home(app: &App, visitor: &Visitor) -> Reply {
    let found = app.look(&visitor.caller, |state, caller| {
        let own = caller.user();
        let memberships =
            membership_rows(state, false, None, own.into_iter().flat_map(|id| state.memberships.find(By::User(id))));
        let projects = project_rows(
            state,
            state
                .projects
                .iter()
                .filter(|project| !project.deleted && state.may_view(caller, &Scope::Project(project.id.clone()))),
        );
        Ok(json!({"home": true, "own": own, "memberships": memberships, "projects": projects}))
    });
    Ok(visitor.page("search.html", found.await?))
}

async fn search(With(app): With<Shared>, visitor: Visitor, query: Fields) -> Reply {
    let (asked, is_staff) = (query.get("q").unwrap_or_default().to_owned(), visitor.is_staff);
    let found = app.look(&visitor.caller, move |state, caller| {
        let has = has_part(&asked);
        let users = state.users.iter().filter(|User { profile, .. }| {
            has(&[&profile.username, &profile.email, &profile.first_name, &profile.last_name, profile.id.as_str()])
                && state.may_view_person(caller, &profile.id)
        });
        let users = users.map(|user| {
            json!({
                "id": user.profile.id,
                "name": user.label(),
                "email": user.profile.email,
                "standing": user.standing,
            })
        });
        let unclaimed = state
            .memberships
            .iter()
            .filter(|held| held.user.is_none() && has(&[&held.username]) && state.may_view_all(caller));
        let names: BTreeSet<String> = unclaimed.map(|held| Caseless(&held.username).folded()).take(MOST_ROWS).collect();
        let people = Rows::of(
            users.chain(names.into_iter().map(|name| json!({"id": name, "name": name, "email": "", "standing": null}))),
            |person| person,
        );
        let projects = state.projects.iter().filter(|project| {
            has(&[&project.name, &project.slug, project.id.as_str()])
                && state.may_view(caller, &Scope::Project(project.id.clone()))
        });
        let groups = state
            .groups
            .iter()
            .filter(|group| has(&[&group.path.to_string(), &group.title]) && state.may_view_group(caller, group));
        let groups = Rows::of(groups, |group| group_row(state, group));
        let accounts = state.accounts.iter().filter(|account| {
            has(&[account.label(), &account.username, account.id.as_str()]) && state.may_view_account(caller, account)
        });
        Ok(json!({
            "home": false,
            "q": asked,
            "people": people,
            "projects": project_rows(state, projects),
            "groups": groups,
            "accounts": account_rows(state, is_staff, accounts),
        }))
    });
    Ok(visitor.page("search.html", found.await?))
}
