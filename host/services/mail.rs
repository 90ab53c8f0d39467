//! Sends email through the operator's SMTP server.

use std::collections::VecDeque;
use std::sync::{Mutex, OnceLock};
use std::time::Duration;

use lettre::message::SinglePart;
use lettre::message::header::{HeaderName, HeaderValue};
use lettre::{Address, Message};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::smtp::{Dialogue, Step, Unsent};
use crate::base::gate::Gate;
use crate::base::text::one_line;
use crate::config::{Issuer, ServerSettings, SmtpSettings, with_ascii_domain};
use crate::identity::names::UserId;
use crate::locked;
use crate::outbox::Work;

const CONNECTIONS: usize = 16;
const WAITING: usize = 256;
const KEPT_LETTERS: usize = 20;
pub const PATIENCE_PER_TRY: Duration = Duration::from_secs(60);

#[derive(Clone, Serialize, Deserialize)]
pub struct Letter {
    pub to: String,
    pub subject: String,
    pub text: String,
}

impl Letter {
    pub fn recipient(&self) -> Result<Address, Unsent> {
        let to = self.to.trim().parse::<Address>().ok().and_then(with_ascii_domain);
        to.ok_or_else(|| Unsent::for_good("the recipient is not one email address"))
    }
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

pub struct Mailer {
    smtp: Option<SmtpSettings>,
    issuer: Issuer,
    connections: Gate,
    kept: OnceLock<Mutex<VecDeque<Letter>>>,
}

impl Mailer {
    pub fn new(ServerSettings { smtp, issuer, .. }: &ServerSettings) -> Self {
        let connections = Gate::new("sending mail", CONNECTIONS, WAITING);
        Self { smtp: smtp.clone(), issuer: issuer.clone(), connections, kept: OnceLock::new() }
    }

    /// Keeps the latest letters from now on, and sends none. The demo shows them.
    pub fn keep_letters(&self) {
        self.kept.get_or_init(Mutex::default);
    }

    /// The newest first.
    pub fn kept_letters(&self) -> Vec<Letter> {
        self.kept.get().map(|kept| locked(kept).iter().cloned().collect()).unwrap_or_default()
    }

    pub fn forget_letters(&self) {
        self.kept.get().into_iter().for_each(|kept| locked(kept).clear());
    }

    pub fn is_available(&self) -> bool {
        self.smtp.is_some() || self.kept.get().is_some()
    }

    /// Returns once the server has taken the letter. `id` becomes part of its `Message-ID`.
    pub async fn send(
        &self,
        letter: Letter,
        id: &str,
        patience: Duration,
        steps: &mut Vec<Step>,
    ) -> Result<(), Unsent> {
        let to = letter.recipient()?;
        if let Some(mut kept) = self.kept.get().map(locked) {
            kept.push_front(letter);
            kept.truncate(KEPT_LETTERS);
            return Ok(());
        }
        let smtp = self.smtp.as_ref().ok_or_else(|| Unsent::for_now("[server.smtp] is not configured"))?;
        // RFC 3834: it gets no notices of absence, which would quote a code or a link.
        let automatic =
            HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".into());
        let message = Message::builder()
            .from(smtp.from.clone())
            .to(to.into())
            .subject(one_line(&letter.subject))
            .message_id(Some(format!("<{id}@{}>", smtp.from.email.domain())))
            .raw_header(automatic)
            .singlepart(SinglePart::plain(letter.text))
            .map_err(Unsent::for_good)?;
        let mut dialogue = Dialogue::new(smtp, &self.issuer, Instant::now() + patience);
        let _place = self.connections.enter(patience).await.map_err(Unsent::for_now)?;
        let delivered = dialogue.deliver(&message).await;
        steps.append(&mut dialogue.steps);
        delivered
    }
}
