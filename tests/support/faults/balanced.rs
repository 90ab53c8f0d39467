//! Three nodes behind nginx. One is killed and a plugin is swapped while people step up.

use std::cell::Cell;

use portico::base::clock::Clock;
use rustix::process::Signal;

use super::QUIET;
use crate::support::swaps::telling;
use crate::support::*;

const AT_ONCE: usize = 4;

/// Signs in by the plugin that is being swapped, and steps up to a one-time code. The error is an
/// answer that could not be used. A wrong result fails the test.
async fn step_up(web: &Client, browser: &Browser, username: &str, ahead: u64) -> Result<(), String> {
    let unusable =
        |page: &Page| format!("{} from {}: {}", page.status, page.url, page.texts("main").concat());
    let redeem = async |page: Page| {
        page.location().ok_or_else(|| unusable(&page))?;
        let answer = web.redeem(&page.code(), &[]).await;
        if answer.status == 200 {
            Ok(answer.tokens())
        } else {
            Err(format!("{}: {}", answer.status, answer.body))
        }
    };
    let shown = |page: Page| if page.status == 200 { Ok(page) } else { Err(unusable(&page)) };
    let page = shown(web.authorize(browser, &[("acr_values", "p"), ("prompt", "login")]).await)?;
    let notes = redeem(page.submit(&[("username", username)]).await).await?.access()["notes"].clone();
    assert_eq!([&notes[0], &notes[1]], [&page.notes()[0]; 2], "one version serves a whole login");

    let mut page = web.ask_for(browser, "otp").await;
    // A first try that lost only its last answer has left its code's proof in the session.
    if ahead == 0 || page.location().is_none() {
        page = shown(page)?.enter(&totp(MEMBER_KEY, Clock::system().now() + ahead)).await;
    }
    let tokens = redeem(page).await?;
    assert_eq!((&tokens.id()["acr"], &tokens.id()["sub"]), (&json!("otp"), &json!(username)));
    Ok(())
}

/// Returns the number of swaps, and of logins that needed their one retry.
pub async fn three_nodes(logins: usize) -> (usize, usize) {
    let port = free_port();
    let issuer = format!("http://127.0.0.1:{port}");
    let submitted = json!([
        ["identify", "$field.username"],
        ["amr", "x"],
        ["build"],
        ["grant_attribute", "step", "$last"]
    ]);
    let change = json!({
        "server": {"issuer": issuer}, "acr": {"otp": {"builds_on": "p"}}, "plugins": {"p": {"config": {"submitted": submitted}}},
    });
    let setup = telling().behind_proxy().with(change).on_postgres();
    let setups = [setup.twin(), setup.twin(), setup];
    let nodes = futures_util::future::join_all(setups.map(|setup| setup.spawn_bare(QUIET))).await;
    let user = |number| json!({"id": format!("user{number}"), "username": format!("user{number}"), "totp_secret": MEMBER_KEY});
    nodes[0].import((0..logins).map(user).collect());
    let servers: String =
        nodes.iter().map(|node| format!("server 127.0.0.1:{};", node.setup.port())).collect();
    let config = format!(
        "upstream portico {{ {servers} }}
         server {{ listen 127.0.0.1:{port};
           location / {{ proxy_pass http://portico; proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for; }} }}"
    );
    let _nginx = nginx(&nodes[0].setup, port, &config).await;

    let Client { secret, redirect_uri, .. } = nodes[0].web();
    let web = Client::new(issuer.clone(), "web", secret, redirect_uri);
    let (done, retried, mut swaps) = (Cell::new(0), Cell::new(0), 0);
    let sign_in = async |worker| {
        for number in (worker..logins).step_by(AT_ONCE) {
            let (browser, username) = (Browser::new(&issuer, &issuer), format!("user{number}"));
            if step_up(&web, &browser, &username, 0).await.is_err() {
                retried.update(|count| count + 1);
                // The first try may have spent the present code.
                step_up(&web, &browser, &username, 30).await.expect("a login needed a second retry");
            }
            if done.replace(done.get() + 1) == logins / 3 {
                nodes[2].signal(Signal::KILL);
            }
        }
    };
    tokio::join!(at_once(AT_ONCE, sign_in), async {
        while done.get() < logins {
            swaps += 1;
            assert_eq!(nodes[swaps % 2].admin().push("p", puppet_build(swaps % 3)).await.status, 200);
            tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        }
    });
    (swaps, retried.get())
}
