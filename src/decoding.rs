//! Text as editors, Windows and other programs encode it.

use std::io::{BufRead, BufReader, Cursor, Read, Result};

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::{Engine, alphabet};
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Drops a byte-order mark and turns UTF-16 into UTF-8. Other bytes pass as they are, so that
/// whoever reads them can name the line that is not UTF-8.
pub fn as_utf8(mut source: impl Read + Send) -> Result<impl BufRead + Send> {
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

/// A header's bytes as text. What is not UTF-8 is read as Latin-1, which keeps different values apart.
pub fn header_text(bytes: &[u8]) -> String {
    std::str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), str::to_owned)
}

/// Of either alphabet. Line ends count, since mail and `base64` put them in.
pub fn is_base64_digit(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/' | b'-' | b'_' | b'\r' | b'\n')
}

/// Decodes as much of `text` as is base64, padded or not, and whole or cut off.
pub fn base64_prefix(text: &[u8]) -> Vec<u8> {
    const FORGIVING: GeneralPurpose = GeneralPurpose::new(
        &alphabet::STANDARD,
        GeneralPurposeConfig::new()
            .with_decode_padding_mode(DecodePaddingMode::RequireNone)
            .with_decode_allow_trailing_bits(true),
    );
    let standard = |byte: &u8| match byte {
        b'\r' | b'\n' => None,
        b'-' => Some(b'+'),
        b'_' => Some(b'/'),
        digit => Some(*digit),
    };
    let mut digits = text.iter().take_while(|byte| is_base64_digit(**byte)).filter_map(standard);
    let (mut decoded, mut piece) = (Vec::with_capacity(text.len() / 4 * 3 + 3), Vec::new());
    loop {
        piece.clear();
        piece.extend(digits.by_ref().take(4096));
        // One digit by itself stands for no byte.
        piece.truncate(piece.len() - usize::from(piece.len() % 4 == 1));
        if piece.is_empty() || FORGIVING.decode_vec(&piece, &mut decoded).is_err() {
            return decoded;
        }
    }
}
