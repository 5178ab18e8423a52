//! Pages and filters, as Waldur's lists have them.

use std::ops::Range;

use axum::Json;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::Reference;
use crate::domain::Refusal;
use crate::domain::ids::{Caseless, Text, canonical, same_name};
use crate::http::Shared;
use crate::http::extract::Fields;
use crate::http::problem::{Problem, Reply};

const USUAL_SIZE: usize = 10;
const LARGEST_SIZE: usize = 1000;

/// The query of a list.
pub struct Listing {
    pub fields: Fields,
    url: String,
    number: usize,
    size: usize,
}

/// The ids, URLs or names given for one filter. With none, everything passes.
pub struct Wanted(Vec<Text>);

impl Wanted {
    pub fn is_anything(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has(&self, value: &str) -> bool {
        self.0.is_empty() || self.0.iter().any(|wanted| same_name(wanted, value))
    }
}

pub struct Page<T> {
    rows: Vec<T>,
    count: usize,
    links: String,
}

impl FromRequestParts<Shared> for Listing {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Shared) -> Reply<Self> {
        let Ok(fields) = Fields::from_request_parts(parts, app).await;
        let positive = |name| {
            fields
                .parsed::<std::num::NonZeroU32>(name)
                .map_err(|_| Problem::invalid(name, "must be a whole number from 1 up"))
        };
        let (number, size) = (
            positive("page")?.map_or(1, |number| number.get() as usize),
            positive("page_size")?.map_or(USUAL_SIZE, |size| size.get() as usize),
        );
        Ok(Self {
            url: format!("{}{}", app.public_url, parts.uri.path()),
            number,
            size: size.min(LARGEST_SIZE),
            fields,
        })
    }
}

impl Listing {
    pub fn wanted(&self, filter: &str) -> Wanted {
        let spellings =
            |given: &str| [given.into(), given.parse().map_or_else(|_| given.into(), |Reference(id)| canonical(&id))];
        Wanted(self.fields.all(filter).flat_map(spellings).collect())
    }

    pub fn is(&self, filter: &str, value: &str) -> bool {
        self.wanted(filter).has(value)
    }

    pub fn contains(&self, filter: &str, value: &str) -> bool {
        self.fields.get(filter).is_none_or(|given| Caseless(value).folded().contains(&Caseless(given).folded()))
    }

    /// Counts `items`, and shows those on the page.
    pub fn page<I, T>(&self, items: impl Iterator<Item = I>, mut show: impl FnMut(I) -> T) -> Result<Page<T>, Refusal> {
        let (shown, mut rows, mut count) = (self.shown(), Vec::new(), 0);
        for item in items {
            rows.extend(shown.contains(&count).then(|| show(item)));
            count += 1;
        }
        self.with_links(rows, count)
    }

    /// The same for `count` items, of which those after the page are not looked at.
    pub fn page_of<I, T>(
        &self,
        count: usize,
        items: impl Iterator<Item = I>,
        show: impl FnMut(I) -> T,
    ) -> Result<Page<T>, Refusal> {
        self.with_links(items.skip(self.shown().start).take(self.size).map(show).collect(), count)
    }

    pub fn has_any(&self, filters: &[&str]) -> bool {
        filters.iter().any(|filter| !self.wanted(filter).is_anything())
    }

    fn shown(&self) -> Range<usize> {
        (self.number - 1) * self.size..self.number * self.size
    }

    fn with_links<T>(&self, rows: Vec<T>, count: usize) -> Result<Page<T>, Refusal> {
        let last = count.div_ceil(self.size).max(1);
        if self.number > last {
            return Err(Refusal::unknown("page", self.number));
        }
        let link = |(relation, number): (&str, usize)| {
            let others = self.fields.0.iter().filter(|(name, _)| name != "page");
            let query = url::form_urlencoded::Serializer::new(String::new())
                .extend_pairs(others)
                .append_pair("page", &number.to_string())
                .finish();
            format!("<{}?{query}>; rel=\"{relation}\"", self.url)
        };
        let relations = [("first", 1), ("prev", self.number - 1), ("next", self.number + 1), ("last", last)]
            .into_iter()
            .filter(|(_, number)| (1..=last).contains(number));
        Ok(Page { rows, count, links: relations.map(link).collect::<Vec<_>>().join(", ") })
    }
}

impl<T: Serialize> IntoResponse for Page<T> {
    fn into_response(self) -> Response {
        ([("X-Result-Count", self.count.to_string()), ("Link", self.links)], Json(self.rows)).into_response()
    }
}

/// `filters` with the two that every list has.
pub fn paged<'a>(filters: &[&'a str]) -> Vec<&'a str> {
    [filters, &["page", "page_size"]].concat()
}
