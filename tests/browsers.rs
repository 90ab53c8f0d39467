//! What people do with browsers: tabs, Back, reload, double clicks, and posts from elsewhere.

use crate::support::*;

#[tokio::test]
async fn tabs_finish_in_any_order_with_their_own_state() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    // At once, so that none of them arrives with a cookie.
    let states = ["0", "1", "2"];
    let urls = states.map(|state| web.authorization_url(&[("state", state)]));
    let tabs = at_once(3, |tab| browser.get(&urls[tab])).await;
    let mut finished = Vec::new();
    for tab in [1, 2, 0] {
        finished.push(tabs[tab].sign_in("member").await);
        assert_eq!(finished.last().unwrap().returned("state").unwrap(), states[tab]);
    }
    let sessions = at_once(3, async |tab| web.finish(&finished[tab]).await.id()["sid"].clone()).await;
    assert!(sessions.iter().all(|session| *session == sessions[0]));
}

#[tokio::test]
async fn reload_repeats_nothing_and_keeps_the_page() {
    let portico = Portico::start().await;
    let page = portico.web().authorize(&portico.browser(), &[]).await;
    let mut page = page.submit(&[("username", "member"), ("password", "wrong")]).await;
    for _ in 0..10 {
        page = page.reload().await;
    }
    assert_eq!(page.alert(), "The username or password is wrong.");
    assert_eq!(page.attributes("#field-username", "value"), ["member"]);
    page.sign_in("member").await.code();
}

#[tokio::test]
async fn a_double_click_signs_in_once() {
    let portico = Portico::start().await;
    let page = portico.web().ask_for(&portico.browser(), "otp").await.sign_in("member").await;
    let form = [("otp", &*portico.code("member"))];
    // The browser drops the first answer and follows the second.
    let (_, second) = tokio::join!(page.submit_only(&form), page.submit_only(&form));
    portico.web().finish(&page.browser.get(&second.location().unwrap()).await).await;
}

#[tokio::test]
async fn back_after_the_end_offers_a_way_forward() {
    let portico = Portico::start().await;
    let page = portico.web().authorize(&portico.browser(), &[("state", "mine")]).await;
    page.sign_in("member").await.code();
    for again in [page.reload().await, page.sign_in("member").await] {
        assert_eq!(again.title(), "This sign-in is over");
        assert_eq!(again.start_again().await.returned("state").unwrap(), "mine");
    }
}

#[tokio::test]
async fn an_expired_page_offers_to_start_again() {
    let portico = Portico::start().await;
    let page = portico.web().authorize(&portico.browser(), &[("state", "mine")]).await;
    portico.clock.advance(7 * 86_400);
    portico.services().store.sweep().await.unwrap();
    let expired = page.sign_in("member").await;
    assert_eq!(expired.title(), "This sign-in is over");
    assert_eq!(expired.start_again().await.sign_in("member").await.returned("state").unwrap(), "mine");
}

#[tokio::test]
async fn a_form_for_another_moment_or_login_completes_nothing() {
    let portico = Portico::start().await;
    let (web, browser, code) = (portico.web(), portico.browser(), portico.code("member"));
    let (first, other) = (web.ask_for(&browser, "otp").await, web.ask_for(&browser, "otp").await);

    assert_eq!(first.submit(&[("otp", &code)]).await.fields(), ["username", "password"], "a later step");
    let first = first.reload().await;
    let second = first.sign_in("member").await;
    let earlier =
        first.submit(&[("username", "manager"), ("password", &password_of("manager")), ("otp", &code)]).await;
    assert_has(earlier.text("form"), "code for member");

    let turn = &other.sign_in("member").await.hidden()[0].1;
    for forged in [vec![("otp", code.as_str())], vec![("_turn", turn), ("otp", &code)]] {
        assert_eq!(browser.post(&second.action(), &forged).await.fields(), ["otp"]);
    }
    second.enter(&code).await.code();
}

#[tokio::test]
async fn a_login_works_only_in_the_browser_that_began_it() {
    let portico = Portico::start().await;
    let page = portico.web().authorize(&portico.browser(), &[]).await;
    let with_own_login = portico.web().authorize(&portico.browser(), &[]).await.browser;
    for browser in [portico.browser(), with_own_login] {
        let stolen = Page { browser, ..page.clone() };
        for answer in [stolen.reload().await, stolen.sign_in("member").await] {
            assert_eq!((answer.status, answer.hidden().len()), (403, 0));
            assert_eq!(answer.start_again().await.fields(), ["username", "password"]);
        }
    }
    page.sign_in("member").await.code();
}

#[tokio::test]
async fn a_cross_site_post_finds_the_session() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let tokens = web.sign_in(&browser, "member", &[]).await;
    browser.post_cross_site(&portico.url("/authorize"), &web.parameters(&[("prompt", "none")])).await.code();
    browser
        .post_cross_site(&portico.url("/end_session"), &[("id_token_hint", tokens.text("id_token"))])
        .await;
    assert!(!web.is_active(&tokens).await);
}

#[tokio::test]
async fn markup_stays_text() {
    let markup = "\"><script>alert(1)</script><b id=injected>";
    let script = json!({"begin": [["wrong", markup]], "submitted": [["template", "greeting", {"name": markup}]], "deny": [["deny", markup]]});
    let portico =
        Setup::new().puppet("p", script).with(json!({"clients": {"web": {"name": markup}}})).start().await;
    portico.import(json!([{"username": markup, "password": "p", "tenants": {markup: [], "other": []}}]));
    let (web, browser) = (portico.web(), portico.browser());

    let hinted = web.authorize(&browser, &[("login_hint", markup), ("acr_values", "tenant")]).await;
    assert_eq!(hinted.attributes("#field-username", "value"), [markup]);
    let tenants = hinted.submit(&[("username", markup), ("password", "p")]).await;
    assert_eq!(tenants.attributes("[name=tenant]", "value")[0], markup);
    tenants.submit(&[("tenant", markup)]).await.code();
    let message = web.ask_for(&browser, "p").await;
    assert_eq!((message.title(), message.alert()), (markup.into(), markup.into()));
    let template = message.submit(&[]).await;
    assert_eq!(template.text("#own"), format!("Hello {markup}"));
    let refusal = template.submit(&[("then", "deny")]).await;
    let logout = web.log_out(&browser, &[("state", markup), (markup, "1")]).await;
    let repeated =
        browser.get(&format!("{}?<b id=injected>=1&<b id=injected>=2", portico.url("/authorize"))).await;
    for page in [hinted, tenants, message, template, refusal, logout, repeated] {
        assert!(page.texts("script, #injected").is_empty(), "{}", page.html);
    }
}

#[tokio::test]
async fn pages_cannot_be_framed_cached_or_scripted_and_label_their_fields() {
    let portico = Portico::start().await;
    let page = portico.web().authorize(&portico.browser(), &[]).await;
    for shown in [&page, &page.browser.get(&portico.url("/nothing")).await] {
        let policy = shown.headers["content-security-policy"].to_str().unwrap();
        assert!(policy.contains("default-src 'none'") && policy.contains("frame-ancestors 'none'"));
        assert_eq!(shown.headers["cache-control"], "no-store");
        assert_eq!(shown.headers["referrer-policy"], "no-referrer");
        assert_eq!(shown.headers["x-content-type-options"], "nosniff");
    }
    assert_eq!(page.attributes("label", "for"), page.attributes("input:not([type=hidden])", "id"));
}
