//! Callers who send too slowly, too much or too often, while others must still be served.

use std::collections::BTreeMap;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

/// How many answers had each status.
pub type Statuses = BTreeMap<u16, usize>;

fn count(statuses: impl IntoIterator<Item = u16>) -> Statuses {
    let mut counts = Statuses::new();
    statuses.into_iter().for_each(|status| *counts.entry(status).or_default() += 1);
    counts
}

async fn send(portico: &Portico, bytes: String) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", portico.setup.port())).await.unwrap();
    // The server may hang up before it has read all.
    _ = stream.write_all(bytes.as_bytes()).await;
    stream
}

/// 0 where the server has hung up without a word.
async fn status_of(mut stream: TcpStream) -> u16 {
    let mut start = [0; 12];
    stream.read_exact(&mut start).await.map_or(0, |_| str::from_utf8(&start[9..]).unwrap().parse().unwrap())
}

/// `each` connections stall in their head and as many in their body, until the server ends them.
pub async fn slow_and_oversized_requests(portico: &Portico, each: usize) -> Statuses {
    let post = |length: usize| format!("POST /token HTTP/1.1\r\nhost: x\r\ncontent-length: {length}\r\n\r\n");
    let heads =
        at_once(each, |_| send(portico, format!("GET /jwks HTTP/1.1\r\nx: {}", "x".repeat(30_000)))).await;
    let bodies = at_once(each, |_| send(portico, post(60_000) + &"x".repeat(59_000))).await;
    assert_eq!(status_of(send(portico, post(1 << 30) + &"x".repeat(66_000)).await).await, 413);
    assert_eq!(
        status_of(send(portico, format!("GET /jwks HTTP/1.1\r\nx: {}", "x".repeat(66_000))).await).await,
        431
    );
    portico.web().sign_in(&portico.browser(), "member", &[]).await;
    let ended = count(futures_util::future::join_all(heads.into_iter().chain(bodies).map(status_of)).await);
    assert_eq!(ended, [(0, each), (408, each)].into());
    ended
}

/// One address begins logins and finishes none. The server must be behind a proxy.
pub async fn flood_of_logins(portico: &Portico, logins: usize) -> Statuses {
    let (browser, url) = (portico.browser().at("192.0.2.1"), portico.web().authorization_url(&[]));
    let begin = async |_| {
        let mut statuses = Vec::new();
        for _ in 0..logins / 20 {
            statuses.push(browser.send(&url, None, false).await.status);
        }
        statuses
    };
    let statuses = count(at_once(20, begin).await.concat());
    assert_eq!(Vec::from_iter(statuses.keys().copied()), [303, 429]);
    portico.web().sign_in(&portico.browser().at("192.0.2.2"), "member", &[]).await;
    statuses
}

/// Right passwords, all at once. Each is accepted, or told when to try again.
pub async fn password_burst(portico: &Portico, checks: usize) -> Statuses {
    let (portal, service) = (portico.client("portal"), portico.client("service"));
    let check = async |_| {
        let answer = portal.password_grant("member", &[]).await;
        assert!(answer.status == 200 || answer.header("retry-after").is_some(), "{answer:?}");
        answer.status
    };
    let others = async {
        for _ in 0..20 {
            service.credentials(&[]).await.tokens();
        }
    };
    let statuses = count(tokio::join!(at_once(checks, check), others).0);
    assert_eq!(Vec::from_iter(statuses.keys().copied()), [200, 503]);
    portal.password_grant("member", &[]).await.tokens();
    statuses
}
