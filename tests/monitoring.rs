//! Health, metrics, logs and stopping.

use axum::response::IntoResponse;

use crate::support::*;

#[tokio::test]
async fn health_and_readiness_answer_at_the_root_and_under_the_issuer() {
    let portico = Portico::with(json!({"server": {"issuer": "https://id.example/auth"}})).await;
    for route in ["/healthz", "/readyz", "/auth/healthz", "/auth/readyz"] {
        assert_eq!(
            Answer::of(http().get(format!("http://127.0.0.1:{}{route}", portico.setup.port()))).await.status,
            200,
            "{route}"
        );
    }
}

#[tokio::test]
async fn metrics_count_by_route_and_plugin_and_hold_nothing_that_a_caller_chose() {
    let portico = Setup::new().puppet("p", json!({"begin": [["error", "no"]]})).start().await;
    at_once(3, async |_| portico.client("service").credentials(&[]).await).await;
    portico.web().ask_for(&portico.browser(), "p").await;
    portico.browser().get(&portico.url("/chosen")).await;
    let metrics = portico.browser().get(&portico.url("/metrics")).await.html;
    let lines = [
        "portico_http_requests_total{endpoint=\"/token\",status=\"200\"} 3",
        "portico_http_requests_total{endpoint=\"/login/{id}\",status=\"500\"} 1",
        "portico_http_request_duration_seconds_count{endpoint=\"other\"} 1",
        "portico_plugin_calls_total{plugin=\"claims\"} 3",
        "portico_plugin_errors_total{plugin=\"p\"} 1",
        "portico_plugin_call_duration_seconds_count{plugin=\"claims\"} 3",
    ];
    lines.iter().for_each(|line| assert_has(&metrics, line));
    assert!(!metrics.contains("chosen"));
}

#[tokio::test]
async fn metrics_are_for_listed_addresses_and_admins() {
    for (server, status) in [
        (json!({}), 401),
        (json!({"trusted_proxies": ["127.0.0.1"]}), 401),
        (json!({"trusted_proxies": ["127.0.0.1"], "metrics_from": ["192.0.2.0/24"]}), 200),
    ] {
        let portico = Portico::with(json!({"server": server})).await;
        let request = || http().get(portico.url("/metrics")).header("x-forwarded-for", "192.0.2.1");
        assert_eq!(Answer::of(request()).await.status, status);
        assert_eq!(Answer::of(request().bearer_auth(portico.admin().token)).await.status, 200);
    }
}

#[tokio::test]
async fn logs_can_be_json_with_a_line_for_each_event() {
    let portico = Setup::new().spawn_under("export PORTICO_LOG_FORMAT=json").await;
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[("state", "in-no-log\n")]).await;
    let lines: Vec<Value> = portico.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(
        lines.iter().find(|line| line["audit"] == "login.succeeded").unwrap()["user_id"],
        tokens.id()["sub"]
    );
    assert!(
        lines.iter().any(|line| line["endpoint"] == "/token" && line["status"] == 200)
            && !portico.log().contains("in-no-log")
    );
}

#[cfg(unix)]
#[tokio::test]
async fn a_request_under_way_is_finished_after_sigterm() {
    let release = std::sync::Arc::new(tokio::sync::Notify::new());
    let released = release.clone();
    let slow = Mock::start(move |_, _| {
        let released = released.clone();
        async move {
            released.notified().await;
            "".into_response()
        }
    })
    .await;
    let change = json!({"plugins": {"p": {"http_origins": [slow.origin]}}, "clients": {"service": {"update_token": ["p"]}}});
    let mut portico =
        Setup::new().puppet("p", json!({"update": [["http.post", slow.origin]]})).with(change).spawn().await;
    let (service, port, process) = (portico.client("service"), portico.setup.port(), portico.process());
    let stop = async {
        rustix::process::kill_process(
            rustix::process::Pid::from_child(process),
            rustix::process::Signal::HUP,
        )
        .unwrap();
        eventually(async || !slow.paths().is_empty()).await;
        rustix::process::kill_process(
            rustix::process::Pid::from_child(process),
            rustix::process::Signal::TERM,
        )
        .unwrap();
        eventually(async || std::net::TcpStream::connect(("127.0.0.1", port)).is_err()).await;
        release.notify_one();
    };
    tokio::join!(service.credentials(&[]), stop).0.tokens();
    assert!(process.wait().unwrap().success());
    assert!(!portico.setup.path("data/admin.json").exists());
}

#[tokio::test]
async fn behind_a_proxy_loopback_reads_metrics_only_if_it_is_listed() {
    for (listed, status) in [(json!(null), 401), (json!(["127.0.0.1"]), 200)] {
        let portico =
            Portico::with(json!({"server": {"issuer": "https://id.example", "metrics_from": listed}})).await;
        assert_eq!(Answer::of(http().get(portico.url("/metrics"))).await.status, status);
    }
}
