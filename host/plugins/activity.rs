//! What a plugin has been doing on this node: its counts, its latest durations and its latest log lines.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Duration;

use serde::Serialize;
use utoipa::ToSchema;

use super::log::LogLine;
use crate::base::clock::Timestamp;
use crate::base::fault::Fault;
use crate::base::secret::Digest;
use crate::base::text::one_line;
use crate::locked;
use crate::monitoring::metrics::PluginMetrics;

const KEPT_CALLS: usize = 1000;
const KEPT_LINES: usize = 500;
const KEPT_LINE_BYTES: usize = 2048;

#[derive(Clone, Serialize, ToSchema)]
pub struct LogEntry {
    /// Rises with every line. Pass it as `after` for the lines that follow.
    pub number: u64,
    #[schema(value_type = u64)]
    pub at: Timestamp,
    /// The start of the digest of the version that wrote it.
    pub digest: String,
    pub level: String,
    pub text: String,
}

#[derive(Serialize, ToSchema)]
pub struct Statistics {
    /// Since the server started.
    pub calls: u64,
    /// Since the server started.
    pub errors: u64,
    /// The share of the latest 1,000 calls that failed.
    pub error_rate: f64,
    /// Of the latest 1,000 calls.
    pub median_microseconds: u32,
    /// Of the latest 1,000 calls.
    pub p99_microseconds: u32,
}

#[derive(Default)]
struct Recent {
    /// Microseconds, and whether the call failed.
    calls: VecDeque<(u32, bool)>,
    lines: VecDeque<LogEntry>,
}

pub struct Activity {
    metrics: PluginMetrics,
    recent: Mutex<Recent>,
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, limit: usize) {
    if queue.len() == limit {
        queue.pop_front();
    }
    queue.push_back(item);
}

impl Activity {
    pub(super) fn new(metrics: PluginMetrics) -> Self {
        Self { metrics, recent: Mutex::default() }
    }

    pub(super) fn record(
        &self,
        fault: Option<&Fault>,
        log: &[LogLine],
        duration: Duration,
        version: Digest,
        at: Timestamp,
    ) {
        self.metrics.calls.inc();
        self.metrics.errors.inc_by(fault.is_some().into());
        self.metrics.seconds.observe(duration.as_secs_f64());
        let microseconds = duration.as_micros().try_into().unwrap_or(u32::MAX);
        push_bounded(&mut locked(&self.recent).calls, (microseconds, fault.is_some()), KEPT_CALLS);
        log.iter().for_each(|LogLine { level, text }| self.note(level, text, version, at));
        fault.iter().for_each(|fault| self.note("error", &fault.to_string(), version, at));
    }

    /// Adds a line to the log: the plugin's own, or the host's about it.
    pub fn note(&self, level: &str, text: &str, version: Digest, at: Timestamp) {
        let text = one_line(text.get(..text.floor_char_boundary(KEPT_LINE_BYTES)).unwrap_or_default());
        let lines = &mut locked(&self.recent).lines;
        let number = lines.back().map_or(1, |last| last.number + 1);
        push_bounded(
            lines,
            LogEntry { number, at, digest: version.short(), level: level.into(), text },
            KEPT_LINES,
        );
    }

    /// The kept lines after the one with this number, the oldest first.
    pub fn log(&self, after: u64) -> Vec<LogEntry> {
        locked(&self.recent).lines.iter().filter(|line| line.number > after).cloned().collect()
    }

    pub fn statistics(&self) -> Statistics {
        let mut calls = Vec::from(locked(&self.recent).calls.clone());
        calls.sort_unstable();
        let percentile = |percent: usize| {
            calls.get(calls.len() * percent / 100).map_or(0, |(microseconds, _)| *microseconds)
        };
        Statistics {
            calls: self.metrics.calls.get(),
            errors: self.metrics.errors.get(),
            error_rate: calls.iter().filter(|(_, failed)| *failed).count() as f64 / calls.len().max(1) as f64,
            median_microseconds: percentile(50),
            p99_microseconds: percentile(99),
        }
    }
}
