//! Posts audit events to a URL, as Standard Webhooks (standardwebhooks.com) lay down.

use std::collections::BTreeMap;

use data_encoding::BASE64;
use portico_sdk::prelude::*;
use portico_sdk::sign::Hash;

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Webhook {
    /// Where the events go.
    url: Option<String>,
    /// Further headers of each request, such as `authorization`.
    headers: BTreeMap<String, String>,
    /// The attributes of the event's user that go along, and `roles` and `groups`, as they are at the delivery.
    user_fields: Vec<String>,
    /// How long to wait for the answer. Keep `limits.background_ms` above it.
    timeout_ms: u32,
}

impl Default for Webhook {
    fn default() -> Self {
        Self { url: None, headers: BTreeMap::new(), user_fields: Vec::new(), timeout_ms: 25_000 }
    }
}

impl Plugin for Webhook {
    const TITLE: &str = "Webhook";
    const CAPABILITIES: &[Capability] = &[Capability::Http, Capability::Sign];

    fn check(&self) -> Result<(), ConfigError> {
        let is_own = |name: &&String| {
            name.to_lowercase().starts_with("webhook-") || name.eq_ignore_ascii_case("content-type")
        };
        match (&self.url, self.headers.keys().find(is_own)) {
            (None, _) if sign::keys().is_empty() => Ok(()),
            (None, _) => Err(ConfigError::new("url", "say where the events go")),
            (Some(url), _) if !http::allows(url) => {
                Err(ConfigError::new("url", "add this URL's origin to the plugin's `http_origins`"))
            }
            _ if sign::keys().is_empty() => Err(ConfigError::new(
                "",
                "give the plugin a key, as in keys.main.secret = { from_env = \"WEBHOOK_SECRET\" }",
            )),
            (_, Some(name)) => {
                Err(ConfigError::new(format!("headers.{name}"), "the plugin sets this one itself"))
            }
            _ => Ok(()),
        }
    }
}

impl OnEvent for Webhook {
    fn on_event(&self, event: &AuditEvent) -> Result<()> {
        let url = self.url.as_ref().ok_or_else(|| Error::new("its config has no `url`"))?;
        let (id, time, body) =
            (format!("msg_{}", event.id()), host::now().to_string(), self.payload(event)?.to_string());
        // With several keys, a receiver can change from one to the next when it likes.
        let signature = |key: &String| {
            format!("v1,{}", BASE64.encode(&sign::hmac(key, Hash::Sha256, format!("{id}.{time}.{body}"))))
        };
        let signatures: Vec<_> = sign::keys().iter().map(signature).collect();
        let request =
            self.headers.iter().fold(http::post(url), |request, (name, value)| request.header(name, value));
        let request = request
            .header("webhook-id", &id)
            .header("webhook-timestamp", &time)
            .header("webhook-signature", &signatures.join(" "));
        match request.body("application/json", body).timeout_ms(self.timeout_ms).send()?.status {
            200..300 => Ok(()),
            410 => Err(Error::new(
                "the receiver answered with status 410, and wants no more; take the plugin's `events` away",
            )),
            status => Err(Error::new(format!("the receiver answered with status {status}"))),
        }
    }
}

impl Webhook {
    fn payload(&self, event: &AuditEvent) -> Result<Value> {
        let mut data = event.data()?;
        let common = [
            ("issuer", Some(host::issuer())),
            ("detail", Some(event.detail())),
            ("author", event.author()),
            ("user_id", event.user_id()),
            ("client_id", event.client_id()),
            ("address", event.address()),
        ];
        // A plugin's own event must not speak for these.
        for (name, value) in common {
            _ = match value {
                Some(value) => data.insert(name.into(), value.into()),
                None => data.remove(name),
            };
        }
        data.remove("user");
        if let Some(user) = (!self.user_fields.is_empty()).then(|| event.user()).flatten() {
            let mut fields = user.attributes()?;
            fields.extend([("roles".into(), user.roles().into()), ("groups".into(), user.groups().into())]);
            fields.retain(|name, _| self.user_fields.contains(name));
            data.insert("user".into(), fields.into());
        }
        let time = jiff::Timestamp::from_second(event.at().try_into()?)?;
        Ok(json!({"type": event.kind(), "timestamp": time.to_string(), "data": data}))
    }
}

export!(Webhook: OnEvent);

#[cfg(test)]
mod tests;
