//! The device grant (RFC 8628): a device shows a code, and its user signs in with another one's browser.

mod verification;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub use self::verification::{Connection, enter_code};
use super::authorize::plugin_view;
use super::grant::user_scopes;
use super::{Error, OAuthError, Parameters, client_auth, resources};
use crate::base::clock::{MINUTE, Timestamp};
use crate::base::secret::{Digest, random_bytes, random_id, random_token};
use crate::config::GrantType;
use crate::exchange::Exchange;
use crate::identity::names::Incarnation;
use crate::login::choose_acr;
use crate::plugins::RequestView;
use crate::store::{Batch, RETRIES, Record, contended};

const SECONDS: u64 = 10 * MINUTE;
const INTERVAL: u64 = 5;
/// No vowels, so that no code spells a word, and nothing that is misread (section 6.1).
const LETTERS: &[u8; 20] = b"BCDFGHJKLMNPQRSTVWXZ";

/// Under the id that its grant will have. It outlasts its code, to tell a late device so.
#[derive(Serialize, Deserialize)]
struct Device {
    client: Incarnation,
    device_code: Digest,
    scopes: Vec<String>,
    resources: Vec<String>,
    requested_acrs: Vec<String>,
    view: Arc<RequestView>,
    expires_at: Timestamp,
    /// Whether the user has allowed it, once they have answered.
    allowed: Option<bool>,
}

impl Record for Device {
    const TABLE: &'static str = "devices";
}

/// Leads from a user code's tag to its device.
#[derive(Serialize, Deserialize)]
struct UserCode(String);

impl Record for UserCode {
    const TABLE: &'static str = "device_user_codes";
}

/// Marks a device's latest poll, until the next is due.
#[derive(Serialize, Deserialize)]
struct Polled;

impl Record for Polled {
    const TABLE: &'static str = "device_polls";
}

impl Device {
    fn save(&self, id: &str, batch: &mut Batch) -> crate::base::fault::Result<()> {
        batch.put(id, self, Some(self.expires_at + SECONDS))
    }

    fn is_waiting(&self, now: Timestamp) -> bool {
        self.allowed.is_none() && now < self.expires_at
    }
}

/// A code as it is shown, from one that is typed in any case, with or without the dash.
fn normal_form(typed: &str) -> String {
    let mut letters =
        typed.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_uppercase());
    let first: String = letters.by_ref().take(4).collect();
    format!("{first}-{}", letters.take(16).collect::<String>())
}

fn new_user_code() -> String {
    let letter = || LETTERS.get((u64::from_le_bytes(random_bytes()) % 20) as usize).copied().map(char::from);
    normal_form(&std::iter::from_fn(letter).take(8).collect::<String>())
}

fn user_code_key(exchange: &Exchange, user_code: &str) -> String {
    exchange.master().tag(&["user code", user_code])
}

/// `/device_authorization`.
pub async fn authorize(exchange: &Exchange, form: &Parameters) -> Result<Value, Error> {
    let client = &client_auth::authenticate(exchange, form).await?;
    if !client.may_use(GrantType::DeviceCode) {
        return Err(
            OAuthError::new("unauthorized_client", "The client's grant_types lack device_code.").into()
        );
    }
    let (view, requested_acrs) = (Arc::new(plugin_view(exchange, client, form)?), form.list("acr_values")?);
    if choose_acr(exchange.document(), client, &requested_acrs).is_none() {
        return Err(super::authorize::no_usable_acr().into());
    }
    if !exchange.may_begin_login() {
        return Err(OAuthError::too_many_requests().into());
    }
    let id = random_id();
    let device_code = format!("{id}.{}", random_token());
    let device = Device {
        client: exchange.clients().incarnation(client),
        device_code: Digest::of(&device_code),
        scopes: user_scopes(exchange, client, &view.scopes),
        resources: resources::requested(client, form)?,
        expires_at: exchange.now() + SECONDS,
        allowed: None,
        requested_acrs,
        view,
    };
    for _ in 0..RETRIES {
        let (user_code, mut batch) = (new_user_code(), Batch::default());
        let key = user_code_key(exchange, &user_code);
        batch.expect::<UserCode>(&key, None);
        batch.put(&key, &UserCode(id.clone()), Some(device.expires_at))?;
        device.save(&id, &mut batch)?;
        if exchange.store().commit(batch).await? {
            let page = exchange.issuer().url("/device");
            return Ok(json!({
                "device_code": device_code,
                "user_code": user_code,
                "verification_uri": page,
                "verification_uri_complete": format!("{page}?user_code={user_code}"),
                "expires_in": SECONDS,
                "interval": INTERVAL,
            }));
        }
    }
    Err(contended(UserCode::TABLE).into())
}

/// Passes once the user has allowed the device, whose code then stands for a grant (section 3.5).
pub async fn poll(exchange: &Exchange, client: &Incarnation, device_code: &str) -> Result<(), Error> {
    let (id, now) = (device_code.split_once('.').map_or("", |(id, _)| id), exchange.now());
    let found = exchange.store().value::<Device>(id).await?;
    let device = found.filter(|device| device.client == *client && device.device_code.matches(device_code));
    let device =
        device.ok_or_else(|| OAuthError::invalid_grant("The device_code is unknown or another client's."))?;
    let (error, description) = match device.allowed {
        Some(true) if now < device.expires_at => return Ok(()),
        Some(false) => ("access_denied", "The user declined, or could not sign in."),
        _ if now >= device.expires_at => ("expired_token", "The device_code has expired; ask for a new one."),
        // A second less, so that a device which keeps to the interval is never caught by rounding.
        _ if exchange.store().add(id, &Polled, Some(now + INTERVAL - 1)).await? => {
            ("authorization_pending", "The user has not answered yet.")
        }
        _ => ("slow_down", "Wait five seconds more between requests."),
    };
    Err(OAuthError::new(error, description).into())
}
