//! Seeded runs of logins, enrolments and uses of tokens, with changes to users, clients and plugins
//! between any two pages. The server must do what the model in `rules` does: no more, and no less.
//!
//! `MODEL_SEEDS=100..200` runs other seeds. `scripts/check-model` shows that it notices a missing rule.

mod changes;
mod logins;
mod rules;
mod tokens;

use std::collections::BTreeMap;

use fastrand::Rng;

use self::logins::Pending;
use self::rules::{Model, Seen};
use self::tokens::Held;
use crate::support::*;

on_both_stores!(the_server_lets_in_whom_the_model_does);

const USERS: [&str; 2] = ["ann", "bob"];
const CLIENTS: [&str; 2] = ["app", "shop"];
const SCOPES: [&str; 3] = ["openid", "email", "offline_access"];
const MOVES: usize = 250;
const DAY: u64 = 86_400;

struct Run<'a> {
    portico: &'a Portico,
    admin: Admin,
    seed: u64,
    random: Rng,
    model: Model,
    browsers: [Browser; 3],
    /// Counts each user's passwords.
    passwords: [usize; 2],
    /// The ids of the model's sessions, each with the browser that it began in.
    sessions: Vec<(String, usize)>,
    pending: Vec<Pending>,
    held: Vec<Held>,
    /// What has happened, for the report of a failure.
    history: Vec<String>,
    /// How often each kind of result was met.
    met: &'a mut BTreeMap<String, usize>,
}

impl Run<'_> {
    fn note(&mut self, what: String) {
        self.history.push(what);
    }

    #[track_caller]
    fn agree<T: PartialEq + std::fmt::Debug>(&self, about: &str, server: T, model: T) {
        let (seed, history) = (self.seed, self.history.join("\n"));
        assert!(
            server == model,
            "{history}\nseed {seed}, {about}: the server has {server:?}, the model {model:?}"
        );
    }

    /// The same for a result that every batch of seeds must meet in all its forms.
    #[track_caller]
    fn meet<T: PartialEq + std::fmt::Debug>(&mut self, about: &str, server: T, model: T) {
        *self.met.entry(format!("{about} {server:?}")).or_default() += 1;
        self.agree(about, server, model);
    }

    fn client(&self, client: usize) -> Client {
        let secret = (!self.model.clients[client].public).then(|| "secret-for-tests".into());
        Client { id: CLIENTS[client].into(), secret, ..self.portico.web() }
    }

    fn password(&self, user: usize) -> String {
        format!("password-{}", self.passwords[user])
    }

    async fn make_a_move(&mut self) {
        self.portico.clock.advance(1);
        let roll = self.random.usize(..100);
        match roll {
            0..18 => self.begin_login().await,
            18..52 => self.answer_a_page().await,
            52..56 => self.ask_for_tokens().await,
            56..58 => self.open_account_page().await,
            58..76 => self.use_a_grant().await,
            76..88 => self.change_a_user().await,
            _ => self.change_the_configuration().await,
        }
        if roll >= 76 {
            self.look_at_every_grant().await;
        }
    }
}

async fn the_server_lets_in_whom_the_model_does(setup: Setup) {
    let asked = std::env::var("MODEL_SEEDS")
        .ok()
        .map(|range| range.split("..").map(|end| end.parse().unwrap()).collect::<Vec<u64>>());
    let seeds = asked.map_or(if setup.database.is_some() { 3..5 } else { 5..8 }, |ends| ends[0]..ends[1]);
    let change = json!({
        "login": {"page_seconds": DAY, "session_seconds": 30 * DAY},
        "throttle": {"attempts": 1000, "account_attempts": 10_000},
        "acr": {"gate": {"builds_on": "password"}},
        "plugins": {"otp": {"config": {"reuse_seconds": 30 * DAY}}, "adaptive": {"config": {"rules": [{"when": {"new_device": true}, "run": "otp"}]}}},
    });
    let script =
        "export async function login(login) { await login.run('password'); await login.run('otp'); }";
    std::fs::write(setup.path("script.js"), script).unwrap();
    let terms = "export async function login(login) { await login.prompt({ title: 'Terms' }); }";
    let setup = setup.step("script", json!({"path": "script.js"})).scripted("terms", terms, json!({}));
    let (portico, mut met) = (setup.puppet("gate", json!({})).with(change).start().await, BTreeMap::new());
    for seed in seeds {
        let (model, passwords, sessions, pending, held, history) = Default::default();
        let (admin, random, browsers) =
            (portico.admin(), Rng::with_seed(seed), [(); 3].map(|()| portico.browser()));
        let mut run = Run {
            portico: &portico,
            admin,
            seed,
            random,
            model,
            browsers,
            passwords,
            sessions,
            pending,
            held,
            history,
            met: &mut met,
        };
        run.set_up().await;
        for _ in 0..MOVES {
            run.make_a_move().await;
        }
    }
    let pages = [
        Seen::PasswordPage,
        Seen::CodePage,
        Seen::EnrolmentPage,
        Seen::RecoveryCodes,
        Seen::RememberPage,
        Seen::TermsPage,
        Seen::ConsentPage,
        Seen::Granted,
        Seen::Stopped,
    ];
    let uses = ["redemption", "refresh", "introspection", "password grant"]
        .into_iter()
        .flat_map(|it| [true, false].map(|passed| format!("{it} {passed}")));
    for result in pages.iter().map(|page| format!("login {page:?}")).chain(uses) {
        assert!(met.contains_key(&result), "no run met `{result}`: {met:?}");
    }
}
