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

impl Risk {
    /// Unknown if the service gives no usable answer.
    pub fn is_high(&self, login: &Login, user: &User) -> Truth {
        match self.score(login, user) {
            Ok(score) => (score >= self.at_least).into(),
            Err(error) => {
                host::warn(&format!("no risk score, so the stricter branch is taken: {error}"));
                Truth::Unknown
            }
        }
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
        if !http::allows(&self.url) {
            return Err(ConfigError::new(
                format!("{key}.url"),
                "add this URL's origin to the plugin's `http_origins`",
            ));
        }
        if !(1..=3000).contains(&self.timeout_ms) {
            return Err(ConfigError::new(
                format!("{key}.timeout_ms"),
                "choose from 1 to 3000 ms; a person is waiting",
            ));
        }
        Ok(())
    }
}
