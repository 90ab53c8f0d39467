//! Asks a risk service about a login.

use std::collections::BTreeMap;

use portico_sdk::prelude::*;

use crate::conditions::Truth;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Risk {
    /// Gets a JSON POST about the login, and answers `{"score": NUMBER}`.
    url: String,
    /// The lowest score that counts as high.
    at_least: f64,
    /// Headers to send, such as `Authorization`.
    #[serde(default)]
    headers: BTreeMap<String, String>,
    /// How long to wait for the answer.
    #[serde(default = "default_timeout")]
    timeout_ms: u32,
}

fn default_timeout() -> u32 {
    1000
}

#[derive(Deserialize)]
struct Answer {
    score: f64,
}

/// A URL with the headers that it is sent.
type Service = (String, BTreeMap<String, String>);

/// The answers of one call, since several rules may weigh the same.
pub type Scores = BTreeMap<Service, Option<f64>>;

/// Silent services must leave the call time to take the stricter branch.
pub fn check_total_wait<'a>(risks: impl Iterator<Item = &'a Risk>) -> Result<(), ConfigError> {
    let mut waits = BTreeMap::new();
    for risk in risks {
        let longest = waits.entry(risk.service()).or_insert(0);
        *longest = u64::from(risk.timeout_ms).max(*longest);
    }
    if waits.values().sum::<u64>() > 4000 {
        return Err(ConfigError::new(
            "rules",
            "keep the risk services' `timeout_ms` to 4000 in all; a person is waiting",
        ));
    }
    Ok(())
}

impl Risk {
    fn service(&self) -> Service {
        (self.url.clone(), self.headers.clone())
    }

    /// Unknown if the service gives no usable answer.
    pub fn is_high(&self, login: &Login, user: &User, scores: &mut Scores) -> Truth {
        let ask = || {
            let score = self.score(login, user);
            score
                .inspect_err(|error| {
                    host::warn(&format!("no risk score, so the stricter branch is taken: {error}"))
                })
                .ok()
        };
        let score = *scores.entry(self.service()).or_insert_with(ask);
        score.map_or(Truth::Unknown, |score| (score >= self.at_least).into())
    }

    fn score(&self, login: &Login, user: &User) -> Result<f64> {
        let question = json!({
            "user_id": user.id(),
            "username": user.username(),
            "client_id": login.client().id(),
            "address": login.request().address()?,
            "user_agent": login.request().header("user-agent"),
        });
        let request = http::post(&self.url).json(&question).timeout_ms(self.timeout_ms);
        let request = self.headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        Ok(request.send()?.json::<Answer>()?.score)
    }

    pub fn check(&self, key: &str) -> Result<(), ConfigError> {
        if self.timeout_ms == 0 {
            return Err(ConfigError::new(
                format!("{key}.timeout_ms"),
                "give the service some time, such as 1000",
            ));
        }
        if !http::allows(&self.url) {
            return Err(ConfigError::new(
                format!("{key}.url"),
                "add this URL's origin to the plugin's `http_origins`",
            ));
        }
        Ok(())
    }
}
