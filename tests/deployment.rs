//! Running under a path, behind a proxy, under https, with one's own pages and with little address space.

use crate::support::*;

on_both_stores!(
    people_sign_in_with_eight_gigabytes_of_address_space,
    too_many_connections_are_turned_away_and_harm_neither_the_store_nor_the_operator,
);

#[tokio::test]
async fn every_link_form_and_cookie_keeps_the_issuers_path_whatever_host_says() {
    let issuer = "https://id.example/auth/v1";
    let portico = Portico::with(json!({"server": {"issuer": issuer}})).await;
    let browser = portico
        .browser()
        .with_header("host", "other.example")
        .with_header("x-forwarded-host", "other.example");
    let web = portico.web();
    let metadata: Value =
        serde_json::from_str(&browser.get(&portico.url("/.well-known/openid-configuration")).await.html)
            .unwrap();
    let urls = metadata.as_object().unwrap().values().filter_map(Value::as_str);
    assert!(urls.into_iter().all(|url| url.starts_with(issuer)), "{metadata}");

    let login = web.authorize(&browser, &[]).await;
    assert_eq!(web.finish(&login.sign_in("member").await).await.id()["iss"], issuer);
    let (expired, logout) = (login.reload().await, web.log_out(&browser, &[]).await);
    for cookie in browser.cookies() {
        assert_eq!(
            (cookie.path(), cookie.secure(), cookie.http_only()),
            (Some("/auth/v1"), Some(true), Some(true))
        );
        assert!(cookie.name().starts_with("__Secure-") && cookie.same_site() == Some(cookie::SameSite::Lax));
    }
    for page in [&login, &expired, &logout] {
        let links = ["href", "src", "action"]
            .into_iter()
            .flat_map(|name| page.attributes(&format!("[{name}]"), name));
        for link in links {
            assert!(link.starts_with(&format!("{issuer}/")) || link.starts_with("/auth/v1/"), "{link}");
        }
    }
    let style = login.attributes("link[rel=stylesheet]", "href").remove(0);
    assert_eq!(browser.get(&format!("https://id.example{style}")).await.status, 200);
    assert_eq!(logout.submit(&[]).await.title(), "You are signed out");
    assert_eq!(browser.get(&format!("http://127.0.0.1:{}/jwks", portico.setup.port())).await.status, 404);
}

#[tokio::test]
async fn cookies_are_secure_exactly_under_https() {
    for (change, secure) in
        [(json!({}), None), (json!({"server": {"issuer": "https://id.example/"}}), Some(true))]
    {
        let portico = Portico::with(change).await;
        let browser = portico.browser();
        assert_eq!(portico.web().sign_in(&browser, "member", &[]).await.id()["iss"], portico.issuer());
        assert_eq!(browser.cookies().len(), 2);
        for cookie in browser.cookies() {
            assert_eq!((cookie.secure(), cookie.name().starts_with("__Host-")), (secure, secure.is_some()));
        }
    }
}

#[tokio::test]
async fn forwarded_for_counts_only_from_a_trusted_proxy() {
    let address = async |trusted: Value, lines: &[&str]| {
        let change =
            json!({"server": {"trusted_proxies": trusted}, "clients": {"service": {"update_token": ["p"]}}});
        let portico =
            Setup::new().puppet("p", json!({"update": [["note", "$address"]]})).with(change).start().await;
        let request =
            http().post(portico.url("/token")).basic_auth("service", portico.client("service").secret);
        let request = lines.iter().fold(request, |request, line| request.header("x-forwarded-for", *line));
        Answer::of(request.form(&[("grant_type", "client_credentials")])).await.tokens().access()["notes"][0]
            .clone()
    };
    let proxies = || json!(["127.0.0.1", "10.0.0.0/8"]);
    assert_eq!(address(json!([]), &["192.0.2.1"]).await, "127.0.0.1");
    assert_eq!(address(json!(["10.0.0.0/8"]), &["192.0.2.1, 10.0.0.1"]).await, "127.0.0.1");
    assert_eq!(address(proxies(), &["198.51.100.9, 192.0.2.1:4711, 10.0.0.1"]).await, "192.0.2.1");
    assert_eq!(address(proxies(), &["10.0.0.9", "2001:db8::1", "10.0.0.1"]).await, "2001:db8::1");
    assert_eq!(address(proxies(), &["192.0.2.1, unknown"]).await, "127.0.0.1");
}

fn with_templates(files: &[(&str, &str)]) -> Setup {
    let setup = Setup::new().with(json!({"server": {"templates_dir": "own"}}));
    std::fs::create_dir_all(setup.path("own/assets")).unwrap();
    files.iter().for_each(|(name, content)| std::fs::write(setup.path("own").join(name), content).unwrap());
    setup
}

#[tokio::test]
async fn an_operator_replaces_pages_and_styles_from_a_folder() {
    let layout = "\u{feff}<link href=\"{{ assets['theme.css'] }}\">\r\n<main>{% block content %}{% endblock %}{% include '_foot.html' %}</main>";
    let files = [
        ("layout.html", layout),
        ("_foot.html", "<footer>Example Corp</footer>"),
        ("assets/theme.css", ":root { --accent: red }"),
    ];
    let portico = with_templates(&files).start().await;
    let page = portico.web().authorize(&portico.browser(), &[]).await;
    assert_eq!(page.text("footer"), "Example Corp");
    assert_has(page.browser.get(&portico.url(&page.attributes("link", "href")[0])).await.html, "red");
    assert_eq!(page.browser.get(&portico.url("/assets/..%2f..%2fportico.toml")).await.status, 404);
    page.sign_in("member").await.code();
}

#[tokio::test]
async fn a_broken_or_misnamed_template_stops_the_start() {
    assert_has(with_templates(&[("login.html", "\n{% if %}")]).refusal().await, "login.html:2");
    assert_has(with_templates(&[("Logn.html", "")]).refusal().await, "did you mean `login.html`?");
}

async fn people_sign_in_with_eight_gigabytes_of_address_space(setup: Setup) {
    let portico = setup.spawn_under("ulimit -v 8000000").await;
    assert_has(portico.log(), "address space is not available");
    let web = portico.web();
    assert_eq!(at_once(20, async |_| web.sign_in(&portico.browser(), "member", &[]).await).await.len(), 20);
}

async fn too_many_connections_are_turned_away_and_harm_neither_the_store_nor_the_operator(setup: Setup) {
    use tokio::io::AsyncReadExt;
    let portico = setup.spawn_under("ulimit -n 200").await;
    let connect =
        async |_| tokio::net::TcpStream::connect(("127.0.0.1", portico.setup.port())).await.unwrap();
    let idle = at_once(100, connect).await;
    let mut answer = String::new();
    connect(0).await.read_to_string(&mut answer).await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 503") && answer.contains("retry-after"), "{answer}");
    portico.cli("user disable manager");
    drop(idle);
    eventually(async || {
        http().get(portico.url("/readyz")).send().await.is_ok_and(|answer| answer.status() == 200)
    })
    .await;
    portico.web().sign_in(&portico.browser(), "member", &[]).await;
}
