//! How rows and their expiry index lie in sled. Both share one tree, so one sled batch changes both.
//!
//! | Key | Value |
//! | --- | --- |
//! | `r`, table, 0, key | format (1 byte), version (8), expiry (8; 0 for never), JSON |
//! | `x`, expiry (8), the row's whole key | empty |
//!
//! Numbers are big-endian.

use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::store::{Row, Version, damaged};

pub const ROWS: &[u8] = b"r";

pub fn row_key(table: &str, key: &str) -> Vec<u8> {
    [ROWS, table.as_bytes(), b"\0", key.as_bytes()].concat()
}

/// The table and the key in a row's key.
pub fn split_row_key(key: &[u8]) -> Result<(String, String)> {
    let text = key.strip_prefix(ROWS).and_then(|rest| std::str::from_utf8(rest).ok());
    let (table, key) = text.and_then(|text| text.split_once('\0')).ok_or_else(damaged)?;
    Ok((table.into(), key.into()))
}

pub fn expiry_key(expires: Timestamp, row_key: &[u8]) -> Vec<u8> {
    [b"x", &expires.to_be_bytes()[..], row_key].concat()
}

pub fn row_key_of(expiry_key: &[u8]) -> &[u8] {
    expiry_key.get(9..).unwrap_or_default()
}

/// False for a row that has expired, and for its entry in the index.
pub fn is_live(key: &[u8], value: &[u8], now: Timestamp) -> bool {
    match key.starts_with(ROWS) {
        true => !matches!(decode_row(value, now), Ok(None)),
        false => key >= expiry_key(now + 1, &[]).as_slice(),
    }
}

pub fn encode_row(row: &Row) -> Vec<u8> {
    let expires = row.expires.map_or(0, |expires| expires.max(1));
    [&[row.format][..], &row.version.0.to_be_bytes(), &expires.to_be_bytes(), &row.value].concat()
}

/// `None` for a row that has expired.
pub fn decode_row(bytes: &[u8], now: Timestamp) -> Result<Option<Row>> {
    let (format, rest) = bytes.split_first().ok_or_else(damaged)?;
    let (version, rest) = rest.split_first_chunk().ok_or_else(damaged)?;
    let (expires, value) = rest.split_first_chunk().ok_or_else(damaged)?;
    let expires = Some(u64::from_be_bytes(*expires)).filter(|expires| *expires > 0);
    Ok(expires.is_none_or(|expires| expires > now).then(|| Row {
        format: *format,
        version: Version(u64::from_be_bytes(*version)),
        expires,
        value: value.to_vec(),
    }))
}
