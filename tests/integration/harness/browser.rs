//! The console's pages as text, with a cookie and no browser.

use super::{Api, text};

pub struct Browser {
    api: Api,
    cookie: String,
    pub csrf: String,
}

fn csrf_in(page: &str) -> String {
    page.split("name=\"csrf\" value=\"").nth(1).and_then(|rest| rest.split('"').next()).unwrap().to_owned()
}

fn first_cookie(headers: &reqwest::header::HeaderMap) -> String {
    headers["set-cookie"].to_str().unwrap().split(';').next().unwrap().to_owned()
}

impl Browser {
    /// With the token that `api` holds, which must be the operator's.
    pub async fn signed_in(api: &Api) -> Self {
        let login = Api::send(api.request("GET /console/login")).await;
        let mut browser =
            Self { api: api.holding(""), cookie: first_cookie(&login.headers), csrf: csrf_in(text(&login.body)) };
        browser.cookie =
            first_cookie(&Api::send(browser.form("/console/login", &[("token", &api.token)])).await.headers);
        browser.csrf = csrf_in(&browser.page("/console/device").await);
        browser
    }

    pub async fn page(&self, path: &str) -> String {
        text(&Api::send(self.api.request(&format!("GET {path}")).header("cookie", &self.cookie)).await.body).to_owned()
    }

    pub fn form(&self, path: &str, fields: &[(&str, &str)]) -> reqwest::RequestBuilder {
        let fields = [fields, &[("csrf", &self.csrf)]].concat();
        self.api.request(&format!("POST {path}")).header("cookie", &self.cookie).form(&fields)
    }
}
