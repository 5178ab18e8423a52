//! The review as one HTML page that needs nothing else and prints well.

use std::fs::File;
use std::io::{BufWriter, Seek, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use minijinja::value::Serde;
use minijinja::{Environment, UndefinedBehavior, context};
use serde_json::json;

use super::review::{Interval, IntervalKind, Summary};
use crate::domain::time::Timestamp;
use crate::wording::{erasure_notice, filter_notice, spoken};

/// Rows are written to a temporary file as they come, since the summary above them comes last.
pub struct Report {
    templates: Environment<'static>,
    rows: BufWriter<File>,
    previous: Option<(bool, String)>,
}

/// What all pages are rendered in. It has filters for times, and a name that a page is not given is an error.
pub fn page_templates() -> Environment<'static> {
    let mut templates = Environment::new();
    templates.set_undefined_behavior(UndefinedBehavior::Strict);

    let time = |text: Option<&str>| text.and_then(|text| text.parse::<Timestamp>().ok());
    templates.add_filter("brief", move |text: Option<&str>| time(text).map(Timestamp::brief).unwrap_or_default());
    templates.add_filter("millis", move |text: Option<&str>| time(text).map(Timestamp::millis));
    templates.add_filter("spoken", |seconds: Option<f64>| {
        seconds.map_or("–".into(), |seconds| spoken(Duration::from_secs_f64(seconds.max(0.0))))
    });
    templates
}

impl Report {
    pub fn new() -> Result<Self> {
        let mut templates = page_templates();
        templates.add_template("head.html", include_str!("../../templates/review/head.html"))?;
        templates.add_template("row.html", include_str!("../../templates/review/row.html"))?;
        Ok(Self { templates, rows: BufWriter::new(tempfile::tempfile()?), previous: None })
    }

    pub fn add(&mut self, interval: &Interval) -> Result<()> {
        let is_account = interval.kind == IntervalKind::Account;
        let previous = self.previous.replace((is_account, interval.person.to_string()));
        let values = context! {
            row => Serde(interval),
            begins_accounts => is_account && previous.as_ref().is_none_or(|(was_account, _)| !was_account),
            begins_person => previous != self.previous,
        };
        Ok(self.rows.write_all(self.templates.get_template("row.html")?.render(values)?.as_bytes())?)
    }

    pub fn write(self, path: &Path, summary: &Summary) -> Result<()> {
        let mut page = File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
        let mut values = serde_json::to_value(summary)?;
        values["filtered"] = summary.filter.as_ref().map(filter_notice).into();
        values["erased"] = summary.erasures.iter().map(erasure_notice).collect();
        values["rejected"] =
            summary.rejected_revocations.iter().map(|found| json!([found.rejection.time, found.words()])).collect();
        page.write_all(self.templates.get_template("head.html")?.render(Serde(values))?.as_bytes())?;
        let mut rows = self.rows.into_inner()?;
        rows.rewind()?;
        std::io::copy(&mut rows, &mut page)?;
        Ok(page.write_all(b"</tbody></table></main></body></html>\n")?)
    }
}
