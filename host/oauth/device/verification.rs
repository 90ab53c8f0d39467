//! `/device`: the user enters a device's code, signs in, and allows it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{Device, UserCode, normal_form, user_code_key};
use crate::base::clock::MINUTE;
use crate::base::fault::Result;
use crate::config::{Client, GrantType};
use crate::exchange::Exchange;
use crate::login::{
    self, Answer, Caption, Conclusion, Errand, LoginRequest, NoticeKind, OpenLogin, Purpose, choose_acr,
};
use crate::oauth::consent::{Consent, Question};
use crate::oauth::grant::{Code, Grant, user_scopes};
use crate::request::rate::subscriber;
use crate::store::{Batch, Stored};

/// Wrong codes from one address in ten minutes. There are 20 to the 8th codes (section 5.1).
const GUESSES: u32 = 20;

#[derive(Serialize, Deserialize)]
pub struct Connection {
    device: String,
    user_code: String,
}

pub async fn enter_code(exchange: &Exchange, typed: Option<&str>) -> Result<Answer> {
    let page = |error: Option<&str>| Answer::View {
        template: "device.html",
        context: json!({"user_code": typed, "error": error}),
    };
    let Some(user_code) = typed.map(normal_form) else { return Ok(page(None)) };
    let (store, guesses) = (exchange.store(), format!("user code {}", subscriber(exchange.visit().address)));
    let _turn = store.lock("user code", &guesses).await;
    if store.tallied(&guesses).await? >= GUESSES {
        return Ok(NoticeKind::TooMany.into());
    }
    let id = store.value(&user_code_key(exchange, &user_code)).await?.map(|UserCode(id)| id);
    let connection = Connection { device: id.unwrap_or_default(), user_code };
    let Some((Stored { value: device, .. }, ref client)) = connection.waiting(exchange).await? else {
        store.tally(&guesses, GUESSES, 10 * MINUTE).await?;
        return Ok(page(Some("That code is wrong or too old. Check your device.")));
    };
    drop(_turn);
    let Some(acr) = choose_acr(exchange.document(), client, &device.requested_acrs) else {
        return Ok(NoticeKind::LinkOver.into());
    };
    let request = LoginRequest {
        requested_acrs: device.requested_acrs.clone(),
        view: device.view.clone(),
        restart: Some("/device".into()),
        ..LoginRequest::new(device.client.clone(), acr)
    };
    login::start(exchange, request, &connection).await
}

impl Connection {
    async fn waiting(&self, exchange: &Exchange) -> Result<Option<(Stored<Device>, Arc<Client>)>> {
        let found = exchange
            .store()
            .get::<Device>(&self.device)
            .await?
            .filter(|found| found.value.is_waiting(exchange.now()));
        let Some(found) = found else { return Ok(None) };
        let client = exchange.clients().find(&found.value.client).await?.ok();
        Ok(client.filter(|client| client.may_use(GrantType::DeviceCode)).map(|client| (found, client)))
    }
}

impl Errand for Connection {
    const PURPOSE: Purpose = Purpose::Device;

    async fn caption(&self, exchange: &Exchange) -> Result<Result<Caption, Answer>> {
        let caption = |(_, client): (_, Arc<Client>)| Caption {
            client: Some(client.display_name().into()),
            access: None,
        };
        Ok(self.waiting(exchange).await?.map(caption).ok_or(NoticeKind::LinkOver.into()))
    }

    async fn finish(&self, exchange: &Exchange, mut login: OpenLogin<'_>) -> Result<Conclusion<Answer>> {
        let _turn = exchange.store().lock("device", &self.device).await;
        let Some((Stored { value: mut device, version, .. }, ref client)) = self.waiting(exchange).await?
        else {
            return Ok(Conclusion::Issued(NoticeKind::LinkOver.into()));
        };
        device.scopes = user_scopes(exchange, client, &device.scopes);
        let (scopes, claims, resources) = (&device.scopes, &Default::default(), &device.resources);
        let question =
            Question { client, scopes, claims, resources, ask_again: true, user_code: Some(&self.user_code) };
        let consent = match question.settle(exchange, &mut login).await? {
            Consent::Given(consent) => consent,
            Consent::Ask(page) => return Ok(Conclusion::Issued(page)),
            Consent::Withheld(refusal) => return login.end_as(refusal).await,
        };
        // An answer at the last moment must leave the device time for its next poll.
        (device.allowed, device.expires_at) = (Some(true), device.expires_at.max(exchange.now() + MINUTE));
        let revision = login.revision();
        let conclusion = login.conclude(|proof, batch| {
            let code = Code {
                digest: device.device_code,
                spent: false,
                redirect_uri: String::new(),
                verifier: None,
                nonce: None,
                revision,
            };
            let grant = Grant {
                resources: device.resources.clone(),
                consent: consent.clone(),
                code: Some(code),
                ..Grant::new(device.client.clone(), device.scopes.clone(), proof.clone(), device.expires_at)
            };
            batch.expect::<Device>(&self.device, Some(version));
            device.save(&self.device, batch)?;
            batch.put(&self.device, &grant, Some(grant.expires_at))?;
            Ok(Ok(NoticeKind::DeviceConnected.into()))
        });
        conclusion.await
    }

    async fn give_up(&self, exchange: &Exchange) -> Result<()> {
        let Some((Stored { value: device, version, .. }, _)) = self.waiting(exchange).await? else {
            return Ok(());
        };
        let mut batch = Batch::default();
        batch.expect::<Device>(&self.device, Some(version));
        Device { allowed: Some(false), ..device }.save(&self.device, &mut batch)?;
        exchange.store().commit(batch).await.map(drop)
    }
}
