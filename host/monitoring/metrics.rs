//! What `/metrics` reports. No label takes a value that a caller chose, so their number is bounded.

use std::time::Duration;

use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Endpoint {
    endpoint: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Answer {
    endpoint: String,
    status: u16,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Plugin {
    plugin: String,
}

type Durations<Labels> = Family<Labels, Histogram, fn() -> Histogram>;

pub struct Metrics {
    registry: Registry,
    requests: Family<Answer, Counter>,
    request_seconds: Durations<Endpoint>,
    plugin_calls: Family<Plugin, Counter>,
    plugin_errors: Family<Plugin, Counter>,
    plugin_seconds: Durations<Plugin>,
    backlogs: Family<Plugin, Gauge>,
}

/// One plugin's series, looked up once.
pub struct PluginMetrics {
    pub calls: Counter,
    pub errors: Counter,
    pub seconds: Histogram,
}

/// From 25 µs to 6.5 s.
fn histogram() -> Histogram {
    Histogram::new(exponential_buckets(0.000_025, 4.0, 10))
}

impl Default for Metrics {
    fn default() -> Self {
        let mut metrics = Self {
            registry: Registry::with_prefix("portico"),
            requests: Family::default(),
            request_seconds: Family::new_with_constructor(histogram),
            plugin_calls: Family::default(),
            plugin_errors: Family::default(),
            plugin_seconds: Family::new_with_constructor(histogram),
            backlogs: Family::default(),
        };
        let registry = &mut metrics.registry;
        registry.register("http_requests", "Requests answered", metrics.requests.clone());
        registry.register(
            "http_request_duration_seconds",
            "Time to answer a request",
            metrics.request_seconds.clone(),
        );
        registry.register("plugin_calls", "Calls of a plugin's hooks", metrics.plugin_calls.clone());
        registry.register(
            "plugin_errors",
            "Calls that trapped, hit a limit or found no room",
            metrics.plugin_errors.clone(),
        );
        registry.register(
            "plugin_call_duration_seconds",
            "Time of a call, with its instance",
            metrics.plugin_seconds.clone(),
        );
        registry.register("plugin_backlog", "Events that wait for a listener", metrics.backlogs.clone());
        metrics
    }
}

impl Metrics {
    /// `endpoint` is a route's pattern, never a request's path.
    pub fn count_request(&self, endpoint: &str, status: u16, duration: Duration) {
        self.request_seconds
            .get_or_create(&Endpoint { endpoint: endpoint.into() })
            .observe(duration.as_secs_f64());
        self.requests.get_or_create(&Answer { endpoint: endpoint.into(), status }).inc();
    }

    pub fn of_plugin(&self, name: &str) -> PluginMetrics {
        let labels = Plugin { plugin: name.into() };
        PluginMetrics {
            calls: self.plugin_calls.get_or_create_owned(&labels),
            errors: self.plugin_errors.get_or_create_owned(&labels),
            seconds: self.plugin_seconds.get_or_create_owned(&labels),
        }
    }

    /// As it was last set.
    pub fn backlog(&self, plugin: &str) -> usize {
        let gauge = self.backlogs.get(&Plugin { plugin: plugin.into() });
        gauge.and_then(|gauge| gauge.get().try_into().ok()).unwrap_or_default()
    }

    /// Of all listeners.
    pub fn set_backlogs(&self, counts: Vec<(String, usize)>) {
        self.backlogs.clear();
        for (plugin, count) in counts {
            self.backlogs.get_or_create(&Plugin { plugin }).set(count.try_into().unwrap_or(i64::MAX));
        }
    }

    pub fn forget_plugin(&self, name: &str) {
        let labels = Plugin { plugin: name.into() };
        self.plugin_calls.remove(&labels);
        self.plugin_errors.remove(&labels);
        self.plugin_seconds.remove(&labels);
    }

    /// In the OpenMetrics text format.
    pub fn render(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
