//! A release's plugin source, built against the present SDK by `scripts/build-plugins`.

use super::releases;
use crate::support::*;

#[tokio::test]
async fn a_plugin_written_for_a_released_sdk_runs_each_hook() {
    for release in releases() {
        let path = component(&format!("released-{}", release.name));
        let plugin = json!({"path": path, "grants": ["cache", "scripts"], "config": {"word": "swordfish"}});
        let change = json!({
            "acr": {"watchword": {"builds_on": "password"}},
            "clients": {
                "web": {"update_token": ["watchword"]},
                "portal": {"ropc": ["watchword"], "update_token": ["watchword"]},
            },
        });
        let portico = Setup::new().step("watchword", plugin).with(change).start().await;
        let (web, portal, browser) = (portico.web(), portico.client("portal"), portico.browser());

        let page = web.ask_for(&browser, "watchword").await.sign_in("member").await;
        assert_eq!(page.text("#greeting"), "Hello member");
        let page = page.submit(&[("word", "trout")]).await;
        assert_has(page.alert(), "That is not the word.");
        let tokens = web.finish(&page.submit(&[("word", "swordfish")]).await).await;
        assert_eq!(tokens.access()["way"], "browser");
        assert!(tokens.has_scope("watchword"));

        assert_has(browser.get(&portico.url("/account")).await.text("#methods"), "Watchword");
        assert_eq!(portal.password_grant("member", &[]).await.tokens().access()["way"], "password");
        assert_eq!(portal.password_grant("newcomer", &[]).await.description(), "Newcomers use a browser.");
    }
}
