//! The side of the test kit.

use portico_sdk::testing::{Denial, Host, HttpResponse, Status, TestLogin, TestUser, Tokens};

use super::puppet::Puppet;
use super::{Act, OUTSIDE};
use crate::support::{Value, json, password_of};

pub struct Kit {
    host: Host,
    login: Option<TestLogin>,
}

fn denied(denial: &Denial) -> Value {
    match denial {
        Denial::Refused { error, message, .. } => json!({"refused": error, "message": message}),
        Denial::Fault(cause) => json!({"fault": cause}),
        other => panic!("{other:?}"),
    }
}

fn tokens(answer: Result<Tokens, Denial>) -> Value {
    answer.map_or_else(
        |denial| denied(&denial),
        |it| super::tokens(&it.access, it.scopes, it.access_seconds.into(), it.refresh_seconds.is_some()),
    )
}

impl Kit {
    pub fn new(scripts: &Value, service: &str) -> Self {
        let (host, origin) = (Host::new(), service.to_owned());
        for username in ["member", "manager"] {
            host.add_user(TestUser::new(username).password(&password_of(username)).tenant("north", &[]));
        }
        host.set_header("Authorization", "Basic x").allow_redirects_to(OUTSIDE).serve(
            service,
            move |request| {
                Ok(HttpResponse::new(
                    200,
                    format!("{} {}", &request.url[origin.len()..], String::from_utf8_lossy(&request.body)),
                ))
            },
        );
        for name in ["p", "q", "r"] {
            host.install::<Puppet>(name, scripts.get(name).cloned().unwrap_or(json!({}))).unwrap();
        }
        Self { host, login: None }
    }

    pub fn reconfigure(&self, plugin: &str, script: &Value) {
        self.host.install::<Puppet>(plugin, script.clone()).unwrap();
    }

    pub fn act(&mut self, act: Act) -> Value {
        let (host, login) = (&self.host, &mut self.login);
        let login = match (act, login) {
            (Act::Advance(seconds), _) => return json!(host.advance(seconds).now() > 0),
            (Act::Password(username, password), _) => return tokens(host.password_grant(username, password)),
            (Act::Credentials, _) => return tokens(host.client_credentials()),
            (Act::NewBrowser, _) => return json!(host.new_browser().now() > 0),
            (Act::Begin, login) => login.insert(host.set_parameter("tenant_hint", "north").login(&["p"])),
            (Act::Visit(client, steps, parameters), login) => {
                let unset = [("prompt", ""), ("max_age", "")];
                unset.iter().chain(parameters).for_each(|(name, value)| _ = host.set_parameter(name, value));
                login.insert(host.set_client(client).login(steps))
            }
            (_, None) => panic!("no login has begun"),
            (Act::Refresh, Some(login)) => return tokens(login.refresh()),
            (Act::SignIn(username), Some(login)) => login.sign_in(username),
            (Act::Submit(fields), Some(login)) => login.submit(fields),
            (Act::Press(name, _), Some(login)) => login.press(name),
            (Act::Choose(plugin), Some(login)) => login.choose(plugin),
            (Act::Cancel, Some(login)) => login.cancel(),
            (Act::TryAnotherWay, Some(login)) => login.try_another_way(),
            (Act::ComeBack, Some(login)) => login.come_back(&[("code", "c")]),
            (Act::CallBack(body), Some(login)) => login.call_back(&[], body),
            (Act::TimeOut(_), Some(login)) => login.time_out(),
        };
        match login.status() {
            Status::Page(page) | Status::Waiting(page) => {
                let notes = page.codes.first().map(|notes| serde_json::from_str(notes).unwrap());
                super::page(&page.title, page.error.as_deref(), notes)
            }
            Status::Choice(plugins) => json!({"choice": plugins}),
            Status::Redirect(url) => json!({"redirect": url.split('?').next()}),
            Status::Succeeded => tokens(login.tokens()),
            Status::Denied(denial) => denied(denial),
            other => panic!("{other:?}"),
        }
    }
}
