//! Chooses a login's steps by ordered rules. After the first step, every rule that applies acts in
//! turn, until one denies or allows or none is left.

mod conditions;
mod device;
mod risk;
mod rules;

use portico_sdk::prelude::*;
use rules::{Action, Rule};

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Adaptive {
    /// The step that names the user, or several for the person to pick among.
    first: First,
    /// What happens next, in order.
    rules: Vec<Rule>,
    /// Ends the login after this many wrong attempts at one step.
    max_attempts: Option<u32>,
    /// For how long "remember this device" holds.
    remember_device_days: u16,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "name a step, or list several in square brackets")]
enum First {
    One(String),
    AnyOf(Vec<String>),
}

impl First {
    fn steps(&self) -> &[String] {
        match self {
            Self::One(step) => std::slice::from_ref(step),
            Self::AnyOf(steps) => steps,
        }
    }
}

impl Default for Adaptive {
    fn default() -> Self {
        Self {
            first: First::One("password".into()),
            rules: Vec::new(),
            max_attempts: None,
            remember_device_days: 30,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Progress {
    next_rule: usize,
    /// A step ran because the device is new, so the person may want it remembered.
    offer_to_remember: bool,
}

impl Plugin for Adaptive {
    const PER_GRANT: bool = true;
    const CAPABILITIES: &[Capability] = &[
        Capability::Users,
        Capability::Sessions,
        Capability::Cookies,
        Capability::Http,
        Capability::UserSecrets,
    ];
    const MESSAGES: &[(&str, &str)] = &[("de", include_str!("../messages/de.toml"))];

    fn check(&self) -> Result<(), ConfigError> {
        if self.first.steps().is_empty() {
            return Err(ConfigError::new("first", "name at least one step"));
        }
        self.first.steps().iter().try_for_each(|step| rules::check_step("first", step))?;
        if self.max_attempts == Some(0) {
            return Err(ConfigError::new("max_attempts", "allow at least one attempt, or leave this out"));
        }
        if !(1..=400).contains(&self.remember_device_days) {
            return Err(ConfigError::new(
                "remember_device_days",
                "choose from 1 to 400 days, as browsers do",
            ));
        }
        risk::check_total_wait(self.rules.iter().flat_map(Rule::risks))?;
        self.rules.iter().enumerate().try_for_each(|(index, rule)| rule.check(&format!("rules[{index}]")))
    }
}

impl PersonAuthentication for Adaptive {
    fn begin(&self, _: &Login) -> Result<Outcome> {
        Ok(self.run(self.first.steps()))
    }

    fn step_succeeded(&self, login: &Login, _: &str) -> Result<Outcome> {
        let user = login.require_user()?;
        let mut progress: Progress = login.state()?.unwrap_or_default();
        let mut scores = risk::Scores::new();
        while let Some(rule) = self.rules.get(progress.next_rule) {
            progress.next_rule += 1;
            match rule.action_for(login, &user, &mut scores)? {
                None => {}
                Some(Action::Allow) => break,
                Some(Action::Deny(message)) => return Ok(Outcome::deny(message)),
                Some(Action::EndOldestSession) => conditions::other_sessions(login, &user)
                    .iter()
                    .take(1)
                    .for_each(|oldest| login.end_session_on_success(oldest)),
                Some(Action::Run(steps)) => {
                    progress.offer_to_remember |= rule.is_about_devices();
                    login.set_state(&progress)?;
                    return Ok(self.run(steps));
                }
            }
        }
        if progress.offer_to_remember && device::should_ask(login, &user)? {
            return Ok(Outcome::Prompt(device::page(self.remember_device_days)));
        }
        Ok(Outcome::Success)
    }

    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        let user = login.require_user()?;
        device::answer(login, &user, form, self.remember_device_days)?;
        Ok(Outcome::Success)
    }
}

impl Adaptive {
    fn run(&self, steps: &[String]) -> Outcome {
        Outcome::RunStep(match self.max_attempts {
            Some(attempts) => Step::any_of(steps).max_attempts(attempts),
            None => Step::any_of(steps),
        })
    }
}

export!(Adaptive: PersonAuthentication, Account);

#[cfg(test)]
mod tests;
