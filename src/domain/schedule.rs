//! Unix cron expressions, in UTC, with optional leading seconds.
//!
//! The `cron` crate differs from Unix: it wants seconds, counts Sunday as 1, joins the day and
//! the weekday with AND where Unix has OR, and accepts 30 February.

use std::collections::BTreeSet;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer};

use super::time::Timestamp;

const WEEKDAYS: [&str; 7] = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"];

/// Fires whenever one of its parts does. With none, it is off.
#[derive(Clone, Debug)]
pub struct Schedule(Vec<cron::Schedule>);

impl Schedule {
    /// The latest firing at or before `time`.
    pub fn latest(&self, time: Timestamp) -> Option<Timestamp> {
        let bound = (Timestamp::from_millis(time.seconds() * 1000) + Duration::from_secs(1)).utc();
        self.0.iter().filter_map(|part| part.after(&bound).next_back()).max().map(Timestamp::from)
    }

    pub fn next(&self, after: Timestamp) -> Option<Timestamp> {
        self.0.iter().filter_map(|part| part.after(&after.utc()).next()).min().map(Timestamp::from)
    }
}

impl FromStr for Schedule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let invalid = |fault: &str| format!("{text:?} is not a cron expression: {fault}");
        let fields: Vec<&str> = text.split_whitespace().collect();
        let expressions = match fields[..] {
            [] => return Ok(Self(Vec::new())),
            [shorthand] if shorthand.starts_with('@') => vec![shorthand.to_owned()],
            [ref time @ .., day, month, weekday] if matches!(time.len(), 2 | 3) => {
                let time = format!("{}{}", if time.len() == 2 { "0 " } else { "" }, time.join(" "));
                let weekdays = weekdays(weekday).ok_or_else(|| invalid("weekdays are 0 to 7, or sun to sat"))?;
                let either = ![day, weekday].iter().any(|field| field.starts_with(['*', '?']));
                if either {
                    vec![format!("{time} {day} {month} *"), format!("{time} * {month} {weekdays}")]
                } else {
                    vec![format!("{time} {day} {month} {weekdays}")]
                }
            }
            _ => return Err(invalid("it needs five fields, or six with seconds first")),
        };
        let parts = expressions.iter().map(|expression| expression.parse()).collect::<Result<_, _>>();
        let schedule = Self(parts.map_err(|_| invalid("a field is out of range or misspelt"))?);
        schedule.next(Timestamp::default()).map(|_| schedule).ok_or_else(|| format!("{text:?} never fires"))
    }
}

/// Spells a Unix weekday field out as names, which both dialects read alike.
fn weekdays(field: &str) -> Option<String> {
    let number = |text: &str| {
        text.parse()
            .ok()
            .filter(|day| *day <= 7)
            .or_else(|| WEEKDAYS.iter().position(|name| text.eq_ignore_ascii_case(name)))
    };
    let mut days = BTreeSet::new();
    for part in field.split(',') {
        let (range, step) = match part.split_once('/') {
            Some((range, step)) => (range, Some(step.parse().ok().filter(|step| *step > 0)?)),
            None => (part, None),
        };
        let (first, last) = match range.split_once('-') {
            _ if matches!(range, "*" | "?") => (0, 6),
            Some((first, last)) => (number(first)?, number(last)?),
            None => (number(range)?, if step.is_some() { 7 } else { number(range)? }),
        };
        // In `fri-sun`, Sunday is the seventh day.
        let last = if last == 0 && first > 0 { 7 } else { last };
        (first <= last).then(|| days.extend((first..=last).step_by(step.unwrap_or(1)).map(|day| WEEKDAYS[day % 7])))?;
    }
    Some(days.into_iter().collect::<Vec<_>>().join(","))
}

impl<'de> Deserialize<'de> for Schedule {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        super::lenient::parsed(deserializer)
    }
}

#[cfg(test)]
mod tests {
    use chrono::Datelike;
    use proptest::prelude::*;

    use super::*;
    use crate::domain::scenario::seeded;

    #[test]
    fn the_latest_firing_includes_the_present_second() {
        let schedule: Schedule = "*/15 * * * *".parse().unwrap();
        let latest = |time: &str| schedule.latest(time.parse().unwrap()).unwrap().brief();
        assert_eq!(
            [latest("2026-06-01 10:14:59.9"), latest("2026-06-01 10:15")],
            ["2026-06-01 10:00:00", "2026-06-01 10:15:00"]
        );
        assert_eq!("".parse::<Schedule>().unwrap().next(Timestamp::default()), None);
    }

    proptest! {
        #![proptest_config(seeded(128))]

        #[test]
        fn days_and_weekdays_combine_as_in_unix(
            day in proptest::option::of(1..=31u32),
            weekdays in proptest::option::of((0..=7u32, 0..=7u32)),
        ) {
            let weekdays = weekdays.map(|(one, other)| one.min(other)..=one.max(other));
            let day_field = day.map_or("*".into(), |day| day.to_string());
            let weekday_field =
                weekdays.as_ref().map_or("*".into(), |range| format!("{}-{}", range.start(), range.end()));
            let schedule: Schedule = format!("0 12 {day_field} * {weekday_field}").parse().unwrap();
            for offset in 0..70 {
                let noon = "2026-01-01 12:00".parse::<Timestamp>().unwrap() + Duration::from_hours(24 * offset);
                let on_day = day.map(|day| noon.utc().day() == day);
                let today = noon.utc().weekday().num_days_from_sunday();
                let on_weekday = weekdays.clone().map(|mut range| range.any(|weekday| weekday % 7 == today));
                let expected = match (on_day, on_weekday) {
                    (Some(one), Some(other)) => one || other,
                    _ => on_day.or(on_weekday).unwrap_or(true),
                };
                prop_assert_eq!(schedule.latest(noon) == Some(noon), expected);
            }
        }

        #[test]
        fn whatever_is_accepted_fires(text in "([0-9*]{1,2}([-,/][0-9]{1,2})? ){5,6}") {
            if let Ok(schedule) = text.parse::<Schedule>() {
                prop_assert!(schedule.next("2026-01-01".parse().unwrap()).is_some());
            }
        }
    }
}
