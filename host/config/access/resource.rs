//! Resources, and the patterns that access records match them by. Both are lists of segments.

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use crate::base::text::is_control;

const MAX_BYTES: usize = 1024;
const MAX_SEGMENTS: usize = 32;

/// A resource in its one spelling: no slash at either end, and no segment that another program
/// might resolve to a different resource.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Resource(String);

impl Resource {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let text = text.strip_prefix('/').unwrap_or(text);
        let text = text.strip_suffix('/').unwrap_or(text);
        if text.len() > MAX_BYTES || text.split('/').count() > MAX_SEGMENTS {
            Err("a resource can have 1,024 bytes and 32 segments")
        } else if text.chars().any(is_control) {
            Err("a resource cannot hold control or invisible characters")
        } else if text.split('/').any(|segment| segment.is_empty() || segment.trim() != segment) {
            Err("a resource's segment cannot be empty, or start or end with a space")
        } else if text.split(['/', '\\']).any(|part| matches!(part.split(';').next(), Some("." | ".."))) {
            Err("a resource cannot hold `.` or `..`; resolve them first")
        } else if percent_decode_str(text).ne(text.bytes()) {
            Err("a resource cannot hold a percent-escape; decode it first")
        } else {
            Ok(Self(text.into()))
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn segments(&self) -> impl Iterator<Item = &str> {
        self.0.split('/')
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Placeholder {
    Sub,
    Username,
    Tenant,
}

pub enum Segment<'a> {
    Literal(&'a str),
    /// Exactly one segment; at the end of a pattern, one or more.
    Any,
    Placeholder(Placeholder),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Pattern(Resource);

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let pattern = Self(Resource::parse(&text)?);
        let stray = pattern.segments().find_map(|segment| match segment {
            Segment::Literal(text) if text.contains(['*', '{', '}']) => Some(text.to_owned()),
            _ => None,
        });
        let cure = "write `*`, `{sub}`, `{username}` or `{tenant}` as a whole segment between slashes";
        stray.map_or(Ok(pattern), |stray| Err(format!("{stray:?} is no pattern; {cure}")))
    }
}

impl Pattern {
    pub fn segments(&self) -> impl Iterator<Item = Segment<'_>> {
        self.0.segments().map(|segment| match segment {
            "*" => Segment::Any,
            "{sub}" => Segment::Placeholder(Placeholder::Sub),
            "{username}" => Segment::Placeholder(Placeholder::Username),
            "{tenant}" => Segment::Placeholder(Placeholder::Tenant),
            literal => Segment::Literal(literal),
        })
    }
}
