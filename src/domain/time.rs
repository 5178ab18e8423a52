//! Instants, and the ways in which people and programs write them.

use std::borrow::Cow;
use std::fmt;
use std::ops::Add;
use std::str::FromStr;
use std::time::Duration;

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveDateTime, SecondsFormat, Timelike, Utc};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Microseconds since 1970, in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    pub const fn from_millis(millis: i64) -> Self {
        Self(millis.saturating_mul(1000))
    }

    pub fn micros(self) -> i64 {
        self.0
    }

    pub fn millis(self) -> i64 {
        self.0.div_euclid(1000)
    }

    pub fn seconds(self) -> i64 {
        self.0.div_euclid(1_000_000)
    }

    /// The time since `earlier`, or zero if that is not earlier.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0).max(0) as u64)
    }

    pub fn before(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(duration.as_micros() as i64))
    }

    pub fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_micros(self.0).unwrap_or_default()
    }

    /// To the second, for people: `2026-03-02 09:15:04`.
    pub fn brief(self) -> String {
        self.utc().format("%Y-%m-%d %H:%M:%S").to_string()
    }
}

impl From<DateTime<Utc>> for Timestamp {
    fn from(time: DateTime<Utc>) -> Self {
        Self(time.timestamp_micros())
    }
}

impl Add<Duration> for Timestamp {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration.as_micros() as i64))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.utc().to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}

/// What a written time stands for: one instant, or a whole day. Without a zone it is UTC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub first: Timestamp,
    pub last: Timestamp,
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let instant = |time: DateTime<Utc>| Self { first: time.into(), last: time.into() };
        let text = text.trim();
        let span = match DateTime::parse_from_rfc3339(text) {
            Ok(time) => instant(time.to_utc()),
            Err(_) => {
                let (local, zone) = split_zone(text)?;
                let local = local.replace('/', "-");
                let in_zone = |time: NaiveDateTime| {
                    time.checked_sub_offset(zone).map(|time| time.and_utc()).ok_or_else(|| unreadable(text))
                };
                match (date_and_time(&local), date_alone(&local)) {
                    (Some(time), _) => instant(in_zone(time)?),
                    (None, Some(date)) => {
                        let first = Timestamp::from(in_zone(date.into())?);
                        Self { first, last: first + (Duration::from_hours(24) - Duration::from_micros(1)) }
                    }
                    (None, None) => return Err(unreadable(text)),
                }
            }
        };
        // Years of other lengths are typing errors, and RFC 3339 cannot write them back.
        let four_digits = |time: Timestamp| (1000..=9999).contains(&chrono::Datelike::year(&time.utc()));
        if four_digits(span.first) && four_digits(span.last) { Ok(span) } else { Err(unreadable(text)) }
    }
}

fn date_and_time(text: &str) -> Option<NaiveDateTime> {
    let text = text.replacen(['T', 't'], " ", 1);
    ["%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M"].iter().find_map(|form| NaiveDateTime::parse_from_str(&text, form).ok())
}

fn date_alone(text: &str) -> Option<NaiveDate> {
    ["%Y-%m-%d", "%d %B %Y", "%B %d, %Y", "%B %d %Y"].iter().find_map(|form| NaiveDate::parse_from_str(text, form).ok())
}

fn split_zone(text: &str) -> Result<(&str, FixedOffset), String> {
    let utc = chrono::Offset::fix(&Utc);
    let without_name = text.trim_end_matches(|letter: char| letter.is_ascii_alphabetic());
    let name = &text[without_name.len()..];
    if ["Z", "UTC", "GMT"].iter().any(|known| name.eq_ignore_ascii_case(known)) {
        return Ok((without_name.trim_end(), utc));
    }
    if !name.is_empty() && without_name.contains(':') {
        return Err(format!("{name:?} in {text:?} is ambiguous: use a 24-hour time, and an offset such as +02:00"));
    }
    // A minus sign within the date is no offset.
    let sign = text.rfind(['+', '-']).filter(|&at| text[at..].starts_with('+') || at >= "2026-06-30".len());
    let Some((local, offset)) = sign.map(|at| text.split_at(at)) else { return Ok((text, utc)) };
    let zone = offset.parse().or_else(|_| format!("{offset}:00").parse()).map_err(|_| unreadable(text))?;
    Ok((local.trim_end(), zone))
}

fn unreadable(text: &str) -> String {
    let numbers: Vec<&str> = text.split(['/', '.', '-', ' ']).take(3).collect();
    let year_last = numbers.len() == 3 && numbers[..2].iter().all(|part| part.len() <= 2 && part.parse::<u8>().is_ok());
    let fault = if year_last { "is ambiguous, since day and month could be either way round" } else { "is not a time" };
    format!("{text:?} {fault}: write it as 2026-06-30 or 2026-06-30 17:00:00+02:00")
}

impl FromStr for Timestamp {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse().map(|span: Span| span.first)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.written_in(&mut [0; 27]) {
            Some(text) => serializer.serialize_str(text),
            None => serializer.collect_str(self),
        }
    }
}

impl Timestamp {
    /// What `Display` gives, in a fraction of its time, for years of four digits. Each event stores a dozen times.
    fn written_in(self, text: &mut [u8; 27]) -> Option<&str> {
        let time = self.utc().naive_utc();
        let (year, micros) = (u32::try_from(time.year()).ok().filter(|year| *year < 10_000)?, time.nanosecond() / 1000);
        *text = *b"0000-00-00T00:00:00.000000Z";
        let numbers = [year, time.month(), time.day(), time.hour(), time.minute(), time.second(), micros];
        for (mut number, mut place) in numbers.into_iter().zip([3, 6, 9, 12, 15, 18, 25]) {
            while number > 0 {
                text[place] += (number % 10) as u8;
                (number, place) = (number / 10, place.saturating_sub(1));
            }
        }
        let end = match micros {
            0 => 19,
            _ if micros % 1000 == 0 => 23,
            _ => 26,
        };
        text[end] = b'Z';
        str::from_utf8(&text[..=end]).ok()
    }

    /// Reads what Tenure has written, in whichever year. What people write is read by `FromStr`.
    pub fn from_stored(text: &str) -> Result<Self, chrono::ParseError> {
        let time = DateTime::parse_from_rfc3339(text).or_else(|_| text.parse())?;
        Ok(time.to_utc().into())
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Stored;

        impl de::Visitor<'_> for Stored {
            type Value = Timestamp;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("a time in RFC 3339")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Timestamp, E> {
                Timestamp::from_stored(text).map_err(E::custom)
            }
        }

        deserializer.deserialize_str(Stored)
    }
}

impl JsonSchema for Timestamp {
    fn schema_name() -> Cow<'static, str> {
        "Time".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "format": "date-time" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_as_people_type_them() {
        for text in [
            "2026-06-30T15:00:00Z",
            "2026-06-30 15:00",
            "2026-06-30t15:00:00",
            "2026/06/30 15:00:00.000",
            "2026-06-30 17:00 +02:00",
            "2026-06-30T17:00+0200",
            "2026-06-30 10:00:00-05",
            "2026-06-30 15:00 UTC",
        ] {
            assert_eq!(text.parse::<Timestamp>().unwrap().to_string(), "2026-06-30T15:00:00Z", "{text}");
        }
    }

    #[test]
    fn a_date_alone_spans_its_day() {
        for text in ["2026-06-30", "30 June 2026", "June 30, 2026", "2026-06-30Z"] {
            let span: Span = text.parse().unwrap();
            assert_eq!(span.first.to_string(), "2026-06-30T00:00:00Z");
            assert_eq!(span.last.to_string(), "2026-06-30T23:59:59.999999Z");
        }
        assert_eq!("2026-06-30+02:00".parse::<Timestamp>().unwrap().to_string(), "2026-06-29T22:00:00Z");
    }

    #[test]
    fn an_ambiguous_time_is_refused_by_name() {
        for text in ["01/02/2026", "01.02.26", "01-02-03", "2026-06-30 17:00 CST"] {
            let error = text.parse::<Timestamp>().unwrap_err();
            assert!(error.contains("ambiguous") && error.contains(text), "{error}");
        }
    }

    #[test]
    fn a_time_at_the_edge_of_the_calendar_is_refused() {
        for text in ["+262142-12-31 23:59 -05:00", "-262143-01-01 00:00 +05:00", "-262143-01-01+05:00", "+262142-12-31"]
        {
            assert!(text.parse::<Timestamp>().unwrap_err().contains("is not a time"), "{text}");
        }
    }

    #[test]
    fn a_stored_time_reads_back_in_any_year() {
        for micros in [-1 << 60, -1 << 56, -1, 0, 1_782_838_800_000_001, 1 << 60] {
            let time = Timestamp::from_micros(micros);
            assert_eq!(serde_json::from_value::<Timestamp>(serde_json::json!(time)).unwrap(), time);
        }
    }

    proptest::proptest! {
        #[test]
        fn a_time_is_stored_as_it_is_shown(micros in -(1_i64 << 58)..1 << 58, step in 0..3_u32) {
            let time = Timestamp(micros - micros % 1000_i64.pow(step));
            assert_eq!(serde_json::json!(time), time.to_string());
        }
    }
}
