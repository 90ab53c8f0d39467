//! `/plugins/NAME/`.

use crate::support::*;

const ECHO: &str = "export function route(request) {
    if (request.path === '/nothing') return;
    if (request.path === '/away') return { redirect: 'https://app.example/done' };
    if (request.path === '/page') return { text: '<!doctype html><script>alert(1)</script>' };
    const { method, path, query, token } = request;
    const [cookie, authorization] = ['Cookie', 'Authorization'].map((name) => request.header(name));
    const bearer = token && [token.user?.username, token.client.id, token.scopes];
    return { json: { method, path, query, bytes: request.bytes().length, cookie, authorization, bearer } };
}";

async fn start(settings: Value) -> Portico {
    let usual = json!({"routes": true, "redirect_origins": ["https://app.example"]});
    Setup::new().behind_proxy().scripted("p", ECHO, patched(usual, settings)).start().await
}

#[tokio::test]
async fn a_route_sees_the_request_but_no_cookie_and_can_serve_no_page() {
    let (portico, http) = (start(json!({})).await, http());
    let request = http.put(portico.url("/plugins/p/a/b%20c?x=%C3%A9")).body(vec![255; 3]);
    let answer =
        Answer::of(request.header("cookie", "portico_session=s").header("authorization", "Key k")).await;
    assert_eq!(
        answer.body,
        json!({"method": "PUT", "path": "/a/b%20c", "query": {"x": "é"}, "bytes": 3, "cookie": null, "authorization": "Key k", "bearer": null})
    );
    let page = Answer::of(http.get(portico.url("/plugins/p/page"))).await;
    assert_eq!(
        ["content-type", "x-content-type-options", "set-cookie"].map(|name| page.header(name)),
        [Some("text/plain; charset=utf-8"), Some("nosniff"), None]
    );
    assert!(page.header("content-security-policy").unwrap().starts_with("sandbox; default-src 'none'"));
    let away = Answer::of(http.get(portico.url("/plugins/p/away"))).await;
    assert_eq!((away.status, away.header("location")), (303, Some("https://app.example/done")));
    for (path, status) in [("p", 200), ("p/", 200), ("p/nothing", 404), ("otp/", 404), ("unknown/x", 404)] {
        assert_eq!(
            Answer::of(http.get(portico.url(&format!("/plugins/{path}")))).await.status,
            status,
            "{path}"
        );
    }
    let preflight = http
        .request(reqwest::Method::OPTIONS, portico.url("/plugins/p/x"))
        .header("origin", "https://app.example");
    let preflight = Answer::of(preflight.header("access-control-request-method", "DELETE")).await;
    assert_has(preflight.header("access-control-allow-methods").unwrap(), "DELETE");
    assert_eq!(preflight.header("access-control-allow-credentials"), None);

    portico.cli("plugin disable p");
    assert!(Answer::of(http.get(portico.url("/plugins/p/"))).await.status >= 500);
}

#[tokio::test]
async fn the_host_checks_a_token_and_never_shows_it() {
    let portico = start(json!({})).await;
    let seen = async |token: &str| {
        let mut body = Answer::of(http().get(portico.url("/plugins/p/")).bearer_auth(token)).await.body;
        assert_eq!(body["authorization"], Value::Null);
        body["bearer"].take()
    };
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    let (token, own) =
        (tokens.text("access_token"), portico.client("service").credentials(&[]).await.tokens());
    assert_eq!(seen(token).await, json!(["member", "web", ["openid"]]));
    assert_eq!(seen(own.text("access_token")).await, json!([null, "service", ["api"]]));
    assert_eq!(seen(&altered(token)).await, Value::Null);
    let with_id_token =
        Answer::of(http().get(portico.url("/plugins/p/")).bearer_auth(tokens.text("id_token"))).await;
    assert_eq!((with_id_token.status, &with_id_token.body["bearer"]), (200, &Value::Null));
    portico.admin().set("/clients/service/access_token_format", "opaque".into()).await;
    let opaque = portico.client("service").credentials(&[]).await.tokens();
    let unproved = http()
        .get(portico.url("/plugins/p/"))
        .header("authorization", format!("DPoP {}", opaque.text("access_token")));
    let body = Answer::of(unproved).await.body;
    assert_eq!(json!([body["path"], body["authorization"], body["bearer"]]), json!(["/", null, null]));
    portico.cli("user sign-out member");
    assert_eq!(seen(token).await, Value::Null);
}

#[tokio::test]
async fn a_route_is_limited_in_size_and_for_each_address_in_rate() {
    let portico = start(json!({"limits": {"requests_per_minute": 3}})).await;
    let send = async |address: &str, bytes: usize| {
        Answer::of(
            http().post(portico.url("/plugins/p/")).header("x-forwarded-for", address).body(vec![0; bytes]),
        )
        .await
    };
    assert_eq!((send("192.0.2.1", 65_536).await.status, send("192.0.2.1", 65_537).await.status), (200, 413));
    let mut statuses = at_once(5, async |_| send("192.0.2.2", 0).await.status).await;
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 200, 200, 429, 429]);
    assert!(send("192.0.2.2", 0).await.header("retry-after").is_some());
    assert_eq!(send("192.0.2.3", 0).await.status, 200);
    portico.clock.advance(120);
    assert_eq!(send("192.0.2.2", 0).await.status, 200);
}
