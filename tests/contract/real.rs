//! The side of the real server.

use super::{ACRS, Act, OUTSIDE};
use crate::support::*;

pub struct Real {
    portico: Portico,
    browser: Browser,
    client: &'static str,
    page: Option<Page>,
    tokens: Option<Tokens>,
}

impl Real {
    pub async fn start(scripts: &Value, service: &str) -> Self {
        let grant_types = ["authorization_code", "refresh_token", "password", "client_credentials"];
        let mut setup = Setup::new();
        for name in ["p", "q", "r"] {
            let origins = json!({"http_origins": [service], "redirect_origins": [OUTSIDE]});
            setup = setup
                .puppet(name, scripts.get(name).cloned().unwrap_or(json!({})))
                .with(json!({"plugins": {name: origins}}));
        }
        let web =
            json!({"grant_types": grant_types, "scopes": ["openid"], "ropc": ["p"], "update_token": ["p"]});
        let other = patched(
            web.clone(),
            json!({"secret": "other-secret", "redirect_uris": ["http://127.0.0.1:9003/"]}),
        );
        let acrs: Value =
            ACRS.iter().map(|steps| (steps.join("-"), json!({"level": 10, "steps": steps}))).collect();
        let change =
            json!({"clients": {"web": web, "other": other}, "acr": acrs, "throttle": {"attempts": 100}});
        let portico = setup.with(change).start().await;
        for name in ["member", "manager"] {
            portico.admin().call(&format!("DELETE /users/{name}")).await;
            let user = json!({"id": format!("id-{name}"), "username": name, "password": password_of(name), "tenants": {"north": []}});
            assert_eq!(portico.admin().send("POST /users", &user).await.status, 201);
        }
        Self { browser: portico.browser(), portico, client: "web", page: None, tokens: None }
    }

    /// Gives `p` another script, and goes on in another browser.
    pub async fn replace(&mut self, script: &Value) {
        self.reconfigure("p", script).await;
        self.browser = self.portico.browser();
    }

    pub async fn reconfigure(&self, plugin: &str, script: &Value) {
        self.portico.admin().set(&format!("/plugins/{plugin}/config"), script.clone()).await;
    }

    async fn tokens(&mut self, answer: Answer) -> Value {
        match answer.status {
            200 => {}
            500 => {
                return json!({"fault": self.portico.admin().get("/plugins/p/log").await.as_array().unwrap().last().unwrap()["text"]});
            }
            _ => return json!({"refused": answer.error(), "message": answer.description()}),
        }
        let tokens = self.tokens.insert(answer.tokens());
        let scopes = tokens.text("scope").split_whitespace().map(Into::into).collect();
        super::tokens(
            &tokens.access(),
            scopes,
            tokens.0["expires_in"].as_u64().unwrap(),
            tokens.0.get("refresh_token").is_some(),
        )
    }

    pub async fn act(&mut self, act: Act) -> Value {
        let (web, clock) = (self.portico.web(), &self.portico.clock);
        let page = match (act, &self.page) {
            (Act::Advance(seconds), _) => {
                clock.advance(seconds);
                return json!(true);
            }
            (Act::Password(username, password), _) => {
                return self.tokens(web.try_password(username, password, &[]).await).await;
            }
            (Act::Credentials, _) => return self.tokens(web.credentials(&[]).await).await,
            (Act::Refresh, _) => return self.tokens(web.refresh(self.tokens.as_ref().unwrap()).await).await,
            (Act::NewBrowser, _) => {
                self.browser = self.portico.browser();
                return json!(true);
            }
            (Act::Visit(client, steps, parameters), _) => {
                self.client = client;
                let acr = steps.join("-");
                self.portico
                    .client(client)
                    .authorize(&self.browser, &[&[("acr_values", &*acr)], parameters].concat())
                    .await
            }
            (Act::Begin, _) => {
                web.authorize(&self.browser, &[("acr_values", "p"), ("tenant_hint", "north")]).await
            }
            (_, None) => panic!("no login has begun"),
            (Act::SignIn(username), Some(page)) => page.sign_in(username).await,
            (Act::Submit(fields), Some(page)) => page.submit(fields).await,
            (Act::Press(_, label), Some(page)) => page.press(label).await,
            (Act::Choose(plugin), Some(page)) => page.submit(&[("_step", plugin)]).await,
            (Act::Cancel, Some(page)) => page.press("Cancel").await,
            (Act::TryAnotherWay, Some(page)) => page.press("Try another way").await,
            (Act::ComeBack, Some(page)) => {
                let [url, state] = ["redirect_uri", "state"].map(|name| page.returned(name).unwrap());
                self.browser.get(&format!("{url}?code=c&state={state}")).await
            }
            (Act::CallBack(body), Some(page)) => {
                http().post(page.notes()[2].as_str().unwrap()).body(body).send().await.unwrap();
                page.reload().await
            }
            (Act::TimeOut(seconds), Some(page)) => {
                clock.advance(seconds);
                page.reload().await
            }
        };
        let seen = self.look_at(&page).await;
        self.page = Some(page);
        seen
    }

    async fn look_at(&mut self, page: &Page) -> Value {
        if let Some(url) = page.location().filter(|url| url.starts_with(OUTSIDE)) {
            return json!({"redirect": url.split('?').next()});
        }
        if let Some(code) = page.location().and_then(|_| page.returned("code")) {
            return self.tokens(self.portico.client(self.client).redeem(&code, &[]).await).await;
        }
        // The server keeps no trace of a silent login that found nobody.
        if let Some(error) =
            page.location().and_then(|_| page.returned("error")).filter(|error| error == "login_required")
        {
            return json!({"refused": error, "message": page.returned("error_description")});
        }
        if page.status >= 400 || page.location().is_some() {
            let last = self.portico.trace().await.nodes.pop().unwrap();
            return match last.outcome.as_str() {
                "fault" => json!({"fault": last.detail}),
                error => json!({"refused": error, "message": last.detail}),
            };
        }
        let offered = page.attributes("[name=_step]", "value");
        if !offered.is_empty() {
            return json!({"choice": offered});
        }
        let notes = (!page.texts(".codes").is_empty()).then(|| page.notes());
        super::page(&page.title(), page.texts("[role=alert]").first().map(String::as_str), notes)
    }
}
