//! The HTTP server. Each family of routes is a thin translation to the writer's commands.

mod health;
mod server;

use std::sync::Arc;

use anyhow::Result;
use axum::Router;
use utoipa_axum::router::OpenApiRouter;

pub use self::server::{Server, bind};
use crate::config::Config;
use crate::effects::Services;
use crate::store::Store;
use crate::worker::Worker;

/// What every route can reach.
pub struct App {
    store: Store,
    services: Arc<Services>,
}

type Shared = Arc<App>;
type Routes = OpenApiRouter<Shared>;

async fn router(_config: &Config, worker: &Worker) -> Result<Router> {
    let app = App { store: worker.store.clone(), services: worker.services.clone() };
    Ok(health::routes().split_for_parts().0.with_state(Arc::new(app)))
}
