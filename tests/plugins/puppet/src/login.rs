//! The commands of the person-authentication hook. With no answer among them, the step succeeds.

use portico_sdk::prelude::*;

use super::{Command, Effect, Puppet, request_variable};

impl PersonAuthentication for Puppet {
    fn begin(&self, login: &Login) -> Result<Outcome> {
        self.step("begin", login, &Fields::default(), "")
    }

    /// The field `then` picks another list of commands, so that a test can steer.
    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        self.step(if form.has("then") { form.get("then") } else { "submitted" }, login, form, "")
    }

    fn returned(&self, login: &Login, parameters: &Fields) -> Result<Outcome> {
        self.step("returned", login, parameters, "")
    }

    fn called_back(&self, login: &Login, callback: &Callback) -> Result<Outcome> {
        self.step("called_back", login, &callback.headers, &callback.body)
    }

    fn timed_out(&self, login: &Login) -> Result<Outcome> {
        self.step("timed_out", login, &Fields::default(), "")
    }

    fn step_succeeded(&self, login: &Login, plugin: &str) -> Result<Outcome> {
        self.step(&format!("{plugin}.success"), login, &Fields::default(), "")
    }

    fn step_failed(&self, login: &Login, plugin: &str, failure: Failure) -> Result<Outcome> {
        self.step(&format!("{plugin}.failure"), login, &Fields::default(), failure.message())
    }

    fn step_fell_back(&self, login: &Login, plugin: &str, cause: Fallback) -> Result<Outcome> {
        let reason = if let Fallback::Unavailable(reason) = &cause { reason } else { "chosen" };
        self.step(&format!("{plugin}.fallback"), login, &Fields::default(), reason)
    }

    fn step_cancelled(&self, login: &Login, plugin: &str) -> Result<Outcome> {
        self.step(&format!("{plugin}.abort"), login, &Fields::default(), "")
    }

    fn logged_out(&self, logout: &Logout) -> Result<Option<String>> {
        let variable = |name: &str| match name.strip_prefix("session.") {
            Some(attribute) => Ok(json!(logout.session().attribute::<Value>(attribute)?)),
            None => Ok(json!(logout.session().id())),
        };
        self.play("log_out", &mut Vec::new(), variable, |command, _| {
            Ok(match command.name() {
                "through" => {
                    Effect::Answer(http::with_query(command.text(1), &[("next", &logout.return_url())]))
                }
                _ => Effect::Unknown,
            })
        })
    }
}

impl Puppet {
    fn step(&self, event: &str, login: &Login, fields: &Fields, detail: &str) -> Result<Outcome> {
        let variable = |name: &str| {
            Ok(match name {
                "detail" => json!(detail),
                "state" => json!(login.state::<Value>()?),
                "options" => json!(login.options::<Value>()?),
                "username" => json!(login.user().map(|user| user.username())),
                "amr" => json!(login.amr()),
                "acr" => json!(login.acr()),
                "client" => json!(login.client().id()),
                "can_prompt" => json!(login.can_prompt()),
                "requested_acrs" => json!(login.requested_acrs()),
                "callback_url" => json!(login.callback_url()),
                "return_state" => json!(login.return_state()),
                _ => match name.strip_prefix("field.") {
                    Some(field) => json!(fields.get(field)),
                    None => request_variable(&login.request(), name)?,
                },
            })
        };
        let outcome = self.play(event, &mut Vec::new(), variable, |command, notes| {
            match answer(login, command, notes) {
                Some(outcome) => Ok(Effect::Answer(outcome)),
                None => record(login, command),
            }
        })?;
        Ok(outcome.unwrap_or(Outcome::Success))
    }
}

fn record(login: &Login, command: &Command) -> Result<Effect<Outcome>> {
    let first = command.text(1);
    match command.name() {
        "identify" => login.identify(&command.user(1)?),
        "amr" => login.add_amr(first),
        "state" => login.set_state(command.value(1))?,
        "grant_attribute" => login.set_grant_attribute(first, command.value(2))?,
        "session_attribute" => login.set_session_attribute(first, command.value(2))?,
        "tenant" => login.select_tenant(first),
        "reuse_for" => login.reuse_for(command.number(1)),
        "verified_at" => login.set_verified_at(command.number(1).into()),
        "deny_if" if command.value(1) == command.value(2) => {
            return Ok(Effect::Answer(Outcome::deny("Not here.")));
        }
        "deny_if" => {}
        "adopt" if !login.adopt_session(first) => return Ok(Effect::Answer(Outcome::deny("Not adopted."))),
        "adopt" => {}
        _ => return Ok(Effect::Unknown),
    }
    Ok(Effect::Done)
}

fn answer(login: &Login, command: &Command, notes: &[Value]) -> Option<Outcome> {
    let first = command.text(1);
    let page = || Page::new(first).codes(&[json!(notes).to_string()]);
    Some(match command.name() {
        "prompt" => Outcome::Prompt(page().action("resend", "Send again")),
        "wrong" => Outcome::Wrong(page().error(first)),
        "field" => Outcome::Prompt(page().input(command.text(2), first, Input::Text)),
        "template" => Outcome::Prompt(page().template(first, command.value(2))),
        "run" => Outcome::RunStep(step(command)),
        "redirect" => {
            let parameters = [("state", &*login.return_state()), ("redirect_uri", &*login.return_url())];
            Outcome::Redirect(http::with_query(first, &parameters))
        }
        "wait" => Outcome::Wait { page: page().action("resend", "Send again"), seconds: command.number(2) },
        "alternative" => Outcome::Alternative(first.into()),
        "fallback" => Outcome::Fallback(first.into()),
        "fail" => Outcome::Fail(Failure::for_client(first, command.text(2))),
        "deny" => Outcome::deny(first),
        "show_error" => Outcome::Fail(Failure::for_person(first, command.text(2))),
        _ => return None,
    })
}

/// `["run", PLUGIN or [PLUGINS], {options, max_attempts, force, allow_fallback}]`
fn step(command: &Command) -> Step {
    let setting = |name: &str| command.value(2).get(name);
    let mut step = match (command.value(1).as_array(), setting("options")) {
        (Some(plugins), _) => Step::any_of(&plugins.iter().filter_map(Value::as_str).collect::<Vec<_>>()),
        (None, Some(options)) => Step::with_options(command.text(1), options),
        (None, None) => Step::new(command.text(1)),
    };
    if let Some(attempts) = setting("max_attempts").and_then(Value::as_u64) {
        step = step.max_attempts(attempts.try_into().unwrap_or(u32::MAX));
    }
    if setting("force").is_some() {
        step = step.force();
    }
    if setting("allow_fallback").is_some() {
        step = step.allow_fallback();
    }
    step
}
