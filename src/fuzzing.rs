//! Seeded fuzzing of every parser that Tenure has of its own. Tests only.
//!
//! Real examples are mutated, by value and by byte. Nothing may panic, all that is stored must read
//! back, no secret may be stored, and a revocation that follows must be obeyed. `FUZZING_SEEDS=A..B`
//! chooses the seeds, and `FUZZING_SECONDS` ends the run early.

mod log;
mod mutation;

use std::io::Cursor;
use std::time::{Duration, Instant};

use fastrand::Rng;
use serde_json::{Value, json};

use self::log::Log;
use self::mutation::{mutate_bytes, mutate_value, odd_text, wrap};
use crate::audit::export::{ExportReader, Line};
use crate::config::cron::Schedule;
use crate::domain::catalog::template::Template;
use crate::domain::log::{GENESIS, Via};
use crate::domain::time::{Span, Timestamp};
use crate::ingest::envelope::{self, Delivery};
use crate::ingest::items::Items;

const USUAL_SEEDS: std::ops::Range<u64> = 0..150;
const EXAMPLES: [&str; 3] = [
    include_str!("../events/examples/every-type.jsonl"),
    include_str!("../events/examples/lifecycle.jsonl"),
    include_str!("../events/examples/waldur-feed.jsonl"),
];
const TIMES: [&str; 6] = [
    "2026-06-30T17:00:00.123+02:00",
    "30 June 2026",
    "2026/06/30 15:00 UTC",
    "2026-06-30-05",
    "+262142-12-31 23:59 -05:00",
    "9999-12-31T23:59:60Z",
];
const TEMPLATES: [&str; 2] = ["${offering_slug}_$role_name$$", "$project_uuid-$scope_id"];
const SCHEDULES: [&str; 4] = ["*/15 * * * *", "30 0 */24 1-15/2,20 jan-mar fri-sun", "10 3 29 2 1/2", "@midnight"];
const SECRET: &str = "hunter2hunter2";

#[test]
fn no_input_panics_is_stored_unreadably_or_holds_up_a_revocation() {
    let seeds = std::env::var("FUZZING_SEEDS").map_or(USUAL_SEEDS, |range| {
        let (first, end) = range.split_once("..").expect("FUZZING_SEEDS is like 0..1000");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let limit =
        std::env::var("FUZZING_SECONDS").map_or(Duration::MAX, |text| Duration::from_secs(text.parse().unwrap()));
    let (began, mut done) = (Instant::now(), 0);
    for seed in seeds.take_while(|_| began.elapsed() < limit) {
        let passed = std::panic::catch_unwind(|| run(&mut Rng::with_seed(seed))).is_ok();
        assert!(passed, "repeat it with FUZZING_SEEDS={seed}..{}", seed + 1);
        done += 1;
    }
    println!("{done} seeds passed in {} s", began.elapsed().as_secs());
}

fn run(random: &mut Rng) {
    let log = events(random);
    log.assert_that_it_reads_back();
    exports(random, &log);
    for _ in 0..20 {
        secrets(random);
        scalars(random);
    }
}

/// One file of examples, in which most events are mutated, between a grant and its revocation.
fn events(random: &mut Rng) -> Log {
    let mut log = Log::default();
    let bystander = json!({"user": {"id": "by", "username": "bystander"}, "offering": "aside", "role": "Viewer"});
    log.take(json!({"type": "membership.requested", "data": bystander}).to_string().as_bytes(), &Delivery::default());
    for line in random.choice(EXAMPLES).unwrap().lines() {
        let mut event: Value = line.parse().unwrap();
        for _ in 0..random.usize(..3) {
            mutate_value(random, &mut event);
        }
        deliver(random, &mut log, event);
    }
    assert!(log.holds("bystander"), "someone whom no event names has lost access");
    log.take(br#"{"type":"user.deactivated","data":{"user":"by"}}"#, &Delivery::default());
    assert!(!log.holds("bystander"), "the revocation was not obeyed");
    log
}

/// As a file's item, or on NATS in one of its three forms.
fn deliver(random: &mut Rng, log: &mut Log, event: Value) {
    let text_of = |name: &str| event[name].as_str().unwrap_or("user.updated").to_owned();
    let (subject, mut headers) = (text_of("type"), Vec::new());
    let form = random.u8(..5);
    if form == 0 {
        headers.extend(["type", "id", "source", "time", "actor"].map(|name| (format!("ce-{name}"), text_of(name))));
    }
    if random.u8(..4) == 0 {
        let name = random.choice(["Nats-Msg-Id", "traceparent", "Content-Type", "ce-id", "ce-time"]).unwrap();
        headers.insert(0, (name.to_owned(), odd_text(random)));
    }
    let mut bytes = if form < 2 { event["data"].to_string() } else { event.to_string() }.into_bytes();
    if random.u8(..4) == 0 {
        mutate_bytes(random, &mut bytes);
    }
    if form < 3 {
        return log.take(
            &bytes,
            &Delivery { via: Via::Nats, headers: &headers, subject_type: Some(&subject), ..Delivery::default() },
        );
    }
    for item in Items::new(Cursor::new(bytes)).into_iter().flatten() {
        log.take(&item.unwrap().bytes, &Delivery::default());
    }
}

/// A damaged export gives errors, or entries that are as they were or fail their hashes.
fn exports(random: &mut Rng, log: &Log) {
    let mut export = log.export();
    mutate_bytes(random, &mut export);
    let Ok(mut reader) = ExportReader::new(Cursor::new(export)) else { return };
    let mut previous = GENESIS;
    for original in &log.entries {
        let Ok(Some(Line::Entry(entry))) = reader.next_line() else { return };
        if entry.hash != entry.hash_after(&previous) {
            return;
        }
        assert_eq!(entry, *original);
        previous = entry.hash;
    }
}

/// A secret in random wrappings, perhaps cut off, is found in none of them once they are undone.
fn secrets(random: &mut Rng) {
    let key = random.choice(["password", "API_Token", "client_secret"]).unwrap();
    let mut text = json!({"user": "u", "note": odd_text(random), key: SECRET}).to_string();
    for _ in 0..random.usize(..4) {
        text = wrap(random, &text);
    }
    let mut bytes = text.into_bytes();
    if random.bool() {
        bytes.truncate(random.usize(..=bytes.len()));
    }
    let delivery = Delivery { subject_type: Some("user.updated"), ..Delivery::default() };
    let kept = envelope::open_unguarded(&bytes, &delivery).unwrap().body;
    assert!(!mutation::hides(&kept, &SECRET[..7]), "{} is kept", String::from_utf8_lossy(&kept));
}

fn scalars(random: &mut Rng) {
    let mut mutated = |examples: &[&str]| {
        let mut bytes = random.choice(examples).unwrap().as_bytes().to_vec();
        mutate_bytes(random, &mut bytes);
        String::from_utf8_lossy(&bytes).into_owned()
    };
    if let Ok(Span { first, last }) = mutated(&TIMES).parse() {
        assert_eq!([first, last].map(|time| Timestamp::from_stored(&time.to_string())), [Ok(first), Ok(last)]);
    }
    if let Ok(template) = mutated(&TEMPLATES).parse::<Template>() {
        assert_eq!(template.render(|_| "x".into()).is_empty(), template.is_empty());
    }
    let text = mutated(&SCHEDULES);
    if let Ok(schedule) = text.parse::<Schedule>() {
        let now = "2026-06-01".parse().unwrap();
        assert!(schedule.next(now).map_or(text.trim().is_empty(), |next| next > now), "{text:?}");
        assert!(schedule.latest(now).is_none_or(|latest| latest <= now), "{text:?}");
    }
}
