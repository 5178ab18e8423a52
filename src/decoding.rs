//! Text files as editors and Windows save them.

use std::io::{BufRead, BufReader, Cursor, Read, Result};

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Drops a byte-order mark and turns UTF-16 into UTF-8. Other bytes pass as they are, so that
/// whoever reads them can name the line that is not UTF-8.
pub fn as_utf8(mut source: impl Read + Send + 'static) -> Result<impl BufRead + Send> {
    let mut start = Vec::new();
    source.by_ref().take(4).read_to_end(&mut start)?;
    let unmarked = match start[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => return Err(std::io::Error::other("it is UTF-32: save it as UTF-8")),
        [1..0x80, 0, ..] => Some(UTF_16LE),
        [0, 1..0x80, ..] => Some(UTF_16BE),
        _ => None,
    };
    let decoder = DecodeReaderBytesBuilder::new()
        .encoding(unmarked)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(Cursor::new(start).chain(source));
    Ok(BufReader::with_capacity(1 << 16, decoder))
}

/// What a line that does not parse has brought along from a web page or a word processor.
pub fn pasting_fault(line: &str) -> Option<&'static str> {
    if line.trim_start().starts_with("```") {
        Some("this is a Markdown fence: remove it")
    } else if line.contains('\u{a0}') {
        Some("it has a no-break space: type a plain one")
    } else if line.contains(['“', '”']) {
        Some("it has curly quotes: type straight ones")
    } else {
        None
    }
}

/// A whole file, with its line ends as `\n`.
pub fn read_text(path: &std::path::Path) -> Result<String> {
    let mut bytes = Vec::new();
    as_utf8(std::fs::File::open(path)?)?.read_to_end(&mut bytes)?;
    let text = String::from_utf8(bytes).map_err(|error| {
        let line = error.as_bytes()[..error.utf8_error().valid_up_to()].split(|byte| *byte == b'\n').count();
        std::io::Error::other(format!("line {line} is not UTF-8: save the file as UTF-8"))
    })?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
