//! Throughput: against the peer, against the bare cryptography, on two cores and on both stores.

use std::time::{Duration, Instant};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::RSA_PKCS1_SHA256;
use futures_util::future::join_all;
use portico::base::secret::Secret;
use portico::users::Hasher;

use crate::load::{self, after, median};
use crate::servers::*;
use crate::support::*;
use crate::work::{CONNECTIONS, Work, Worker, authorization, compare};

pub async fn against_the_peer() {
    let (mut portico, (peer, peer_port)) =
        (start(setup(), SERVER_CORE, CONNECTIONS).await, start_peer().await);
    portico.restart_under(&on_cores(SERVER_CORE)).await;
    let processes = [portico.process_id(), peer.0.id()];
    let idle = at_once(2, |index| idle_megabytes(processes[index])).await;
    let own = processes.map(|process| megabytes(process, "RssAnon"));
    pin_load(LOAD_CORE);
    let awake = load::keep_awake();
    let rows = compare(["Portico", "oidc-provider"], [portico.setup.port(), peer_port], &Work::ALL).await;
    let peaks = processes.map(|process| megabytes(process, "VmHWM"));
    println!("Resident MB, Portico and the peer: idle {idle:?} ({own:?} not from files), at most {peaks:?}");

    let opaque = setup().with(json!({"clients": {"app": {"access_token_format": "opaque"}}}));
    let opaque = start(opaque, SERVER_CORE, CONNECTIONS).await;
    let reads = [Work::Introspection, Work::Userinfo];
    compare(["Portico, opaque tokens", "oidc-provider"], [opaque.setup.port(), peer_port], &reads).await;
    for work in reads {
        println!(
            "{} of JWTs that are each shown once: {:.0} a second",
            work.name(),
            first_use(&portico, work).await
        );
    }
    drop(awake);

    against_the_bare_signature(&portico).await;

    let chart = concat!(env!("CARGO_TARGET_TMPDIR"), "/performance.svg");
    std::fs::write(chart, crate::chart::bars(&rows)).unwrap();
    println!("The chart is {chart}");
}

/// Portico remembers a signature that has held, so a token's first use costs more than its later ones.
async fn first_use(portico: &Portico, work: Work) -> f64 {
    const TOKENS_EACH: usize = 300;
    let mut rates = Vec::new();
    for _ in 0..5 {
        let supplied = at_once(CONNECTIONS, async |user| {
            let (mut worker, mut tokens) = (Worker::signed_in(portico.setup.port(), user).await, Vec::new());
            for _ in 0..TOKENS_EACH {
                worker.perform(Work::Refresh).await;
                tokens.push(worker.access_token.clone());
            }
            (worker, tokens)
        })
        .await;
        let began = Instant::now();
        join_all(supplied.into_iter().map(async |(mut worker, tokens)| {
            for token in tokens {
                worker.access_token = token;
                worker.perform(work).await;
            }
        }))
        .await;
        rates.push((CONNECTIONS * TOKENS_EACH) as f64 / began.elapsed().as_secs_f64());
    }
    median(rates)
}

/// Takes turns between a load on the server and bare work on its core. Returns both median rates.
async fn beside_bare<W>(
    workers: &mut [W],
    work: impl AsyncFn(&mut W),
    mut bare: impl AsyncFnMut(),
) -> [f64; 2] {
    const TIME: Duration = Duration::from_secs(4);
    let mut rates = [Vec::new(), Vec::new()];
    for _ in 0..5 {
        pin_load(LOAD_CORE);
        let awake = load::keep_awake();
        rates[0].push(load::run(workers, TIME, &work).await.per_second);
        drop(awake);
        pin_load(SERVER_CORE);
        let (began, mut count) = (Instant::now(), 0.0);
        while began.elapsed() < TIME {
            bare().await;
            count += 1.0;
        }
        rates[1].push(count / began.elapsed().as_secs_f64());
    }
    rates.map(median)
}

async fn against_the_bare_signature(portico: &Portico) {
    let (key, mut signature) = (KeyPair::generate(KeySize::Rsa2048).unwrap(), [0; 256]);
    let sign = async || key.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), &[0; 500], &mut signature).unwrap();
    let fetch = async |worker: &mut Worker| worker.perform(Work::Credentials("RS256")).await;
    let [tokens, bare] = beside_bare(&mut Worker::all(portico.setup.port()).await, fetch, sign).await;
    println!(
        "RS256 tokens: {tokens:.0} a second; the signature alone: {bare:.0}; {:.0}%",
        100.0 * tokens / bare
    );
}

/// A whole login in a new browser: the request, the page, the password, the code and the tokens.
async fn sign_in(worker: &mut Worker, user: usize) {
    let begun = worker.connection.send(&authorization("&acr_values=password"), ("accept", "*/*"), None).await;
    let cookie = ("cookie", begun.headers["set-cookie"].to_str().unwrap().split(';').next().unwrap());
    let path = &begun.location()[begun.location().find("/login/").unwrap()..];
    let page = worker.connection.send(path, cookie, None).await;
    let turn = after(page.text(), "name=\"_turn\" value=\"");
    let form = format!("_turn={turn}&username=user{user}&password={}", password(user));
    worker.connection.send(path, cookie, Some(form)).await.location();
    let ended = worker.connection.send(path, cookie, None).await;
    worker.redeem(after(ended.location(), "code=")).await;
}

pub async fn passwords() {
    let portico = start(setup(), SERVER_CORE, 8).await;
    let mut workers = at_once(8, async |user| (Worker::connect(portico.setup.port()).await, user)).await;
    let (hasher, secret) = (Hasher::default(), Secret::new("password"));
    let hash = async || _ = hasher.hash(&secret).await.unwrap();
    let [logins, hashes] =
        beside_bare(&mut workers, async |(worker, user)| sign_in(worker, *user).await, hash).await;
    println!(
        "Password logins: {logins:.1} a second; Argon2id alone: {hashes:.1}; {:.0}%",
        100.0 * logins / hashes
    );
    println!("At most {} MB resident", megabytes(portico.process_id(), "VmHWM"));
}

/// The load takes its share of the two cores, and is free beside one. So the ratio understates.
pub async fn two_cores() {
    let servers =
        [start(setup(), BOTH_CORES, CONNECTIONS).await, start(setup(), SERVER_CORE, CONNECTIONS).await];
    compare(["Two cores", "One core"], servers.each_ref().map(|server| server.setup.port()), &Work::ALL[..3])
        .await;
}

/// PostgreSQL shares the load's core, as if both were on other machines.
pub async fn both_stores() {
    pin_load(LOAD_CORE);
    let servers = [
        start(setup().on_postgres(), SERVER_CORE, CONNECTIONS).await,
        start(setup(), SERVER_CORE, CONNECTIONS).await,
    ];
    let kinds = [Work::Credentials("ES256"), Work::CodeFlow, Work::Refresh, Work::Introspection];
    compare(["PostgreSQL", "sled"], servers.each_ref().map(|server| server.setup.port()), &kinds).await;
}
