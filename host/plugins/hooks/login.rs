//! Calls the person-authentication hook, and checks the form of its outcome. What an outcome means
//! for the login is the engine's business.

use wasmtime::component::Resource;
use wasmtime::{Result, Store, ensure};

use super::{answer, borrow, exported, message};
use crate::base::clock::DAY;
use crate::plugins::bindings::imports::logins;
use crate::plugins::call::{Call, Phase};
use crate::plugins::capabilities::changes::Changes;
use crate::plugins::capabilities::user_secrets::Accounts;
use crate::plugins::compiled::Exports;
use crate::plugins::contexts::login::{Audience, Callback, Event, Failure, Outcome, StepContext, StepEnd};
use crate::plugins::contexts::page::Page;
use crate::plugins::plugin::{Called, Plugin};
use crate::plugins::seam::Seam;

impl Plugin {
    pub async fn step(
        &self,
        world: impl Into<Seam>,
        context: StepContext,
        event: Event,
    ) -> Called<(Outcome, StepContext)> {
        self.call(world.into(), Phase::Browser, async |store: &mut Store<Call>, instance| {
            let action = context.view.action.clone();
            *store.data_mut().state() = Accounts::in_login(context.footing.clone(), action.is_some());
            let login = store.data_mut().lend(context)?;
            store.data_mut().state::<Changes>().login = Some(login.rep());
            let mut outcome = match (&self.compiled()?.exports, action) {
                (Exports::Script(script), _) => Box::pin(script.step(store, instance, &login, event)).await?,
                (Exports::Component(it), Some(action)) => {
                    let account = exported(it.account.as_ref())?.load(&mut *store, &instance)?;
                    let outcome =
                        account.call_act(&mut *store, borrow(&login), &action, &lower(event)).await?;
                    lift(store.data_mut(), answer(outcome)?)?
                }
                (Exports::Component(it), None) => {
                    let hook = exported(it.person_authentication.as_ref())?.load(&mut *store, &instance)?;
                    let outcome = hook.call_step(&mut *store, borrow(&login), &lower(event)).await?;
                    lift(store.data_mut(), answer(outcome)?)?
                }
            };
            let call = store.data_mut();
            let has_stored_factor = call.state::<Accounts>().has_stored_factor;
            let context = StepContext { has_stored_factor, ..call.table.delete(login)? };
            match &mut outcome {
                Outcome::Wait { page, .. } => page.has_link = context.has_link,
                Outcome::Alternative(_) => context.view.as_a_step("left for another acr")?,
                _ => {}
            }
            Ok((outcome, context))
        })
        .await
    }
}

fn lower(event: Event) -> logins::Event {
    match event {
        Event::Begin => logins::Event::Begin,
        Event::Submitted(fields) => logins::Event::Submitted(fields),
        Event::Returned(parameters) => logins::Event::Returned(parameters),
        Event::CalledBack(Callback { headers, body }) => {
            logins::Event::CalledBack(logins::Callback { headers, body })
        }
        Event::TimedOut => logins::Event::TimedOut,
        Event::StepEnded { plugin, end } => {
            let end = match end {
                StepEnd::Success => logins::StepEnd::Success,
                StepEnd::Fallback(reason) => logins::StepEnd::Fallback(
                    reason.map_or(logins::Fallback::Chosen, logins::Fallback::Unavailable),
                ),
                StepEnd::Abort => logins::StepEnd::Abort,
                StepEnd::Failure(Failure { error, message, audience }) => {
                    let audience = match audience {
                        Audience::Client => logins::Audience::Client,
                        Audience::Person => logins::Audience::Person,
                    };
                    logins::StepEnd::Failure(logins::Failure { error, message, audience })
                }
            };
            logins::Event::StepEnded(logins::StepReport { plugin, end })
        }
    }
}

fn take_page(call: &mut Call, page: Resource<Page>) -> Result<Page> {
    let page = call.table.delete(page)?;
    ensure!(
        !(page.has_captcha && page.asks_for_password()),
        "it put a CAPTCHA beside a password field, which its script could read; give it a page of its own"
    );
    Ok(page)
}

pub(super) fn lift(call: &mut Call, outcome: logins::Outcome) -> Result<Outcome> {
    Ok(match outcome {
        logins::Outcome::Prompt(page) => Outcome::Prompt(take_page(call, page)?),
        logins::Outcome::Wrong(page) => Outcome::Wrong(take_page(call, page)?),
        logins::Outcome::RunStep(step) => {
            let step = call.table.delete(step)?;
            ensure!(!step.offers.is_empty(), "it asked to run a step and offered none");
            Outcome::Run(step)
        }
        logins::Outcome::Redirect(url) => Outcome::Redirect(call.outside_url(&url)?),
        logins::Outcome::Wait(logins::Pause { page, seconds }) => {
            ensure!(
                (1..=DAY).contains(&seconds.into()),
                "it asked to wait for less than a second or more than a day"
            );
            Outcome::Wait { page: take_page(call, page)?, seconds }
        }
        logins::Outcome::Alternative(acr) => Outcome::Alternative(message(&acr)),
        logins::Outcome::Success => Outcome::Success,
        logins::Outcome::Fallback(reason) => Outcome::Fallback(message(&reason)),
        logins::Outcome::Fail(failure) => {
            let plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_';
            let well_formed = (1..=64).contains(&failure.error.len()) && failure.error.bytes().all(plain);
            ensure!(
                well_formed,
                "it failed with an error code that is not lower-case letters, digits and `_`"
            );
            let audience = match failure.audience {
                logins::Audience::Client => Audience::Client,
                logins::Audience::Person => Audience::Person,
            };
            Outcome::Fail(Failure { message: message(&failure.message), error: failure.error, audience })
        }
    })
}
