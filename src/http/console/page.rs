//! Rendering pages. Every value is escaped, and the policy lets nothing run even if one were not.

use std::sync::LazyLock;

use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use minijinja::Environment;
use minijinja::value::Serde;
use serde_json::{Value, json};

use super::session::Visitor;
use crate::audit::report::page_templates;
use crate::http::problem::Problem;

/// The most rows in any one table. A page says when there are more.
pub const MOST_ROWS: usize = 100;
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
    let sources = templates!(
        "layout.html",
        "parts.html",
        "error.html",
        "login.html",
        "overview.html",
        "search.html",
        "subject.html",
        "drift.html",
        "work.html",
        "rejected.html",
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

pub fn error_page(problem: &Problem) -> Response {
    render("error.html", &json!({"title": problem.status.canonical_reason(), "message": problem.words()}))
}
