//! A realm of its own on the real Keycloak.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::{Value, json};

use super::slapd::{PASSWORD, Slapd};
use super::{Api, rows, text, unique, variable};

pub const CLIENT_SECRET: &str = "client-secret-of-the-tests";

pub struct Realm {
    pub name: String,
    pub server: String,
    /// Acts as someone other than Tenure who shares the realm.
    admin: Api,
}

async fn token(server: &str, realm: &str, form: &[(&str, &str)]) -> Value {
    Api::new(server.into(), "").form(&format!("/realms/{realm}/protocol/openid-connect/token"), form).await.body
}

async fn by_hand(server: &str, realm: &str) -> Api {
    let form = [("grant_type", "client_credentials"), ("client_id", "by-hand"), ("client_secret", CLIENT_SECRET)];
    Api::new(format!("{server}/admin/realms/{realm}"), text(&token(server, realm, &form).await["access_token"]))
}

fn person(username: &str) -> Value {
    let email = if username.contains('@') { username.to_owned() } else { format!("{username}@example.org") };
    json!({
        "username": username,
        "enabled": true,
        "email": email,
        "emailVerified": true,
        "firstName": "First",
        "lastName": "Last",
    })
}

impl Realm {
    pub async fn with_users(usernames: &[impl AsRef<str>]) -> Self {
        Self::new(usernames, json!({})).await
    }

    /// `settings` are more keys for the realm.
    pub async fn new(usernames: &[impl AsRef<str>], mut settings: Value) -> Self {
        let (server, name) = (variable("TEST_KEYCLOAK_URL"), unique("test"));
        let service =
            |client: &str| json!({"clientId": client, "secret": CLIENT_SECRET, "serviceAccountsEnabled": true});
        let account = |client: &str, role: &str| {
            json!({
                "username": format!("service-account-{client}"),
                "enabled": true,
                "serviceAccountClientId": client,
                "clientRoles": {"realm-management": [role]},
            })
        };
        let public =
            |client: &str| json!({"clientId": client, "publicClient": true, "directAccessGrantsEnabled": true});
        let users = usernames
            .iter()
            .map(|name| person(name.as_ref()))
            .chain([account("tenure", "manage-users"), account("by-hand", "realm-admin")]);
        (settings["realm"], settings["enabled"], settings["accessTokenLifespan"]) =
            (json!(name), json!(true), json!(7200));
        (settings["users"], settings["clients"]) =
            (users.collect(), json!([service("tenure"), service("by-hand"), public("portal"), public("elsewhere")]));
        let master = token(
            &server,
            "master",
            &[("grant_type", "password"), ("client_id", "admin-cli"), ("username", "admin"), ("password", "admin")],
        )
        .await;
        Api::new(server.clone(), text(&master["access_token"])).expect(201, "POST /admin/realms", settings).await;
        Self { admin: by_hand(&server, &name).await, name, server }
    }

    pub fn config(&self) -> Value {
        json!({
            "url": self.server,
            "realm": self.name,
            "client_id": "tenure",
            "client_secret": CLIENT_SECRET,
            "settle_seconds": 1,
            "timeout_seconds": 60,
        })
    }

    pub fn issuer(&self) -> String {
        format!("{}/realms/{}", self.server, self.name)
    }

    /// Makes a change, and returns the id of what it made.
    pub async fn change(&self, route: &str, body: Value) -> String {
        let answer = self.admin.call(route, body).await;
        assert!(answer.status < 300, "{route}: {} {}", answer.status, answer.body);
        answer
            .headers
            .get("location")
            .map(|location| location.to_str().unwrap().rsplit('/').next().unwrap().to_owned())
            .unwrap_or_default()
    }

    pub async fn get(&self, path: &str) -> Value {
        self.admin.get(path).await
    }

    pub async fn add_user(&self, username: &str) -> String {
        self.change("POST /users", person(username)).await
    }

    pub async fn user_id(&self, username: &str) -> String {
        text(&self.get(&format!("/users?exact=true&username={username}")).await[0]["id"]).to_owned()
    }

    pub async fn group_id(&self, path: &str) -> Option<String> {
        self.admin.call(&format!("GET /group-by-path{path}"), Value::Null).await.body["id"].as_str().map(str::to_owned)
    }

    /// Makes a group, and any parents that it lacks.
    pub async fn add_group(&self, path: &str) -> String {
        let mut id = String::new();
        for (end, _) in path.match_indices('/').skip(1).chain([(path.len(), "")]) {
            let route = if id.is_empty() { "POST /groups".into() } else { format!("POST /groups/{id}/children") };
            id = match self.group_id(&path[..end]).await {
                Some(found) => found,
                None => self.change(&route, json!({"name": path[..end].rsplit('/').next()})).await,
            };
        }
        id
    }

    /// `method` is `PUT` to add and `DELETE` to remove.
    pub async fn place(&self, method: &str, username: &str, path: &str) {
        self.change(
            &format!("{method} /users/{}/groups/{}", self.user_id(username).await, self.group_id(path).await.unwrap()),
            Value::Null,
        )
        .await;
    }

    pub async fn delete_group(&self, path: &str) {
        self.change(&format!("DELETE /groups/{}", self.group_id(path).await.unwrap()), Value::Null).await;
    }

    /// Each group under `parent`, as its name, a colon and its members.
    pub async fn tree(&self, parent: &str) -> Vec<String> {
        let Some(id) = self.group_id(parent).await else { return Vec::new() };
        let mut tree = Vec::new();
        for group in self.get(&format!("/groups/{id}/children?max=1000")).await.as_array().unwrap() {
            let members =
                rows(&self.get(&format!("/groups/{}/members?max=1000", text(&group["id"]))).await, &["username"]);
            tree.push(format!("{}: {}", text(&group["name"]), members.join(" ")).trim_end().to_owned());
        }
        tree.sort();
        tree
    }

    /// Gives someone a password, and signs them in through `client`.
    pub async fn give_password(&self, username: &str) {
        let route = format!("PUT /users/{}/reset-password", self.user_id(username).await);
        self.change(&route, json!({"type": "password", "value": PASSWORD})).await;
    }

    /// Lets people sign in to the console at this address.
    pub async fn allow_console(&self, url: &str) {
        let id = self.get("/clients?clientId=portal").await[0]["id"].take();
        self.change(
            &format!("PUT /clients/{}", text(&id)),
            json!({"redirectUris": [format!("{url}/console/callback")]}),
        )
        .await;
    }

    pub async fn sign_in(&self, username: &str, client: &str, scope: &str) -> Value {
        self.give_password(username).await;
        self.sign_in_as_is(username, client, scope).await
    }

    async fn sign_in_as_is(&self, username: &str, client: &str, scope: &str) -> Value {
        token(
            &self.server,
            &self.name,
            &[
                ("grant_type", "password"),
                ("client_id", client),
                ("username", username),
                ("password", PASSWORD),
                ("scope", scope),
            ],
        )
        .await
    }

    /// Adds the client `app`, whose tokens have a person's groups.
    pub async fn with_an_app(self) -> Self {
        let mapper = json!({
            "name": "groups",
            "protocol": "openid-connect",
            "protocolMapper": "oidc-group-membership-mapper",
            "config": {"claim.name": "groups", "full.path": "true", "access.token.claim": "true"},
        });
        let client = json!({
            "clientId": "app",
            "publicClient": true,
            "directAccessGrantsEnabled": true,
            "protocolMappers": [mapper],
        });
        self.change("POST /clients", client).await;
        self
    }

    /// The groups, and the roles that begin with `role-`, in the token from a fresh sign-in to `app`.
    pub async fn token_has(&self, username: &str) -> Vec<String> {
        let is_local = self.get(&format!("/users/{}", self.user_id(username).await)).await["federationLink"].is_null();
        let tokens = match is_local {
            true => self.sign_in(username, "app", "openid").await,
            false => self.sign_in_as_is(username, "app", "openid").await,
        };
        let claims = text(&tokens["access_token"]).split('.').nth(1).unwrap();
        let claims: Value = serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(claims).unwrap()).unwrap();

        let lists = [&claims["groups"], &claims["realm_access"]["roles"]];
        let names = lists.into_iter().filter_map(Value::as_array).flatten().map(|name| text(name).to_owned());
        names.filter(|name| name.starts_with('/') || name.starts_with("role-")).collect()
    }

    /// Makes a realm role, and maps it to a group.
    pub async fn map_role(&self, path: &str, role: &str) {
        self.change("POST /roles", json!({"name": role})).await;
        let route = format!("POST /groups/{}/role-mappings/realm", self.group_id(path).await.unwrap());
        self.change(&route, json!([self.get(&format!("/roles/{role}")).await])).await;
    }

    /// Returns the provider's id.
    pub async fn federate(&self, slapd: &Slapd, mode: &str, imports: bool) -> String {
        let id = uuid::Uuid::new_v4().to_string();
        for component in slapd.components(&id, mode, imports) {
            self.change("POST /components", component).await;
        }
        id
    }

    pub async fn switch_provider(&self, id: &str, is_on: bool) {
        let mut provider = self.get(&format!("/components/{id}")).await;
        provider["config"]["enabled"] = json!([is_on.to_string()]);
        self.change(&format!("PUT /components/{id}"), provider).await;
    }

    pub async fn rename(&mut self) {
        let name = unique("renamed");
        self.change("PUT ", json!({"realm": name})).await;
        (self.admin, self.name) = (by_hand(&self.server, &name).await, name);
    }

    pub async fn access_token(&self, username: &str) -> String {
        text(&self.sign_in(username, "portal", "openid").await["access_token"]).to_owned()
    }

    pub async fn refreshes(&self, tokens: &Value) -> bool {
        token(
            &self.server,
            &self.name,
            &[
                ("grant_type", "refresh_token"),
                ("client_id", "portal"),
                ("refresh_token", text(&tokens["refresh_token"])),
            ],
        )
        .await["access_token"]
            .is_string()
    }

    /// `method` is `POST` to give a user one of realm-management's roles, and `DELETE` to take it.
    pub async fn set_right(&self, method: &str, username: &str, role: &str) {
        let client = text(&self.get("/clients?clientId=realm-management").await[0]["id"]).to_owned();
        let role = self.get(&format!("/clients/{client}/roles/{role}")).await;
        self.change(
            &format!("{method} /users/{}/role-mappings/clients/{client}", self.user_id(username).await),
            json!([role]),
        )
        .await;
    }
}
