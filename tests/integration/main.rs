//! Tests that drive the executable. Those that need real services are ignored by a plain
//! `cargo test`, and run by `scripts/test`.

mod accounts;
mod arrivals;
mod audit;
mod by_hand;
mod checkpoints;
mod cleanup;
mod cluster;
mod console_rights;
mod credentials;
mod database_faults;
mod database_setup;
mod device_flow;
mod end_to_end;
mod endings;
mod erasure;
mod fixtures;
mod groups;
mod harness;
mod identity;
mod input;
mod interruptions;
mod keycloak_faults;
mod ldap;
mod mail;
mod odd_messages;
mod people;
mod queue_and_cursor;
mod realms;
mod reconcile;
mod repository;
mod restores;
mod rights;
mod secrets;
mod snapshots;
mod stream;
mod stream_setup;
mod takeover;
mod tenants;
mod waldur_api;
mod waldur_feeds;
mod whole_truth;

/// Declares each test twice, once for each database.
#[macro_export]
macro_rules! on_both_databases {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            #[tokio::test]
            #[ignore = "needs services: run scripts/test"]
            async fn on_sqlite() {
                super::$name($crate::harness::Site::new()).await;
            }

            #[tokio::test]
            #[ignore = "needs services: run scripts/test"]
            async fn on_postgres() {
                super::$name($crate::harness::Site::on_postgres().await).await;
            }
        }
    )*};
}
