//! Signed checkpoints, their origins, and proofs. tests/clients has Go's verifier and a real witness.

use crate::harness::*;

crate::on_both_databases!(a_log_and_its_proofs_verify_against_a_checkpoint);

/// Writes the note to the file `name`, and the key to `key`. Returns the origin.
pub async fn checkpoint(site: &Site, name: &str) -> String {
    let signed = site.json("checkpoint").await;
    site.write(name, text(&signed["note"]));
    site.write("key", text(&signed["key"]));
    text(&signed["origin"]).to_owned()
}

fn grants(numbers: std::ops::Range<usize>) -> Vec<Value> {
    numbers.map(|number| grant(&format!("p{number}"))).collect()
}

async fn a_log_and_its_proofs_verify_against_a_checkpoint(site: Site) {
    site.ingest(&grants(0..100)).await;
    let origin = checkpoint(&site, "old").await;
    let size = site.json("status").await["head"]["position"].take();
    assert!(site.run("checkpoint").await.starts_with(&format!("{origin}\n{size}\n")));
    assert_eq!(site.run("keys verifier").await.trim(), std::fs::read_to_string(site.path("key")).unwrap());

    site.ingest(&grants(100..200)).await;
    site.write("log.jsonl", site.run("export").await);
    for log in ["", " log.jsonl"] {
        assert_eq!(site.json(&format!("verify{log} --checkpoint old --key key")).await["checkpoint"]["size"], size);
    }
    for (proved, said) in [("1", "resource_user.created"), ("300", "#300 "), ("--since old", "is extended by")] {
        site.write("proof", site.run(&format!("prove {proved}")).await);
        assert_has(site.run("verify --proof proof --key key").await, said);
    }
    assert_has(site.fail(1, "prove 9999").await, "the log ends at position");
    assert_eq!(checkpoint(&site, "new").await, origin);
}

#[tokio::test]
async fn each_fault_of_a_note_or_a_proof_is_named() {
    let (site, other) = (Site::new(), Site::new());
    site.ingest(&grants(0..3)).await;
    site.write("short.jsonl", site.run("export").await);
    other.ingest(&grants(0..9)).await;
    site.write("other.jsonl", other.run("export").await);
    let origin = checkpoint(&site, "note").await;
    let note = site.run("checkpoint").await;
    let lines: Vec<&str> = note.lines().collect();
    let with = |index: usize, line: &str| note.replacen(&format!("{}\n", lines[index]), &format!("{line}\n"), 1);

    let (signed, signature) = lines[4].rsplit_once(' ').unwrap();
    for (changed, fault) in [
        (with(0, "tenure/other"), "wrong origin"),
        (with(1, "2"), "bad signature"),
        (with(1, "-1"), "size is no number"),
        (with(2, "cm9vdA=="), "root is not 32 bytes"),
        (with(4, &format!("{signed} {}AAAAAAAA{}", &signature[..8], &signature[16..])), "bad signature"),
        (with(4, &format!("{signed} AAAAAAAA{}", &signature[8..])), "wrong key"),
        (lines[..3].join("\n"), "no signature"),
    ] {
        site.write("changed", changed);
        assert_has(site.fail(1, "verify --checkpoint changed --key key").await, fault);
    }
    site.write("windows", format!("\u{feff}{}", note.replace('\n', "\r\n")));
    site.run("verify --checkpoint windows --key key").await;
    assert_has(site.fail(1, "verify short.jsonl --checkpoint note --key key").await, "and the log ends at");
    assert_has(site.fail(1, "verify other.jsonl --checkpoint note --key key").await, "does not extend");
    assert_has(site.fail(1, &format!("verify --checkpoint note --key {origin}")).await, "NAME+ID+KEY");
    site.write("witness", other.run("keys verifier").await);
    assert_has(site.fail(1, "verify --checkpoint note --key key --witness witness").await, "no cosignature");

    let proof: Value = site.run("prove 1").await.parse().unwrap();
    let changed = |field: &str, value: Value| {
        let mut proof = proof.clone();
        proof[field] = value;
        proof.to_string()
    };
    let entry = text(&proof["entry"]);
    for (changed, fault) in [
        (proof.to_string()[..200].to_owned(), "cut off"),
        (changed("hashes", json!(proof["hashes"].as_array().unwrap()[1..])), "cut off"),
        (changed("entry", json!(entry.replace("Member", "Admin"))), "does not match its hash"),
        (changed("entry", json!(entry.replacen("created", "deleted", 1))), "does not lead to"),
        (changed("checkpoint", json!(with(1, "2"))), "bad signature"),
    ] {
        site.write("proof", changed);
        assert_has(site.fail(1, "verify --proof proof --key key").await, fault);
    }
}

#[tokio::test]
async fn a_log_that_has_gone_back_signs_under_a_new_origin_and_says_so() {
    let site = Site::new();
    site.ingest(&grants(0..2)).await;
    let first = checkpoint(&site, "first").await;
    let export = site.write("log.jsonl", site.run("export").await);
    site.sql(&format!("VACUUM INTO '{}'", site.path("backup.db").display())).await.unwrap();
    site.ingest(&grants(2..4)).await;
    checkpoint(&site, "lost").await;

    let site = site.with(json!({"database_url": "sqlite://backup.db"}));
    site.ingest(&grants(4..6)).await;
    assert_has(site.fail(0, "prove 1").await, "no longer extends the checkpoint");
    assert_has(site.fail(1, "verify --checkpoint lost --key key").await, "has the new origin");
    site.run("verify --checkpoint first --key key").await;
    let second = checkpoint(&site, "second").await;
    assert_eq!((second == first, checkpoint(&site, "second").await), (false, second));

    // Another host has the key, and no memory of what was signed.
    let elsewhere = Site::new().with(json!({"checkpoints": {"key_file": site.path("tenure-checkpoint.pem")}}));
    assert_has(elsewhere.fail(0, &format!("restore {export}")).await, "starts a new origin");
    elsewhere.run("rebuild").await;
    assert_has(elsewhere.fail(0, "checkpoint").await, &format!("in place of {first}"));
    assert_eq!(elsewhere.fail(0, "checkpoint").await, "");
}

#[tokio::test]
async fn only_the_origins_key_signs_until_another_is_adopted() {
    let site = Site::new();
    site.ingest(&grants(0..1)).await;
    let first = checkpoint(&site, "note").await;
    std::fs::remove_file(site.path("tenure-checkpoint.pem")).unwrap();
    assert_has(site.fail(1, "checkpoint").await, "`tenure keys adopt`");
    assert_has(site.fail(0, "keys adopt").await, "new origin");
    assert_ne!(checkpoint(&site, "note").await, first);
    site.run("verify --checkpoint note --key key").await;
}

#[tokio::test]
#[ignore = "needs services: run scripts/test"]
async fn the_worker_publishes_checkpoints_while_its_witness_hangs() {
    let (nats, silent) = (Nats::new().await, std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let witness = silent.local_addr().unwrap();
    let checkpoints = json!({"every_seconds": 1, "witnesses": [format!("http://{witness}")]});
    let site = Site::new().with_nats(&nats).with(json!({"checkpoints": checkpoints, "nats": {"max_age_days": 30}}));
    let worker = site.start().await;
    worker.api.post_events(&[role("mira", "member", "project", "glacier")]).await;

    let published = async || nats.messages("TENURE_FACTS").await;
    eventually(true, async || published().await.iter().any(|fact| fact["type"] == "log.head")).await;
    let facts = published().await;
    site.write("note", text(&facts.iter().find(|fact| fact["type"] == "log.head").unwrap()["data"]["checkpoint"]));
    site.write("key", site.run("keys verifier").await);
    site.run("verify --checkpoint note --key key").await;
    assert!(facts.iter().all(|fact| fact["data"].get("salt").is_none()));
    eventually(true, async || site.run("status").await.contains(&format!("witness.{witness} is failing"))).await;
    assert_has(site.fail(0, "checkpoint").await, "no cosignature from the witness");

    for stream in ["TENURE", "TENURE_FACTS"] {
        let stream = nats.stream(stream).await;
        assert_eq!(stream.cached_info().config.max_age, std::time::Duration::from_hours(30 * 24));
    }
}
