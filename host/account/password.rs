//! `/account/password`: a person who has just proved who they are chooses a new password.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{change, change_and_stay, home, own_author, own_event, visitor};
use crate::base::fault::{Fault, Result};
use crate::base::secret::Secret;
use crate::exchange::Exchange;
use crate::login::{Answer, NoticeKind};
use crate::monitoring::audit::Event;
use crate::oauth::Parameters;
use crate::plugins::{ChangeKind, NewPassword, UserChange};
use crate::sessions::SessionId;
use crate::store::{Batch, Record};
use crate::users::passwords::objection;
use crate::users::secrets::{Enrolments, enrolments};
use crate::users::{Edit, PasswordHash, User};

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
    let choice =
        match choose(exchange, (&visitor.user, "account"), form, ROUTE, Some(&visitor.form_token)).await? {
            Ok(choice) => choice,
            Err(page) => return Ok(page),
        };
    let replace = |user: &mut User, batch: &mut Batch| {
        batch.delete::<Permit>(permit);
        choice.apply_to(user, exchange, batch)
    };
    let event = own_event(exchange, &visitor.user, "password.changed", "");
    Ok(match change_and_stay(exchange, &visitor, event, replace).await? {
        true => Answer::View { template: "password.html", context: json!({"done": true}) },
        false => NoticeKind::Expired.into(),
    })
}

/// A password that the rules and the hooks have accepted.
pub(super) struct Choice {
    hash: PasswordHash,
    amendments: Vec<Edit>,
}

impl Choice {
    /// For a user whom the caller then stores. Returns the event for what hooks have changed beside it.
    pub fn apply_to(&self, user: &mut User, exchange: &Exchange, batch: &mut Batch) -> Result<Option<Event>> {
        let before = user.clone();
        self.amendments.iter().try_for_each(|edit| edit.apply_to(user)).map_err(Fault::Internal)?;
        let is_edited = !user.changed_fields(&before).is_empty();
        let event = is_edited.then(|| user.saved(Some(&before), &own_author(exchange, user), "profile"));
        user.set_password(self.hash.clone(), exchange.now(), exchange.outbox(), batch).map(|()| event)
    }
}

/// The password in a posted form, or else the page that asks for one. `source` is the way in, as hooks know it.
pub(super) async fn choose(
    exchange: &Exchange,
    (user, source): (&User, &str),
    form: Option<&Parameters>,
    route: &str,
    form_token: Option<&str>,
) -> Result<Result<Choice, Answer>> {
    let length = exchange.document().account.min_password_length;
    let password = form.and_then(|form| form.get("password")).unwrap_or_default();
    let error = match (form, objection(password, &user.username, length)) {
        (None, _) => None,
        (_, Some(objection)) => Some(objection.into()),
        (Some(form), _) if form.get("repeated") != Some(password) => Some("The two passwords differ.".into()),
        _ => {
            let (password, change) = (
                Secret::new(password),
                UserChange::new(ChangeKind::Password, source, Some(user), user.clone()),
            );
            match exchange
                .caller
                .vet(UserChange { password: Some(NewPassword::Text(password.clone())), ..change })
                .await?
            {
                Ok(UserChange { amendments, .. }) => {
                    return Ok(Ok(Choice {
                        hash: exchange.services().hasher.hash(&password).await?,
                        amendments,
                    }));
                }
                Err(refusal) => Some(refusal),
            }
        }
    };
    let action = exchange.issuer().url(route);
    let context = json!({"action": action, "username": user.username, "length": length, "error": error, "form_token": form_token});
    Ok(Err(Answer::View { template: "password.html", context }))
}
