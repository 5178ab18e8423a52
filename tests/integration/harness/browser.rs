//! The console's pages as text, with cookies and no browser.

use std::collections::BTreeMap;

use reqwest::RequestBuilder;

use super::api::Answer;
use super::slapd::PASSWORD;
use super::{Api, Realm, text};

const MOST_REDIRECTS: usize = 8;

#[derive(Clone)]
pub struct Browser {
    api: Api,
    /// Tenure's and Keycloak's, which are on one host.
    cookies: BTreeMap<String, String>,
    pub csrf: String,
}

fn attribute(page: &Answer, start: &str) -> String {
    let value = text(&page.body).split(start).nth(1).and_then(|rest| rest.split('"').next());
    value.unwrap_or_else(|| panic!("{start} is not in {}", page.body)).replace("&amp;", "&")
}

impl Browser {
    async fn at_the_sign_in_page(api: &Api) -> Self {
        let mut browser = Self { api: api.holding(""), cookies: BTreeMap::new(), csrf: String::new() };
        browser.visit("/console/login").await;
        browser
    }

    /// With the token that `api` holds, which must be the operator's.
    pub async fn signed_in(api: &Api) -> Self {
        let mut browser = Self::at_the_sign_in_page(api).await;
        browser.submit("/console/login", &[("token", &api.token)]).await;
        browser
    }

    /// Through the realm's client `portal`.
    pub async fn of_person(api: &Api, realm: &Realm, username: &str) -> Self {
        realm.give_password(username).await;
        let mut browser = Self::at_the_sign_in_page(api).await;
        let action = attribute(&browser.visit("/console/authorize").await, "action=\"");
        browser.submit(&action, &[("username", username), ("password", PASSWORD)]).await;
        assert!(browser.is_signed_in().await);
        browser
    }

    /// A copy that goes to another replica.
    pub fn copy_for(&self, api: &Api) -> Self {
        Self { api: api.holding(""), ..self.clone() }
    }

    fn request(&self, method: &str, target: &str) -> RequestBuilder {
        let origin = if target.starts_with('/') { self.api.url.clone() } else { String::new() };
        let cookies: Vec<String> = self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        Api::new(origin, "").request(&format!("{method} {target}")).header("cookie", cookies.join("; "))
    }

    pub async fn get(&self, path: &str) -> Answer {
        Api::send(self.request("GET", path)).await
    }

    pub async fn page(&self, path: &str) -> String {
        text(&self.get(path).await.body).to_owned()
    }

    pub async fn is_signed_in(&self) -> bool {
        self.get("/console/device").await.status == 200
    }

    pub fn form(&self, path: &str, fields: &[(&str, &str)]) -> RequestBuilder {
        self.request("POST", path).form(&[fields, &[("csrf", &self.csrf)]].concat())
    }

    pub async fn visit(&mut self, path: &str) -> Answer {
        self.follow(self.request("GET", path)).await
    }

    pub async fn submit(&mut self, path: &str, fields: &[(&str, &str)]) -> Answer {
        self.follow(self.form(path, fields)).await
    }

    /// Follows redirects, and keeps the cookies and the last page's CSRF token.
    async fn follow(&mut self, mut request: RequestBuilder) -> Answer {
        for _ in 0..MOST_REDIRECTS {
            let answer = Api::send(request).await;
            for line in answer.headers.get_all("set-cookie") {
                let (name, value) = line.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
                self.cookies.insert(name.into(), value.into());
            }
            self.cookies.retain(|_, value| !value.is_empty());

            let Some(next) = answer.headers.get("location") else {
                let field = "name=\"csrf\" value=\"";
                if text(&answer.body).contains(field) {
                    self.csrf = attribute(&answer, field);
                }
                return answer;
            };
            request = self.request("GET", next.to_str().unwrap());
        }
        panic!("too many redirects");
    }
}
