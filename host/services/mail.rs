//! Sends email through the operator's SMTP server.

use std::collections::VecDeque;
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::{Address, AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use serde::{Deserialize, Serialize};

use crate::base::gate::Gate;
use crate::base::text::one_line;
use crate::config::{Security, SmtpSettings};
use crate::identity::names::UserId;
use crate::locked;
use crate::monitoring::audit::Event;
use crate::outbox::{Attempt, Job, Work};

const CONNECTIONS: usize = 16;
const WAITING: usize = 256;
const KEPT_LETTERS: usize = 20;
const PATIENCE_PER_TRY: Duration = Duration::from_secs(60);

type Transport = AsyncSmtpTransport<Tokio1Executor>;

#[derive(Clone, Serialize, Deserialize)]
pub struct Letter {
    pub to: String,
    pub subject: String,
    pub text: String,
}

/// A letter of the host's own, for the outbox. A plugin waits for its letters, since it tells the
/// person if one cannot be sent.
#[derive(Serialize, Deserialize)]
pub struct Post {
    pub letter: Letter,
    pub user: UserId,
    /// For how long what it says is true.
    pub seconds: u64,
}

impl Work for Post {
    const KIND: &'static str = "mail";

    fn patience(&self) -> Option<u64> {
        Some(self.seconds)
    }
}

pub struct Unsent {
    /// For the log.
    pub cause: String,
    /// Another try could not help.
    is_final: bool,
}

impl Unsent {
    fn for_now(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), is_final: false }
    }

    fn for_good(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), is_final: true }
    }
}

pub struct Mailer {
    smtp: Option<SmtpSettings>,
    connections: Gate,
    kept: OnceLock<Mutex<VecDeque<Letter>>>,
}

impl Mailer {
    pub fn new(smtp: Option<SmtpSettings>) -> Self {
        Self { smtp, connections: Gate::new("sending mail", CONNECTIONS, WAITING), kept: OnceLock::new() }
    }

    /// Keeps the latest letters from now on, and sends none. The demo shows them.
    pub fn keep_letters(&self) {
        self.kept.get_or_init(Mutex::default);
    }

    /// The newest first.
    pub fn kept_letters(&self) -> Vec<Letter> {
        self.kept.get().map(|kept| locked(kept).iter().cloned().collect()).unwrap_or_default()
    }

    pub fn is_available(&self) -> bool {
        self.smtp.is_some() || self.kept.get().is_some()
    }

    pub async fn deliver(
        &self,
        Job { work: Post { letter, user, .. }, id, is_overdue }: Job<Post>,
    ) -> Attempt {
        let sent = match is_overdue {
            true => Err(Unsent::for_good("it could not be sent in time")),
            false => self.send(letter, &id, PATIENCE_PER_TRY).await,
        };
        sent.map_or_else(
            |Unsent { cause, is_final }| Attempt::Failed {
                farewell: Event::new("mail.undelivered", &cause).about(&user),
                cause,
                is_final,
            },
            |()| Attempt::done(),
        )
    }

    /// Returns once the server has taken the letter. `id` becomes part of its `Message-ID`.
    pub async fn send(&self, letter: Letter, id: &str, patience: Duration) -> Result<(), Unsent> {
        let to: Address = letter
            .to
            .trim()
            .parse()
            .map_err(|_| Unsent::for_good("the recipient is not one email address"))?;
        if let Some(mut kept) = self.kept.get().map(locked) {
            kept.push_front(letter);
            kept.truncate(KEPT_LETTERS);
            return Ok(());
        }
        let smtp = self.smtp.as_ref().ok_or_else(|| Unsent::for_now("[server.smtp] is not configured"))?;
        let message = Message::builder()
            .from(smtp.from.clone())
            .to(to.into())
            .subject(one_line(&letter.subject))
            .message_id(Some(format!("<{id}@{}>", smtp.from.email.domain())))
            .header(ContentType::TEXT_PLAIN)
            .body(letter.text)
            .map_err(Unsent::for_good)?;
        let deliver = async {
            let _place = self.connections.enter(patience).await.map_err(Unsent::for_now)?;
            let sent = async { transport(smtp)?.send(message).await };
            sent.await.map(drop).map_err(|error| Unsent {
                cause: format!("the SMTP server {} failed: {error}", smtp.host),
                is_final: error.is_permanent(),
            })
        };
        tokio::time::timeout(patience, deliver)
            .await
            .unwrap_or_else(|_| Err(Unsent::for_now(format!("the SMTP server {} timed out", smtp.host))))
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
