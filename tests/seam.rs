//! All that a plugin observes or causes passes through one interface. So a call that is recorded there
//! can be played again with no server, and ends the same.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use portico::base::fault::{Fault, Result};
use portico::base::secret::Digest;
use portico::config::Document;
use portico::identity::names::Incarnation;
use portico::plugins::seam::{Effect, Operation, Request, Route, World};
use portico::plugins::{
    Caller, Candidate, ClientView, Components, Lifetime, PerToken, Plugin, Registry, RequestView, Runtime,
    TokenContext, TokenDraft, Trust,
};
use portico::services::Services;

use crate::support::*;

type Tape = Arc<Mutex<VecDeque<(Operation, Value, Result<Value, String>)>>>;

#[derive(Clone)]
struct Recording(Caller, Tape);

impl World for Recording {
    fn route(&self, _: &Request<'_>) -> Result<Route<'_>> {
        Ok(Route::Live(&self.0))
    }

    fn witness(&self, request: &Request<'_>, answer: &dyn Fn() -> Result<Value, String>) {
        self.1.lock().unwrap().push_back((request.operation, (request.arguments)(), answer()));
    }
}

#[derive(Clone)]
struct Replay(Tape);

impl World for Replay {
    fn route(&self, request: &Request<'_>) -> Result<Route<'_>> {
        match self.0.lock().unwrap().pop_front() {
            Some((operation, arguments, answer))
                if operation == request.operation && arguments == (request.arguments)() =>
            {
                answer.map(Route::Given).map_err(|cause| Fault::plugin("p", cause))
            }
            _ => Err(Fault::Internal(format!("it departs at {:?}", request.operation))),
        }
    }
}

async fn load(name: &str, settings: Value) -> (Arc<Plugin>, Caller, Setup) {
    let setup = Setup::new();
    let server = portico::config::ConfigFile::read(&setup.write()).unwrap().server().unwrap();
    let mut portico = setup.start().await;
    portico.kill();
    let services = Arc::new(Services::open(&server, portico.clock).await.unwrap());
    let bytes = std::fs::read(component(name)).unwrap();
    let (digest, settings) = (Digest::of(&bytes), serde_json::from_value(settings).unwrap());
    let candidates =
        [("p".into(), Candidate { digest, script: None, settings, trust: Trust::Bundled, disabled: false })];
    let (at_hand, runtime) =
        (Components::from([(digest, bytes.into())]), Runtime::new(&shared_cache()).unwrap());
    let registry =
        Registry::load(candidates.into(), &Document::default(), &at_hand, &runtime, &services).await.unwrap();
    (registry.bound("p").unwrap().clone(), Caller::nobody(&services, Default::default()), portico.setup)
}

/// The claims that the plugin sets, and its log.
async fn call(plugin: &Plugin, world: &(impl World + Clone + 'static)) -> Result<Value> {
    let (access, id, userinfo) = <(PerToken, _, _)>::default();
    let context = TokenContext {
        grant_type: "client_credentials",
        client: ClientView {
            incarnation: Incarnation::new("web", 0),
            name: "web".into(),
            attributes: Default::default(),
        },
        request: RequestView {
            parameters: [("mischief".into(), "chance".into())].into(),
            ..RequestView::default()
        }
        .into(),
        user: None,
        session: None,
        authentication: None,
        draft: TokenDraft {
            scopes: Vec::new(),
            access,
            id,
            userinfo,
            refresh: Lifetime::of(60),
            withhold_refresh: false,
        },
    };
    let called = plugin.update_token(world, context).await;
    Ok(json!([called.result?.1.draft.access.edits, called.log]))
}

#[tokio::test]
async fn a_replay_sees_the_same_clocks_and_random_numbers_of_wasi_and_of_the_host() {
    let (plugin, caller, _folder) = load("rogue", json!({})).await;
    let (tape, now) = (Tape::default(), caller.now);
    let live = call(&plugin, &Recording(caller.clone(), tape.clone())).await.unwrap();
    let recorded = tape.lock().unwrap().clone();
    assert_eq!(live[0]["set"]["seen"]["wall"][0], now);
    let other = call(&plugin, &caller).await.unwrap();
    for part in ["random", "insecure", "seed", "host"] {
        assert_ne!(live[0]["set"]["seen"][part], other[0]["set"]["seen"][part]);
    }
    caller.services.clock.advance(60);
    assert_eq!(call(&plugin, &Replay(tape)).await.unwrap(), live);

    // A clock of WASI has no way to fail, and yet the call must.
    for missing in 0..recorded.len() - 1 {
        let mut shorter = recorded.clone();
        shorter.remove(missing);
        assert_has(
            call(&plugin, &Replay(Arc::new(shorter.into()))).await.unwrap_err().to_string(),
            "departs",
        );
    }
}

#[tokio::test]
async fn a_replay_gets_the_same_answers_and_has_no_effect() {
    let service = Mock::start(|_, _| async { axum::response::IntoResponse::into_response("score") }).await;
    let update = json!([
        ["cache.increment", "calls", 1, 60],
        ["cache.set", "k", "v", 60],
        ["cache.take", "k"],
        ["seal", "why", 1, 60],
        ["unseal", "why", "$last"],
        ["verify", "member", password_of("member")],
        ["verify", "member", "a-wrong-password"],
        ["secret.add", "member", "s", 1],
        ["secret.get", "member", "s"],
        ["sessions.count", "member"],
        ["http.get", service.origin],
        ["header", "X-Own", "a"],
        ["note", "$address"],
        ["log", "done"],
    ]);
    let (plugin, caller, _folder) =
        load("puppet", json!({"http_origins": [service.origin], "config": {"update": update}})).await;
    let (tape, store) = (Tape::default(), &caller.services.store);
    let live = call(&plugin, &Recording(caller.clone(), tape.clone())).await.unwrap();
    assert_eq!(caller.visit.take_reply().headers.len(), 1);
    let recorded = format!("{:?}", tape.lock().unwrap());
    assert!(
        !recorded.contains(&password_of("member"))
            && !recorded.contains("a-wrong-password")
            && !recorded.contains("argon2")
    );
    let effects =
        tape.lock().unwrap().iter().filter(|(operation, ..)| matches!(operation, Effect(_))).count();
    assert_eq!(effects, 11);

    let before = rows::all(store).await;
    assert_eq!(call(&plugin, &Replay(tape.clone())).await.unwrap(), live);
    assert!(tape.lock().unwrap().is_empty() && rows::all(store).await == before);
    assert_eq!((service.paths().len(), caller.visit.take_reply().headers.len()), (1, 0));
}

#[tokio::test]
async fn a_call_that_the_host_has_ended_ends_the_same_in_a_replay() {
    let update = json!([["cache.set", "text", "x", 5], ["cache.increment", "text", 1, 5]]);
    let (plugin, caller, _folder) = load("puppet", json!({"config": {"update": update}})).await;
    let tape = Tape::default();
    let live = call(&plugin, &Recording(caller, tape.clone())).await.unwrap_err().to_string();
    assert!(tape.lock().unwrap().iter().any(|(.., answer)| answer.is_err()));
    assert_eq!(call(&plugin, &Replay(tape)).await.unwrap_err().to_string(), live);
}
