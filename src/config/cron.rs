//! Unix cron expressions, in UTC, with optional leading seconds.
//!
//! The `cron` crate differs from Unix: it wants seconds, counts Sunday as 1, joins the day and
//! the weekday with AND where Unix has OR, and accepts 30 February. It lacks `@midnight`, and
//! refuses a step that is longer than its field, as in `*/24`.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer};

use crate::domain::time::Timestamp;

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
            [shorthand] if shorthand.starts_with('@') => {
                let spelt_out = match shorthand.to_ascii_lowercase().as_str() {
                    "@yearly" | "@annually" => "0 0 1 1 *",
                    "@monthly" => "0 0 1 * *",
                    "@weekly" => "0 0 * * 0",
                    "@daily" | "@midnight" => "0 0 * * *",
                    "@hourly" => "0 * * * *",
                    _ => {
                        return Err(invalid(
                            "the shorthands are @hourly, @daily, @midnight, @weekly, @monthly, @yearly and @annually",
                        ));
                    }
                };
                return spelt_out.parse();
            }
            [ref second @ .., minute, hour, day, month, weekday] if second.len() <= 1 => {
                let either = ![day, weekday].iter().any(|field| field.starts_with(['*', '?']));
                let second = without_long_steps(second.first().unwrap_or(&"0"), 0..=59);
                let time = [second, without_long_steps(minute, 0..=59), without_long_steps(hour, 0..=23)].join(" ");
                let (day, month) = (without_long_steps(day, 1..=31), without_long_steps(month, 1..=12));
                let weekdays = weekdays(weekday).ok_or_else(|| invalid("weekdays are 0 to 7, or sun to sat"))?;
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

/// A step that passes the end of its field leaves the first value alone: of hours, `*/24` is `0`.
fn without_long_steps(field: &str, values: RangeInclusive<u32>) -> String {
    let shortened = |part: &str| match part.split_once('/') {
        Some((range, step)) if step.parse().is_ok_and(|step: u32| step > *values.end()) => {
            let first = range.split('-').next().unwrap_or(range);
            if first == "*" { values.start().to_string() } else { first.to_owned() }
        }
        _ => part.to_owned(),
    };
    field.split(',').map(shortened).collect::<Vec<_>>().join(",")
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
        crate::domain::input::lenient::parsed(deserializer)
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

    #[test]
    fn shorthands_and_long_steps_mean_what_they_do_in_unix() {
        for (text, next) in [
            ("0 */24 * * *", "2026-06-02 00:00:00"),
            ("*/60 * * * *", "2026-06-01 11:00:00"),
            ("5-59/90,20 * * * *", "2026-06-01 10:20:00"),
            ("0 0 */40 */13 *", "2027-01-01 00:00:00"),
            ("*/60 */60 3-5/24 * * *", "2026-06-02 03:00:00"),
            ("@midnight", "2026-06-02 00:00:00"),
            ("@Weekly", "2026-06-07 00:00:00"),
            ("@annually", "2027-01-01 00:00:00"),
        ] {
            let schedule: Schedule = text.parse().unwrap();
            assert_eq!(schedule.next("2026-06-01 10:15".parse().unwrap()).unwrap().brief(), next, "{text}");
        }
        assert!("@reboot".parse::<Schedule>().unwrap_err().contains("the shorthands are"));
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
