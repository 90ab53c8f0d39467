//! `/account/password`: a person who has just proved who they are chooses a new password.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{change, change_and_stay, home, own_event, visitor};
use crate::base::fault::Result;
use crate::base::secret::Secret;
use crate::exchange::Exchange;
use crate::login::{Answer, NoticeKind};
use crate::oauth::Parameters;
use crate::sessions::SessionId;
use crate::store::{Batch, Record};
use crate::users::passwords::MAX_PASSWORD_BYTES;
use crate::users::secrets::{Enrolments, enrolments};
use crate::users::{PasswordHash, User, Username};

const ROUTE: &str = "/account/password";

/// Lets a session change the password once, soon, while the user has these factors.
#[derive(Serialize, Deserialize)]
struct Permit(Enrolments);

impl Record for Permit {
    const TABLE: &'static str = "password_permits";
}

pub(super) fn permit(
    exchange: &Exchange,
    session: &SessionId,
    factors: Enrolments,
    batch: &mut Batch,
) -> Result<Answer> {
    let expires = exchange.now() + u64::from(exchange.document().account.fresh_seconds.max(60));
    batch
        .put(session.as_str(), &Permit(factors), Some(expires))
        .map(|()| Answer::redirect(exchange.issuer().url(ROUTE)))
}

pub async fn change(exchange: &Exchange, form: Option<&Parameters>) -> Result<Answer> {
    let visitor = match visitor(exchange).await? {
        Ok(visitor) if visitor.user.has_password() => visitor,
        Ok(_) => return Ok(home(exchange)),
        Err(answer) => return Ok(answer),
    };
    let permit = visitor.session.id.as_str();
    let factors = enrolments(exchange.store(), &visitor.user.id).await?;
    if exchange.store().value(permit).await?.is_none_or(|Permit(cleared)| cleared != factors) {
        return change::begin(exchange, &visitor, None, true).await;
    }
    let form = form.filter(|form| visitor.has_sent(form.get("_token")));
    let hash = match choose(exchange, &visitor.user, form, ROUTE, Some(&visitor.form_token)).await? {
        Ok(hash) => hash,
        Err(page) => return Ok(page),
    };
    let replace = |user: &mut User, batch: &mut Batch| {
        batch.delete::<Permit>(permit);
        user.set_password(hash.clone(), exchange.outbox(), batch)
    };
    let event = own_event(exchange, &visitor.user, "password.changed", "");
    Ok(match change_and_stay(exchange, &visitor, event, replace).await? {
        true => Answer::View { template: "password.html", context: json!({"done": true}) },
        false => NoticeKind::Expired.into(),
    })
}

/// The hash of the password in a posted form, or else the page that asks for one.
pub(super) async fn choose(
    exchange: &Exchange,
    user: &User,
    form: Option<&Parameters>,
    route: &str,
    form_token: Option<&str>,
) -> Result<Result<PasswordHash, Answer>> {
    let length = exchange.document().account.min_password_length;
    let password = form.and_then(|form| form.get("password")).unwrap_or_default();
    let error = match form {
        None => None,
        Some(_) if password.chars().count() < length as usize => Some("That password is too short."),
        Some(_) if password.len() > MAX_PASSWORD_BYTES => Some("That password is too long."),
        Some(_) if Username::parse(password).is_ok_and(|typed| typed == user.username) => {
            Some("Choose something other than your username.")
        }
        Some(form) if form.get("repeated") != Some(password) => Some("The two passwords differ."),
        Some(_) => return exchange.services().hasher.hash(&Secret::new(password)).await.map(Ok),
    };
    let action = exchange.issuer().url(route);
    let context = json!({"action": action, "username": user.username, "length": length, "error": error, "form_token": form_token});
    Ok(Err(Answer::View { template: "password.html", context }))
}
