//! The pages of a person, a project, a group and an account, now or on a past day.

use axum::extract::State as With;
use serde_json::{Value, json};

use super::page::{MOST_ROWS, Rows};
use super::rows::{account_rows, binding_rows, membership_rows};
use super::session::Visitor;
use crate::audit::Source;
use crate::audit::why::{self, Sought};
use crate::domain::account::AccountFilter;
use crate::domain::catalog::Scope;
use crate::domain::group::Group;
use crate::domain::ids::{AccountId, AccountSerial, Caseless, GroupId, ProjectId, UserId};
use crate::domain::input::lenient::Given;
use crate::domain::people::User;
use crate::domain::table::By;
use crate::domain::time::Span;
use crate::domain::{Refusal, State};
use crate::http::extract::{At, Fields};
use crate::http::problem::{Problem, Reply};
use crate::http::{App, Routes, Shared};
use crate::wording::error_for;

pub fn add(routes: &mut Routes) {
    routes.get("/console/people/{id}", "A person's access and history", person).query(&["at"]);
    routes.get("/console/projects/{id}", "A project's access and history", project).query(&["at"]);
    routes.get("/console/groups/{id}", "A group's members and history", group).query(&["at"]);
    routes.get("/console/accounts/{id}", "An account's credentials and history", account).query(&["at"]);
}

/// What a page is about, whichever moment's state it is shown in.
#[derive(Clone)]
enum About {
    /// One who is not known has memberships by username only, and a page for those who see everything.
    Person {
        given: String,
        is_known: bool,
    },
    Project(ProjectId),
    Group(GroupId),
    Account(AccountSerial),
}

impl About {
    /// `with_grants` says whether the visitor may see bindings and credentials.
    fn holdings(&self, state: &State, is_staff: bool, with_grants: bool) -> Value {
        let bindings = |by| with_grants.then(|| binding_rows(state, state.bindings.find(by)));
        match self {
            Self::Person { given, .. } => {
                let id = UserId::new(given);
                let known = state.users.get(&id);
                let theirs = state.memberships.iter().filter(|held| {
                    held.user.as_ref().map_or(
                        Caseless(&held.username) == Caseless(known.map_or(given, |user| user.label())),
                        |user| *user == id,
                    )
                });
                let roles = known.map(|user| {
                    Rows::of(user.roles.iter(), |held| {
                        json!({
                            "subject": user.label(),
                            "role": held.role,
                            "scope": state.scope_name(&held.scope),
                        })
                    })
                });
                json!({
                    "memberships": membership_rows(state, is_staff, theirs),
                    "roles": roles,
                    "bindings": bindings(By::User(&id)),
                })
            }
            Self::Project(id) => {
                // The state of a past day has the project's groups, and not its resources.
                let groups = state.groups.iter().filter(|group| group.project.as_ref() == Some(id));
                let members = groups.flat_map(|group| state.members_of(group.id));
                let accounts = state.accounts.find(By::Project(id));
                json!({
                    "memberships": membership_rows(state, is_staff, members),
                    "accounts": account_rows(state, is_staff, accounts),
                    "bindings": bindings(By::Project(id)),
                })
            }
            Self::Group(id) => json!({"memberships": membership_rows(state, is_staff, state.members_of(*id))}),
            Self::Account(id) => {
                let credentials = with_grants.then(|| {
                    Rows::of(state.credentials.find(By::Holder(*id)), |credential| state.credential_view(credential))
                });
                json!({
                    "accounts": account_rows(state, is_staff, state.accounts.get(id).into_iter()),
                    "credentials": credentials,
                    "bindings": bindings(By::Holder(*id)),
                })
            }
        }
    }

    fn sought(&self) -> Sought {
        match self {
            Self::Person { given, is_known: false } => Sought::Named(given.clone()),
            Self::Person { given, .. } => Sought::User(UserId::new(given)),
            Self::Project(id) => Sought::Project(id.clone()),
            Self::Group(id) => Sought::Record((*id).into()),
            Self::Account(id) => Sought::Record((*id).into()),
        }
    }
}

/// `heading` is what the page says of its subject. The history is for those who may see grants,
/// since it shows who gave what.
async fn show(
    app: &App,
    visitor: &Visitor,
    query: &Fields,
    about: About,
    mut heading: Value,
    with_grants: bool,
) -> Reply {
    let (at, is_staff) = (query.parsed::<Span>("at")?.filter(|_| with_grants).map(|span| span.last), visitor.is_staff);
    let (mut story, mut begun) = (None, None);
    if with_grants {
        let (mut source, sought) = (Source::database(&app.store).await?, about.sought());
        // A project that was made again under a deleted one's id may be another tenant's.
        if matches!(about, About::Project(_)) && !is_staff {
            begun = why::story(&mut source, &sought, None, MOST_ROWS).await?.remade;
        }
        if at.zip(begun).is_some_and(|(at, begun)| at < begun.time) {
            return Err(Problem::invalid("at", "is before the project was created"));
        }
        story = Some(why::story(&mut source, &sought, at, MOST_ROWS).await?);
    }
    heading["held"] = match &story {
        Some(story) if at.is_some() => about.holdings(&story.state, is_staff, with_grants),
        _ => app.writer.read(move |state| about.holdings(state, is_staff, with_grants)).await?,
    };
    if let Some(why::Story { mut steps, abridged, .. }) = story {
        steps.retain(|step| begun.is_none_or(|begun| step.position >= begun.position));
        steps.reverse();
        steps
            .iter_mut()
            .filter(|step| step.is_internal)
            .for_each(|step| step.detail = error_for(is_staff, &step.detail).into());
        (heading["steps"], heading["abridged"]) = (json!(Rows::of(steps.into_iter(), |step| step)), json!(abridged));
    }
    (heading["at"], heading["day"]) = (json!(at), json!(query.get("at").filter(|_| at.is_some())));
    Ok(visitor.page("subject.html", heading))
}

async fn person(With(app): With<Shared>, visitor: Visitor, At(given): At<String>, query: Fields) -> Reply {
    let found = app.look(&visitor.caller, move |state, caller| {
        let user = state.users.get(&UserId::new(&given)).or_else(|| state.users_named(&given).next());
        let id = user.map_or(UserId::new(&given), |user| user.profile.id.clone());
        state.may_view_person(caller, &id).then_some(()).ok_or_else(|| Refusal::unknown("person", &given))?;
        let facts = user.map(|User { profile, .. }| {
            [
                ("Name", format!("{} {}", profile.first_name, profile.last_name).trim().to_owned()),
                ("Email", profile.email.to_string()),
                ("Id", id.to_string()),
            ]
        });
        let about = About::Person { given: id.to_string(), is_known: user.is_some() };
        let heading = json!({
            "kind": "Person",
            "title": user.map_or(given.as_str(), |user| user.label()),
            "state": user.map(|user| user.standing),
            "facts": facts,
        });
        Ok((about, heading))
    });
    let (about, heading) = found.await?;
    show(&app, &visitor, &query, about, heading, true).await
}

async fn project(
    With(app): With<Shared>,
    visitor: Visitor,
    At(Given(id)): At<Given<ProjectId>>,
    query: Fields,
) -> Reply {
    let about = About::Project(id.clone());
    let found = app.look(&visitor.caller, move |state, caller| {
        let scope = Scope::Project(id.clone());
        let project = state
            .projects
            .get(&id)
            .filter(|_| state.may_view(caller, &scope))
            .ok_or_else(|| Refusal::unknown("project", &id))?;
        let organization = project.organization.clone().map(|id| state.scope_name(&Scope::Organization(id)).to_owned());
        let facts = [
            ("Organization", organization.unwrap_or_default()),
            ("Slug", project.slug.to_string()),
            ("Id", id.to_string()),
        ];
        let heading = json!({
            "kind": "Project",
            "title": state.scope_name(&scope),
            "state": project.deleted.then_some("deleted"),
            "facts": facts,
        });
        Ok((heading, state.is_admin(caller, &scope)))
    });
    let (heading, is_admin) = found.await?;
    show(&app, &visitor, &query, about, heading, is_admin).await
}

async fn group(With(app): With<Shared>, visitor: Visitor, At(id): At<GroupId>, query: Fields) -> Reply {
    // A group that is gone has left the state, and still has its row.
    let (stored, is_staff) =
        (app.store.read().await?.records_at::<Group>([id.position()]).await?.pop(), visitor.is_staff);
    let found = app.look(&visitor.caller, move |state, caller| {
        let group = stored
            .filter(|group| group.id == id && state.may_view_group(caller, group))
            .ok_or_else(|| Refusal::unknown("group", id))?;
        let view = state.group_view(&group);
        let facts = [
            ("Access", group.label()),
            ("Connection", view.connection.into()),
            ("Keycloak id", view.backend_id.map(|id| id.to_string()).unwrap_or_default()),
            ("Made by", if view.owned { "Tenure" } else { "" }.into()),
        ];
        Ok(json!({
            "kind": "Group",
            "title": view.path,
            "state": view.state,
            "error": error_for(is_staff, &view.error),
            "facts": facts,
        }))
    });
    show(&app, &visitor, &query, About::Group(id), found.await?, true).await
}

async fn account(
    With(app): With<Shared>,
    visitor: Visitor,
    At(Given(id)): At<Given<AccountId>>,
    query: Fields,
) -> Reply {
    let is_staff = visitor.is_staff;
    let found = app.look(&visitor.caller, move |state, caller| {
        let account = state.visible_account(caller, AccountFilter::Any, id.as_str())?;
        let view = state.account_view(account);
        let manages = state.may_manage_account(caller, account).is_ok();
        let expiry =
            account.key_expires_at.filter(|_| account.state.is_open()).map(|time| time.brief()).unwrap_or_default();
        let facts = [
            ("Username", view.username.into()),
            ("Email", account.email.to_string()),
            ("Description", account.description.to_string()),
            ("Key expires", expiry),
            ("Id", id.to_string()),
        ];
        let actions = json!({
            "id": id,
            "rotate": manages && account.has_key_to_rotate(),
            "close": manages && account.state.is_open(),
        });
        let heading = json!({
            "kind": "Service account",
            "title": view.name,
            "state": view.state,
            "error": error_for(is_staff, &view.error),
            "facts": facts,
            "actions": actions,
        });
        Ok((account.serial, heading, manages))
    });
    let (serial, heading, manages) = found.await?;
    show(&app, &visitor, &query, About::Account(serial), heading, manages).await
}
