//! The one way between a plugin's call and all that is outside it.
//!
//! A call gets its hook's context and the plugin's own settings. Whatever else the plugin observes or
//! causes is a [`Request`] to a [`World`]: the store, the clock, random bytes, the browser, the network
//! and the log, through WASI too. The host's functions have no other way to the server. Only WASI's
//! timers run by themselves: a sleep takes real time in every world.

use std::sync::{Arc, OnceLock};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

pub use self::Operation::{Effect, Read};
pub use super::caller::Caller;
use crate::base::clock::Timestamp;
use crate::base::fault::{Fault, Result};
use crate::users::User;

/// With its name, which is mostly that of the WIT's function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// It leaves no trace outside the call, and makes nothing that the server would honour later.
    Read(&'static str),
    Effect(&'static str),
}

pub struct Request<'a> {
    pub operation: Operation,
    /// Made on demand. They and the answer hold whatever the plugin handles, secrets too. Only passwords
    /// and users' hashes are left out.
    pub arguments: &'a (dyn Fn() -> Value + Sync),
}

pub enum Route<'a> {
    /// The server carries it out, on behalf of this caller.
    Live(&'a Caller),
    /// Nothing happens, and this is the answer.
    Given(Value),
}

pub trait World: Send + Sync {
    /// An error fails the call, and all its further requests.
    fn route(&self, request: &Request<'_>) -> Result<Route<'_>>;

    /// Hears what the server has answered, or why that has ended the call.
    fn witness(&self, _request: &Request<'_>, _answer: &dyn Fn() -> Result<Value, String>) {}
}

impl World for Caller {
    fn route(&self, _: &Request<'_>) -> Result<Route<'_>> {
        Ok(Route::Live(self))
    }
}

/// A user as an answer.
#[derive(Deserialize)]
#[serde(transparent)]
pub(super) struct Person(pub User);

impl Serialize for Person {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.without_hash().serialize(serializer)
    }
}

/// One call's world.
#[derive(Clone)]
pub struct Seam(Arc<Inside<dyn World>>);

struct Inside<W: ?Sized> {
    /// WASI's clocks cannot fail, so what the world has refused must be remembered until the call ends.
    refusal: OnceLock<Fault>,
    world: W,
}

impl<W: World + Clone + 'static> From<&W> for Seam {
    fn from(world: &W) -> Self {
        Self(Arc::new(Inside { refusal: OnceLock::new(), world: world.clone() }))
    }
}

fn json(value: &impl Serialize) -> Value {
    serde_json::to_value(value).unwrap_or_default()
}

impl Seam {
    /// `live` is how the server carries the request out. It must change nothing within the call, since
    /// another world may answer in its place.
    pub(super) fn ask<T: Serialize + DeserializeOwned>(
        &self,
        operation: Operation,
        arguments: &(impl Serialize + Sync),
        live: impl FnOnce(&Caller) -> wasmtime::Result<T>,
    ) -> wasmtime::Result<T> {
        let request = Request { operation, arguments: &|| json(arguments) };
        match self.route(&request)? {
            Route::Live(caller) => self.witnessed(&request, live(caller)),
            Route::Given(answer) => self.take(answer),
        }
    }

    pub(super) async fn ask_async<T: Serialize + DeserializeOwned>(
        &self,
        operation: Operation,
        arguments: &(impl Serialize + Sync),
        live: impl AsyncFnOnce(&Caller) -> wasmtime::Result<T>,
    ) -> wasmtime::Result<T> {
        let request = Request { operation, arguments: &|| json(arguments) };
        match self.route(&request)? {
            Route::Live(caller) => self.witnessed(&request, live(caller).await),
            Route::Given(answer) => self.take(answer),
        }
    }

    /// When the request began that the call serves.
    pub(super) fn now(&self) -> wasmtime::Result<Timestamp> {
        self.ask(Read("host.now"), &(), |live| Ok(live.now))
    }

    pub(super) fn issuer(&self) -> wasmtime::Result<String> {
        self.ask(Read("host.issuer"), &(), |live| Ok(live.services.issuer.as_str().into()))
    }

    pub(super) fn refusal(&self) -> Option<&Fault> {
        self.0.refusal.get()
    }

    fn route(&self, request: &Request<'_>) -> Result<Route<'_>> {
        self.refusal().map_or(Ok(()), |fault| Err(fault.clone()))?;
        self.0.world.route(request).inspect_err(|fault| _ = self.0.refusal.set(fault.clone()))
    }

    fn witnessed<T: Serialize>(
        &self,
        request: &Request<'_>,
        answer: wasmtime::Result<T>,
    ) -> wasmtime::Result<T> {
        self.0.world.witness(request, &|| answer.as_ref().map(json).map_err(ToString::to_string));
        answer
    }

    fn take<T: DeserializeOwned>(&self, answer: Value) -> wasmtime::Result<T> {
        Ok(serde_json::from_value(answer)
            .map_err(|error| self.0.refusal.get_or_init(|| error.into()).clone())?)
    }
}
