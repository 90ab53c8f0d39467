//! "Forgot password": an emailed link that sets a new password. It signs nobody in, and leaves every
//! second factor as it is.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{own_event, password};
use crate::base::clock::{HOUR, MINUTE};
use crate::base::fault::Result;
use crate::base::secret::{Digest, random_token};
use crate::exchange::Exchange;
use crate::login::{Answer, NoticeKind};
use crate::monitoring::audit::Event;
use crate::oauth::Parameters;
use crate::outbox::{Attempt, Job, Work};
use crate::services::mail::{Letter, Post};
use crate::standing::Footing;
use crate::store::{Batch, Record, contended};
use crate::users::index::Index;
use crate::users::{self, User, UserId, Username, throttle};

const LINK_SECONDS: u64 = 30 * MINUTE;
const LETTERS_PER_HOUR: u32 = 3;
const REQUESTS_PER_MINUTE: u32 = 20;

/// Under its token's digest. Another address voids it, and so does whatever signs the user out everywhere.
#[derive(Serialize, Deserialize)]
struct Reset {
    user: UserId,
    #[serde(default)]
    generation: Option<u32>,
    password: Digest,
    email: Digest,
}

impl Record for Reset {
    const TABLE: &'static str = "password_resets";
}

/// A name that someone has typed, which may be nobody's.
#[derive(Serialize, Deserialize)]
pub struct Asked {
    username: Username,
    language: String,
    address: IpAddr,
}

impl Work for Asked {
    const KIND: &'static str = "password-reset";

    fn patience(&self) -> Option<u64> {
        Some(LINK_SECONDS)
    }
}

/// Leaves it to a job to look the user up, so that neither the page nor its time tells who exists.
pub async fn ask(exchange: &Exchange, form: Option<&Parameters>) -> Result<Answer> {
    if !exchange.offers_password_reset() {
        return Ok(NoticeKind::NotFound.into());
    }
    let Some(username) = form.and_then(|form| form.get("username")) else {
        return Ok(Answer::View { template: "forgot.html", context: json!({}) });
    };
    let address = exchange.visit().address;
    if !exchange.services().rates.admit("password reset", address, REQUESTS_PER_MINUTE, exchange.now()) {
        return Ok(NoticeKind::TooMany.into());
    }
    if let Ok(username) = Username::parse(username) {
        let (language, mut batch) = (exchange.translator().language().into(), Batch::default());
        exchange.outbox().add(&Asked { username, language, address }, &mut batch)?;
        exchange.store().commit(batch).await?;
    }
    Ok(NoticeKind::ResetSent.into())
}

pub async fn write_letter(exchange: Exchange, job: Job<Asked>) -> Result<Attempt> {
    if !job.is_overdue && exchange.document().account.password_reset {
        exchange.visit().prefer_languages(Some(&job.work.language));
        send_link(&exchange, &job.work).await?;
    }
    Ok(Attempt::done())
}

async fn send_link(exchange: &Exchange, Asked { username, address, .. }: &Asked) -> Result<()> {
    // An account without a password signs in elsewhere, and must not get one by email.
    let user = users::active_by_name(exchange.store(), username).await?.filter(User::has_password);
    let Some((user, email)) = user.as_ref().and_then(|user| Some((user, user.email()?))) else {
        return Ok(());
    };
    if !exchange.store().tally(&format!("password reset {}", user.id), LETTERS_PER_HOUR, HOUR).await? {
        return Ok(());
    }
    let (token, mut batch) = (random_token(), Batch::default());
    let reset = Reset {
        user: user.id.clone(),
        generation: Some(user.generation),
        password: user.password_digest()?,
        email: Digest::of(email),
    };
    batch.put(&Digest::of(&token).to_string(), &reset, Some(exchange.now() + LINK_SECONDS))?;

    let (words, link) = (exchange.translator(), exchange.issuer().url(&format!("/account/reset/{token}")));
    let paragraphs = [
        words.format("Open this link to choose a new password for {username}:", &[("username", user.username.as_str())]),
        link,
        words.text("It works once, for 30 minutes. If you did not ask for it, do nothing: your password stays as it is.").into(),
    ];
    let letter = Letter {
        to: email.into(),
        subject: words.text("Choose a new password").into(),
        text: paragraphs.join("\n\n") + "\n",
    };
    exchange.outbox().add(&Post { letter, user: user.id.clone(), seconds: LINK_SECONDS }, &mut batch)?;
    let event = Event::new("password.reset_requested", "").from(*address).about(&user.id);
    exchange.services().audit.commit(batch, event).await.map(drop)
}

/// Opening the link spends nothing, since mail scanners do that too.
pub async fn follow(exchange: &Exchange, token: &str, form: Option<&Parameters>) -> Result<Answer> {
    let (store, key) = (exchange.store(), Digest::of(token).to_string());
    let _turn = store.lock(Reset::TABLE, &key).await;
    let Some(reset) = store.value::<Reset>(&key).await?.filter(|_| exchange.offers_password_reset()) else {
        return Ok(NoticeKind::LinkOver.into());
    };
    let is_unchanged = |user: &User| {
        user.password_digest().is_ok_and(|digest| digest == reset.password)
            && user.email().is_some_and(|email| reset.email.matches(email))
    };
    let mut batch = Batch::default();
    let found = Footing::new(&reset.user, reset.generation).secure(store, &mut batch).await?;
    let Some(mut user) = found.ok().filter(is_unchanged) else { return Ok(NoticeKind::LinkOver.into()) };
    let choice =
        match password::choose(exchange, (&user, "reset"), form, &format!("/account/reset/{token}"), None)
            .await?
        {
            Ok(choice) => choice,
            Err(page) => return Ok(page),
        };
    batch.delete::<Reset>(&key);
    let before = user.clone();
    let further = choice.apply_to(&mut user, exchange, &mut batch)?;
    user.password_reset_at = Some(exchange.now());
    user.save(Some(&before), &Index::secure(store, &mut batch).await?, &mut batch)?;
    throttle::clear_passwords(exchange.master(), &user.username, &mut batch);
    let events = further.into_iter().chain([own_event(exchange, &user, "password.reset", "")]).collect();
    match exchange.services().audit.commit_all(batch, events).await? {
        true => Ok(NoticeKind::PasswordChanged.into()),
        false => Err(contended(User::TABLE)),
    }
}
