//! Octet strings as text.

/// Text that is not an even number of hex digits.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum HexError {
    #[error("{0:?} is no hex digit")]
    Digit(char),
    #[error("hex needs two digits for each byte, and {0} digits is an odd number")]
    OddLength(usize),
}

/// Upper-case hex without separators.
pub fn encode(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len() * 2);
    push(&mut text, bytes);
    text
}

/// Appends the upper-case hex of `bytes` to `text`.
pub fn push(text: &mut String, bytes: &[u8]) {
    const DIGITS: &[u8; 16] = b"0123456789ABCDEF";
    for byte in bytes {
        text.push(DIGITS[usize::from(byte >> 4)].into());
        text.push(DIGITS[usize::from(byte & 15)].into());
    }
}

/// Reads hex as people type it: either case, with `0x` prefixes, and spaces, commas, colons or dashes between bytes.
pub fn decode(text: &str) -> Result<Vec<u8>, HexError> {
    let mut bytes = Vec::with_capacity(text.len() / 2);
    for group in text.split(|c: char| c.is_whitespace() || matches!(c, ',' | ':' | '-')) {
        let group = group.strip_prefix("0x").or_else(|| group.strip_prefix("0X")).unwrap_or(group);
        let mut high = None;
        for c in group.chars() {
            let digit = c.to_digit(16).ok_or(HexError::Digit(c))? as u8;
            match high.take() {
                Some(high) => bytes.push(high << 4 | digit),
                None => high = Some(digit),
            }
        }
        if high.is_some() {
            return Err(HexError::OddLength(group.len()));
        }
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hex_is_read_as_people_type_it() {
        for typed in ["03C9", "03c9", "0x03C9", "03 C9", "0x03,0xC9", " 03-C9\r\n", "03:c9"] {
            assert_eq!(decode(typed), Ok(vec![0x03, 0xC9]), "{typed}");
        }
        assert_eq!(encode(&[0x03, 0xC9]), "03C9");
    }

    #[test]
    fn half_a_byte_or_a_foreign_character_is_refused() {
        assert_eq!(decode("3C9"), Err(HexError::OddLength(3)));
        assert_eq!(decode("03Cä"), Err(HexError::Digit('ä')));
    }
}
