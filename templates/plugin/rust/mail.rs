//! Sends all mail through a service's HTTP API, in place of SMTP.

use portico_sdk::prelude::*;

/// The plugin is its own config. The server refuses a config that does not fit, and names the key.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct HttpMail {
    url: String,
    key: String,
}

impl Plugin for HttpMail {
    const CAPABILITIES: &[Capability] = &[Capability::Http];
}

impl SendMail for HttpMail {
    fn send_mail(&self, letter: &Letter) -> Result<Delivery> {
        let request = http::post(&self.url)
            .header("authorization", &format!("Bearer {}", self.key))
            .header("idempotency-key", &letter.id())
            .json(&json!({"to": letter.to(), "subject": letter.subject(), "text": letter.text()}));
        match request.timeout_ms(4000).send()?.status {
            200..300 => Ok(Delivery::Sent),
            422 => Ok(Delivery::Undeliverable("the service does not take this address".into())),
            status => Err(Error::new(format!("the service answered with status {status}"))),
        }
    }
}

export!(HttpMail: SendMail);

#[cfg(test)]
mod tests {
    use portico_sdk::testing::{Host, HttpResponse};

    use super::*;

    #[test]
    fn a_letter_has_gone_once_the_service_has_taken_it() {
        let host = Host::new();
        host.serve("https://mail.example.com", |request| {
            let is_for_ann = String::from_utf8_lossy(&request.body).contains("ann@example.com");
            Ok(HttpResponse::new(if is_for_ann { 202 } else { 503 }, ""))
        });
        host.install::<HttpMail>("plugin", json!({"url": "https://mail.example.com/send", "key": "test"}))
            .unwrap();

        assert!(host.send_mail("ann@example.com", "Hello", "Text").is_ok());
        assert!(host.send_mail("ben@example.com", "Hello", "Text").unwrap_err().contains("status 503"));
    }
}
