//! The HTTP server. Each family of routes translates requests for `app`, and imports no other family.

mod api_v1;
mod compat;
mod console;
mod extract;
mod health;
mod kubernetes;
mod oauth;
mod problem;
mod registry;
mod routes;
mod server;

use std::ops::Deref;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use anyhow::Result;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Router};
use futures_util::FutureExt;

use self::problem::{Family, Problem};
use self::routes::Routes;
pub use self::server::{Server, bind};
use crate::app::App;
use crate::config::{self, Config, Secret};
use crate::worker::Worker;

type Shared = Arc<ServerState>;

/// What every handler can reach: the application, and the settings that only routes need.
pub struct ServerState {
    app: App,
    hook_secret: Option<Secret>,
    webhook_token: Option<Secret>,
    /// In PEM.
    ca_certificates: Option<String>,
    registry: config::Registry,
    cookies: console::Cookies,
}

impl Deref for ServerState {
    type Target = App;

    fn deref(&self) -> &App {
        &self.app
    }
}

fn router(config: &Config, worker: &Worker) -> Result<Router> {
    let app = App::new(config, worker)?;
    let mut routes = Routes::default();
    let families = [
        health::add,
        api_v1::add,
        compat::waldur::add,
        compat::kubermatic::add,
        compat::openshift::add,
        kubernetes::add,
        registry::add,
        oauth::add,
        compat::cloud_director::add,
        console::add,
    ];
    families.iter().for_each(|add| add(&mut routes));
    let (router, document) = routes.finish(&app.public_url);
    let state = Arc::new(ServerState {
        hook_secret: config.http.waldur_hook_secret.clone(),
        webhook_token: config.http.webhook_token.clone(),
        ca_certificates: config.tokens.ca_certificates()?,
        registry: config.registry.clone(),
        cookies: console::Cookies::new(config, &app.public_url),
        app,
    });
    Ok(router
        .fallback(async || Problem::not_found())
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method")
        })
        .layer(Extension(document))
        .layer(middleware::from_fn_with_state(state.clone(), around))
        .with_state(state))
}

/// Paths and queries can hold secrets, so no request is logged.
async fn around(State(app): State<Shared>, request: Request, next: Next) -> Response {
    let family = Family::of(request.uri().path());
    let headers = (family == Family::Console).then(|| request.headers().clone());
    let handled = if matches!(*request.method(), Method::GET | Method::HEAD) {
        AssertUnwindSafe(next.run(request)).catch_unwind().await.ok()
    } else {
        // A change runs to its end even if its caller hangs up, so that a call's outcome is recorded.
        tokio::spawn(next.run(request)).await.ok()
    };
    let mut response = handled.unwrap_or_else(|| Problem::own_fault().into_response());
    if let Some(problem) = response.extensions_mut().remove::<Problem>() {
        let page = match &headers {
            Some(headers) => Some(console::error_page(&app, headers, &problem).await),
            None => None,
        };
        response = problem.render(family, page);
    }
    response.headers_mut().entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
