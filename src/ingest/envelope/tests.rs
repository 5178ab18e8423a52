//! Each form of event, each fault, and the limits.

use base64::prelude::*;
use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::domain::input::events::Event;
use crate::domain::scenario::seeded;

fn on_subject(subject: &str, body: &[u8], headers: &[(&str, &str)]) -> Option<Arrival> {
    let headers: Vec<_> = headers.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
    let delivery = Delivery {
        headers: &headers,
        subject_type: Some(subject),
        received: "2026-06-01".parse().unwrap(),
        fallback_id: "7@1".into(),
        ..Delivery::default()
    };
    open_unguarded(body, &delivery)
}

fn from_nats(body: impl ToString, headers: &[(&str, &str)]) -> Arrival {
    on_subject("user.updated", body.to_string().as_bytes(), headers).unwrap()
}

/// The user whom a deactivation would be obeyed for.
#[track_caller]
fn deactivated(body: impl AsRef<[u8]>, headers: &[(&str, &str)]) -> String {
    match on_subject("user.deactivated", body.as_ref(), headers).unwrap().reading {
        Reading::Clean(Event::UserDeactivated(data))
        | Reading::Salvaged { event: Event::UserDeactivated(data), .. }
        | Reading::Excessive { event: Event::UserDeactivated(data), .. } => data.user.as_ref().unwrap().id.to_string(),
        other => panic!("{other:?} deactivates nobody"),
    }
}

fn fault(arrival: Arrival) -> String {
    match arrival.reading {
        Reading::Unreadable(fault) => fault,
        other => panic!("{other:?} was readable"),
    }
}

#[test]
fn each_envelope_gives_its_type_and_identity() {
    let seen = |arrival: Arrival| format!("{} {} {}", arrival.name, arrival.receipt.source, arrival.receipt.id);
    let data = json!({"user": "u1"});
    assert_eq!(
        seen(from_nats(
            json!({"specversion": "1.0", "id": 5, "source": "hr", "type": "USER.DELETED", "data": data}),
            &[]
        )),
        "user.deleted hr 5"
    );
    assert_eq!(
        seen(from_nats(&data, &[("Ce-Type", "user.deleted"), ("CE-ID", "a%20b"), ("ce-source", "hr")])),
        "user.deleted hr a b"
    );
    assert_eq!(seen(from_nats(&data, &[("nats-msg-id", "m1")])), "user.updated  m1");
    assert_eq!(seen(from_nats(&data, &[])), "user.updated  7@1");
}

#[test]
fn content_ignores_envelope_spacing_and_key_order() {
    let content = |body: &str| from_nats(body, &[]).receipt.content;
    assert_eq!(
        content(r#"{"user":{"id":"u","email":"e"}}"#),
        content(r#"{"type": "user.updated", "data": {"user": {"email": "e", "id": "u"}}}"#)
    );
    assert_ne!(content(r#"{"user":"u"}"#), content(r#"{"user":"v"}"#));
}

#[test]
fn a_time_in_the_future_counts_as_the_time_of_receipt() {
    assert_eq!(
        from_nats(json!({"user": "u"}), &[("ce-time", "2999-01-01T00:00:00Z")]).receipt.time,
        "2026-06-01".parse().ok()
    );
}

#[test]
fn wrapped_data_is_read_and_masked() {
    let data = json!({"user": {"id": "u", "password": "hunter2"}}).to_string();
    for (key, value) in [("data", data.clone()), ("data_base64", BASE64_STANDARD.encode(&data))] {
        let arrival = from_nats(json!({"specversion": "1.0", "type": "user.updated", key: value}), &[]);
        assert!(matches!(arrival.reading, Reading::Clean(_)));
        assert_eq!(data_of(&arrival.body, false)["user"]["password"], "***");
    }
}

#[test]
fn each_fault_is_named() {
    assert!(fault(from_nats("{\"user\":", &[])).contains("not valid JSON"));
    assert_eq!(fault(from_nats(json!({"specversion": "1.0", "data": {}}), &[])), "type is missing");
    assert_eq!(fault(from_nats(json!({"specversion": "1.0", "type": "user.updated"}), &[])), "data is missing");
    assert!(fault(from_nats(json!({"user": "u"}), &[("ce-time", "01/02/2026")])).starts_with("time: "));
    assert!(fault(from_nats(json!({"user": "u", "x": "y".repeat(LARGEST_EVENT)}), &[])).contains("1 MiB"));
    for levels in [33, 5000] {
        assert!(
            fault(from_nats(format!("{{\"user\":\"u\",\"x\":{}{}}}", "[".repeat(levels), "]".repeat(levels)), &[]))
                .contains("levels deep")
        );
    }
}

#[test]
fn a_revocation_survives_a_faulty_envelope_and_the_limits() {
    let headers = [("ce-type", "user.deleted"), ("ce-time", "yesterday")];
    assert!(matches!(from_nats(json!({"user": "u"}), &headers).reading, Reading::Salvaged { .. }));
    assert!(matches!(
        from_nats(json!({"user": "u", "x": "y".repeat(LARGEST_EVENT)}), &headers).reading,
        Reading::Excessive { .. }
    ));
}

#[test]
fn a_revocation_survives_what_cannot_be_parsed_beside_its_ids() {
    for flaw in [r#""A\ud83d""#, "1e999"] {
        let body = format!(r#"{{"user":{{"id":"u","first_name":{flaw}}}}}"#);
        assert!(matches!(from_nats(&body, &[("ce-type", "user.deleted")]).reading, Reading::Salvaged { .. }));
        assert!(fault(from_nats(&body, &[])).contains("not valid JSON"));
    }
}

#[test]
fn an_envelopes_id_is_never_taken_for_a_users() {
    assert_eq!(
        fault(from_nats(json!({"id": 17, "type": "user.updated", "payload": {"user": "u"}}), &[])),
        "data is missing"
    );
}

#[test]
fn an_event_that_is_encoded_twice_is_stored_without_its_secret() {
    let arrival = from_nats(json!(json!({"user": {"password": "hunter2"}}).to_string()), &[]);
    assert!(!String::from_utf8_lossy(&arrival.body).contains("hunter2"));
}

#[test]
fn a_structured_event_may_repeat_its_attributes_in_headers() {
    let headers = [("ce-type", "user.deactivated"), ("Content-Type", "application/cloudevents+json; charset=utf-8")];
    assert_eq!(deactivated(r#"{"id":"e1","type":"user.deactivated","data":{"user":"u1"}}"#, &headers), "u1");
    assert_eq!(deactivated(r#"{"user":"u1"}"#, &headers), "u1");
}

#[test]
fn header_values_may_be_quoted() {
    let arrival = from_nats(json!({"user": "u"}), &[("ce-type", r#""user.deleted""#), ("ce-id", r#""a\"b\\%20c""#)]);
    assert_eq!((arrival.name.as_str(), arrival.receipt.id.as_str()), ("user.deleted", r#"a"b\ c"#));
}

#[test]
fn the_subject_gives_a_plain_events_type_whatever_other_keys_it_has() {
    for body in [
        json!({"user": "u1", "event_type": "user.deactivated", "context": {"reason": "left"}}),
        json!({"user": "u1", "event_type": "user_activated", "context": {"affected_user_uuid": "u2"}}),
        json!({"user": "u1", "object_type": "user"}),
        json!({"user": "u1", "type": "employee", "data": {"floor": 3}}),
        json!({"user": "u1", "type": "user.deactivated"}),
        json!({"user": "u1", "specversion": "1.0"}),
        json!({"user": "u1", "type": "user.updated", "data": {"active": false}}),
        json!({"user": "u1", "position": "CTO", "kind": "staff", "hash": "ab"}),
        json!({"id": "u1", "type": "employee"}),
        json!({"id": "u1", "object_type": "user"}),
    ] {
        assert_eq!(deactivated(body.to_string(), &[]), "u1", "{body}");
    }
}

#[test]
fn a_messages_own_attributes_are_never_taken_for_its_subject() {
    for body in [
        json!({"specversion": "1.0", "id": "e1", "user": "actor", "data": {"user": "u1"}}),
        json!({"id": "e1", "source": "hr", "data": {"user": "u1"}}),
        json!({"object_type": "user_lifecycle", "action": "deactivated", "user_uuid": "u1", "username": "x", "id": 9}),
    ] {
        assert_eq!(deactivated(body.to_string(), &[]), "u1", "{body}");
    }
    for body in [
        json!({"id": "e1", "event_type": "user.deactivated", "context": {"user": "u1"}}),
        json!({"id": "e1", "object_type": "user", "user_uuid": "u1"}),
        json!({"id": "e1", "data": {"id": "u1"}}),
        json!({"id": "e1", "user": null, "a": "y".repeat(LARGEST_EVENT)}),
    ] {
        let arrival = on_subject("user.deactivated", body.to_string().as_bytes(), &[]).unwrap();
        assert!(matches!(arrival.reading, Reading::Unreadable(_)), "{:?}", arrival.reading);
    }
}

#[test]
fn a_revocation_in_broken_json_is_obeyed_if_its_ids_are_whole() {
    let in_base64 =
        |data: &[u8]| format!(r#"{{"type":"user.deactivated","data_base64":"{}"}}"#, BASE64_STANDARD.encode(data));
    for body in [
        r#"{"score":NaN,"user":"u1"}"#.to_owned(),
        "{\"user\":\"u1\"}\0".to_owned(),
        "{\"why\":\"left\nus\",\"\\ud83d\":1,\"user\":\"u1\"}".to_owned(),
        r#"{"user":"u1","why":"le"#.to_owned(),
        in_base64(b"\xef\xbb\xbf{\"user\":{\"id\":\"u1\",\"name\":\"J\xfcrgen\"}}"),
        json!({"type": "user.deactivated", "data": r#"{"user":"u1","a":"\ud83d"}"#}).to_string(),
    ] {
        assert_eq!(deactivated(&body, &[]), "u1", "{body}");
    }
    let cut_off = on_subject("role.revoked", br#"{"user":"u1","project":"p1","ro"#, &[]).unwrap();
    assert!(fault(cut_off).contains("not valid JSON"));
    assert_eq!(from_nats(r#"{"id":"e1","type":"user.updated","data":{"user":"u1","a":NaN}}"#, &[]).receipt.id, "7@1");
}

#[test]
fn a_repeat_of_what_format_1_stored_is_known_although_more_is_masked() {
    let arrival = from_nats(json!({"user": "u1", "authorization": "HR-17", "token": "x"}), &[]);
    let stored_then = json!({"user": "u1", "authorization": "HR-17", "token": "***"});
    assert_eq!(arrival.former_content, Some(content_digest("user.updated", Some(&stored_then), &[])));
    assert_ne!(arrival.former_content, Some(arrival.receipt.content));
}

#[test]
fn a_source_keeps_no_password() {
    let arrival = from_nats(json!({"user": "u1"}), &[("ce-source", "https://app:hunter2@hr/x")]);
    assert_eq!(arrival.receipt.source, "https://app:***@hr/x");
}

#[test]
fn a_feed_item_is_ignored_only_off_the_subjects_of_events() {
    let meaningless = br#"{"object_type":"invoice"}"#;
    assert!(fault(on_subject("user.removed", br#"{"user":"u1","object_type":"user"}"#, &[]).unwrap()).contains("type"));
    assert!(on_subject("waldur", meaningless, &[]).is_none());
    assert_eq!(fault(on_subject("user.deleted", meaningless, &[]).unwrap()), "data.user is missing");
    assert_eq!(deactivated(r#"{"event_type":"user_deactivated","context":{"affected_user_uuid":"u2"}}"#, &[]), "u2");
}

#[test]
fn an_exported_entry_is_no_event() {
    let entry = json!({
        "position": 9, "kind": "event", "type": "user.deactivated", "hash": "00",
        "data": {"via": "nats", "id": "7", "content": "00"},
    });
    assert!(fault(from_nats(&entry, &[])).contains("tenure restore"));
    let open_ended = entry.to_string().strip_suffix('}').unwrap().to_owned();
    for damaged in
        [format!(r#"{open_ended},"body":"cut o"#), format!(r#"{open_ended},"body":"{}"}}"#, "x".repeat(LARGEST_EVENT))]
    {
        let arrival = on_subject("user.deactivated", damaged.as_bytes(), &[]).unwrap();
        assert!(matches!(arrival.reading, Reading::Unreadable(_)), "{:?}", arrival.reading);
    }
}

#[test]
fn a_message_may_be_in_utf_16() {
    let wide: Vec<u8> = "\u{feff}{\"user\":\"ü1\"}".encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(deactivated(wide, &[]), "ü1");
}

#[test]
fn a_large_revocation_is_obeyed_wherever_its_ids_stand() {
    let filling = r#"{"id":0},"#.repeat(LARGEST_EVENT / 8);
    let data = format!(r#"{{"a":[{filling}0],"user":{{"password":"hunter2","email":[{filling}0],"id":"u1"}}}}"#);
    let around = |rest: String| format!(r#"{{{rest},"type":"user.deactivated"}}"#);
    for body in [
        data.clone(),
        around(format!(r#""data":{data}"#)),
        around(format!(r#""data":{}"#, json!(data))),
        around(format!(r#""data_base64":"{}","data":null"#, BASE64_STANDARD.encode(&data))),
        format!(r#"{{"type":"user.deactivated","data":{{"user":"u1","a":[{filling}"#),
        format!(r#"{{"a":[{filling}0],"object_type":"user_lifecycle","action":"deactivated","user_uuid":"u1"}}"#),
    ] {
        assert_eq!(deactivated(&body, &[]), "u1");
    }
}

#[test]
fn a_large_revocation_that_is_cut_off_is_not_guessed_at() {
    let filling = "y".repeat(LARGEST_EVENT);
    for (subject, body) in [
        ("role.revoked", format!(r#"{{"user":"u1","project":"p1","a":"{filling}"#)),
        ("user.deactivated", format!(r#"{{"a":"{filling}","user":12"#)),
    ] {
        assert!(fault(on_subject(subject, body.as_bytes(), &[]).unwrap()).contains("too large"));
    }
}

#[test]
fn what_is_kept_of_a_large_event_is_masked() {
    let data = json!({"api_token": "hunter2", "x": "y".repeat(LARGEST_EVENT)}).to_string();
    let kept = from_nats(json!({"type": "user.updated", "data_base64": BASE64_STANDARD.encode(data)}), &[]).body;
    let decoded = crate::decoding::base64_prefix(&kept[br#"{"data_base64":""#.len()..]);
    assert!(decoded.starts_with(br#"{"api_token":"***","x":"yyy"#));
}

#[test]
fn a_panic_while_opening_is_that_events_rejection() {
    let delivery = Delivery { subject_type: Some("user.deleted"), fallback_id: "7@1".into(), ..Delivery::default() };
    let arrival = contained(&delivery, || panic!("a fault in a parser")).unwrap();
    assert_eq!((arrival.name.as_str(), arrival.receipt.id.as_str()), ("user.deleted", "7@1"));
    assert!(fault(arrival).contains("failed while it opened"));
}

proptest! {
    #![proptest_config(seeded(512))]

    #[test]
    fn an_event_cut_or_damaged_anywhere_arrives_without_its_secret(
        cut in 0..120usize,
        at in 0..48usize,
        byte in any::<u8>(),
    ) {
        let mut bytes =
            br#"{"type":"user.updated","data":{"user":{"id":"u","api_token":"hunter2","email":"e"}}}"#.to_vec();
        bytes[at] = byte;
        bytes.truncate(cut);
        let arrival = open(&bytes, &Delivery::default()).unwrap();
        prop_assert!(!String::from_utf8_lossy(&arrival.body).contains("hunter"));
    }

    #[test]
    fn what_has_no_secret_is_kept_byte_for_byte(text in "[ -~]{0,60}") {
        prop_assume!(!["pass", "secret", "token", "key", "://"].iter().any(|word| text.to_lowercase().contains(word)));
        prop_assert_eq!(from_nats(&text, &[]).body, text.as_bytes());
    }
}
