//! The kinds of value that a config holds.

use std::convert::Infallible;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Deserializer, de};
use url::Url;

use crate::domain::input::lenient::parsed;
use crate::domain::log::digest;

/// Text that is never printed.
#[derive(Clone, Debug)]
pub struct Secret(SecretString);

impl Secret {
    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }

    /// Compares in a time that tells nothing about the secret, its length included.
    pub fn matches(&self, presented: &str) -> bool {
        aws_lc_rs::constant_time::verify_slices_are_equal(
            &digest::of_fields([self.expose()]),
            &digest::of_fields([presented]),
        )
        .is_ok()
    }
}

impl From<&str> for Secret {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl FromStr for Secret {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(text.into())
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // The usual error would quote the value.
        parsed(deserializer).map_err(|_| de::Error::custom("must be a string"))
    }
}

/// An HTTP address with no credentials in it, so that it can be shown.
#[derive(Clone, Debug, Default)]
pub struct Address(Option<Url>);

impl Address {
    pub fn is_set(&self) -> bool {
        self.0.is_some()
    }

    /// The address with `segments` after it, each escaped so that it stays one segment.
    /// `None` if one is empty, `.` or `..`, which no escaping can keep from changing the path.
    pub fn join(&self, segments: &[&str]) -> Option<Url> {
        let mut url = self.0.clone().filter(|_| {
            !segments.iter().any(|segment| matches!(*segment, "" | "." | "..") || segment.contains(char::is_control))
        })?;
        if !segments.is_empty() {
            url.path_segments_mut().ok()?.pop_if_empty().extend(segments);
        }
        Some(url)
    }
}

/// Without a closing slash.
impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.0.as_ref().map_or("", |url| url.as_str().trim_end_matches('/')))
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match Url::parse(text.trim()) {
            Ok(url) if !url.username().is_empty() || url.password().is_some() => {
                Err("must not hold a username or password")
            }
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Self(Some(url))),
            _ => Err("must be an address that begins with https:// or http://"),
        }
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(deserializer)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Seconds(pub Duration);

impl Seconds {
    pub const fn new(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl FromStr for Seconds {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let seconds = text.trim().parse::<f64>().ok().filter(|seconds| (0.0..=1e8).contains(seconds));
        seconds
            .map(|seconds| Self(Duration::from_secs_f64(seconds)))
            .ok_or_else(|| format!("{text:?} is not a number of seconds"))
    }
}

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parsed(deserializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_segment_cannot_leave_its_place_in_a_path() {
        let address: Address = "https://example.org/accounts/".parse().unwrap();
        assert_eq!(
            address.join(&["../x?y#z", "close"]).unwrap().as_str(),
            "https://example.org/accounts/..%2Fx%3Fy%23z/close"
        );
        assert!(["..", ".", "", ".\t."].iter().all(|segment| address.join(&[segment]).is_none()));
    }
}
