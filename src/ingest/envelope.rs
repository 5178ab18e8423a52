//! Opening an event's envelope: CloudEvents, structured or binary, a plain body, or a file's item.

use base64::prelude::*;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::masking::{Masked, mask, mask_loosely};
use super::waldur;
use crate::domain::digest;
use crate::domain::entry::{Receipt, Via};
use crate::domain::events::{Arrival, Reading};
use crate::domain::ids::Text;
use crate::domain::lenient::{Given, LONGEST_NAME, Name};
use crate::domain::time::Timestamp;

pub const LARGEST_EVENT: usize = 1 << 20;
const DEEPEST_EVENT: usize = 32;
const ATTRIBUTES: [&str; 6] = ["type", "id", "source", "time", "actor", "traceparent"];

/// What is known of an event apart from its body.
#[derive(Clone, Debug, Default)]
pub struct Delivery<'a> {
    pub via: Via,
    pub received: Timestamp,
    /// Names in any case.
    pub headers: Vec<(&'a str, &'a str)>,
    /// The type that a NATS subject gives.
    pub subject_type: Option<&'a str>,
    pub sequence: Option<u64>,
    /// The id of an event that brings none.
    pub fallback_id: Text,
    pub caller: Text,
    /// Whether anything but an item of an upstream feed is rejected.
    pub feeds_only: bool,
}

impl Delivery<'_> {
    fn header(&self, prefix: &str, name: &str) -> Option<&str> {
        let is = |found: &str| {
            found
                .split_at_checked(prefix.len())
                .is_some_and(|(start, rest)| start.eq_ignore_ascii_case(prefix) && rest.eq_ignore_ascii_case(name))
        };
        self.headers
            .iter()
            .find(|(found, _)| is(found))
            .map(|(_, value)| value.trim())
            .filter(|value| !value.is_empty())
    }

    /// The envelope of an event whose body is its data alone.
    fn attributes(&self) -> Map<String, Value> {
        let decoded = |name: &str| {
            Some(percent_encoding::percent_decode_str(self.header("ce-", name)?).decode_utf8_lossy().into_owned())
        };
        let mut attributes: Map<_, _> =
            ATTRIBUTES.iter().filter_map(|name| Some((name.to_string(), decoded(name)?.into()))).collect();
        if let Some(name) = self.subject_type {
            attributes.entry("type").or_insert(name.into());
        }
        attributes
    }
}

/// Never fails: what cannot be read arrives with the reason. Nothing comes of an upstream feed's
/// item that means nothing to Tenure.
pub fn open(bytes: &[u8], delivery: &Delivery) -> Option<Arrival> {
    let Masked { bytes: body, depth } = mask(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes));
    let mut body = body.into_owned();
    let binary = !delivery.feeds_only && delivery.header("ce-", "type").is_some();
    let (mut envelope, mut bare) = (delivery.attributes(), true);
    let (mut parsed, mut flaw) =
        (serde_json::from_slice::<Value>(&body).map_err(|error| unparsed(&body, &error)), None);
    if let Some(rest) =
        parsed.is_err().then(|| readable_parts(&String::from_utf8_lossy(&body), 0)).filter(Value::is_object)
    {
        flaw = std::mem::replace(&mut parsed, Ok(rest)).err();
    } else if !parsed.as_ref().is_ok_and(Value::is_object) {
        body = mask_loosely(&body);
    }
    let data = match parsed {
        Err(fault) => Err(fault),
        Ok(Value::Object(object)) if !binary && waldur::is_feed(&object) => {
            (envelope, bare) = (waldur::translate(&object)?, false);
            take_data(&mut envelope, &mut body)
        }
        Ok(_) if delivery.feeds_only => {
            Err("this is not an item of one of Waldur's feeds: it has neither event_type and context, nor object_type"
                .to_owned())
        }
        Ok(Value::Object(object))
            if !binary && (delivery.subject_type.is_none() || is_structured(&object, delivery)) =>
        {
            (envelope, bare) = (object, false);
            take_data(&mut envelope, &mut body)
        }
        Ok(data) if binary || delivery.subject_type.is_some() => Ok(data),
        Ok(_) => Err("the event must be a JSON object with `type` and `data`".to_owned()),
    };

    let mut attributes = Attributes { envelope: &envelope, fault: None };
    let name: Text = attributes.text("type").to_lowercase().into();
    let mut receipt = attributes.receipt(delivery);
    let actor = attributes.actor();
    // Objects have sorted keys, so spacing and order make no difference to a repeat.
    let content = data.as_ref().map_or_else(|_| body.clone(), |data| serde_json::to_vec(data).unwrap_or_default());
    (receipt.bare, receipt.content) =
        (bare, digest::word(&digest::of_fields([name.as_bytes(), &content]), 0).to_be_bytes());

    let mut reading = match data {
        Err(fault) if !name.is_empty() || bare => Reading::Unreadable(fault),
        Ok(data) if !name.is_empty() => Reading::of(&name, data),
        _ => Reading::Unreadable(
            attributes
                .fault
                .take()
                .filter(|fault| fault.starts_with("type"))
                .unwrap_or_else(|| "type is missing".into()),
        ),
    };
    if let Some(flaw) = flaw {
        reading = if reading.fault().is_some() { Reading::Unreadable(flaw) } else { reading.despite(&name, flaw) };
    } else if let Some(fault) = attributes.fault {
        reading = reading.despite(&name, fault);
    }
    if bytes.len() > LARGEST_EVENT {
        body.truncate(LARGEST_EVENT);
        reading = reading.past_limit(
            &name,
            "data: the event is too large: its size is over 1 MiB, and that much of it is kept".into(),
        );
    } else if depth > DEEPEST_EVENT {
        reading = reading.past_limit(
            &name,
            format!("data: the event is nested {depth} levels deep, and the limit on depth is {DEEPEST_EVENT}"),
        );
    }
    Some(Arrival { name, actor, receipt, received: delivery.received, body, reading })
}

fn is_structured(object: &Map<String, Value>, delivery: &Delivery) -> bool {
    let is_envelopes = |name: &str| {
        object.contains_key("data") || delivery.subject_type.is_some_and(|own| own.eq_ignore_ascii_case(name.trim()))
    };
    object.contains_key("specversion") || object.get("type").and_then(Value::as_str).is_some_and(is_envelopes)
}

/// JSON that is well formed may still hold what cannot be read: half a character, a number out of
/// range, endless nesting. Those become `[[]]`, which no attribute takes for a value of its own.
fn readable_parts(json: &str, depth: usize) -> Value {
    if let Some(whole) = serde_json::from_str(json).ok().filter(|_| !json.contains('\u{fffd}')) {
        return whole;
    }
    match serde_json::from_str::<std::collections::BTreeMap<String, &serde_json::value::RawValue>>(json) {
        Ok(members) if depth < 5 => {
            members.into_iter().map(|(key, raw)| (key, readable_parts(raw.get(), depth + 1))).collect()
        }
        _ => serde_json::json!([[]]),
    }
}

fn unparsed(body: &[u8], error: &serde_json::Error) -> String {
    match std::str::from_utf8(body) {
        Err(error) => {
            format!("the event is not valid JSON: byte {} is not UTF-8, so save it as UTF-8", error.valid_up_to() + 1)
        }
        Ok(text) => {
            let is_comment = ["#", "//"].iter().any(|mark| text.trim_start().starts_with(mark));
            let cause = crate::decoding::pasting_fault(text).or(is_comment.then_some("JSON has no comments"));
            let hint = cause.map(|cause| format!(" ({cause})")).unwrap_or_default();
            format!("the event is not valid JSON: {}{hint}", error.to_string().replace("at line 1 column", "at column"))
        }
    }
}

/// SDKs wrap data that they were given as bytes or text, which hides its secrets from masking.
fn take_data(envelope: &mut Map<String, Value>, body: &mut Vec<u8>) -> Result<Value, String> {
    let wrapped = match (envelope.remove("data"), envelope.remove("data_base64")) {
        (Some(Value::String(text)), _) => text.into_bytes(),
        (None | Some(Value::Null), Some(Value::String(text))) => {
            BASE64_STANDARD.decode(text).map_err(|_| "data_base64 is not base64")?
        }
        (None | Some(Value::Null), _) => return Err("data is missing".into()),
        (Some(data), _) => return Ok(data),
    };
    let masked = mask(&wrapped).bytes;
    let data: Result<Value, _> = serde_json::from_slice(&masked);
    let masked = if data.is_ok() { masked.into_owned() } else { mask_loosely(&masked) };
    if masked != wrapped {
        let mut rewritten = envelope.clone();
        rewritten.insert("data".into(), String::from_utf8_lossy(&masked).into());
        *body = Value::Object(rewritten).to_string().into_bytes();
    }
    data.map_err(|_| "data: must be a JSON object".into())
}

/// An event's data, from the body that the log keeps. What is not JSON comes as text.
pub fn data_of(body: &[u8], bare: bool) -> Value {
    match serde_json::from_slice(body) {
        Ok(Value::Object(mut object)) if !bare && !waldur::is_feed(&object) => {
            take_data(&mut object, &mut Vec::new()).unwrap_or(Value::Object(object))
        }
        Ok(data) => data,
        Err(_) => String::from_utf8_lossy(body).into(),
    }
}

/// Reads an envelope's attributes, and keeps the first fault among them.
struct Attributes<'a> {
    envelope: &'a Map<String, Value>,
    fault: Option<String>,
}

impl Attributes<'_> {
    fn read<T: for<'de> Deserialize<'de>>(&mut self, name: &str) -> Option<T> {
        let value = self.envelope.get(name).filter(|value| !value.is_null() && value.as_str() != Some(""))?;
        T::deserialize(value).map_err(|error| _ = self.fault.get_or_insert(format!("{name}: {error}"))).ok()
    }

    fn text(&mut self, name: &str) -> Text {
        self.read::<Name>(name).unwrap_or_default().0
    }

    fn actor(&mut self) -> Text {
        let named = self.envelope.get("actor").and_then(|actor| actor.get("username").or(actor.get("id")));
        named.and_then(|name| Name::deserialize(name).ok()).map_or_else(|| self.text("actor"), Text::from)
    }

    fn receipt(&mut self, delivery: &Delivery) -> Receipt {
        let from_header = ["Nats-Msg-Id", "X-Waldur-Message-Id"]
            .iter()
            .find_map(|name| delivery.header("", name))
            .filter(|id| id.len() <= LONGEST_NAME);
        let id = Some(self.text("id")).filter(|id| !id.is_empty()).or(from_header.map(Text::from));
        let traceparent =
            self.envelope.get("traceparent").and_then(Value::as_str).or(delivery.header("", "traceparent"));
        Receipt {
            via: delivery.via,
            id: id.unwrap_or_else(|| delivery.fallback_id.clone()),
            source: self.text("source"),
            time: self.read::<Given<Timestamp>>("time").map(|Given(time)| time.min(delivery.received)),
            sequence: delivery.sequence,
            caller: delivery.caller.clone(),
            traceparent: traceparent.filter(|text| is_traceparent(text)).unwrap_or_default().into(),
            ..Receipt::default()
        }
    }
}

/// It goes into outgoing headers, so anything else is dropped, as W3C Trace Context says.
fn is_traceparent(text: &str) -> bool {
    text.split('-').map(str::len).eq([2, 32, 16, 2])
        && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f' | b'-'))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::domain::scenario::seeded;

    fn from_nats(body: impl ToString, headers: &[(&str, &str)]) -> Arrival {
        let delivery = Delivery {
            headers: headers.to_vec(),
            subject_type: Some("user.updated"),
            received: "2026-06-01".parse().unwrap(),
            fallback_id: "7@1".into(),
            ..Delivery::default()
        };
        open(body.to_string().as_bytes(), &delivery).unwrap()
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
            prop_assume!(!["password", "secret", "token", "key"].iter().any(|word| text.to_lowercase().contains(word)));
            prop_assert_eq!(from_nats(&text, &[]).body, text.as_bytes());
        }
    }
}
