//! Sends email through the operator's SMTP server.

use std::collections::VecDeque;
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::{Address, AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use serde::Serialize;

use crate::base::gate::Gate;
use crate::base::secret::random_id;
use crate::base::text::one_line;
use crate::config::{Security, SmtpSettings};
use crate::locked;

const CONNECTIONS: usize = 16;
const WAITING: usize = 256;
const KEPT_LETTERS: usize = 20;

type Transport = AsyncSmtpTransport<Tokio1Executor>;

#[derive(Clone, Serialize)]
pub struct Letter {
    pub to: String,
    pub subject: String,
    pub text: String,
}

pub struct Mailer {
    smtp: Option<SmtpSettings>,
    connections: Gate,
    outbox: OnceLock<Mutex<VecDeque<Letter>>>,
}

impl Mailer {
    pub fn new(smtp: Option<SmtpSettings>) -> Self {
        Self { smtp, connections: Gate::new("sending mail", CONNECTIONS, WAITING), outbox: OnceLock::new() }
    }

    /// Keeps the latest letters from now on, and sends none. The demo shows them.
    pub fn keep_letters(&self) {
        self.outbox.get_or_init(Mutex::default);
    }

    /// The newest first.
    pub fn kept_letters(&self) -> Vec<Letter> {
        self.outbox.get().map(|outbox| locked(outbox).iter().cloned().collect()).unwrap_or_default()
    }

    pub fn is_available(&self) -> bool {
        self.smtp.is_some() || self.outbox.get().is_some()
    }

    /// Returns once the server has taken the letter. The error is for the log.
    pub async fn send(&self, letter: Letter, patience: Duration) -> Result<(), String> {
        let to: Address = letter.to.trim().parse().map_err(|_| "the recipient is not one email address")?;
        if let Some(mut outbox) = self.outbox.get().map(locked) {
            outbox.push_front(letter);
            outbox.truncate(KEPT_LETTERS);
            return Ok(());
        }
        let smtp = self.smtp.as_ref().ok_or("[server.smtp] is not configured")?;
        let message = Message::builder()
            .from(smtp.from.clone())
            .to(to.into())
            .subject(one_line(&letter.subject))
            .message_id(Some(format!("<{}@{}>", random_id(), smtp.from.email.domain())))
            .header(ContentType::TEXT_PLAIN)
            .body(letter.text)
            .map_err(|error| error.to_string())?;
        let deliver = async {
            let _place = self.connections.enter(patience).await.map_err(|busy| busy.to_string())?;
            let sent = async { transport(smtp)?.send(message).await };
            sent.await.map(drop).map_err(|error| format!("the SMTP server {} failed: {error}", smtp.host))
        };
        tokio::time::timeout(patience, deliver)
            .await
            .unwrap_or_else(|_| Err(format!("the SMTP server {} timed out", smtp.host)))
    }
}

fn transport(smtp: &SmtpSettings) -> Result<Transport, lettre::transport::smtp::Error> {
    let mut builder = match smtp.security {
        Security::Starttls => Transport::starttls_relay(&smtp.host)?,
        Security::Tls => Transport::relay(&smtp.host)?,
        Security::None => Transport::builder_dangerous(&smtp.host),
    };
    if let Some(port) = smtp.port {
        builder = builder.port(port);
    }
    if let Some((username, password)) = smtp.username.as_ref().zip(smtp.password.as_ref()) {
        builder = builder.credentials(Credentials::new(username.clone(), password.expose().into()));
    }
    Ok(builder.build())
}
