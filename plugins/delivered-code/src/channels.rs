//! The two ways in which a code travels.

use std::collections::BTreeMap;

use portico_sdk::prelude::*;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Channel {
    Email,
    Sms,
}

impl Channel {
    /// The user's address, unless it is marked as not verified.
    pub fn address(self, user: &User) -> Result<Option<String>> {
        let (name, verified) = match self {
            Self::Email => ("email", "email_verified"),
            Self::Sms => ("phone_number", "phone_number_verified"),
        };
        Ok(user.attribute(name)?.filter(|_| !matches!(user.attribute(verified), Ok(Some(false)))))
    }

    /// The name of the button that sends a code this way, and of its `amr` value.
    pub fn name(self) -> &'static str {
        match self {
            Self::Email => "email",
            Self::Sms => "sms",
        }
    }

    /// Enough for the owner to know it. Whoever reads this may have only the password.
    pub fn masked(self, address: &str) -> String {
        match (self, address.rsplit_once('@')) {
            (Self::Email, Some((name, domain))) => {
                format!("{}•••@{domain}", name.chars().take(1).collect::<String>())
            }
            _ => format!(
                "•••{}",
                address.chars().skip(address.chars().count().saturating_sub(3)).collect::<String>()
            ),
        }
    }
}

/// An HTTP service that sends text messages.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Gateway {
    /// Gets a POST, and answers 2xx.
    pub url: String,
    /// Headers to send, such as `Authorization`.
    #[serde(default)]
    headers: BTreeMap<String, String>,
    /// Sends a form in place of JSON.
    #[serde(default)]
    form: bool,
    /// The name of the field for the phone number; "to" by default.
    to_field: Option<String>,
    /// The name of the field for the message; "text" by default.
    text_field: Option<String>,
    /// Further fields, such as the sender.
    #[serde(default)]
    fields: BTreeMap<String, String>,
}

impl Gateway {
    pub fn send(&self, number: &str, text: &str) -> Result<()> {
        let own = [
            (self.to_field.as_deref().unwrap_or("to"), number),
            (self.text_field.as_deref().unwrap_or("text"), text),
        ];
        let fields: Vec<_> =
            self.fields.iter().map(|(name, value)| (name.as_str(), value.as_str())).chain(own).collect();
        let request = self
            .headers
            .iter()
            .fold(http::post(&self.url), |request, (name, value)| request.header(name, value));
        let request =
            if self.form { request.form(&fields) } else { request.json(&fields.into_iter().collect()) };
        match request.timeout_ms(4000).send().map(|answer| answer.status) {
            Ok(200..300) => Ok(()),
            // A slow gateway most likely delivers, and bills. So the code must work, and count.
            Ok(504) | Err(http::SendError::TimedOut) => {
                host::warn("the gateway did not answer in time; the message counts as sent");
                Ok(())
            }
            Ok(status) => Err(Error::new(format!("the gateway answered with status {status}"))),
            Err(cause) => Err(cause.into()),
        }
    }
}
