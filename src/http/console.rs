//! The web console: pages rendered on the server, with no script and nothing loaded from elsewhere.

mod accounts;
mod actions;
mod cookies;
mod device;
mod erase;
mod holds;
mod lists;
mod log;
mod operations;
mod overview;
mod page;
mod rows;
mod search;
mod session;
mod subjects;

use axum::http::header;
use axum::response::IntoResponse;

pub use self::cookies::Cookies;
pub use self::page::error_page;
use super::Routes;

pub fn add(routes: &mut Routes) {
    routes.family("Console");
    routes.get("/console/style.css", "The console's style sheet", style).open();
    let pages = [
        session::add,
        overview::add,
        search::add,
        lists::add,
        subjects::add,
        log::add,
        actions::add,
        erase::add,
        operations::add,
        holds::add,
        accounts::add,
        device::add,
    ];
    pages.iter().for_each(|add| add(routes));
}

async fn style() -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, "text/css; charset=utf-8"), (header::CACHE_CONTROL, "max-age=300")],
        include_str!("../../templates/console/style.css"),
    )
}
