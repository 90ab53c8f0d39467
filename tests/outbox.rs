//! Work that follows a change: stored with it, encrypted, and done at least once.

use std::sync::{Arc, Mutex};

use portico::monitoring::audit::Event;
use portico::outbox::{Attempt, Courier, Job, Work};
use portico::store::Batch;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};

use crate::backchannel_logout::{listener, notices, told_at};
use crate::store::Number;
use crate::support::*;

on_both_stores!(
    a_job_is_stored_with_its_batch_or_not_at_all,
    lanes_that_hang_hold_up_no_other_however_long_they_are,
    a_failing_job_is_tried_ever_less_often_and_then_given_up,
);

/// Its lane, and a word. No server knows this kind, so each leaves it to the test's own courier.
#[derive(Serialize, Deserialize)]
struct Errand(String, String);

impl Work for Errand {
    const KIND: &'static str = "errand";

    fn lane(&self) -> &str {
        &self.0
    }

    fn patience(&self) -> Option<u64> {
        Some(100)
    }
}

type Seen = Arc<Mutex<Vec<String>>>;

/// The word says how it ends.
fn run_errands(portico: &Portico) -> Seen {
    let (seen, services) = (Seen::default(), portico.services());
    let words = seen.clone();
    let perform = move |Job { work: Errand(_, word), .. }| {
        words.lock().unwrap().push(word.clone());
        async move {
            Ok(match word.as_str() {
                "hang" => std::future::pending().await,
                "fail" => Attempt::Failed {
                    cause: word,
                    is_final: false,
                    farewell: Event::new("plugin.errand.lost", ""),
                },
                _ => Attempt::done(),
            })
        }
    };
    tokio::spawn(
        Courier::new(services.outbox.clone(), services.audit.clone())
            .with(perform)
            .run_beside(std::future::pending(), &[]),
    );
    seen
}

fn errands(portico: &Portico, list: impl IntoIterator<Item = (String, &'static str)>) -> Batch {
    let mut batch = Batch::default();
    list.into_iter().for_each(|(lane, word)| {
        portico.services().outbox.add(&Errand(lane, word.into()), &mut batch).unwrap()
    });
    batch
}

async fn pending(portico: &Portico) -> Vec<(String, Value)> {
    rows::of(&portico.services().store, "outbox").await
}

async fn a_job_is_stored_with_its_batch_or_not_at_all(setup: Setup) {
    let portico = setup.start().await;
    let store = &portico.services().store;
    store.put("taken", &Number(1), None).await.unwrap();
    let mut refused = errands(&portico, [("a".into(), "refused")]);
    refused.expect::<Number>("taken", None);
    assert!(!store.commit(refused).await.unwrap());
    assert!(store.commit(errands(&portico, [("a".into(), "confidential")])).await.unwrap());
    let stored = pending(&portico).await;
    assert!(stored.len() == 1 && !json!(stored).to_string().contains("confidential"));

    let seen = run_errands(&portico);
    eventually(async || pending(&portico).await.is_empty()).await;
    assert_eq!(*seen.lock().unwrap(), ["confidential"]);
}

async fn lanes_that_hang_hold_up_no_other_however_long_they_are(setup: Setup) {
    let portico = setup.start().await;
    let hanging = (0..1200).map(|_| "a".into()).chain((0..600).map(|index| format!("b{}", index % 200)));
    let list = hanging.map(|lane| (lane, "hang")).chain((0..40).map(|_| ("z".into(), "done")));
    // Stored as another node would, so that only a survey finds them.
    let mut batch = Batch::default();
    let elsewhere =
        portico::outbox::Outbox::new(portico.services().store.clone(), portico.services().master.clone());
    list.for_each(|(lane, word): (String, &str)| {
        elsewhere.add(&Errand(lane, word.into()), &mut batch).unwrap()
    });
    portico.services().store.commit(batch).await.unwrap();
    for lane in ["errand z", "later kind"] {
        rows::put(
            &portico.services().store,
            "outbox",
            &format!("{lane}\n{:020}\nid", 1),
            &json!("unreadable"),
        )
        .await;
    }
    let seen = run_errands(&portico);
    let count = |word: &str| seen.lock().unwrap().iter().filter(|seen| *seen == word).count();
    eventually(async || count("done") == 40 && count("hang") > 200).await;
    assert!(count("hang") <= 201 + 128);
    assert!(pending(&portico).await.iter().any(|(key, _)| key.starts_with("later kind")));
}

async fn a_failing_job_is_tried_ever_less_often_and_then_given_up(setup: Setup) {
    let portico = setup.start().await;
    let (seen, began) = (run_errands(&portico), portico.clock.now());
    portico.services().store.commit(errands(&portico, [("a".into(), "fail")])).await.unwrap();
    for (tries, due) in [(1, 10), (2, 30), (3, 70)] {
        eventually(async || seen.lock().unwrap().len() == tries).await;
        assert_has(&pending(&portico).await[0].0, &(began + due).to_string());
        portico.clock.advance(began + due - portico.clock.now());
    }
    eventually(async || pending(&portico).await.is_empty()).await;
    assert_eq!(portico.audited("plugin.errand.").await, ["plugin.errand.lost"]);
    assert_eq!(seen.lock().unwrap().len(), 4);
}

#[tokio::test]
async fn a_job_that_takes_long_stays_with_its_node() {
    let portico = Portico::start().await;
    let seen = run_errands(&portico);
    portico.services().store.commit(errands(&portico, [("a".into(), "hang")])).await.unwrap();
    eventually(async || seen.lock().unwrap().len() == 1).await;
    portico.clock.advance(9);
    eventually(async || pending(&portico).await[0].0.contains(&(portico.clock.now() + 10).to_string())).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn of_several_nodes_one_sends_each_logout_token() {
    let (mock, _) = listener(200).await;
    let first = Setup::new().on_postgres().with(json!({"clients": {"web": told_at(&mock)}})).start().await;
    let (_second, _third) = (first.another_node().await, first.another_node().await);
    at_once(20, async |_| first.web().sign_in(&first.browser(), "member", &[]).await).await;
    first.cli("user sign-out member");
    notices(&mock, 20).await;
    eventually(async || pending(&first).await.is_empty()).await;
    assert_eq!(mock.paths().len(), 20);
}

/// An SMTP server that ends each letter with the next of these replies, and keeps all that it has read.
async fn mail_server(replies: &'static [&'static str]) -> (Value, Seen) {
    let (socket, letters) = (tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(), Seen::default());
    let smtp = json!({"host": "127.0.0.1", "port": socket.local_addr().unwrap().port(), "security": "none", "from": "login@example.com"});
    let kept = letters.clone();
    tokio::spawn(async move {
        for reply in replies {
            let (reader, mut writer) = socket.accept().await.unwrap().0.into_split();
            let (mut lines, mut letter) = (BufReader::new(reader).lines(), None::<String>);
            _ = writer.write_all(b"220 ready\r\n").await;
            while let Ok(Some(line)) = lines.next_line().await {
                let answer = match (&mut letter, line.as_str()) {
                    (Some(_), ".") => {
                        kept.lock().unwrap().extend(letter.take());
                        *reply
                    }
                    (Some(letter), _) => {
                        *letter += &format!("{line}\n");
                        ""
                    }
                    (None, "DATA") => {
                        letter = Some(String::new());
                        "354 go on\r\n"
                    }
                    (None, _) => "250 ok\r\n",
                };
                _ = writer.write_all(answer.as_bytes()).await;
            }
        }
    });
    (json!({"server": {"smtp": smtp}}), letters)
}

async fn forget_password(portico: &Portico) {
    portico.browser().post(&portico.url("/account/forgot"), &[("username", "member")]).await;
}

#[tokio::test]
async fn a_reset_link_is_sent_again_after_a_passing_refusal_and_not_after_a_final_one() {
    let (smtp, letters) = mail_server(&["451 later\r\n", "250 ok\r\n", "550 never\r\n"]).await;
    let portico = Portico::with(smtp).await;
    forget_password(&portico).await;
    eventually(async || letters.lock().unwrap().len() == 1).await;
    portico.clock.advance(10);
    eventually(async || letters.lock().unwrap().len() == 2 && pending(&portico).await.is_empty()).await;
    let id = |index: usize| {
        letters.lock().unwrap()[index]
            .lines()
            .find(|line| line.starts_with("Message-ID"))
            .map(str::to_owned)
            .unwrap()
    };
    assert_eq!(id(0), id(1));

    forget_password(&portico).await;
    eventually(async || portico.audited("mail.").await == ["mail.undelivered"]).await;
    assert!(id(2) != id(0) && pending(&portico).await.is_empty());
}

#[tokio::test]
async fn a_reset_link_survives_a_stop_but_is_not_sent_once_it_is_void() {
    for (downtime, sent) in [(60, 1), (1800, 0)] {
        let (smtp, letters) = mail_server(&["250 ok\r\n"]).await;
        let mut portico = Setup::new()
            .with(smtp.clone())
            .with(json!({"server": {"smtp": {"port": free_port()}}}))
            .start()
            .await;
        forget_password(&portico).await;
        eventually(async || pending(&portico).await.len() == 1).await;
        portico.kill();
        portico.clock.advance(downtime);
        let portico = portico.setup.with(smtp).start_on(portico.clock).await;
        eventually(async || pending(&portico).await.is_empty()).await;
        assert_eq!(portico.audited("mail.").await.len(), 1 - sent);
        assert_eq!(letters.lock().unwrap().len(), sent);
    }
}
