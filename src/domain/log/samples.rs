//! Pins the stored format. `tests/fixtures/format-*.samples.jsonl` hold every receipt, command, fact
//! and record as it is written, so a rename in Rust fails here and cannot change what history says.
//!
//! A released file is never edited. A new fact, field or variant gets a line in the newest one.

mod coverage;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use self::coverage::Coverage;
use super::personal::literals;
use super::{Fact, Kind, PUBLISHED, Receipt, Word};
use crate::domain::State;
use crate::domain::account::Account;
use crate::domain::binding::Binding;
use crate::domain::catalog::{Offering, Organization, Project, Resource, Slug};
use crate::domain::credential::{Credential, Keyring};
use crate::domain::erasure::Erasure;
use crate::domain::group::Group;
use crate::domain::hold::{GuardWindow, HeldRemoval, Hold};
use crate::domain::ids::Serial;
use crate::domain::input::Command;
use crate::domain::membership::Membership;
use crate::domain::operations::{CleanupRecord, Connection, Gap, Job, LogOrigin, Settings, SignOut};
use crate::domain::people::{RoleRecord, UnixNumber, User};
use crate::domain::revocation::Revocation;
use crate::domain::table::Record;

const FILES: [&str; 2] = [
    include_str!("../../../tests/fixtures/format-1.samples.jsonl"),
    include_str!("../../../tests/fixtures/format-2.samples.jsonl"),
];

/// These are the defaults of fields that are left out when empty, so their names are never stored.
const NEVER_WRITTEN: [&str; 7] = [
    "AccountState::ok",
    "CredentialKind::named_token",
    "GroupStage::creating",
    "SecondRemoval::none_unanswered",
    "Stage::adding",
    "Storage::unknown",
    "Subject::all_accounts",
];

#[derive(Deserialize)]
struct Sample<'a> {
    kind: &'a str,
    /// A record's is the name of its table.
    #[serde(rename = "type")]
    name: &'a str,
    #[serde(borrow)]
    data: &'a RawValue,
}

fn samples() -> impl Iterator<Item = Sample<'static>> {
    FILES.iter().flat_map(|file| file.lines()).map(|line| serde_json::from_str(line).unwrap())
}

fn rewritten<T: DeserializeOwned + Serialize>(data: &Value, coverage: &Coverage) -> String {
    serde_json::to_string(&coverage.read::<T>(data)).unwrap()
}

/// Reads a sample, and returns its type and its data as they would be stored now.
fn read_and_write(sample: &Sample, coverage: &Coverage) -> (String, String) {
    let data: Value = sample.data.get().parse().unwrap();
    macro_rules! record_among {
        ($($record:ty),*) => {
            match sample.name {
                $(<$record>::TABLE => rewritten::<$record>(&data, coverage),)*
                other => panic!("add the record of {other} to this list"),
            }
        };
    }
    let (name, written) = match sample.kind {
        "fact" => Fact::deserialize_as(sample.name, coverage.watch(&json!({sample.name: data}))).unwrap().to_parts(),
        "command" => coverage.read::<Command>(&json!({sample.name: data})).to_parts(),
        "event" => (sample.name.into(), rewritten::<Receipt>(&data, coverage)),
        "record" => {
            let written = record_among! {
                User, Organization, Project, Offering, Resource, Group, Membership, Account, Credential, Binding,
                Slug, UnixNumber, Keyring, Job, CleanupRecord, Connection, Gap, Settings, Revocation, SignOut,
                Hold, HeldRemoval, GuardWindow, LogOrigin, Erasure, RoleRecord
            };
            (sample.name.into(), written)
        }
        other => panic!("{other} is not a kind of sample"),
    };
    (name.into(), written)
}

#[test]
fn every_sample_reads_back_to_the_same_bytes() {
    for sample in samples() {
        let stored = (sample.name.to_owned(), sample.data.get().to_owned());
        assert_eq!(read_and_write(&sample, &Coverage::default()), stored);
    }
}

#[test]
fn every_variant_and_field_has_a_sample() {
    let coverage = Coverage::default();
    for sample in samples() {
        read_and_write(&sample, &coverage);
    }
    assert_eq!(coverage.missing(), NEVER_WRITTEN, "add a line to the newest tests/fixtures/format-*.samples.jsonl");
}

#[test]
fn every_subject_and_published_fact_has_a_sample() {
    let facts: Vec<Sample> = samples().filter(|sample| sample.kind == "fact").collect();
    let subject = |sample: &Sample| std::mem::discriminant(&Fact::from_parts(sample.name, sample.data.get()).unwrap());
    assert_eq!(
        facts.iter().map(subject).collect::<std::collections::HashSet<_>>().len(),
        <Fact as strum::EnumCount>::COUNT
    );
    for name in PUBLISHED {
        assert!(facts.iter().any(|sample| sample.name == *name), "{name} is no fact");
    }
}

#[test]
fn every_table_has_a_sample() {
    for table in State::default().tables() {
        let has_sample = samples().any(|sample| sample.kind == "record" && sample.name == table.name());
        assert!(has_sample, "{} has no sample", table.name());
    }
}

#[test]
fn what_input_would_refuse_or_tidy_is_read_as_it_was_stored() {
    for (name, data) in [
        ("role.noted", r#"{"user":"","scope":{"project":" 4326F5FA-12CA-85C9-21C7-D3278CFD68D5 "},"role":"x"}"#),
        ("offering.noted", r#"{"id":"hpc","roles":[{"id":"a\u0000b"}],"keycloak_group_name_template":" $colour "}"#),
        ("job.fired", r#"{"job":"cleanup_orphaned_groups","at":"+10000-01-01T00:00:00Z"}"#),
        ("project.retired", &json!({"project": "p".repeat(300)}).to_string()),
    ] {
        assert_eq!(Fact::from_parts(name, data).unwrap().to_parts(), (name.into(), data.to_owned()));
    }
}

/// The index that `why` follows is stored, and `verify` compares it with a replay.
#[test]
fn each_fact_is_filed_as_it_always_was() {
    let filed = |sample: Sample| {
        let fact = Fact::from_parts(sample.name, sample.data.get()).unwrap();
        let filing = fact.filing();
        let topics: Vec<i64> = filing.topics().iter().map(|topic| topic.0).collect();
        let [makes, changes] = [filing.made, filing.changed].map(|record| record.map(Serial::position));
        let of_kind = |wanted| filing.words.iter().find(|(kind, _)| *kind == wanted).map(|(_, word)| word);
        let words: Vec<&str> = filing.words.iter().map(|(_, word)| *word).collect();
        let filed = json!([makes, changes, of_kind(Word::UserId), of_kind(Word::ProjectId), words, topics]);
        format!("{} {filed}", sample.name)
    };
    let lines: Vec<String> = samples().filter(|sample| sample.kind == "fact").map(filed).collect();
    insta::assert_snapshot!(lines.join("\n"));
}

/// Checkpoints sign digests that depend on this. A new key that may hold a name belongs on the first list.
#[test]
fn each_value_is_as_personal_as_it_always_was() {
    let mut keys = std::collections::BTreeMap::<String, [std::collections::BTreeSet<&str>; 2]>::new();
    for sample in samples() {
        let Some(kind) = Kind::parse(sample.kind) else { continue };
        let lists = keys.entry(if kind == Kind::Event { "event".into() } else { sample.name.into() }).or_default();
        for literal in literals(kind, sample.name, sample.data.get()) {
            lists[usize::from(literal.class.is_none())].insert(literal.key);
        }
    }
    let lines = keys.iter().map(|(name, [personal, other])| format!("{name} {personal:?} {other:?}").replace('"', ""));
    insta::assert_snapshot!(lines.collect::<Vec<_>>().join("\n"));
}
