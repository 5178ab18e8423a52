//! What Tenure relies on Keycloak to do. The real server and the stand-in both pass these.

use std::collections::HashSet;
use std::time::Duration;

use serde_json::{Value, json};

use super::lists::PAGE;
use super::*;
use crate::domain::group::GroupPath;
use crate::domain::ids::{KeycloakGroupId, KeycloakUserId};
use crate::domain::input::RemoteGroup;
use crate::domain::membership::{Placement, Storage};
use crate::effects::transport::{Body, Http};

#[path = "../../../tests/integration/harness/slapd.rs"]
#[expect(dead_code, reason = "only the integration tests have leavers")]
mod slapd;

fn connect(url: &str, realm: &str, transport: Arc<dyn Transport>) -> Keycloak {
    let config = config::Keycloak {
        url: url.parse().unwrap(),
        realm: realm.into(),
        username: Some("admin".into()),
        password: Some("admin".into()),
        ..Default::default()
    };
    Keycloak::new(&"default".into(), &config, transport)
}

async fn by_hand(keycloak: &Keycloak, method: Method, path: &[&str], body: Value) -> Text {
    let request = Request {
        body: if body.is_null() { Body::Empty } else { Body::Json(body) },
        ..keycloak.request(method, keycloak.realm(), path).unwrap()
    };
    let response = keycloak.api.call(request).await.unwrap();
    assert!(response.is_success(), "{path:?}: {}", response.status);
    response.location.rsplit('/').next().unwrap().into()
}

async fn new_user(keycloak: &Keycloak, username: &str) -> KeycloakUserId {
    by_hand(keycloak, Method::POST, &["users"], json!({"username": username, "enabled": true})).await.into()
}

fn path(names: &[&str]) -> GroupPath {
    GroupPath(names.iter().copied().map(Text::from).collect())
}

fn anywhere(_parent: &RemoteGroup) -> Result<(), Failure> {
    Ok(())
}

fn place(keycloak: &Keycloak, user: &KeycloakUserId, group: &KeycloakGroupId) -> Placement {
    Placement {
        connection: "default".into(),
        realm: keycloak.realm().clone(),
        group_id: group.clone(),
        user_id: user.clone(),
    }
}

async fn users_are_found_by_their_exact_name_in_any_case(keycloak: &Keycloak) {
    new_user(keycloak, "33l@example.org").await;
    assert_eq!(keycloak.user_named("3l@example.org").await.unwrap(), None);
    let id = new_user(keycloak, "3l@example.org").await;
    assert_eq!(keycloak.user_named("3L@Example.org").await.unwrap().unwrap().id, id);
    assert_eq!(keycloak.user(&id).await.unwrap().unwrap().username, "3l@example.org");
    for nobody in ["", "*", "%", "3l"] {
        assert_eq!(keycloak.user_named(nobody).await.unwrap(), None, "{nobody:?}");
    }
    assert_eq!(keycloak.count_users().await.unwrap(), 2);
    assert_eq!(keycloak.search_users("33", 10).await.unwrap().len(), 1);
    keycloak.log_out(&id).await.unwrap();
}

async fn a_group_is_made_once_and_found_again_with_its_tag(keycloak: &Keycloak) {
    let mut made = Vec::new();
    for name in
        (1..=12).map(|number| format!("role {number}")).chain(["50% \"a&b\"".into(), "..".into(), "base".into()])
    {
        made.push(keycloak.find_or_create(&path(&["base", "hpc", &name]), &name, anywhere).await.unwrap());
    }
    for group in &made {
        assert_eq!(&keycloak.find_or_create(&group.path, "another", anywhere).await.unwrap(), group);
        assert_eq!(keycloak.group(keycloak.realm(), &group.id).await.unwrap().as_ref(), Some(group));
    }
    assert_eq!(keycloak.group_at(&path(&["base", "hpc"])).await.unwrap().unwrap().subgroups, 15);
    assert_eq!(keycloak.group_at(&path(&["hpc"])).await.unwrap(), None);
    assert_eq!(keycloak.group_at(&path(&["base", "hpc", "ROLE 1"])).await.unwrap(), None);
}

async fn racing_creates_agree_on_one_group(keycloak: &Keycloak) {
    let path = path(&["raced", "group"]);
    let groups = futures_util::future::try_join_all((0..6).map(|_| keycloak.find_or_create(&path, "tag", anywhere)))
        .await
        .unwrap();
    assert!(groups.iter().all(|group| group.id == groups[0].id));
}

async fn changes_repeat_safely_and_say_what_is_gone(keycloak: &Keycloak) {
    let (user, group) = (
        new_user(keycloak, "mira").await,
        keycloak.find_or_create(&path(&["team"]), "tag", anywhere).await.unwrap().id,
    );
    let child = keycloak.find_or_create(&path(&["team", "child"]), "tag", anywhere).await.unwrap().id;
    let members = async |group: &KeycloakGroupId| {
        keycloak.members(keycloak.realm(), group, &HashSet::new()).await.unwrap().map(|members| members.len())
    };
    let placement = place(keycloak, &user, &child);
    assert_eq!(
        [
            keycloak.remove(&placement).await.unwrap(),
            keycloak.add(&placement).await.unwrap(),
            keycloak.add(&placement).await.unwrap()
        ],
        [None; 3]
    );
    assert_eq!([members(&group).await, members(&child).await], [Some(0), Some(1)]);

    keycloak.delete_group(keycloak.realm(), &group).await.unwrap();
    keycloak.delete_group(keycloak.realm(), &group).await.unwrap();
    assert_eq!(members(&child).await, None);
    assert_eq!(
        [keycloak.add(&placement).await.unwrap(), keycloak.remove(&placement).await.unwrap()],
        [Some(Gone::Group); 2]
    );
    by_hand(keycloak, Method::DELETE, &["users", user.as_str()], Value::Null).await;
    assert_eq!(keycloak.remove(&placement).await.unwrap(), Some(Gone::User));
    keycloak.log_out(&user).await.unwrap();
}

async fn a_long_member_list_comes_whole(keycloak: &Keycloak) {
    let group = keycloak.find_or_create(&path(&["crowd"]), "tag", anywhere).await.unwrap().id;
    let join = async |number| {
        keycloak.add(&place(keycloak, &new_user(keycloak, &format!("person{number}")).await, &group)).await.unwrap()
    };
    futures_util::future::join_all((0..PAGE + 1).map(join)).await;
    for expected in [0, PAGE, PAGE + 1, 3 * PAGE] {
        let placed = (0..expected).map(|number| number.to_string().as_str().into()).collect();
        assert_eq!(keycloak.members(keycloak.realm(), &group, &placed).await.unwrap().unwrap().len(), PAGE + 1);
    }
}

async fn roles_show_in_lists_and_namesakes_are_found_in_any_case(keycloak: &Keycloak, role: Value) {
    let group = keycloak.find_or_create(&path(&["one", "Twin"]), "tag", anywhere).await.unwrap();
    keycloak.find_or_create(&path(&["other", "twin", "twins"]), "tag", anywhere).await.unwrap();
    assert_eq!(keycloak.groups_named("TWIN").await.unwrap().len(), 2);

    assert_eq!(keycloak.as_listed(&group).await.unwrap().as_ref(), Some(&group));
    by_hand(keycloak, Method::POST, &["groups", group.id.as_str(), "role-mappings", "realm"], json!([role])).await;
    assert_eq!(keycloak.as_listed(&group).await.unwrap(), Some(RemoteGroup { has_roles: true, ..group }));
}

/// The directory has `kim`, and `set_down` stops and starts it.
async fn an_outage_of_the_directory_is_hidden(keycloak: &Keycloak, mut set_down: impl AsyncFnMut(bool)) {
    let (realm, kim) = (keycloak.realm(), keycloak.user_named("kim").await.unwrap().unwrap());
    assert!(matches!(kim.storage(), Storage::Federated(_)));
    let group = keycloak.find_or_create(&path(&["campus"]), "tag", anywhere).await.unwrap();
    let (placement, witnesses) = (group.place(kim.id.clone()), [kim.id.clone()]);
    let members = async || keycloak.members(realm, &group.id, &HashSet::new()).await.unwrap().unwrap().len();
    let groups = async || keycloak.groups_of(realm, &kim.id).await.unwrap();
    keycloak.add(&placement).await.unwrap();
    assert!(keycloak.directory_answers(&kim.storage(), &witnesses).await.unwrap());

    // A removal does nothing, even after the outage, until her cache entry is emptied.
    set_down(true).await;
    assert_eq!((members().await, groups().await.len(), keycloak.remove(&placement).await.unwrap()), (0, 0, None));
    set_down(false).await;
    assert_eq!((keycloak.remove(&placement).await.unwrap(), groups().await.len(), members().await), (None, 0, 1));
    assert!(keycloak.fresh_user(realm, &kim.id).await.unwrap().unwrap().enabled);
    assert_eq!(groups().await.len(), 1);

    set_down(true).await;
    assert!(!keycloak.directory_answers(&kim.storage(), &witnesses).await.unwrap());
    assert!(keycloak.add(&placement).await.is_err());
    set_down(false).await;

    // The group comes back from the directory, under a new id and without its tag.
    keycloak.delete_group(realm, &group.id).await.unwrap();
    keycloak.fresh_user(realm, &kim.id).await.unwrap();
    assert_eq!(groups().await.len(), 1);
    let again = keycloak.group_at(&group.path).await.unwrap().unwrap();
    assert!(again.id != group.id && again.tag.is_empty());
}

/// `role` is one that the realm has.
async fn keeps_the_contract(keycloak: &Keycloak, role: Value) {
    keycloak.check_rights().await.unwrap();
    assert_eq!(keycloak.children(keycloak.realm(), None, None).await.unwrap(), []);
    let elsewhere = keycloak.change(Method::DELETE, keycloak.realm(), &["nowhere"], "test").await;
    assert_eq!(elsewhere.unwrap_err().fault, Fault::Denied);
    users_are_found_by_their_exact_name_in_any_case(keycloak).await;
    a_group_is_made_once_and_found_again_with_its_tag(keycloak).await;
    racing_creates_agree_on_one_group(keycloak).await;
    changes_repeat_safely_and_say_what_is_gone(keycloak).await;
    a_long_member_list_comes_whole(keycloak).await;
    roles_show_in_lists_and_namesakes_are_found_in_any_case(keycloak, role).await;
}

#[tokio::test]
async fn the_stand_in_keeps_the_contract() {
    let stand_in = Arc::new(StandIn::default());
    let keycloak = connect("http://stand-in.invalid", "test", stand_in.clone());
    keeps_the_contract(&keycloak, json!({"name": "any"})).await;
    stand_in.put_user("id-kim", "kim", true);
    an_outage_of_the_directory_is_hidden(&keycloak, async |is_down| stand_in.set_directory_down(is_down)).await;
}

#[tokio::test]
#[ignore = "needs Keycloak: run scripts/test"]
async fn the_real_server_keeps_the_contract() {
    let url = std::env::var("TEST_KEYCLOAK_URL").expect("TEST_KEYCLOAK_URL is not set: run scripts/test");
    let realm = format!("contract-{}", uuid::Uuid::new_v4().simple());
    let connect =
        || connect(&url, &realm, Arc::new(Http::new("keycloak", None, true, Duration::from_secs(60)).unwrap()));
    let admin = connect();
    let absent_realm = admin.remove(&place(&admin, &NOBODY.into(), &NOBODY.into())).await;
    assert_eq!(absent_realm.unwrap_err().fault, Fault::Denied);
    let request = Request::new(Method::POST, admin.config.url.join(&["admin", "realms"]).unwrap());
    assert!(
        admin
            .api
            .call(Request { body: Body::Json(json!({"realm": realm, "enabled": true})), ..request })
            .await
            .unwrap()
            .is_success()
    );
    // A token from before the realm existed has no rights in it.
    let keycloak = connect();
    let (role, _) = keycloak.get(keycloak.realm(), &["roles", "offline_access"], &[]).await.unwrap().unwrap();
    keeps_the_contract(&keycloak, role).await;

    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let mut slapd = slapd::Slapd::with_people(port, &["kim"]).await;
    for component in slapd.components(&uuid::Uuid::new_v4().to_string(), "LDAP_ONLY", true) {
        by_hand(&keycloak, Method::POST, &["components"], component).await;
    }
    an_outage_of_the_directory_is_hidden(
        &keycloak,
        async |is_down| if is_down { slapd.stop() } else { slapd.start().await },
    )
    .await;
    by_hand(&keycloak, Method::DELETE, &[], Value::Null).await;
}
