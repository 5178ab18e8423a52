//! Member tables as spreadsheets save them. Each row becomes a `membership.requested`.

mod columns;
#[cfg(test)]
mod tests;

use std::io::{BufRead, Cursor, Read};

use anyhow::{Context as _, Result, bail, ensure};
use encoding_rs::{Encoding, WINDOWS_1252};

use self::columns::Columns;
use super::items::{Item, Items};
use crate::decoding;

/// The header row is looked for in this much of a file's start.
const START: u64 = 1 << 16;
const DELIMITERS: [u8; 3] = *b",;\t";

pub struct Opened {
    pub items: Items,
    pub warnings: Vec<String>,
}

/// For `--encoding`.
pub fn encoding_named(label: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| format!("{label:?} is no encoding that Tenure knows, such as windows-1250 or shift_jis"))
}

/// The events of a file, be it JSON or a table. JSON is read as it is needed, and a table at once.
pub fn open(mut source: impl Read + Send + 'static, encoding: Option<&'static Encoding>) -> Result<Opened> {
    let mut magic = Vec::new();
    source.by_ref().take(4).read_to_end(&mut magic)?;
    ensure!(
        ![b"PK\x03\x04", b"\xd0\xcf\x11\xe0"].iter().any(|start| magic == **start),
        "it is a workbook: save the sheet as CSV, and give that"
    );
    let is_marked = Encoding::for_bom(&magic).is_some() || magic.contains(&0);
    let mut source = decoding::as_utf8(Cursor::new(magic).chain(source))?;

    let mut bytes = Vec::new();
    if !source.fill_buf()?.starts_with(b"{") {
        source.by_ref().take(START).read_to_end(&mut bytes)?;
    }
    let Some(delimiter) = delimiter_of(&with_plain_line_ends(&String::from_utf8_lossy(&bytes)))? else {
        return Ok(Opened { items: Items::new(Cursor::new(bytes).chain(source))?, warnings: Vec::new() });
    };
    source.read_to_end(&mut bytes)?;
    let (text, warning) = decode(bytes, encoding.filter(|_| !is_marked))?;
    let mut opened = events_in(&with_plain_line_ends(&text), delimiter)?;
    opened.warnings.extend(warning.map(String::from));
    Ok(opened)
}

fn with_plain_line_ends(text: &str) -> String {
    text.trim_end_matches('\x1a').replace("\r\n", "\n").replace('\r', "\n")
}

/// The one that makes a header of some row. Nothing if this is no table at all.
fn delimiter_of(start: &str) -> Result<Option<u8>> {
    let is_json = |line: &str| line.trim_start_matches(['[', ' ', '\t', '\x1e']).starts_with('{');
    let mut closest: Option<(u64, Columns)> = None;
    let before_json: Vec<&str> = start.lines().take_while(|line| !is_json(line)).collect();
    for delimiter in DELIMITERS {
        for Row { line, cells, .. } in rows(&before_json.join("\n"), delimiter) {
            let columns = Columns::of(&cells);
            if columns.missing().is_empty() {
                return Ok(Some(delimiter));
            }
            if columns.known() > closest.as_ref().map_or(0, |(_, best)| best.known()) {
                closest = Some((line, columns));
            }
        }
    }
    match closest.filter(|_| !start.lines().any(is_json)) {
        Some((line, columns)) => bail!("line {line}: the header lacks a column for {}", columns.missing().join("; ")),
        None => Ok(None),
    }
}

fn decode(bytes: Vec<u8>, encoding: Option<&'static Encoding>) -> Result<(String, Option<&'static str>)> {
    let line_at = |offset: usize| bytes[..offset].split(|byte| *byte == b'\n').count();
    if let Some(encoding) = encoding {
        let (text, is_faulty) = encoding.decode_without_bom_handling(&bytes);
        let line = text.lines().position(|line| line.contains('\u{fffd}')).unwrap_or_default() + 1;
        ensure!(!is_faulty, "line {line} is not {}", encoding.name());
        return Ok((text.into_owned(), None));
    }
    let fault = match std::str::from_utf8(&bytes) {
        Ok(text) => return Ok((text.to_owned(), None)),
        Err(fault) => fault,
    };
    // Read as Windows-1252, the part that is UTF-8 would name other people.
    let has_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    ensure!(
        !has_utf8,
        "line {} is not UTF-8, and others are: save the file as UTF-8, or name its encoding with --encoding",
        line_at(fault.valid_up_to())
    );
    let warning = "it is not Unicode, so it was read as Windows-1252: --encoding names another";
    Ok((WINDOWS_1252.decode_without_bom_handling(&bytes).0.into_owned(), Some(warning)))
}

struct Row<'a> {
    line: u64,
    cells: Vec<String>,
    /// As the file has it.
    text: &'a str,
}

/// Those that are not empty.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row<'_>> {
    let mut reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    let (mut record, mut line, mut start) = (csv::StringRecord::new(), 1, 0);
    let all = std::iter::from_fn(move || {
        // Text in memory, in rows of any length, cannot fail to be read.
        reader.read_record(&mut record).ok().filter(|has_read| *has_read)?;
        let end = reader.position().byte() as usize;
        let (whole, own) = (&text[start..end], text[start..end].trim_start_matches('\n'));
        let first = line + (whole.len() - own.len()) as u64;
        (line, start) = (line + whole.matches('\n').count() as u64, end);
        Some(Row { line: first, cells: record.iter().map(tidy).collect(), text: own })
    });
    all.filter(|row| row.cells.iter().any(|cell| !cell.is_empty()))
}

/// Without spaces and byte-order marks around it, or the `'` with which Tenure's own tables disarm a formula.
fn tidy(cell: &str) -> String {
    let cell = cell.trim_matches(|letter: char| letter.is_whitespace() || letter == '\u{feff}');
    // After `, ` a quote no longer opens a cell for the parser.
    let cell = cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell);
    let is_formula = |rest: &&str| rest.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    cell.strip_prefix('\'').filter(is_formula).unwrap_or(cell).to_owned()
}

fn events_in(text: &str, delimiter: u8) -> Result<Opened> {
    let mut rows = rows(text, delimiter);
    let header = rows.find(|row| Columns::of(&row.cells).missing().is_empty()).context("it has no header row")?;
    let columns = Columns::of(&header.cells);
    columns.check().with_context(|| format!("line {}", header.line))?;

    let mut items = Vec::new();
    for row in rows.filter(|row| row.cells != header.cells) {
        let event = check_shape(&row, header.cells.len(), delimiter).and_then(|()| columns.event(&row.cells));
        let event = event.with_context(|| format!("line {}", row.line))?;
        items.extend(event.map(|event| Item { line: row.line, bytes: event.to_string().into() }));
    }
    Ok(Opened { items: Items::of(items), warnings: columns.near_misses(&header.cells) })
}

fn check_shape(row: &Row, width: usize, delimiter: u8) -> Result<()> {
    ensure!(!has_open_quote(row.text, delimiter), "a quote is never closed, so the file may be cut off");
    ensure!(
        row.cells.iter().skip(width).all(String::is_empty),
        "it has more cells than the header: put quotes around a cell that holds the separator"
    );
    ensure!(
        row.cells.len() >= width || row.text.ends_with('\n'),
        "it has fewer cells than the header and no line end, so the file is cut off"
    );
    Ok(())
}

/// The parser lets such a cell run to the end of the file, where it would swallow a row that follows.
fn has_open_quote(row: &str, delimiter: u8) -> bool {
    row.contains('"') && rows(&format!("{row}\nnext"), delimiter).count() == 1
}
