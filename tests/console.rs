//! Who gets into the web console, and what keeps it safe.

use crate::support::*;

async fn enter(portico: &Portico) -> Page {
    portico.browser().get(portico.cli("console").trim()).await.submit(&[]).await
}

#[tokio::test]
async fn a_link_opens_the_console_once_and_for_an_hour() {
    let portico = Portico::start().await;
    let (link, late) = (portico.cli("console"), portico.cli("console"));
    let preview = portico.browser().get(link.trim()).await;
    assert!(preview.title() == "Open the console?" && preview.browser.cookies().is_empty());
    let home = portico.browser().get(link.trim()).await.submit(&[]).await;
    assert_eq!((home.title().as_str(), preview.submit(&[]).await.status), ("Plugins", 403));
    assert_eq!(portico.browser().get(link.trim()).await.status, 403);
    portico.clock.advance(300);
    assert_eq!((portico.browser().get(late.trim()).await.status, home.reload().await.status), (403, 200));
    portico.clock.advance(3300);
    assert_eq!(home.reload().await.status, 403);
}

#[tokio::test]
async fn no_page_or_form_works_for_a_user_or_from_another_site() {
    let portico = Portico::start().await;
    let (user, operator) = (portico.browser(), enter(&portico).await.browser);
    portico.web().sign_in(&user, "manager", &[]).await;
    let url = |route: &str| portico.url(&format!("/admin/console{route}"));
    for route in ["", "/plugins/otp", "/logins", "/users", "/user?name=member", "/clients", "/audit"] {
        assert_eq!(
            (user.get(&url(route)).await.status, operator.get(&url(route)).await.status),
            (403, 200),
            "{route}"
        );
    }
    let others_token = enter(&portico).await.hidden().remove(0).1;
    for route in ["/plugins/otp", "/user?name=member", "/upload", "/leave"] {
        let form = [("action", "disable"), ("_token", &others_token)];
        assert_eq!(
            (user.post(&url(route), &form).await.status, operator.post(&url(route), &form).await.status),
            (403, 422),
            "{route}"
        );
    }
    assert_eq!(
        (&portico.json("plugin show otp")["state"], &portico.json("user show member")["disabled"]),
        (&json!("active"), &json!(false))
    );
}

#[tokio::test]
async fn markup_stays_text_and_links_keep_the_issuers_path() {
    let markup = "\"><b id=injected>/../?#";
    let setup = Setup::new()
        .puppet("p", json!({"begin": [["identify", markup], ["log", markup], ["error", markup]]}));
    let portico = setup
        .with(json!({"server": {"issuer": "https://id.example/auth"}, "clients": {"web": {"name": markup}}}))
        .start()
        .await;
    portico.import(
        json!([{"username": markup, "name": markup, "roles": [markup], "attributes": {markup: markup}}]),
    );
    portico.web().ask_for(&portico.browser(), "p").await;

    let home = enter(&portico).await;
    let (mut open, mut seen) = (vec!["/auth/admin/console".to_owned()], Vec::new());
    while let Some(link) = open.pop() {
        let page = home.browser.get(&format!("https://id.example{link}")).await;
        assert!(
            page.status == 200 && page.texts("#injected").is_empty() && !page.html.contains("for-tests"),
            "{link}: {}",
            page.html
        );
        assert!(
            page.attributes("form", "action").iter().all(|action| action.starts_with("/auth/admin/console"))
        );
        seen.push(link);
        open.extend(page.attributes("a", "href"));
        open.retain(|link| !seen.contains(link));
    }
    assert!(seen.len() > 15, "{seen:?}");
}
