//! What keeps the tree in order.

use std::path::{Path, PathBuf};

use crate::harness::*;

/// Each may import only those before it.
const LAYERS: [&str; 22] = [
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
    "checkpoints",
    "status",
    "worker",
    "app",
    "http",
    "cli",
    "simulation",
    "fuzzing",
];

/// The modules under `http` that each hold one family of routes.
const FAMILIES: [&str; 10] = [
    "api_v1",
    "compat::cloud_director",
    "compat::kubermatic",
    "compat::openshift",
    "compat::waldur",
    "console",
    "health",
    "kubernetes",
    "oauth",
    "registry",
];

/// The modules under `http` that all families may use.
const SHARED_BY_FAMILIES: [&str; 5] = ["compat", "extract", "problem", "routes", "server"];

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

/// The full paths that begin with `crate` or `super` in a module's code. Of a list in braces, each item counts.
fn paths_in(module: &str, code: &str) -> Vec<String> {
    let is_in_path = |letter: char| letter.is_alphanumeric() || "_:".contains(letter);
    let mut paths = Vec::new();

    for (start, _) in code.match_indices("crate::").chain(code.match_indices("super::")) {
        if code[..start].ends_with(':') {
            continue;
        }
        let (mut path, rest) = code[start..].split_at(code[start..].find(|letter| !is_in_path(letter)).unwrap());
        let mut base = String::new();
        let mut parent = module;
        while let Some(below) = path.strip_prefix("super::") {
            parent = parent.rsplit_once("::").map_or("", |(above, _)| above);
            (base, path) = (format!("{parent}::"), below);
        }

        let items = rest.strip_prefix('{').map_or("", |list| list.split(';').next().unwrap());
        paths.extend(items.split(',').map(|item| format!("{base}{path}{}", item.trim())));
    }
    paths
}

#[test]
fn no_family_of_routes_imports_another() {
    let family_of = |path: &str| {
        FAMILIES.into_iter().find(|family| format!("{path}::").starts_with(&format!("crate::http::{family}::")))
    };
    let http = PathBuf::from(in_repository("src/http"));

    for file in files(&http).into_iter().filter(|file| file.extension().is_some_and(|extension| extension == "rs")) {
        let name = file.strip_prefix(&http).unwrap().with_extension("").to_str().unwrap().replace('/', "::");
        let module = format!("crate::http::{name}");
        let own = family_of(&module);
        assert!(own.is_some() || SHARED_BY_FAMILIES.contains(&name.as_str()), "add {name} to the families");

        for path in paths_in(&module, &std::fs::read_to_string(&file).unwrap()) {
            assert!(family_of(&path).is_none() || family_of(&path) == own, "{name} imports {path}");
        }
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

#[test]
fn every_type_is_in_the_manual() {
    let manual = std::fs::read_to_string(in_repository("docs/events.md")).unwrap();
    for schema in files(Path::new(&in_repository("events/schemas"))) {
        let name = schema.file_stem().unwrap().to_str().unwrap();
        assert!(manual.contains(&format!("`{name}`")), "add {name} to the table in docs/events.md");
    }
}

#[test]
fn the_architecture_names_files_that_exist() {
    let page = std::fs::read_to_string(in_repository("docs/architecture.md")).unwrap();
    let all = [files(Path::new(&in_repository("src"))), files(Path::new(&in_repository("tests/integration")))].concat();
    for named in page.split('`').filter(|word| word.ends_with(".rs") && !word.contains(' ')) {
        assert!(all.iter().any(|file| file.ends_with(named)), "there is no {named}");
    }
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
