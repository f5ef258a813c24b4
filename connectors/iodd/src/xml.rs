//! Opens XML within limits, and reads its elements without regard to namespaces, which differ between IODD versions.

use std::str::FromStr;

use roxmltree::{Document, Node, ParsingOptions};

use crate::{Error, Result, error};

/// Real IODDs nest 11 deep and have up to some ten thousand nodes.
const MAX_DEPTH: usize = 64;
const MAX_NODES: u32 = 500_000;

/// Decodes a file by its byte-order mark, its look, or the encoding that it declares.
pub fn text(bytes: &[u8]) -> String {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(100)]);
    let declared = head.split_once("encoding").and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
    fieldtap_model::text::decode_or(bytes, declared.unwrap_or_default().as_bytes())
}

pub fn parse(text: &str) -> Result<Document<'_>> {
    check_depth(text)?;
    // Without a DTD there are no entities to expand.
    let options = ParsingOptions { allow_dtd: false, nodes_limit: MAX_NODES, ..ParsingOptions::default() };
    Document::parse_with_options(text.trim_start(), options).map_err(|e| match e {
        roxmltree::Error::DtdDetected => {
            Error("it has a DOCTYPE, which no device description has; entities are not expanded".into())
        }
        roxmltree::Error::NodesLimitReached => Error(format!("it has more than {MAX_NODES} XML nodes")),
        other => Error(format!("it is not well-formed XML: {other}")),
    })
}

/// The parser recurses for each level, so the depth is checked before it runs.
fn check_depth(mut rest: &str) -> Result<()> {
    let mut depth = 0usize;
    while let Some((_, tag)) = rest.split_once('<') {
        let skipped = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")];
        if let Some((inner, end)) = skipped.iter().find_map(|(start, end)| Some((tag.strip_prefix(start)?, end))) {
            rest = inner.split_once(end).map_or("", |(_, after)| after);
            continue;
        }
        let mut quote = None;
        let end = tag.find(|c| {
            match quote {
                None if c == '"' || c == '\'' => quote = Some(c),
                Some(open) if c == open => quote = None,
                _ => {}
            }
            c == '>' && quote.is_none()
        });
        let (inside, after) = tag.split_at(end.unwrap_or(tag.len()));
        if inside.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !inside.ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return error(format!("its XML nests deeper than {MAX_DEPTH} levels"));
        }
        rest = after;
    }
    Ok(())
}

#[derive(Clone, Copy)]
pub struct Element<'a>(pub Node<'a, 'a>);

impl<'a> Element<'a> {
    pub fn name(self) -> &'a str {
        self.0.tag_name().name()
    }

    pub fn elements(self) -> impl Iterator<Item = Self> {
        self.0.children().filter(Node::is_element).map(Self)
    }

    pub fn all(self, name: &'static str) -> impl Iterator<Item = Self> {
        self.elements().filter(move |child| child.name() == name)
    }

    pub fn child(self, name: &'static str) -> Option<Self> {
        self.all(name).next()
    }

    /// The elements within the child `name`, if there is one.
    pub fn within(self, name: &'static str) -> impl Iterator<Item = Self> {
        self.all(name).flat_map(Self::elements)
    }

    pub fn required(self, name: &'static str) -> Result<Self> {
        self.child(name).ok_or_else(|| self.fault(&format!("lacks <{name}>")))
    }

    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.0.attributes().find(|attribute| attribute.name() == name).map(|attribute| attribute.value().trim())
    }

    pub fn optional<T: FromStr>(self, name: &str) -> Result<Option<T>> {
        let parse = |text: &str| text.parse().map_err(|_| self.fault(&format!("has a wrong {name}: {text:?}")));
        self.attribute(name).map(parse).transpose()
    }

    pub fn get<T: FromStr>(self, name: &str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| self.fault(&format!("lacks {name}")))
    }

    pub fn fault(self, what: &str) -> Error {
        let line = self.0.document().text_pos_at(self.0.range().start).row;
        Error(format!("<{}> in line {line} {what}", self.name()))
    }
}
