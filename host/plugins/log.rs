//! What one call logs, within its limit.

use serde::{Deserialize, Serialize};

use super::seam::{Effect, Seam};
use crate::base::text::one_line;

/// Log filters name it, the operator's and that of `plugin dev`.
const TARGET: &str = "portico::plugins::call";

#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct LogLine {
    pub level: String,
    pub text: String,
}

pub struct Log {
    pub lines: Vec<LogLine>,
    room: usize,
}

impl Log {
    pub fn new(bytes: usize) -> Self {
        Self { lines: Vec::new(), room: bytes }
    }

    pub fn write(&mut self, seam: &Seam, plugin: &str, level: &str, message: &str) -> wasmtime::Result<()> {
        if self.room == 0 {
            return Ok(());
        }
        let mut text = one_line(message.get(..message.floor_char_boundary(self.room)).unwrap_or_default());
        // Empty lines cost room too.
        self.room = self.room.saturating_sub(message.len().max(64));
        if self.room == 0 {
            text.push_str(" [the rest of this call's log is dropped]");
        }
        seam.ask(Effect("host.log"), &(level, &text), |_| {
            match level {
                "debug" => tracing::debug!(target: TARGET, plugin, "{text}"),
                "warn" => tracing::warn!(target: TARGET, plugin, "{text}"),
                "error" => tracing::error!(target: TARGET, plugin, "{text}"),
                _ => tracing::info!(target: TARGET, plugin, "{text}"),
            }
            Ok(())
        })?;
        self.lines.push(LogLine { level: level.into(), text });
        Ok(())
    }
}
