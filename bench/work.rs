//! The kinds of work. They are the same requests to every server, and every answer is checked.

use std::time::Duration;

use data_encoding::BASE64;
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};

use crate::load::{self, Connection, Run, after, median};
use crate::servers::{CALLBACK, SECRET};
use crate::support::*;

pub const CONNECTIONS: usize = 32;
const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_secs(3);
/// Long enough for the peer's compiler to settle.
const WARM_UP: Duration = Duration::from_secs(4);
/// Of each worker's tokens, every so many has its signature verified.
const SAMPLE: usize = 100;

#[derive(Clone, Copy)]
pub enum Work {
    Credentials(&'static str),
    CodeFlow,
    Refresh,
    Introspection,
    Userinfo,
}

impl Work {
    pub const ALL: [Self; 6] = [
        Self::Credentials("ES256"),
        Self::Credentials("RS256"),
        Self::CodeFlow,
        Self::Refresh,
        Self::Introspection,
        Self::Userinfo,
    ];

    pub fn name(self) -> String {
        match self {
            Self::Credentials(client) => format!("Client credentials, {client}"),
            Self::CodeFlow => "Single-sign-on code flow".into(),
            Self::Refresh => "Refresh".into(),
            Self::Introspection => "Introspection".into(),
            Self::Userinfo => "Userinfo".into(),
        }
    }
}

/// One connection, with one user's session and latest tokens.
pub struct Worker {
    pub connection: Connection,
    pub cookies: String,
    pub access_token: String,
    refresh_token: String,
    keys: JwkSet,
    tokens_seen: usize,
}

pub fn basic(client: &str) -> String {
    format!("Basic {}", BASE64.encode(format!("{client}:{SECRET}").as_bytes()))
}

pub fn authorization(more: &str) -> String {
    format!(
        "/authorize?response_type=code&client_id=app&redirect_uri={CALLBACK}&scope=openid+email&state=s{more}"
    )
}

impl Worker {
    pub async fn connect(port: u16) -> Self {
        let mut connection = Connection::open(port).await;
        let keys =
            serde_json::from_str(connection.send("/jwks", ("accept", "*/*"), None).await.text()).unwrap();
        let (cookies, access_token, refresh_token) = Default::default();
        Self { connection, cookies, access_token, refresh_token, keys, tokens_seen: 0 }
    }

    pub async fn signed_in(port: u16, user: usize) -> Self {
        let origin = format!("http://127.0.0.1:{port}");
        let (browser, hints) =
            (Browser::new(&origin, &origin), format!("&login_hint=user{user}&tenant_hint=user{user}"));
        let code = browser.get(&format!("{origin}{}", authorization(&hints))).await.code();
        let cookies =
            Vec::from_iter(browser.cookies().iter().map(|cookie| cookie.stripped().to_string())).join("; ");
        let mut worker = Self { cookies, ..Self::connect(port).await };
        worker.redeem(&code).await;
        worker
    }

    pub async fn all(port: u16) -> Vec<Self> {
        at_once(CONNECTIONS, |user| Self::signed_in(port, user)).await
    }

    pub async fn perform(&mut self, work: Work) {
        match work {
            Work::Credentials(client) => {
                let form = "grant_type=client_credentials&scope=api".into();
                let reply =
                    self.connection.send("/token", ("authorization", &basic(client)), Some(form)).await;
                let algorithm = if client == "RS256" { Algorithm::RS256 } else { Algorithm::ES256 };
                let claims = self.sample(after(reply.text(), "\"access_token\":\""), algorithm);
                assert!(claims.is_none_or(|claims| claims["plan"] == "standard" || client == "idle"));
            }
            Work::CodeFlow => {
                let reply = self.connection.send(&authorization(""), ("cookie", &self.cookies), None).await;
                self.redeem(after(reply.location(), "code=")).await;
            }
            Work::Refresh => {
                self.get_tokens(format!("grant_type=refresh_token&refresh_token={}", self.refresh_token))
                    .await
            }
            Work::Introspection => {
                let form = format!("token={}", self.access_token);
                let reply =
                    self.connection.send("/introspect", ("authorization", &basic("app")), Some(form)).await;
                assert_has(reply.text(), "\"active\":true");
                assert_has(reply.text(), "\"plan\":\"standard\"");
            }
            Work::Userinfo => {
                let bearer = format!("Bearer {}", self.access_token);
                assert_has(
                    self.connection.send("/userinfo", ("authorization", &bearer), None).await.text(),
                    "@example.com",
                );
            }
        }
    }

    pub async fn redeem(&mut self, code: &str) {
        self.get_tokens(format!("grant_type=authorization_code&code={code}&redirect_uri={CALLBACK}")).await;
    }

    async fn get_tokens(&mut self, form: String) {
        let reply = self.connection.send("/token", ("authorization", &basic("app")), Some(form)).await;
        self.sample(after(reply.text(), "\"id_token\":\""), Algorithm::ES256);
        self.access_token = after(reply.text(), "\"access_token\":\"").into();
        self.refresh_token = after(reply.text(), "\"refresh_token\":\"").into();
    }

    /// The claims of a token whose turn it is to be verified against the server's published keys.
    fn sample(&mut self, token: &str, algorithm: Algorithm) -> Option<Value> {
        self.tokens_seen += 1;
        (self.tokens_seen % SAMPLE == 1).then(|| {
            let header = jsonwebtoken::decode_header(token).unwrap();
            let key = DecodingKey::from_jwk(self.keys.find(&header.kid.unwrap()).unwrap()).unwrap();
            let mut validation = Validation::new(algorithm);
            validation.validate_aud = false;
            jsonwebtoken::decode(token, &key, &validation).unwrap().claims
        })
    }
}

/// Lets the servers on these ports take turns, and returns each one's median rate.
pub async fn take_turns<const N: usize>(ports: [u16; N], work: impl AsyncFn(usize, &mut Worker)) -> [f64; N] {
    let mut rates = [const { Vec::new() }; N];
    for round in 0..=ROUNDS {
        for (index, port) in ports.into_iter().enumerate() {
            let time = if round == 0 { WARM_UP } else { ROUND };
            let Run { per_second, .. } =
                load::run(&mut Worker::all(port).await, time, async |worker| work(index, worker).await).await;
            rates[index].extend((round > 0).then_some(per_second));
        }
    }
    rates.map(median)
}

/// Prints a table of two servers' rates, and returns its rows.
pub async fn compare(names: [&str; 2], ports: [u16; 2], kinds: &[Work]) -> Vec<(String, [f64; 2])> {
    println!("| Per second | {} | {} | Ratio |\n| --- | ---: | ---: | ---: |", names[0], names[1]);
    let mut rows = Vec::new();
    for work in kinds {
        let [first, second] = take_turns(ports, async |_, worker| worker.perform(*work).await).await;
        println!("| {} | {first:.0} | {second:.0} | {:.2} |", work.name(), first / second);
        rows.push((work.name(), [first, second]));
    }
    rows
}
