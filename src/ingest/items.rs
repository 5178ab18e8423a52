//! Splitting a file or body into events without reading all of it: JSON Lines, a JSON array, or
//! objects one after another, indented or not. A broken item never swallows the next one.

use std::collections::{BTreeMap, VecDeque};
use std::io::{BufRead, Error, Read, Result};

use serde::de::IgnoredAny;
use serde_json::Value;

use super::envelope::{self, Delivery, LARGEST_EVENT};
use crate::decoding;

/// An item past the limit is read this far, in case it is a revocation whose ids can be read.
const MOST_KEPT: usize = 16 * LARGEST_EVENT;
/// Brackets below this are only counted. No event that deep is parsed.
const DEEPEST_REMEMBERED: usize = 256;
/// Bounds what is held in memory while it is unknown whether a file holds any event.
const MOST_BEFORE_AN_EVENT: usize = 100_000;

#[derive(Debug, PartialEq)]
pub struct Item {
    pub line: u64,
    pub bytes: Vec<u8>,
}

pub struct Items {
    source: Box<dyn BufRead + Send>,
    splitter: Splitter,
    /// Attributes for each envelope that lacks them.
    defaults: Vec<(&'static str, Value)>,
}

impl Items {
    pub fn new(source: impl Read + Send + 'static) -> Result<Self> {
        Ok(Self { source: Box::new(decoding::as_utf8(source)?), ..Self::of(Vec::new()) })
    }

    pub fn of(items: Vec<Item>) -> Self {
        let splitter = Splitter { line: 1, ready: items.into(), ..Splitter::default() };
        Self { source: Box::new(std::io::empty()), splitter, defaults: Vec::new() }
    }

    pub fn with_defaults(self, defaults: Vec<(&'static str, Value)>) -> Self {
        Self { defaults, ..self }
    }

    /// The rest of the item stays as it was written.
    fn completed(&self, mut item: Item) -> Item {
        if self.defaults.is_empty() {
            return item;
        }
        let keys: BTreeMap<String, IgnoredAny> = serde_json::from_slice(&item.bytes).unwrap_or_default();
        for (name, value) in self.defaults.iter().filter(|(name, _)| !keys.is_empty() && !keys.contains_key(*name)) {
            item.bytes.splice(1..1, format!("\"{name}\":{value},").into_bytes());
        }
        item
    }

    /// Reads as far as the first event, and refuses a file that has none, such as an
    /// export. The items that it has looked at are still to come. An empty file passes.
    pub fn require_an_event(&mut self) -> Result<()> {
        let (mut seen, mut bytes, mut first_fault) = (Vec::new(), 0, None);
        while let Some(item) = self.next().transpose()? {
            let other = envelope::open(&item.bytes, &Delivery::default()).filter(|arrival| !arrival.is_event());
            let Some(other) = other else {
                for item in seen.into_iter().chain([item]).rev() {
                    self.splitter.ready.push_front(item);
                }
                return Ok(());
            };
            let fault = other.reading.fault().unwrap_or_default();
            let first_fault = first_fault.get_or_insert_with(|| format!("line {}: {fault}", item.line));
            bytes += item.bytes.len();
            seen.push(item);
            if seen.len() >= MOST_BEFORE_AN_EVENT || bytes > 4 * MOST_KEPT {
                return Err(Error::other(format!(
                    "none of its first {} items is an event ({first_fault})",
                    seen.len()
                )));
            }
        }
        first_fault.map_or(Ok(()), |fault| Err(Error::other(format!("no item in it is an event ({fault})"))))
    }
}

impl Iterator for Items {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.splitter.ready.is_empty() {
            let buffer = match self.source.fill_buf() {
                Ok([]) => {
                    self.splitter.end();
                    break;
                }
                Ok(buffer) => buffer,
                Err(error) => return Some(Err(error)),
            };
            let used = buffer.len();
            buffer.iter().for_each(|byte| self.splitter.take(*byte));
            self.source.consume(used);
        }
        self.splitter.ready.pop_front().map(|item| Ok(self.completed(item)))
    }
}

#[derive(Default)]
struct Splitter {
    line: u64,
    column: usize,
    /// Whether the line has had anything but spaces.
    line_begun: bool,
    after_return: bool,
    /// The line of a top-level `[` that has not been closed.
    array_line: Option<u64>,
    open: Option<Open>,
    ready: VecDeque<Item>,
}

/// An item that has begun.
struct Open {
    item: Item,
    column: usize,
    /// Closing brackets that are still to come. None are, in a line that is not JSON.
    closers: Vec<u8>,
    /// How many more are to come before the last of those.
    deeper: usize,
    in_string: bool,
    escaped: bool,
    last_mark: u8,
    /// Where an object began a line as the next item would, at a place where a value may stand.
    /// It is a value if the item closes, and the next item if this one turns out broken.
    fork: Option<(usize, u64)>,
}

impl Splitter {
    fn take(&mut self, byte: u8) {
        self.step(byte);
        let breaks = matches!(byte, b'\n' | b'\r');
        self.line += u64::from(breaks && !(byte == b'\n' && self.after_return));
        self.column = if breaks { 0 } else { self.column + 1 };
        self.line_begun = !breaks && (self.line_begun || !byte.is_ascii_whitespace());
        self.after_return = byte == b'\r';
    }

    fn step(&mut self, byte: u8) {
        let Some(open) = &mut self.open else { return self.between_items(byte) };
        if matches!(byte, b'\n' | b'\r') && (open.in_string || open.closers.is_empty()) {
            return self.break_off(Some(byte));
        }
        if byte == b'{' && !self.line_begun && self.column <= open.column {
            let awaits_value =
                open.last_mark == b':' || open.closers.last() == Some(&b']') && matches!(open.last_mark, b'[' | b',');
            if !awaits_value || open.item.bytes.len() >= MOST_KEPT {
                return self.break_off(Some(byte));
            }
            open.fork.get_or_insert((open.item.bytes.len(), self.line));
        }
        if open.push(byte) {
            self.ready.extend(self.open.take().map(|open| open.item));
        }
    }

    fn between_items(&mut self, byte: u8) {
        match byte {
            b'[' if self.array_line.is_none() => self.array_line = Some(self.line),
            b']' => self.array_line = None,
            // Besides commas and spaces: JSON sequence marks, DOS's end of file,
            // and the byte-order marks of joined files.
            b',' | 0x1e | 0x1a | 0xef | 0xbb | 0xbf => {}
            _ if byte.is_ascii_whitespace() => {}
            _ => {
                let closers = if byte == b'{' { vec![b'}'] } else { Vec::new() };
                let item = Item { line: self.line, bytes: vec![byte] };
                self.open = Some(Open {
                    item,
                    column: self.column,
                    closers,
                    deeper: 0,
                    in_string: false,
                    escaped: false,
                    last_mark: byte,
                    fork: None,
                });
            }
        }
    }

    /// Ends an item that is broken, reads again what it took from the next, and then takes `byte`.
    fn break_off(&mut self, byte: Option<u8>) {
        let Some(Open { mut item, closers, fork, .. }) = self.open.take() else { return };
        let taken = fork.map(|(at, line)| (item.bytes.split_off(at), line));
        item.bytes.truncate(item.bytes.trim_ascii_end().len());
        if closers.is_empty() && item.bytes.ends_with(b"]") {
            self.array_line = None;
        }
        self.ready.push_back(item);
        // Line by line, so that a file of broken lines is not read again from each of them.
        for (text, line) in taken.iter().flat_map(|(bytes, line)| bytes.split(|byte| *byte == b'\n').zip(*line..)) {
            let text = text.trim_ascii();
            let text = text.strip_suffix(b",").unwrap_or(text);
            self.ready.extend((!matches!(text, b"" | b"]")).then(|| Item { line, bytes: text.to_vec() }));
        }
        byte.into_iter().for_each(|byte| self.between_items(byte));
    }

    /// An array that was cut off between two items comes out as one more, which is not valid JSON.
    fn end(&mut self) {
        let unclosed = self.array_line.take().filter(|_| self.open.is_none());
        self.break_off(None);
        self.ready.extend(unclosed.map(|line| Item { line, bytes: b"[".to_vec() }));
    }
}

impl Open {
    /// Says whether this byte completes the item.
    fn push(&mut self, byte: u8) -> bool {
        // Growing by steps from here would leave each smaller copy behind.
        if self.item.bytes.len() == LARGEST_EVENT {
            self.item.bytes.reserve_exact(MOST_KEPT - LARGEST_EVENT);
        }
        if self.item.bytes.len() < MOST_KEPT {
            self.item.bytes.push(byte);
        }
        if self.in_string {
            (self.in_string, self.escaped) = (self.escaped || byte != b'"', !self.escaped && byte == b'\\');
            return false;
        }
        match byte {
            _ if self.closers.is_empty() || byte.is_ascii_whitespace() => return false,
            b'"' => self.in_string = true,
            b'{' | b'[' if self.closers.len() == DEEPEST_REMEMBERED => self.deeper += 1,
            b'{' => self.closers.push(b'}'),
            b'[' => self.closers.push(b']'),
            b'}' | b']' if self.deeper > 0 => self.deeper -= 1,
            b'}' | b']' => _ = self.closers.pop(),
            _ => {}
        }
        self.last_mark = byte;
        self.closers.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::domain::scenario::seeded;

    fn split(bytes: impl Into<Vec<u8>>) -> Vec<(u64, String)> {
        Items::new(std::io::Cursor::new(bytes.into()))
            .unwrap()
            .map(Result::unwrap)
            .map(|item| (item.line, String::from_utf8(item.bytes).unwrap()))
            .collect()
    }

    #[test]
    fn a_broken_line_is_one_item_and_the_next_goes_on() {
        for broken in [r#"{"a":"b"#, r#"{"a":"#, r#"{"a":["#, "not json", "{", r#"{"a":1,"#] {
            let whole = |line, text: &str| (line, text.to_owned());
            assert_eq!(
                split(format!("{broken}\r\n\r\n{{\"b\":1}}\r\n{{}}")),
                [whole(1, broken), whole(3, r#"{"b":1}"#), whole(4, "{}")]
            );
        }
    }

    #[test]
    fn a_value_may_begin_a_line() {
        let text = "{\"type\":\"x\",\"data\":\n{\"user\":\"ann\"}}";
        assert_eq!(split(text), [(1, text.to_owned())]);
    }

    #[test]
    fn an_array_that_is_cut_off_does_not_pass_for_whole() {
        assert_eq!(split("[{},\n{},"), [(1, "{}".to_owned()), (2, "{}".to_owned()), (1, "[".to_owned())]);
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn every_layout_and_encoding_gives_the_same_items(
            texts in proptest::collection::vec("[{}\\[\\]\"\\\\,é🙂 \n]{0,8}", 0..4),
            layout in 0..5,
            encoding in 0..5,
        ) {
            let item = |text| json!({"type": text, "data": {"list": [{"a": text}, []]}});
            let values: Vec<Value> = texts.iter().map(item).collect();
            let joined = |write: fn(&Value) -> String, gap| values.iter().map(write).collect::<Vec<_>>().join(gap);
            let text = match layout {
                0 => joined(Value::to_string, "\r\n\r\n"),
                1 => joined(Value::to_string, ""),
                2 => joined(|value| format!("{value:#}"), "\n"),
                3 => format!("{:#}", json!(values)).lines().map(str::trim_start).collect::<Vec<_>>().join("\n"),
                _ => json!(values).to_string(),
            };
            let marked = format!("\u{feff}{text}");
            let bytes: Vec<u8> = match encoding {
                0 => text.into(),
                1 => marked.into(),
                2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                3 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                _ => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            };
            let read: Vec<Value> = split(bytes).iter().map(|(_, item)| item.parse().unwrap()).collect();
            prop_assert_eq!(read, values);
        }
    }
}
