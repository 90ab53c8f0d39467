//! Logins that tell which version of a plugin served them.

use std::cell::Cell;

use super::*;

/// A puppet that tells its version at the start of a login, at its end and in its token hook.
pub fn telling() -> Setup {
    telling_in(Setup::new())
}

pub fn telling_in(setup: Setup) -> Setup {
    let script = json!({
        "begin": [["build"], ["prompt", "Version"]],
        "submitted": [["identify", "member"], ["amr", "x"], ["reuse_for", 0], ["build"], ["grant_attribute", "step", "$last"]],
        "update": [["note", "$attribute.step"], ["build"]],
    });
    let bound = json!({"update_token": ["p"]});
    setup.puppet("p", script).with(
        json!({"clients": {"web": bound, "service": bound}, "throttle": {"logins_per_minute": 1_000_000}}),
    )
}

pub fn number(note: &Value) -> usize {
    note.as_str().unwrap().rsplit(' ').next().unwrap().parse().unwrap()
}

/// Finishes a login, checks that one version served all of it, and returns that.
pub async fn finish(web: &Client, page: &Page) -> usize {
    let notes = web.finish(&page.submit(&[]).await).await.access()["notes"].clone();
    assert_eq!([&notes[0], &notes[1]], [&page.notes()[0]; 2]);
    number(&notes[0])
}

/// Keeps logins and token requests going until `work` is done, and returns how many of each passed.
pub async fn under_load(portico: &Portico, work: impl Future<Output = ()>) -> (usize, usize) {
    let (done, logins, tokens) = (Cell::new(false), Cell::new(0), Cell::new(0));
    let (web, service) = (portico.web(), portico.client("service"));
    let sign_in = async |_| {
        let browser = portico.browser();
        while !done.get() {
            finish(&web, &web.ask_for(&browser, "p").await).await;
            logins.set(logins.get() + 1);
        }
    };
    let fetch = async {
        while !done.get() {
            service.credentials(&[]).await.tokens();
            tokens.set(tokens.get() + 1);
        }
    };
    tokio::join!(at_once(3, sign_in), fetch, async {
        work.await;
        done.set(true);
    });
    (logins.get(), tokens.get())
}
