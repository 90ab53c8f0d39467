//! https: served by Portico itself, and by nginx in front of it.

use crate::support::*;

/// Writes a new certificate for 127.0.0.1 and its key, and returns a client that trusts only it.
fn certify(setup: &Setup) -> reqwest::ClientBuilder {
    let rcgen::CertifiedKey { cert, signing_key } =
        rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    std::fs::write(setup.path("cert.pem"), cert.pem()).unwrap();
    std::fs::write(setup.path("key.pem"), signing_key.serialize_pem()).unwrap();
    let trusted = reqwest::Certificate::from_der(cert.der()).unwrap();
    reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .tls_certs_only([trusted])
}

fn with_tls() -> (Setup, String) {
    let setup = Setup::new();
    let issuer = format!("https://127.0.0.1:{}", setup.port());
    (
        setup.with(
            json!({"server": {"issuer": issuer, "tls": {"certificate": "cert.pem", "key": "key.pem"}}}),
        ),
        issuer,
    )
}

async fn sign_in(issuer: &str, http: reqwest::Client, forwarded_for: &str) -> Browser {
    let browser = Browser::new(issuer, issuer).over(http).at(forwarded_for);
    let web = Client::new(issuer.into(), "web", None, "http://127.0.0.1:9000/callback".into());
    let page = web.authorize(&browser, &[]).await;
    assert!(page.headers.contains_key("strict-transport-security"));
    assert_eq!(page.sign_in("member").await.returned("iss").unwrap(), issuer);
    assert!(browser.cookies().iter().all(|cookie| cookie.secure() == Some(true)));
    browser
}

#[tokio::test]
async fn portico_serves_https_and_takes_a_renewed_certificate_over() {
    let (setup, issuer) = with_tls();
    let first = certify(&setup).build().unwrap();
    let portico = setup.start().await;
    sign_in(&issuer, first, "192.0.2.1").await;
    assert!(http().get(portico.url("/healthz")).send().await.is_err(), "plain HTTP gets nothing");

    let renewed = certify(&portico.setup).pool_max_idle_per_host(0).build().unwrap();
    portico.handle().keep_house().await;
    portico.write("key.pem", "half written");
    portico.handle().keep_house().await;
    sign_in(&issuer, renewed, "192.0.2.1").await;
}

#[tokio::test]
async fn a_key_that_does_not_fit_stops_the_start() {
    let ((setup, _), other) = (with_tls(), Setup::new());
    _ = (certify(&setup), certify(&other));
    std::fs::copy(other.path("key.pem"), setup.path("key.pem")).unwrap();
    assert_has(setup.refusal().await, "is not the key of the first certificate");
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn behind_nginx_people_sign_in_and_operators_push() {
    let (setup, port) = (Setup::new().behind_proxy(), free_port());
    let issuer = format!("https://127.0.0.1:{port}/auth");
    let client = certify(&setup).local_address(std::net::IpAddr::from([127, 0, 0, 9])).build().unwrap();
    let portico = setup.with(json!({"server": {"issuer": issuer}})).spawn().await;
    let config = format!(
        "server {{ listen 127.0.0.1:{port} ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem;
             client_max_body_size 64m; proxy_buffer_size 16k; proxy_buffers 4 16k; proxy_request_buffering off;
             location /auth/ {{ proxy_pass http://127.0.0.1:{}; proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for; }}
                  }}",
        portico.setup.port()
    );
    let _nginx = nginx(&portico.setup, port, &config).await;

    let browser = sign_in(&issuer, client.clone(), "192.0.2.1").await;
    assert_eq!(
        portico.json("audit")[0]["address"],
        "127.0.0.9",
        "neither the proxy's address nor the forged one"
    );
    assert_eq!(browser.get(&format!("{issuer}/metrics")).await.status, 401);
    assert_eq!(browser.get(portico.cli("console").trim()).await.submit(&[]).await.title(), "Plugins");
    let push = client.put(format!("{issuer}/admin/plugins/by-hand")).bearer_auth(portico.admin().token);
    assert_eq!(Answer::of(push.body(std::fs::read(component("role-based")).unwrap())).await.status, 200);
}
