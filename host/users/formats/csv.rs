//! CSV as spreadsheets save it: any usual separator, a title above the header, empty rows.

use csv::{ReaderBuilder, StringRecord};
use serde_json::{Map, Value};

use super::Parsed;
use super::columns::{Column, field_named};
use crate::users::import::RowError;

const SEPARATORS: [u8; 4] = *b",;\t|";
const MAX_ROWS_ABOVE_HEADER: usize = 50;

/// Rows with their lines, without the empty ones.
fn records(text: &str, separator: u8) -> impl Iterator<Item = (usize, StringRecord)> {
    let reader = ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(text.as_bytes());
    // The text is valid UTF-8 and in memory, and rows may differ in length, so no read can fail.
    let filled =
        reader.into_records().flatten().filter(|record| record.iter().any(|cell| !cell.trim().is_empty()));
    filled.map(move |record| {
        // A record's position is where the reader began to look for it, before any blank lines.
        let (byte, line) =
            record.position().map_or((0, 1), |position| (position.byte() as usize, position.line() as usize));
        (line + text.bytes().skip(byte).take_while(|byte| *byte == b'\n').count(), record)
    })
}

/// How many fields a row names as a header, if one of them names the user.
fn fields_of(record: &StringRecord) -> Option<usize> {
    let fields: Vec<_> = record.iter().filter_map(field_named).collect();
    (fields.contains(&"username") || fields.contains(&"email")).then_some(fields.len())
}

fn is_same_header(record: &StringRecord, header: &StringRecord) -> bool {
    record.len() == header.len()
        && record.iter().zip(header).all(|(one, other)| one.trim().eq_ignore_ascii_case(other.trim()))
}

/// The reader forgives a quote that is never closed. A cell of several lines is whole only if the
/// file has exactly it between quotes.
fn has_open_quote(text: &str, record: &StringRecord) -> bool {
    let start = record.position().map_or(0, |position| position.byte() as usize);
    let mut long_cells = record.iter().filter(|cell| cell.contains('\n'));
    long_cells.any(|cell| {
        let rest = text.get(start..).unwrap_or_default().trim_start_matches('\n');
        let row = rest.get(..rest.ceil_char_boundary(2 * record.as_slice().len() + 3 * record.len()));
        !row.unwrap_or_default().contains(&format!("\"{}\"", cell.replace('"', "\"\"")))
    })
}

/// The separator and the line under which the most headings are known, one of them naming the user.
fn find_header(text: &str) -> Option<(u8, usize)> {
    let rows = SEPARATORS.into_iter().flat_map(|separator| {
        records(text, separator).take(MAX_ROWS_ABOVE_HEADER).map(move |row| (separator, row))
    });
    let scored = rows.filter_map(|(separator, (line, record))| {
        Some((std::cmp::Reverse((fields_of(&record)?, record.len())), line, separator))
    });
    scored.min_by_key(|(score, line, _)| (*score, *line)).map(|(_, line, separator)| (separator, line))
}

pub fn read(text: &str, parsed: &mut Parsed) -> Result<(), RowError> {
    let message =
        "found neither JSON nor a table with a `username` or `email` heading; save the file as CSV or JSON";
    let missing = || RowError { line: 1, message: message.into() };
    let (separator, header_line) = find_header(text).ok_or_else(missing)?;
    let (_, header) = records(text, separator).find(|(line, _)| *line == header_line).ok_or_else(missing)?;
    let columns = columns_of(&header, parsed).map_err(|message| RowError { line: header_line, message })?;
    let named = columns.iter().filter(|column| !matches!(column, Column::Unnamed)).count();
    let by_email = !columns.iter().any(|column| matches!(column, Column::Field("username")));
    if by_email {
        parsed.note("there is no username column, so people sign in with their email addresses");
    }
    for (line, record) in records(text, separator) {
        let user = match record.len() {
            // A header may come again where files were joined or pages printed.
            _ if line >= header_line && is_same_header(&record, &header) => continue,
            _ if fields_of(&record).is_some_and(|fields| fields > 1) => Err(format!(
                "this header differs from the one on line {header_line}; keep one table in a file"
            )),
            _ if line < header_line => {
                parsed.note("a row above the header is left out");
                continue;
            }
            _ if has_open_quote(text, &record) => {
                Err("a quote is never closed, so a cell takes in the rows below; close or remove it".into())
            }
            1 if named > 1 => {
                Err("this row has one cell, and the header has more; remove it if it is a remark or a total"
                    .into())
            }
            _ => user_of(&record, &columns, by_email),
        };
        parsed.add(line, user);
    }
    Ok(())
}

fn columns_of(header: &StringRecord, parsed: &mut Parsed) -> Result<Vec<Column>, String> {
    let columns = header.iter().map(Column::of).collect::<Result<Vec<_>, _>>()?;
    let mut seen = Vec::new();
    for column in &columns {
        let name = match column {
            Column::Unnamed => continue,
            Column::Field("enabled") => "disabled",
            Column::Field(field) => field,
            Column::Attribute(name) => {
                parsed.note(format!("the column `{name}` is kept as an attribute of that name"));
                name
            }
        };
        if seen.contains(&name) {
            return Err(format!("two columns mean `{name}`; remove or rename one"));
        }
        seen.push(name);
    }
    Ok(columns)
}

fn user_of(record: &StringRecord, columns: &[Column], by_email: bool) -> Result<Value, String> {
    let (mut user, mut own) = (Map::new(), Map::new());
    for (cell, column) in record.iter().zip(columns.iter().chain(std::iter::repeat(&Column::Unnamed))) {
        column.fill(cell, &mut user, &mut own)?;
    }
    if let Some(email) = user.get("email").filter(|_| by_email).cloned() {
        user.insert("username".into(), email);
    }
    if let Some(attributes) = user.entry("attributes").or_insert_with(|| Map::new().into()).as_object_mut() {
        attributes.extend(own);
    }
    Ok(user.into())
}
