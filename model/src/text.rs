//! Text files as people save them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes a file by its byte-order mark, else as UTF-16 or UTF-8 where it looks so, else as Windows-1252.
pub fn decode(bytes: &[u8]) -> String {
    decode_or(bytes, WINDOWS_1252.name().as_bytes())
}

/// Like [`decode`], for a file that names its own legacy encoding.
///
/// The name counts only for bytes that are not valid UTF-8: editors change the encoding and leave the name.
pub fn decode_or(bytes: &[u8], encoding_name: &[u8]) -> String {
    let named = Encoding::for_label(encoding_name).filter(|e| e.is_ascii_compatible() && *e != UTF_8);
    let encoding = match bytes {
        [first, 0, ..] if *first != 0 => UTF_16LE,
        [0, second, ..] if *second != 0 => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => named.unwrap_or(WINDOWS_1252),
    };
    // `decode` lets a byte-order mark overrule the encoding.
    encoding.decode(bytes).0.trim_start_matches('\u{feff}').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_encoding_gives_the_same_text() {
        let text = "Öl 24 °C";
        let utf16 = |bom: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            bom.encode_utf16().chain(text.encode_utf16()).flat_map(bytes).collect()
        };
        for saved in [
            text.as_bytes().to_vec(),
            format!("\u{feff}{text}").into_bytes(),
            b"\xD6l 24 \xB0C".to_vec(),
            utf16("\u{feff}", u16::to_le_bytes),
            utf16("\u{feff}", u16::to_be_bytes),
            utf16("", u16::to_le_bytes),
            utf16("", u16::to_be_bytes),
        ] {
            assert_eq!(decode(&saved), text);
        }
    }

    #[test]
    fn a_named_encoding_counts_only_where_the_bytes_are_no_utf8() {
        assert_eq!(decode_or(b"\xE6", b"windows-1251"), "ж");
        assert_eq!(decode_or("°".as_bytes(), b"ISO-8859-1"), "°");
        assert_eq!(decode_or(b"\xB0", b"utf-8"), "°");
    }
}
