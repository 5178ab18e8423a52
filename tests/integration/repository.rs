//! What keeps the tree in order.

use std::path::{Path, PathBuf};

use crate::harness::*;

/// Each may import only those before it.
const LAYERS: [&str; 20] = [
    "domain",
    "wording",
    "clock",
    "decoding",
    "retry",
    "config",
    "telemetry",
    "nats",
    "store",
    "writer",
    "ingest",
    "effects",
    "audit",
    "auth",
    "status",
    "worker",
    "http",
    "cli",
    "simulation",
    "fuzzing",
];

fn files(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.into_iter().flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

#[test]
fn imports_point_one_way_and_the_domain_is_pure() {
    let source = PathBuf::from(in_repository("src"));
    let rank = |name: &str| {
        LAYERS.iter().position(|layer| *layer == name).unwrap_or_else(|| panic!("{name} has no place among the layers"))
    };
    for path in files(&source).into_iter().filter(|path| !path.ends_with("main.rs")) {
        let layer =
            path.strip_prefix(&source).unwrap().iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs");
        let code = std::fs::read_to_string(&path).unwrap();
        for import in code
            .split("crate::")
            .skip(1)
            .map(|rest| rest.split(|letter: char| !letter.is_ascii_lowercase()).next().unwrap())
        {
            assert!(rank(import) <= rank(layer), "{} imports {import}", path.display());
        }
        let impure = ["sqlx", "reqwest", "async_nats", "tokio", "async fn", "::now(", "new_v4", "std::fs", "std::env"]
            .into_iter()
            .find(|word| code.contains(word));
        assert!(layer != "domain" || impure.is_none(), "{} uses {impure:?}", path.display());
        assert!(layer == "store" || !code.contains("SELECT "), "{} has SQL", path.display());
    }
}

#[tokio::test]
async fn the_schemas_are_those_that_the_types_give() {
    let site = Site::new();
    site.run("schema events").await;
    let contents = |folder: &Path| {
        let generated =
            files(folder).into_iter().filter(|path| path.extension().is_some_and(|extension| extension == "json"));
        generated
            .map(|path| (path.strip_prefix(folder).unwrap().to_owned(), std::fs::read_to_string(&path).unwrap()))
            .collect::<Vec<_>>()
    };
    assert!(
        contents(&site.path("events")) == contents(Path::new(&in_repository("events"))),
        "events/ is out of date: run `cargo run -- schema events`"
    );
}

#[tokio::test]
async fn every_type_has_an_example_that_is_obeyed() {
    let site = Site::new();
    site.run(&format!("ingest {}", in_repository("events/examples/every-type.jsonl"))).await;
    let (mut shown, schemas) =
        (site.list("log --kind event", &["type"]).await, files(Path::new(&in_repository("events/schemas"))));
    shown.dedup();
    assert_eq!(shown, schemas.iter().map(|path| path.file_stem().unwrap().to_str().unwrap()).collect::<Vec<_>>());
    assert_eq!(site.json("status").await["flagged"], 0);
}

#[tokio::test]
async fn the_alert_rules_use_metrics_that_exist() {
    let site = Site::new().with(json!({"backend": {"mock": true}}));
    let metrics = site.start().await.api.get("/metrics").await;
    let rules = std::fs::read_to_string(in_repository("deploy/alerts.yml")).unwrap();
    let used: Vec<&str> = rules
        .split(|letter: char| !letter.is_ascii_lowercase() && letter != '_')
        .filter(|word| word.starts_with("tenure_"))
        .collect();
    assert!(used.len() > 5);
    used.iter().for_each(|name| assert_has(text(&metrics), &format!("\n{name}")));
}
