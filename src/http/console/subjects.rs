//! The pages of a person, a project, a group and an account, now or on a past day.

mod holdings;

use axum::extract::State as With;
use serde::Serialize;
use serde_json::{Value, json};

use self::holdings::About;
use super::page::{MOST_ROWS, Rows};
use super::session::Visitor;
use crate::app::device_flow;
use crate::audit::Source;
use crate::audit::why::{self, Story};
use crate::domain::Refusal;
use crate::domain::account::{AccountFilter, ApplicationStatus, dashed};
use crate::domain::catalog::Scope;
use crate::domain::group::Group;
use crate::domain::ids::{AccountId, GroupId, ProjectId, Text, UserId};
use crate::domain::input::lenient::Given;
use crate::domain::people::User;
use crate::domain::revocation::Who;
use crate::domain::time::{Span, Timestamp};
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

/// What a page says of its subject, above the tables.
#[derive(Default, Serialize)]
struct Heading {
    kind: &'static str,
    title: String,
    state: Value,
    error: Text,
    details: Vec<(&'static str, String)>,
    actions: Option<Actions>,
    /// How the forms name this person, for a visitor who may act on them.
    person: Option<String>,
}

/// The buttons on an account's page.
#[derive(Serialize)]
struct Actions {
    id: AccountId,
    rotate: bool,
    revoke: bool,
    close: bool,
}

/// The history is for those who may see grants, since it shows who gave what.
async fn show(
    app: &App,
    visitor: &Visitor,
    query: &Fields,
    about: About,
    heading: Heading,
    with_grants: bool,
) -> Reply {
    let is_staff = visitor.is_staff;
    let day = query.parsed::<Span>("at")?;
    let at = if with_grants { day.map(|day| day.last) } else { None };
    let story = if with_grants { Some(story(app, &about, at, is_staff).await?) } else { None };

    if let About::Person { given, is_known: false } = &about
        && at.is_none()
        && story.as_ref().is_some_and(|story| story.steps.is_empty())
        && visitor.sees_all
    {
        return Err(Refusal::unknown("person", given).into());
    }

    let filter = about.filter();
    let held = match &story {
        Some(story) if at.is_some() => about.holdings(&story.state, is_staff, None, with_grants),
        _ => {
            app.look(&visitor.caller, move |state, caller| {
                Ok(about.holdings(state, is_staff, Some(caller), with_grants))
            })
            .await?
        }
    };

    let mut page = json!(heading);
    page["held"] = json!(held);
    page["filter"] = json!(filter);
    page["at"] = json!(at);
    page["day"] = json!(at.and(query.get("at")));
    page["abridged"] = json!(story.as_ref().is_some_and(|story| story.abridged));
    page["steps"] = json!(story.map(|story| Rows::of(story.steps.into_iter().rev(), |step| step)));
    Ok(visitor.page("subject.html", page))
}

/// A subject's history up to a time, as this visitor may see it.
async fn story(app: &App, about: &About, until: Option<Timestamp>, is_staff: bool) -> Reply<Story> {
    let mut source = Source::database(&app.store).await?;
    let sought = about.sought();

    // What had the id before a deletion may have been another tenant's.
    let mut begun = None;
    if !is_staff {
        let subject = about.clone();
        begun = app.writer.read(move |state| subject.remade(state)).await?;
        if begun.is_none() && matches!(about, About::Project(_)) {
            begun = why::story(&mut source, &sought, 0, None, MOST_ROWS).await?.remade;
        }
    }
    if until.zip(begun).is_some_and(|(until, begun)| until < begun.time) {
        return Err(Problem::invalid("at", "is before this was created"));
    }

    let since = begun.map_or(0, |begun| begun.position);
    let mut story = why::story(&mut source, &sought, since, until, MOST_ROWS).await?;
    story.steps.retain(|step| step.position >= since);
    for step in story.steps.iter_mut().filter(|_| !is_staff) {
        step.reason = Text::default();
        if step.is_internal {
            step.detail = error_for(is_staff, &step.detail).into();
        }
    }
    Ok(story)
}

async fn person(With(app): With<Shared>, visitor: Visitor, At(given): At<String>, query: Fields) -> Reply {
    let found = app.look(&visitor.caller, move |state, caller| {
        let user = state.users.get(&UserId::new(&given)).or_else(|| state.users_named(&given).next());
        let id = user.map_or(UserId::new(&given), |user| user.profile.id.clone());
        state.may_view_person(caller, &id).then_some(()).ok_or_else(|| Refusal::unknown("person", &given))?;
        let details = user.map(|User { profile, .. }| {
            [
                ("Name", format!("{} {}", profile.first_name, profile.last_name).trim().to_owned()),
                ("Email", profile.email.to_string()),
                ("Id", id.to_string()),
            ]
        });
        let who = if user.is_some() { Who::User(id.clone()) } else { Who::Username(given.as_str().into()) };
        let about = About::Person { given: id.to_string(), is_known: user.is_some() };
        let heading = Heading {
            kind: "Person",
            title: user.map_or(given.as_str(), |user| user.label()).into(),
            state: json!(user.map(|user| user.standing).or(state.suspension_of_name(&given))),
            person: (state.is_staff(caller) && state.refuse_if_erased(who.as_str()).is_ok())
                .then(|| state.surest_name(&who))
                .flatten(),
            details: details.into_iter().flatten().collect(),
            ..Heading::default()
        };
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
            .filter(|project| state.may_view(caller, &Scope::Project(project.id.clone())))
            .ok_or_else(|| Refusal::unknown("project", &id))?;
        let organization = project.organization.clone().map(|id| state.scope_name(&Scope::Organization(id)).to_owned());
        let details = [
            ("Organization", organization.unwrap_or_default()),
            ("Slug", project.slug.to_string()),
            ("Id", id.to_string()),
        ];
        let heading = Heading {
            kind: "Project",
            title: state.scope_name(&scope).into(),
            state: json!(project.deleted.then_some("deleted")),
            details: details.into(),
            ..Heading::default()
        };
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
        let details = [
            ("Access", group.label()),
            ("Connection", view.connection.into()),
            ("Keycloak id", view.backend_id.map(|id| id.to_string()).unwrap_or_default()),
            ("Made by", if view.owned { "Tenure" } else { "" }.into()),
        ];
        Ok(Heading {
            kind: "Group",
            title: view.path,
            state: json!(view.state),
            error: error_for(is_staff, &view.error),
            details: details.into(),
            ..Heading::default()
        })
    });
    show(&app, &visitor, &query, About::Group(id), found.await?, true).await
}

async fn account(
    With(app): With<Shared>,
    visitor: Visitor,
    At(Given(id)): At<Given<AccountId>>,
    query: Fields,
) -> Reply {
    let (is_staff, requesting) = (visitor.is_staff, device_flow::requesting(&app).await?);
    let found = app.look(&visitor.caller, move |state, caller| {
        let account = state.visible_account(caller, AccountFilter::Any, id.as_str())?;
        let view = state.account_view(account);
        let manages = state.may_manage_account(caller, account).is_ok();
        let expiry =
            account.key_expires_at.filter(|_| account.state.is_open()).map(|time| time.brief()).unwrap_or_default();
        let application = AccountFilter::OpenApplication.admits(account).then(|| {
            let view = state.application_view(account, requesting.contains(&account.serial.position()));
            (dashed(id.as_str()), view.status)
        });
        let details = [
            ("Username", view.username.into()),
            ("Email", account.email.to_string()),
            ("Description", account.description.to_string()),
            ("Key expires", expiry),
            ("Client id", application.as_ref().map(|(client, _)| client.clone()).unwrap_or_default()),
            ("Device flow", application.as_ref().map(|(_, status)| format!("{status:?}")).unwrap_or_default()),
            ("Id", id.to_string()),
        ];
        let actions = Actions {
            id,
            rotate: manages && account.has_key_to_rotate(),
            revoke: manages && application.is_some_and(|(_, status)| status != ApplicationStatus::Created),
            close: manages && account.state.is_open(),
        };
        let heading = Heading {
            kind: "Service account",
            title: view.name.into(),
            state: json!(view.state),
            error: error_for(is_staff, &view.error),
            details: details.into(),
            actions: Some(actions),
            person: None,
        };
        Ok((account.serial, heading, manages))
    });
    let (serial, heading, manages) = found.await?;
    show(&app, &visitor, &query, About::Account(serial), heading, manages).await
}
