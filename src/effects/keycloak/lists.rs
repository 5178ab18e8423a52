//! Reading a list whole.
//!
//! Keycloak cuts a page and then drops from it those who have left the directory, and it may list someone
//! twice. So a short or empty page does not show that a list has ended: only a call with no limit does.

use std::collections::HashSet;

use serde::de::DeserializeOwned;

use super::Keycloak;
use crate::domain::ids::{Realm, Text};
use crate::effects::Failure;

pub(super) const PAGE: usize = 500;
/// Keycloak adds this to the offset, in 32 bits.
const NO_LIMIT: usize = 1_000_000_000;

pub(super) trait Listed: DeserializeOwned {
    fn id(&self) -> &str;
}

impl Keycloak {
    /// `None` if what `path` leads through is gone. The first `expected` items come in pages, to keep answers small.
    pub(super) async fn list<T: Listed>(
        &self,
        realm: &Realm,
        path: &[&str],
        query: &[(&str, &str)],
        expected: usize,
    ) -> Result<Option<Vec<T>>, Failure> {
        let read = async |first: usize, most: usize| {
            let (first, most) = (first.to_string(), most.to_string());
            let query = [query, &[("first", &first), ("max", &most)]].concat();
            Ok::<_, Failure>(self.get::<Vec<T>>(realm, path, &query).await?.map(|(page, _)| page))
        };

        let (mut items, mut is_paged) = (Vec::<T>::new(), true);
        loop {
            // Each page begins with the last item of the one before, unless the list has shifted in between.
            let overlap = items.pop();
            is_paged &= items.len() + PAGE < expected;
            let Some(page) = read(items.len(), if is_paged { PAGE } else { NO_LIMIT }).await? else { return Ok(None) };
            if overlap.is_some_and(|last| page.first().is_none_or(|again| again.id() != last.id())) {
                return Ok(read(0, NO_LIMIT).await?.map(without_repeats));
            }

            let is_full = page.len() >= PAGE;
            items.extend(page);
            if !is_paged {
                return Ok(Some(without_repeats(items)));
            }
            is_paged = is_full;
        }
    }
}

fn without_repeats<T: Listed>(mut items: Vec<T>) -> Vec<T> {
    let mut seen = HashSet::new();
    items.retain(|item| seen.insert(Text::from(item.id())));
    items
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex};

    use serde_json::json;

    use super::*;
    use crate::config;
    use crate::effects::keycloak::{KeycloakUser, StandIn};
    use crate::effects::transport::{NoResponse, Request, Response, Transport};

    /// Lists numbered users, and drops the leavers from a page after cutting it.
    struct Untidy {
        rows: Mutex<Vec<usize>>,
        leavers: std::ops::Range<usize>,
        /// Whether a leaver who has been dropped is also deleted, which shifts the later pages.
        deletes: bool,
    }

    #[async_trait::async_trait]
    impl Transport for Untidy {
        async fn send(&self, request: Request) -> Result<Response, NoResponse> {
            let Some(first) = request.query("first") else { return StandIn::default().send(request).await };
            let mut rows = self.rows.lock().unwrap();
            let cut = rows.iter().skip(first.parse().unwrap()).take(request.query("max").unwrap().parse().unwrap());
            let (dropped, page): (Vec<usize>, Vec<usize>) = cut.partition(|row| self.leavers.contains(row));
            rows.retain(|row| !(self.deletes && dropped.contains(row)));
            Ok(Response::of(200, &page.iter().map(|row| json!({"id": row.to_string(), "username": "any"})).collect()))
        }
    }

    #[tokio::test]
    async fn a_list_is_whole_whatever_is_dropped_or_repeated() {
        let config =
            config::Keycloak { url: "http://untidy.invalid".parse().unwrap(), realm: "r".into(), ..Default::default() };
        for leavers in [0..0, 7..8, 0..PAGE, PAGE..2 * PAGE, 1599..1600] {
            for (deletes, expected) in [(true, 0), (true, 1600), (false, 1600), (true, 9000)] {
                let rows = [3, 3].into_iter().chain(0..1600).chain([PAGE - 1]).collect();
                let server = Untidy { rows: Mutex::new(rows), leavers: leavers.clone(), deletes };
                let keycloak = Keycloak::new(&"default".into(), &config, Arc::new(server));
                let listed: Vec<KeycloakUser> =
                    keycloak.list(keycloak.realm(), &["users"], &[], expected).await.unwrap().unwrap();
                assert_eq!(listed.len(), 1600 - leavers.len(), "{leavers:?}, {deletes}, {expected}");
            }
        }
    }
}
