//! Writing results: a table for people, or JSON or CSV for programs.

use std::io::{BufWriter, ErrorKind, Stdout, Write};

use anyhow::Result;
use comfy_table::{Table, presets};
use serde::Serialize;
use serde_json::Value;

use crate::domain::ids::{canonical, same_name};
use crate::domain::time::Timestamp;

/// A table is aligned and printed in parts of this many rows, so that a long one streams.
const ROWS_A_TABLE: usize = 2000;

/// Whoever was reading stdout has had enough, which is no error.
#[derive(Debug, thiserror::Error)]
#[error("stdout is closed")]
pub struct Closed;

#[derive(Clone, Copy, clap::Args)]
pub struct Json {
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(Clone, Copy, Default, clap::Args)]
pub struct Format {
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// Print CSV
    #[arg(long, global = true, conflicts_with = "json")]
    pub csv: bool,
}

pub fn stdout() -> BufWriter<Stdout> {
    BufWriter::with_capacity(1 << 16, std::io::stdout())
}

/// Turns a broken pipe, however it is wrapped, into [`Closed`].
pub fn written<T, E: Into<anyhow::Error>>(result: Result<T, E>) -> Result<T> {
    result.map_err(Into::into).map_err(|error| {
        let of_json = || error.downcast_ref::<serde_json::Error>()?.io_error_kind();
        let kind = error.downcast_ref::<std::io::Error>().map(std::io::Error::kind).or_else(of_json);
        if kind == Some(ErrorKind::BrokenPipe) { Closed.into() } else { error }
    })
}

pub fn text(text: impl std::fmt::Display) -> Result<()> {
    written(writeln!(std::io::stdout(), "{text}"))
}

/// A line on stderr.
pub fn note(text: impl AsRef<str>) {
    let lines: Vec<String> = text.as_ref().split("\n  hint: ").map(printable).collect();
    let _ = writeln!(std::io::stderr(), "{}", lines.join("\n  hint: "));
}

impl Json {
    /// Prints `value`, or else `words`.
    pub fn report(self, value: &impl Serialize, words: impl std::fmt::Display) -> Result<()> {
        if self.json { text(serde_json::to_string_pretty(value)?) } else { text(words) }
    }
}

/// Users' text must not move the cursor or forge a line.
pub fn printable(text: &str) -> String {
    let is_steering =
        |letter: char| letter.is_control() || matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .flat_map(|letter| if is_steering(letter) { letter.escape_default().collect() } else { vec![letter] })
        .collect()
}

/// Whether a row's value passes a filter that may not have been given.
pub fn passes(filter: &Option<String>, value: &str) -> bool {
    filter.as_ref().is_none_or(|wanted| same_name(&canonical(wanted), &canonical(value)))
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(values) if values.iter().all(Value::is_string) => {
            values.iter().map(cell).collect::<Vec<_>>().join(" ")
        }
        other => other.to_string(),
    }
}

/// A spreadsheet would run text that begins like a formula.
fn for_spreadsheet(value: &Value) -> String {
    let text = cell(value);
    let is_formula = !value.is_number()
        && (text.starts_with(['\t', '\r'])
            || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']));
    if is_formula { format!("'{text}") } else { text }
}

fn for_table(column: &str, value: &Value) -> String {
    let is_time =
        matches!(column, "time" | "from" | "until" | "since" | "next_try" | "created") || column.ends_with("_at");
    value
        .as_str()
        .filter(|_| is_time)
        .and_then(|text| text.parse().ok())
        .map_or_else(|| printable(&cell(value)), Timestamp::brief)
}

/// Rows of one type, printed as they come. A table has `columns`; CSV has those and then the rest.
pub struct Listing {
    format: Format,
    columns: Vec<String>,
    out: BufWriter<Stdout>,
    table: Vec<Vec<String>>,
    count: usize,
}

impl Listing {
    pub fn new<T: Serialize + Default>(format: Format, columns: &[&str]) -> Result<Self> {
        Self::extended::<T>(format, columns, &[])
    }

    /// In CSV the fields in `added` come last, so that those of earlier releases keep their places.
    pub fn extended<T: Serialize + Default>(format: Format, columns: &[&str], added: &[&str]) -> Result<Self> {
        let mut listing = Self {
            format,
            columns: columns.iter().map(ToString::to_string).collect(),
            out: stdout(),
            table: Vec::new(),
            count: 0,
        };
        if let (true, Value::Object(fields)) = (format.csv, serde_json::to_value(T::default())?) {
            let rest =
                fields.keys().map(String::as_str).filter(|name| !columns.contains(name) && !added.contains(name));
            listing.columns.extend(rest.chain(added.iter().copied()).map(str::to_owned));
            listing.csv_line(listing.columns.clone())?;
        }
        Ok(listing)
    }

    /// Prints a whole list.
    pub fn of<T: Serialize + Default>(
        format: Format,
        columns: &[&str],
        rows: impl IntoIterator<Item = T>,
    ) -> Result<()> {
        Self::counted(format, columns, rows).map(drop)
    }

    /// The same, and returns how many rows there were.
    pub fn counted<T: Serialize + Default>(
        format: Format,
        columns: &[&str],
        rows: impl IntoIterator<Item = T>,
    ) -> Result<usize> {
        let mut listing = Self::new::<T>(format, columns)?;
        rows.into_iter().try_for_each(|row| listing.add(&row))?;
        listing.finish_counted()
    }

    pub fn add(&mut self, row: &impl Serialize) -> Result<()> {
        self.count += 1;
        if self.format.json {
            written(self.out.write_all(if self.count == 1 { b"[\n" } else { b",\n" }))?;
            return written(serde_json::to_writer(&mut self.out, row));
        }
        let row = serde_json::to_value(row)?;
        if self.format.csv {
            return self.csv_line(self.columns.iter().map(|column| for_spreadsheet(&row[column])).collect());
        }
        self.table.push(self.columns.iter().map(|column| for_table(column, &row[column])).collect());
        if self.table.len() < ROWS_A_TABLE { Ok(()) } else { self.print_table() }
    }

    fn csv_line(&mut self, cells: Vec<String>) -> Result<()> {
        let mut line = csv::WriterBuilder::new().buffer_capacity(512).from_writer(Vec::new());
        line.write_record(cells)?;
        written(self.out.write_all(&line.into_inner()?))
    }

    fn print_table(&mut self) -> Result<()> {
        let mut table = Table::new();
        table
            .load_style(presets::NOTHING)
            .set_header(self.columns.iter().map(|column| column.to_uppercase().replace('_', " ")))
            .add_rows(self.table.drain(..));
        table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
        written(writeln!(self.out, "{}", table.trim_fmt()))
    }

    pub fn finish(self) -> Result<()> {
        self.finish_counted().map(drop)
    }

    /// Returns how many rows there were.
    pub fn finish_counted(mut self) -> Result<usize> {
        if self.format.json {
            written(self.out.write_all(if self.count == 0 { b"[]\n" } else { b"\n]\n" }))?;
        } else if !self.format.csv && (self.count == 0 || !self.table.is_empty()) {
            self.print_table()?;
        }
        written(self.out.flush()).map(|()| self.count)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn users_text_stays_text_in_spreadsheets_and_terminals() {
        assert_eq!(
            [json!("=1+1"), json!(" @x"), json!("a=b"), json!(-1)].each_ref().map(for_spreadsheet),
            ["'=1+1", "' @x", "a=b", "-1"]
        );
        assert_eq!(printable("é\u{1b}[2J\n"), "é\\u{1b}[2J\\n");
    }
}
