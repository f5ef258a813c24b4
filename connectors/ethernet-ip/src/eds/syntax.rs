//! The text of an EDS file: sections of entries, each a list of fields.

use std::collections::BTreeMap;

/// The fields of each entry, by its section and its key. Both are in lower case and without spaces.
pub type Entries = BTreeMap<(String, String), Vec<String>>;

pub fn parse(text: &str) -> Result<Entries, String> {
    let (mut entries, mut section) = (Entries::new(), String::new());
    let (mut key, mut fields, mut field) = (None, Vec::new(), String::new());
    let (mut characters, mut depth) = (text.chars(), 0usize);
    let line = |rest: &std::str::Chars| text[..text.len() - rest.as_str().len()].lines().count();
    let name = |text: String| text.to_lowercase().replace(char::is_whitespace, "");
    while let Some(character) = characters.next() {
        match character {
            '$' => drop(characters.find(|c| matches!(c, '\n' | '\r'))),
            // Strings that follow each other are one.
            '"' => loop {
                match characters.next() {
                    Some('"') => break,
                    Some('\\') => field.extend(characters.next()),
                    None | Some('\n' | '\r') => return Err(format!("line {}: a string has no end", line(&characters))),
                    Some(other) => field.push(other),
                }
            },
            '[' if key.is_none() => {
                section = name(characters.by_ref().take_while(|c| *c != ']').collect());
                field.clear();
            }
            '=' if key.is_none() => key = Some(name(std::mem::take(&mut field))),
            '=' => return Err(format!("line {}: the entry before this one lacks its semicolon", line(&characters))),
            '{' => depth += 1,
            '}' => depth = depth.saturating_sub(1),
            ',' if depth == 0 => fields.push(std::mem::take(&mut field)),
            ';' => {
                fields.push(std::mem::take(&mut field));
                let fields = std::mem::take(&mut fields);
                entries.extend(key.take().map(|key| ((section.clone(), key), fields)));
                depth = 0;
            }
            _ if character.is_whitespace() => {}
            _ => field.push(character),
        }
    }
    key.map_or(Ok(entries), |key| Err(format!("it ends within the entry {key:.40}")))
}

pub fn number(field: &str) -> Option<u32> {
    match field.to_lowercase().split_at_checked(2) {
        Some(("0x", digits)) => u32::from_str_radix(digits, 16).ok(),
        Some(("0b", digits)) => u32::from_str_radix(digits, 2).ok(),
        _ => field.parse().ok(),
    }
}
