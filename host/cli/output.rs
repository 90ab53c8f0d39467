//! Prints what the admin API answered: as it is for scripts, as tables and sentences for people.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use anyhow::ensure;
use comfy_table::Table;
use comfy_table::presets::NOTHING;
use serde_json::Value;

use super::Target;
use crate::base::text::{date_time, one_line};
use crate::keys::MASTER_KEY_FILE;

/// A heading, and the JSON pointer of its value. A heading that ends in `(UTC)` holds a time.
pub type Column = (&'static str, &'static str);

/// Unlike `println!`, it does not panic when the reader has gone.
pub fn say(text: impl Display) -> anyhow::Result<()> {
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// The value at a pointer, as text that is safe for a terminal.
pub fn text(record: &Value, pointer: &str) -> String {
    fn plain(value: &Value) -> String {
        match value {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            Value::Bool(flag) => if *flag { "yes" } else { "no" }.into(),
            Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(", "),
            Value::Object(table) => table
                .iter()
                .map(|(name, value)| format!("{name}={}", plain(value)))
                .collect::<Vec<_>>()
                .join("; "),
            Value::Number(number) => number.to_string(),
        }
    }
    let text = one_line(&record.pointer(pointer).map(plain).unwrap_or_default());
    if pointer.ends_with("/digest") { text.chars().take(12).collect() } else { text }
}

fn cell(record: &Value, (heading, pointer): &Column) -> String {
    match record.pointer(pointer).and_then(Value::as_u64) {
        Some(time) if heading.ends_with("(UTC)") => date_time(time),
        _ => text(record, pointer),
    }
}

fn draw(rows: impl Iterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table
        .load_style(NOTHING)
        .add_rows(rows)
        .column_iter_mut()
        .for_each(|column| _ = column.set_padding((0, 2)));
    table.trim_fmt()
}

pub fn table(records: &[Value], columns: &[Column]) -> String {
    let headings = columns.iter().map(|(heading, _)| heading.to_uppercase()).collect();
    draw(
        std::iter::once(headings)
            .chain(records.iter().map(|record| columns.iter().map(|column| cell(record, column)).collect())),
    )
}

/// One record, a field to a line. Empty fields are left out.
pub fn fields(record: &Value, columns: &[Column]) -> String {
    let filled =
        columns.iter().map(|column| (column.0, cell(record, column))).filter(|(_, value)| !value.is_empty());
    draw(filled.map(|(heading, value)| vec![heading.into(), value]))
}

impl Target {
    pub fn print(&self, answer: &Value, for_people: impl FnOnce(&Value) -> String) -> anyhow::Result<()> {
        say(if self.json { format!("{answer:#}") } else { for_people(answer) })
    }

    pub fn print_table(&self, list: &Value, columns: &[Column]) -> anyhow::Result<()> {
        self.print(list, |list| table(items(list), columns))
    }

    /// Refuses to write over what no output should replace.
    pub fn check_output(&self, path: &Path) -> anyhow::Result<()> {
        let is_special = path == Path::new("-") || path.metadata().is_ok_and(|found| !found.is_file());
        ensure!(!is_special, "{} is no regular file; name one", path.display());
        let is_config =
            path.canonicalize().is_ok_and(|path| self.file.config.canonicalize().ok() == Some(path));
        let is_vital = is_config || path.ends_with(MASTER_KEY_FILE);
        ensure!(!is_vital, "the server needs {}; name another file", path.display());
        Ok(())
    }

    pub fn print_done(&self, answer: &Value, sentence: impl AsRef<str>) -> anyhow::Result<()> {
        self.print(answer, |_| one_line(sentence.as_ref()))
    }
}
