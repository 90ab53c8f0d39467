//! A rule: when it applies, and what it does.

use portico_sdk::prelude::*;

use crate::conditions::{Conditions, Truth};
use crate::risk::{Risk, Scores};

/// Conditions, and exactly one of the actions `run`, `offer`, `deny`, `end_oldest_session` and `allow`.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Rule {
    /// The rule applies if all of these hold; with none, always.
    when: Conditions,
    /// The rule does not apply if all of these hold.
    unless: Option<Conditions>,
    /// Runs this step.
    run: Option<String>,
    /// Lets the person pick one of these steps.
    offer: Vec<String>,
    /// Refuses the login with this message.
    deny: Option<String>,
    /// Ends the user's oldest other session, once every step has succeeded.
    end_oldest_session: bool,
    /// Skips the remaining rules.
    allow: bool,
}

pub enum Action<'a> {
    Run(&'a [String]),
    Deny(&'a str),
    EndOldestSession,
    Allow,
}

impl Rule {
    fn actions(&self) -> impl Iterator<Item = Action<'_>> {
        [
            self.run.as_ref().map(|step| Action::Run(std::slice::from_ref(step))),
            (!self.offer.is_empty()).then_some(Action::Run(&self.offer)),
            self.deny.as_deref().map(Action::Deny),
            self.end_oldest_session.then_some(Action::EndOldestSession),
            self.allow.then_some(Action::Allow),
        ]
        .into_iter()
        .flatten()
    }

    /// The rule's action, if it applies. In doubt the stricter branch is taken: every action
    /// applies but `allow`.
    pub fn action_for(&self, login: &Login, user: &User, scores: &mut Scores) -> Result<Option<Action<'_>>> {
        let mut applies = self.when.hold(login, user, scores)?;
        if applies != Truth::No
            && let Some(unless) = &self.unless
        {
            applies = applies.min(!unless.hold(login, user, scores)?);
        }
        let needed = if self.allow { Truth::Yes } else { Truth::Unknown };
        Ok(self.actions().next().filter(|_| applies >= needed))
    }

    pub fn risks(&self) -> impl Iterator<Item = &Risk> {
        std::iter::once(&self.when).chain(&self.unless).filter_map(|conditions| conditions.risk.as_ref())
    }

    pub fn is_about_devices(&self) -> bool {
        self.when.new_device.is_some()
            || self.unless.as_ref().is_some_and(|unless| unless.new_device.is_some())
    }

    pub fn check(&self, key: &str) -> Result<(), ConfigError> {
        if self.actions().count() != 1 {
            let cure =
                "give each rule exactly one of `run`, `offer`, `deny`, `end_oldest_session` and `allow`";
            return Err(ConfigError::new(key, cure));
        }
        if self.end_oldest_session {
            check_granted(&format!("{key}.end_oldest_session"), Capability::Sessions)?;
        }
        self.run.iter().try_for_each(|step| check_step(&format!("{key}.run"), step))?;
        self.offer.iter().try_for_each(|step| check_step(&format!("{key}.offer"), step))?;
        self.when.check(&format!("{key}.when"))?;
        self.unless.iter().try_for_each(|unless| unless.check(&format!("{key}.unless")))
    }
}

pub fn check_step(key: &str, step: &str) -> Result<(), ConfigError> {
    if host::has_step(step) {
        return Ok(());
    }
    Err(ConfigError::new(key, format!("no plugin named {step:?} can run as a step; check the spelling")))
}

pub fn check_granted(key: &str, capability: Capability) -> Result<(), ConfigError> {
    if host::granted(capability) {
        return Ok(());
    }
    Err(ConfigError::new(key, format!("this needs {:?} in the plugin's `grants`", capability.name())))
}
