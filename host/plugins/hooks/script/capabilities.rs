//! The module `portico`'s capabilities. Where a component stores bytes, a script stores JSON, as the SDK does.

use serde::Deserialize;
use serde_json::{Map, Value, json};
use wasmtime::Result;

use super::arguments::{Arguments, Identified};
use super::journal::Told;
use super::operations::unknown;
use super::views;
use crate::plugins::bindings::imports::webauthn::{Assertion, Ceremony, Credential};
use crate::plugins::bindings::imports::{
    audit, cache, cookies, geoip, headers, host, http, jwt, mail, seal, sessions, user_secrets, users,
    webauthn,
};
use crate::plugins::call::Call;
use crate::plugins::json::parse_json;

/// Of a script's own event.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Facts {
    detail: String,
    user: Option<Identified>,
    data: Map<String, Value>,
}

/// A component that had the name before may have stored other bytes.
fn stored(bytes: Option<&[u8]>) -> Value {
    let read =
        |bytes| serde_json::from_slice(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes).into());
    bytes.map(read).unwrap_or_default()
}

fn to_store(it: &mut Arguments<'_>) -> Result<Vec<u8>> {
    Ok(parse_json(&it.json())?.to_string().into())
}

fn or_thrown(result: Result<Value, String>) -> Result<Told> {
    result.map_or_else(|message| Ok(Told::Error(message)), |value| Told::of(&value))
}

pub async fn perform(call: &mut Call, mut it: Arguments<'_>) -> Result<Told> {
    let bytes = |bytes: Option<Vec<u8>>| Told::of(&stored(bytes.as_deref()));
    match it.operation {
        "host.issuer" => Told::of(&host::Host::issuer(call)?),
        "host.granted" => Told::of(&host::Host::granted(call, it.take()?)?),
        "host.hasStep" => Told::of(&host::Host::has_step(call, it.take()?)?),
        "host.hasAcr" => Told::of(&host::Host::has_acr(call, it.take()?)?),
        "host.mayRedirectTo" => Told::of(&host::Host::may_redirect_to(call, it.take()?)?),
        "host.tenantAttributes" => host::Host::tenant_attributes(call, it.take()?).map(Told::Value),
        "audit.record" => {
            let (kind, Facts { detail, user, data }) = (it.take()?, it.take_or_default()?);
            Told::of(
                &audit::Host::add(
                    call,
                    kind,
                    detail,
                    user.map(Identified::id),
                    Value::from(data).to_string(),
                )
                .await?,
            )
        }
        "geoip.available" => Told::of(&geoip::Host::available(call)?),
        "geoip.lookup" => Ok(geoip::Host::lookup(call, it.take()?)?.map_or_else(Told::nothing, Told::Value)),
        "host.translate" => Told::of(&host::Host::translate(call, it.take()?)?),
        "cache.get" => bytes(cache::Host::get(call, it.take()?).await?),
        "cache.set" => Told::of(&cache::Host::set(call, it.take()?, to_store(&mut it)?, it.take()?).await?),
        "cache.add" => Told::of(&cache::Host::add(call, it.take()?, to_store(&mut it)?, it.take()?).await?),
        "cache.take" => bytes(cache::Host::take(call, it.take()?).await?),
        "cache.increment" => {
            Told::of(&cache::Host::increment(call, it.take()?, it.take()?, it.take()?).await?)
        }
        "seal.seal" => Told::of(&seal::Host::seal(call, it.take()?, to_store(&mut it)?, it.take()?)?),
        "seal.unseal" => bytes(seal::Host::unseal(call, it.take()?, it.take()?)?),
        "cookies.get" => Told::of(&cookies::Host::get(call, it.take()?)?),
        "cookies.set" => Told::of(&cookies::Host::set(call, it.take()?, it.take()?, it.take()?)?),
        "headers.set" => Told::of(&headers::Host::set(call, it.take()?, it.take()?)?),
        "http.allows" => Told::of(&http::Host::allows(call, it.take()?)?),
        "mail.available" => Told::of(&mail::Host::available(call)?),
        "mail.send" => {
            or_thrown(mail::Host::send(call, it.take()?, it.take()?, it.take()?).await?.map(Value::from))
        }
        "jwt.verify" => {
            let claims = jwt::Host::verify(call, it.take()?, it.json_or_text(), it.take()?, it.take()?)?;
            Ok(claims.map_or_else(Told::Error, Told::Value))
        }
        "sessions.of" => {
            let found = sessions::Host::of_user(call, it.id()?).await?.into_iter();
            Told::of(&found.map(|session| views::session(call, session)).collect::<Result<Vec<_>>>()?)
        }
        "sessions.end" => Told::of(&sessions::Host::end(call, it.id()?).await?),
        other if other.starts_with("webauthn.") => of_webauthn(call, it).await,
        _ => of_users(call, it).await,
    }
}

async fn of_users(call: &mut Call, mut it: Arguments<'_>) -> Result<Told> {
    let user = match it.operation {
        "users.byId" => users::Host::by_id(call, it.take()?).await?,
        "users.byUsername" => users::Host::by_username(call, it.take()?).await?,
        "users.byEmail" => users::Host::by_email(call, it.take()?).await?,
        "users.find" => {
            let found = users::Host::find(call, it.take()?, it.text_or_number()?).await?;
            return Told::of(&views::users(call, found).await?);
        }
        "users.isTaken" => {
            return Told::of(&users::Host::is_taken(call, it.take()?, it.text_or_number()?).await?);
        }
        "users.recentFailures" => {
            return Told::of(&users::Host::recent_failures(call, it.id()?, it.take()?).await?);
        }
        "userSecrets.owner" => user_secrets::Host::owner(call, it.take()?).await?,
        "userSecrets.get" => {
            return Told::of(&stored(user_secrets::Host::get(call, it.id()?, it.take()?).await?.as_deref()));
        }
        "userSecrets.replace" => {
            let (user, key, expected): (_, String, Value) = (it.id()?, it.take()?, it.take()?);
            let value = Some(to_store(&mut it)?).filter(|json| json != b"null");
            // The same value can be written in many ways, and the host compares bytes.
            let held = user_secrets::Host::get(call, user.clone(), key.clone()).await?;
            let is_expected = stored(held.as_deref()) == expected;
            return Told::of(
                &(is_expected && user_secrets::Host::replace(call, user, key, held, value).await?),
            );
        }
        other => return Err(unknown(other)),
    };
    Told::of(&views::user(call, user).await?)
}

async fn of_webauthn(call: &mut Call, mut it: Arguments<'_>) -> Result<Told> {
    use webauthn::Host;
    let read = |json: &str| stored(Some(json.as_bytes()));
    // Only the host reads a state and a credential's data, so they stay text.
    let begun = |Ceremony { options, state }| Told::of(&json!({"options": read(&options), "state": state}));
    let credential = |Credential { id, data }| json!({"id": id, "data": data});
    match it.operation {
        "webauthn.available" => Told::of(&Host::available(call)?),
        "webauthn.beginRegistration" => {
            begun(call.begin_registration(it.id()?, it.take()?, it.take_or_default()?).await?)
        }
        "webauthn.finishRegistration" => {
            or_thrown(call.finish_registration(it.take()?, it.json_or_text())?.map(credential))
        }
        "webauthn.beginAuthentication" => {
            begun(call.begin_authentication(it.take_or_default()?, it.take_or_default()?)?)
        }
        "webauthn.credentialId" => Told::of(&call.credential_id(it.json_or_text())?),
        "webauthn.finishAuthentication" => {
            let checked = call.finish_authentication(it.take()?, it.json_or_text(), it.id()?, it.take()?)?;
            or_thrown(checked.map(|Assertion { credential: used, user_verified, synced }| {
                json!({"credential": credential(used), "userVerified": user_verified, "synced": synced})
            }))
        }
        other => Err(unknown(other)),
    }
}
