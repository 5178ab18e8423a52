//! Reading Waldur's API. Every address is made here from the configured one, so the token goes nowhere else.

use std::collections::BTreeSet;

use anyhow::{Context as _, Result, bail, ensure};
use serde_json::Value;

use super::snapshot::Collection;
use crate::config::{self, Address, ConfigError, Secret};
use crate::effects::transport::{Http, Method, NoResponse, Request, Response, Transport};

/// The most that Waldur gives.
const PAGE_SIZE: &str = "300";

pub struct Client {
    http: Http,
    url: Address,
    token: Option<Secret>,
}

impl Client {
    pub fn new(config: &config::Waldur) -> Result<Self, ConfigError> {
        let http = Http::new("waldur", config.ca_file.as_deref(), true, config.timeout_seconds.0)?;
        Ok(Self { http, url: config.url.clone(), token: config.token.clone() })
    }

    /// Gives a 200 or a 404. No error quotes a body, since Waldur's may hold the token.
    async fn get(&self, route: &[&str], query: &[(&str, &str)]) -> Result<Response> {
        let api = (!self.url.to_string().trim_end_matches('/').ends_with("/api")).then_some("api");
        let segments: Vec<&str> = api.into_iter().chain(route.iter().copied()).collect();
        let mut url = self.url.join(&segments).context("waldur.url is not an address")?;
        url.set_path(&format!("{}/", url.path()));
        url.query_pairs_mut().extend_pairs(query);

        let request = Request { bearer: self.token.clone(), scheme: "Token", ..Request::new(Method::GET, url) };
        let route = route.join("/");
        match self.http.send(request).await {
            Ok(response) => match response.status {
                200 | 404 => Ok(response),
                status @ 300..=399 => bail!("Waldur redirects {route} ({status}): set waldur.url to where it answers"),
                status @ (401 | 403) => bail!("Waldur refuses waldur.token for {route} ({status})"),
                status => bail!("Waldur answered {status} for {route}"),
            },
            Err(NoResponse::Unreachable(reason)) => bail!("Waldur cannot be reached: {reason}"),
            Err(NoResponse::Unanswered) => bail!("Waldur did not answer for {route} within waldur.timeout_seconds"),
        }
    }

    /// Waldur shows anyone else only their own rows, in answers that look whole.
    pub async fn require_a_strong_token(&self) -> Result<()> {
        let me = self.get(&["users", "me"], &[]).await?.json();
        ensure!(me["uuid"].is_string(), "the answer for users/me is not Waldur's: check waldur.url");
        ensure!(
            me["is_staff"] == true || me["is_support"] == true,
            "waldur.token is neither staff's nor support's, so Waldur would show only a part of what it holds"
        );
        Ok(())
    }

    pub async fn row(&self, collection: Collection, id: &str) -> Result<Option<Value>> {
        let response = self.get(&[collection.route(), id], collection.query()).await?;
        let row = response.json();
        let is_waldurs = row[if response.status == 404 { "detail" } else { "uuid" }].is_string();
        ensure!(is_waldurs, "the answer for {}/{id} is not Waldur's", collection.route());
        Ok((response.status == 200).then_some(row))
    }

    pub async fn list(&self, collection: Collection, filter: Option<(&str, &str)>) -> Result<Vec<Value>> {
        let rows = self.list_if_there(collection, filter).await?;
        rows.with_context(|| format!("Waldur has no {}: Tenure reads versions 8.0 and 8.1", collection.route()))
    }

    pub async fn list_if_there(&self, list: Collection, filter: Option<(&str, &str)>) -> Result<Option<Vec<Value>>> {
        let (route, mut rows, mut total) = (list.route(), Vec::new(), None);
        for page in (1..).map(|page: u64| page.to_string()) {
            let mut query = vec![("page", page.as_str()), ("page_size", PAGE_SIZE)];
            query.extend(list.query().iter().copied().chain(filter));
            let response = self.get(&[route], &query).await?;
            if response.status == 404 {
                ensure!(total.is_none(), "page {page} of {route} went away while the list was read");
                return Ok(None);
            }
            let Value::Array(found) = response.json() else { bail!("page {page} of {route} is no list in JSON") };
            let count = response.result_count.with_context(|| format!("{route} came without X-Result-Count"))?;
            ensure!(*total.get_or_insert(count) == count, "the count of {route} changed while it was read");
            let is_empty = found.is_empty();
            rows.extend(found);
            if is_empty || rows.len() >= count {
                ensure!(rows.len() == count, "{route} has {} rows, and Waldur counts {count}", rows.len());
                break;
            }
        }
        let ids: Vec<&str> = rows.iter().filter_map(|row| row["uuid"].as_str()).collect();
        ensure!(BTreeSet::from_iter(&ids).len() == ids.len(), "the rows of {route} shifted while they were read");
        Ok(Some(rows))
    }
}
