use portico_sdk::testing::{Host, TestLogin, TestUser};
use totp_rs::{Algorithm, TOTP};

use super::*;

fn host() -> Host {
    let host = Host::new();
    host.add_user(TestUser::new("member")).install::<Otp>("otp", json!({"elevation_seconds": 100})).unwrap();
    host
}

fn at_code_page(host: &Host) -> TestLogin {
    let mut login = host.login(&["password", "otp"]);
    login.sign_in("member");
    login
}

fn code(host: &Host, secret: &str) -> String {
    let secret = data_encoding::BASE32_NOPAD.decode(secret.as_bytes()).unwrap();
    TOTP::new_unchecked(Algorithm::SHA1, 6, 0, 30, secret).generate(host.now())
}

#[test]
fn enrolment_gives_recovery_codes_that_work_once() {
    let host = host();
    let mut login = at_code_page(&host);
    let first = code(&host, &login.page().codes[0]);
    let recovery = login.submit(&[("otp", &first)]).page().codes[0].clone();
    assert!(login.submit(&[]).succeeded());

    let mut login = at_code_page(&host);
    assert!(login.submit(&[("otp", &first)]).page().error.as_ref().unwrap().contains("already used"));
    assert!(login.submit(&[("otp", &recovery)]).succeeded());
    assert!(!at_code_page(&host).submit(&[("otp", &recovery)]).succeeded());
}

#[test]
fn the_scope_ends_with_the_elevation() {
    let (host, secret) = (host(), "GEZDGNBVGY3TQOJQ");
    let mut login = at_code_page(host.set_user_secret("member", "otp", FACTOR, &json!({"secret": secret})));
    login.submit(&[("otp", &code(&host, secret))]);
    host.advance(99);
    let tokens = login.tokens().unwrap();
    assert!(tokens.scopes == ["openid", "otp"] && tokens.access_seconds == 1);
    host.advance(1);
    let asking = host.set_scopes(&["otp"]).client_credentials().unwrap();
    assert!(asking.scopes.is_empty());
    assert_eq!(login.refresh().unwrap().scopes, ["openid"]);
}
