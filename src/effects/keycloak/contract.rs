//! What Tenure relies on Keycloak to do. The real server and the stand-in both pass these.

use std::time::Duration;

use serde_json::{Value, json};

use super::*;
use crate::domain::group::GroupPath;
use crate::domain::ids::{KeycloakGroupId, KeycloakUserId};
use crate::domain::membership::Placement;
use crate::effects::transport::{Body, Http};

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
        made.push(keycloak.find_or_create(&path(&["base", "hpc", &name]), &name).await.unwrap());
    }
    for group in &made {
        assert_eq!(&keycloak.find_or_create(&group.path, "another").await.unwrap(), group);
        assert_eq!(keycloak.group(keycloak.realm(), &group.id).await.unwrap().as_ref(), Some(group));
    }
    assert_eq!(keycloak.group_at(&path(&["base", "hpc"])).await.unwrap().unwrap().subgroups, 15);
    assert_eq!(keycloak.group_at(&path(&["hpc"])).await.unwrap(), None);
    assert_eq!(keycloak.group_at(&path(&["base", "hpc", "ROLE 1"])).await.unwrap(), None);
}

async fn racing_creates_agree_on_one_group(keycloak: &Keycloak) {
    let path = path(&["raced", "group"]);
    let groups =
        futures_util::future::try_join_all((0..6).map(|_| keycloak.find_or_create(&path, "tag"))).await.unwrap();
    assert!(groups.iter().all(|group| group.id == groups[0].id));
}

async fn changes_repeat_safely_and_say_what_is_gone(keycloak: &Keycloak) {
    let (user, group) =
        (new_user(keycloak, "mira").await, keycloak.find_or_create(&path(&["team"]), "tag").await.unwrap().id);
    let child = keycloak.find_or_create(&path(&["team", "child"]), "tag").await.unwrap().id;
    let members = async |group: &KeycloakGroupId| {
        keycloak.members(keycloak.realm(), group, |_| false).await.unwrap().map(|members| members.len())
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
    let group = keycloak.find_or_create(&path(&["crowd"]), "tag").await.unwrap().id;
    let join = async |number| {
        keycloak.add(&place(keycloak, &new_user(keycloak, &format!("person{number}")).await, &group)).await.unwrap()
    };
    futures_util::future::join_all((0..PAGE + 1).map(join)).await;
    assert_eq!(keycloak.members(keycloak.realm(), &group, |_| false).await.unwrap().unwrap().len(), PAGE + 1);
}

async fn keeps_the_contract(keycloak: &Keycloak) {
    keycloak.check_rights().await.unwrap();
    assert_eq!(keycloak.children(keycloak.realm(), None, None).await.unwrap(), []);
    let elsewhere = keycloak.change(Method::DELETE, keycloak.realm(), &["nowhere"], "test").await;
    assert_eq!(elsewhere.unwrap_err().fault, Fault::Denied);
    users_are_found_by_their_exact_name_in_any_case(keycloak).await;
    a_group_is_made_once_and_found_again_with_its_tag(keycloak).await;
    racing_creates_agree_on_one_group(keycloak).await;
    changes_repeat_safely_and_say_what_is_gone(keycloak).await;
    a_long_member_list_comes_whole(keycloak).await;
}

#[tokio::test]
async fn the_stand_in_keeps_the_contract() {
    keeps_the_contract(&connect("http://stand-in.invalid", "test", Arc::new(StandIn::default()))).await;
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
    keeps_the_contract(&keycloak).await;
    by_hand(&keycloak, Method::DELETE, &[], Value::Null).await;
}
