//! Seeded mutation of what the server parses by its own code: parameters, JSON bodies, JWTs and JWEs,
//! resources, codes and cookies. No answer may be a server error, and no changed credential may pass.
//!
//! `FUZZ_ROUNDS=200000 FUZZ_SEED=2 cargo test --release --test server fuzz::` makes a longer run.

use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, TestRng};

use crate::support::*;

const PIECES: &[&str] = &[
    "",
    ".",
    "..",
    "/",
    "*",
    "%",
    "%00",
    "%ff",
    "&",
    "=",
    " ",
    "\0",
    "\r\n",
    "\"",
    "{",
    "}",
    "[",
    "é",
    "𝄞",
    "\u{202e}",
    "-1",
    "1e999",
    "18446744073709551615",
    "null",
    "sealed~",
    "urn:ietf:params:oauth:request_uri:",
    "{username}",
    "openid",
    "none",
    "@",
];

struct Fuzzer(TestRng);

impl Fuzzer {
    fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.0.random_range(0..items.len())]
    }

    fn text(&mut self, text: &str) -> String {
        let mut letters: Vec<_> = text.chars().collect();
        let start = self.0.random_range(0..=letters.len());
        let end = (start + self.pick(&[0, 0, 1, 1, 4, 10_000])).min(letters.len());
        let piece = match self.0.random_range(0..8) {
            0 => self.pick(PIECES).repeat(300),
            1 => char::from(self.0.random_range(32..127)).into(),
            _ => (*self.pick(PIECES)).into(),
        };
        letters.splice(start..end, piece.chars());
        letters.into_iter().collect()
    }

    /// Changes one value somewhere inside.
    fn json(&mut self, value: &mut Value) {
        let odd = [
            json!(null),
            json!(-1),
            json!(u64::MAX),
            json!(1e300),
            json!(true),
            json!([]),
            json!({}),
            json!([value.clone()]),
        ];
        match value {
            Value::Object(members) if !members.is_empty() && self.0.random_ratio(9, 10) => {
                let index = self.0.random_range(0..members.len());
                self.json(members.values_mut().nth(index).unwrap());
            }
            Value::String(text) if self.0.random() => *text = self.text(text),
            _ => *value = self.pick(&odd).clone(),
        }
    }

    /// A JWT whose header or claims are changed, and whose signature holds all the same.
    fn resigned(&mut self, key: &Signer, token: &str) -> String {
        let mut parts = [header_of(token), claims_of(token)];
        let index = self.0.random_range(0..2);
        self.json(&mut parts[index]);
        let [header, claims] = parts;
        key.sign(header, claims)
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

#[tokio::test]
async fn no_mutated_request_breaks_the_server_or_passes_for_a_credential() {
    let key = Signer::new();
    let grants = ["authorization_code", "refresh_token", "client_credentials", "device_code"];
    let web = json!({"jwks": key.jwks(), "grant_types": grants, "resources": ["https://api.example"], "response_types": ["code", "code id_token"], "id_token_alg": "ES256", "access_token_alg": "ES256", "permissions": ["access.check", "access.elevate"]});
    let portico =
        Portico::with(json!({"clients": {"web": web}, "throttle": {"logins_per_minute": 100_000_000}})).await;
    let (web, browser, http) = (portico.web(), portico.browser(), http());
    let tokens = web.sign_in(&browser, "member", &[]).await;
    let (access, id, hint, code) = (
        tokens.text("access_token"),
        tokens.text("id_token"),
        tokens.hint(),
        web.authorize(&browser, &[]).await.code(),
    );
    let challenge = crate::access::Api::holding(&portico, &tokens).transfer().await["challenge"]
        .as_str()
        .unwrap()
        .to_owned();
    let cookies =
        browser.cookies().iter().map(|cookie| cookie.stripped().to_string()).collect::<Vec<_>>().join("; ");
    let jwe_header =
        data_encoding::BASE64URL_NOPAD.encode(br#"{"alg":"RSA-OAEP-256","enc":"A128CBC-HS256"}"#);
    let jwe = format!("{jwe_header}.{}.{}.{1}.{1}", "A".repeat(342), "A".repeat(22));
    Answer::of(http.get(portico.url("/jwks"))).await;

    let (claims, pkce) = (
        r#"{"id_token":{"acr":{"essential":true,"values":["password"]},"sub":{"value":"x"}}}"#,
        hash_of("v"),
    );
    let rich = [
        ("claims", claims),
        ("max_age", "99"),
        ("prompt", "login"),
        ("login_hint", &hint),
        ("ui_locales", "de-AT"),
        ("resource", "https://api.example"),
    ];
    let hybrid = [
        ("response_type", "code id_token"),
        ("nonce", "n"),
        ("response_mode", "form_post"),
        ("id_token_hint", id),
        ("code_challenge", &pkce),
        ("code_challenge_method", "S256"),
    ];
    // Each with the credential in it that must stop working when it changes, and what shows that it worked.
    let seeds = [
        ("/authorize", web.parameters(&rich), None),
        ("/authorize", web.parameters(&hybrid), None),
        ("/par", web.parameters(&rich), None),
        ("/par", vec![("request", &*jwe)], Some(("request", "request_uri"))),
        (
            "/token",
            vec![
                ("grant_type", "refresh_token"),
                ("refresh_token", &altered(tokens.text("refresh_token")).leak()[..]),
                ("scope", "openid"),
            ],
            None,
        ),
        (
            "/token",
            vec![("grant_type", "authorization_code"), ("code", &code), ("redirect_uri", "other")],
            None,
        ),
        (
            "/token",
            vec![("grant_type", "urn:ietf:params:oauth:grant-type:device_code"), ("device_code", &code)],
            Some(("device_code", "access_token")),
        ),
        ("/introspect", vec![("token", access)], Some(("token", "\"active\":true"))),
        ("/introspect", vec![("token", tokens.text("refresh_token"))], Some(("token", "\"active\":true"))),
        (
            "/access/check",
            vec![("token", access), ("resource", "accounts/member/x"), ("action", "read")],
            Some(("token", "allow")),
        ),
        ("/access/elevate", vec![("token", "other"), ("challenge", &challenge)], None),
        (
            "/end_session",
            vec![
                ("client_id", "web"),
                ("post_logout_redirect_uri", "http://127.0.0.1:9000/"),
                ("state", "s"),
            ],
            None,
        ),
        ("/device", vec![("user_code", "BCDF-GHJK")], None),
        ("/login/return", vec![("state", "a.b")], None),
    ];
    let mut seed = [0; 32];
    seed[..8].copy_from_slice(&setting("FUZZ_SEED", 1).to_le_bytes());
    let mut fuzzer = Fuzzer(TestRng::from_seed(RngAlgorithm::ChaCha, &seed));
    for round in 0..setting("FUZZ_ROUNDS", 1500) {
        let (route, form, guarded) = fuzzer.pick(&seeds);
        let (mut form, mut watched) =
            (form.iter().map(|(name, value)| (*name, (*value).to_owned())).collect::<Vec<_>>(), None);
        let mut request =
            http.post(portico.url(route)).basic_auth("web", web.secret.as_ref()).header("cookie", &cookies);
        let index = fuzzer.0.random_range(0..form.len());
        request = match fuzzer.0.random_range(0..10) {
            0 => http.post(portico.url("/token")).form(&[
                ("grant_type", "client_credentials"),
                ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"),
                (
                    "client_assertion",
                    &fuzzer.resigned(&key, &key.assertion(&portico, "web", json!({"iat": 1, "nbf": 1}))),
                ),
            ]),
            1 => request.header("dpop", fuzzer.resigned(&key, &key.proof(&portico, json!({})))).form(&form),
            2 => request.form(&[
                ("client_id", "web"),
                (
                    "request",
                    &fuzzer.resigned(
                        &key,
                        &key.request_object(&portico, &web, json!({"max_age": 5, "exp": u32::MAX})),
                    ),
                ),
            ]),
            3 => {
                let mut body = form.into_iter().collect();
                fuzzer.json(&mut body);
                request.header("content-type", "application/json").body(fuzzer.text(&body.to_string()))
            }
            4 => {
                let (name, value) = *fuzzer.pick(&[
                    ("cookie", cookies.as_str()),
                    ("accept-language", "de-AT, en;q=0.5"),
                    ("authorization", "Basic d2ViOng="),
                ]);
                let value = fuzzer.text(value).replace(|letter: char| letter.is_ascii_control(), "");
                http.post(portico.url(route)).header(name, value.into_bytes()).form(&form)
            }
            _ => {
                let changed = fuzzer.text(&form[index].1);
                watched = guarded.filter(|(name, _)| *name == form[index].0 && changed != form[index].1);
                form[index].1 = changed;
                request.form(&form)
            }
        };
        let sent = format!("round {round} at {route}");
        let response = request.send().await.expect(&sent);
        let (status, body) = (response.status(), response.text().await.unwrap());
        assert!(
            !status.is_server_error() && watched.is_none_or(|(_, sign)| !body.contains(sign)),
            "{sent}: {status} {body}"
        );
    }
}
