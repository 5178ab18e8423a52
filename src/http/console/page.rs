//! Rendering pages. Every value is escaped, and the policy lets nothing run even if one were not.

use std::sync::LazyLock;
use std::time::Duration;

use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use minijinja::value::Serde;
use minijinja::{Environment, HtmlEscape};
use serde_json::{Value, json};

use super::session::Visitor;
use crate::audit::report::page_templates;
use crate::domain::ids::{Caseless, canonical};
use crate::http::ServerState;
use crate::http::extract::Fields;
use crate::http::problem::{Problem, Reply};

/// The most rows in any one table. A page says when there are more.
pub const MOST_ROWS: usize = 100;
/// The error may be that the database is down, and then its page does without the visitor's name and rights.
const VISITOR_WITHIN: Duration = Duration::from_secs(1);
const POLICY: &str =
    "default-src 'none'; style-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'; form-action 'self'";

macro_rules! templates {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../../templates/console/", $name)))),*] };
}

static TEMPLATES: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let mut templates = page_templates();
    templates.add_filter("segment", |text: &str| {
        percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string()
    });
    templates.add_filter("with_links", with_links);
    let sources = templates!(
        "layout.html",
        "parts.html",
        "error.html",
        "login.html",
        "overview.html",
        "search.html",
        "subject.html",
        "people.html",
        "projects.html",
        "groups.html",
        "memberships.html",
        "log.html",
        "entry.html",
        "grant.html",
        "confirm.html",
        "drift.html",
        "work.html",
        "rejected.html",
        "erase.html",
        "holds.html",
        "accounts.html",
        "key.html",
        "device.html"
    );
    for (name, source) in sources {
        templates.add_template(name, source).expect("the built-in templates parse");
    }
    templates
});

/// Makes a link of each position that is written as `(#41)`. All else stays text.
fn with_links(text: &str, is_staff: bool) -> minijinja::Value {
    let mut parts = text.split("(#");
    let mut html = HtmlEscape(parts.next().unwrap_or_default()).to_string();
    for part in parts {
        let position = part.split_once(')').and_then(|(digits, rest)| Some((digits.parse::<u64>().ok()?, rest)));
        html += &match position.filter(|_| is_staff) {
            Some((position, rest)) => {
                format!("(<a href=\"/console/log/{position}\">#{position}</a>){}", HtmlEscape(rest))
            }
            None => format!("(#{}", HtmlEscape(part)),
        };
    }
    minijinja::Value::from_safe_string(html)
}

/// Some of a list, with how long all of it is.
#[derive(serde::Serialize)]
pub struct Rows<T> {
    rows: Vec<T>,
    count: usize,
}

impl<T> Rows<T> {
    pub fn of<I>(mut items: impl Iterator<Item = I>, show: impl FnMut(I) -> T) -> Self {
        let rows: Vec<T> = items.by_ref().take(MOST_ROWS).map(show).collect();
        Self { count: rows.len() + items.count(), rows }
    }
}

/// Which page of a list is asked for.
pub struct Paging {
    number: usize,
    /// The rest of the query, which the links to other pages keep.
    query: String,
}

#[derive(serde::Serialize)]
pub struct Page<T> {
    rows: Vec<T>,
    count: usize,
    number: usize,
    pages: usize,
    /// The place of its first row in the list, from 1.
    first: usize,
    query: String,
}

impl Paging {
    pub fn of(fields: &Fields) -> Reply<Self> {
        let rest = fields.0.iter().filter(|(name, value)| name != "page" && !value.is_empty());
        let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(rest).finish();
        Ok(Self { number: fields.parsed("page")?.unwrap_or(1), query })
    }

    /// Only the page itself is sorted, since the writer waits meanwhile. Namesakes keep their order.
    pub fn by_name<'a, I, T>(&self, items: impl Iterator<Item = (&'a str, I)>, show: impl Fn(I) -> T) -> Page<T> {
        let mut items: Vec<_> = items.enumerate().collect();
        let order = |(place, (name, _)): &(usize, (&str, I)), (other_place, (other, _)): &(usize, (&str, I))| {
            let lower = |byte: u8| byte.to_ascii_lowercase();
            name.bytes().map(lower).cmp(other.bytes().map(lower)).then(place.cmp(other_place))
        };
        let (count, pages) = (items.len(), items.len().div_ceil(MOST_ROWS).max(1));
        let number = self.number.clamp(1, pages);
        let skipped = (number - 1) * MOST_ROWS;

        if skipped + MOST_ROWS < count {
            items.select_nth_unstable_by(skipped + MOST_ROWS, order);
            items.truncate(skipped + MOST_ROWS);
        }
        if skipped > 0 {
            items.select_nth_unstable_by(skipped, order);
        }
        let mut shown = items.split_off(skipped);
        shown.sort_unstable_by(order);
        let rows = shown.into_iter().map(|(_, (_, item))| show(item)).collect();
        Page { rows, count, number, pages, first: skipped + 1, query: self.query.clone() }
    }
}

/// Tests whether any of some texts holds what was typed, in any case.
pub fn has_part(typed: &str) -> impl Fn(&[&str]) -> bool + use<> {
    let wanted = Caseless(&canonical(typed)).folded();
    move |texts| wanted.is_empty() || texts.iter().any(|text| Caseless(text).folded().contains(&wanted))
}

pub fn render(template: &str, values: &Value) -> Response {
    render_with_policy(template, values, POLICY)
}

fn render_with_policy(template: &str, values: &Value, policy: &str) -> Response {
    let page = TEMPLATES.get_template(template).and_then(|template| template.render(Serde(values)));
    let headers = [
        (header::CONTENT_SECURITY_POLICY, policy),
        (header::REFERRER_POLICY, "same-origin"),
        (header::X_FRAME_OPTIONS, "DENY"),
    ];
    match page {
        Ok(page) => (headers, Html(page)).into_response(),
        Err(error) => {
            tracing::error!(%error, "a page could not be rendered");
            (StatusCode::INTERNAL_SERVER_ERROR, "the page could not be rendered").into_response()
        }
    }
}

impl Visitor {
    pub fn page(&self, template: &str, mut values: Value) -> Response {
        values["visitor"] = json!(self);
        render_with_policy(template, &values, format!("{POLICY} {}", self.issuer_origin).trim_end())
    }
}

pub async fn error_page(app: &ServerState, headers: &HeaderMap, problem: &Problem) -> Response {
    let values = json!({"title": problem.status.canonical_reason(), "message": problem.words()});
    match tokio::time::timeout(VISITOR_WITHIN, Visitor::of(app, headers)).await {
        Ok(Ok(Some(visitor))) => visitor.page("error.html", values),
        _ => render("error.html", &values),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_position_becomes_a_link_and_the_rest_stays_text() {
        assert_eq!(
            with_links("<b> (#41): (#<i>) <u>", true).to_string(),
            "&lt;b&gt; (<a href=\"/console/log/41\">#41</a>): (#&lt;i&gt;) &lt;u&gt;"
        );
    }

    #[test]
    fn the_pages_of_a_list_have_each_row_once_and_in_order() {
        let names: Vec<String> =
            (0..250).map(|number| format!("{}{:03}", ["p", "P"][number % 2], number * 7 % 250)).collect();
        let page = |number| {
            let paging = Paging { number, query: String::new() };
            paging.by_name(names.iter().map(|name| (name.as_str(), name)), |name| name[1..].parse::<usize>().unwrap())
        };
        assert_eq!([1, 2, 3].map(|number| page(number).rows).concat(), (0..250).collect::<Vec<_>>());
        assert_eq!((page(0).first, page(usize::MAX).first), (1, 201));
    }
}
