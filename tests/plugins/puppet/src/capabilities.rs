//! The commands that work in every hook.

use portico_sdk::prelude::*;

use super::Command;

/// Runs a command, and returns what there is to note.
pub fn run(command: &Command) -> Result<Option<Value>> {
    let (first, second) = (command.text(1), command.text(2));
    let note = match command.name() {
        "note" => command.value(1).clone(),
        // The tests change these digits in the component, to make as many versions as they like.
        "build" => json!(std::hint::black_box("puppet build 000000")),
        "error" => return Err(Error::new(first)),
        "verify" => json!(passwords::verify(first, second).map(|user| user.username()).ok()),
        "cache.get" => json!(cache::get::<Value>(first)?),
        "cache.add" => json!(cache::add(first, command.value(2), command.number(3))?),
        "cache.take" => json!(cache::take::<Value>(first)?),
        "cache.increment" => json!(cache::increment(first, command.number(2).into(), command.number(3))),
        "secret.get" => json!(user_secrets::get::<Value>(&command.user(1)?, second)?),
        "secret.add" => json!(user_secrets::add(&command.user(1)?, second, command.value(3))?),
        "seal" => json!(seal::seal(first, command.value(2), command.number(3))?),
        "unseal" => json!(seal::unseal::<Value>(first, second)?),
        "cookie.get" => json!(cookies::get(first)),
        "sessions.count" => json!(sessions::of_user(&command.user(1)?).len()),
        "sessions.end_oldest" => json!(sessions::of_user(&command.user(1)?).first().map(sessions::end)),
        "http.get" => answer(http::get(first).timeout_ms(500).send()),
        "http.post" => answer(http::post(first).json(command.value(2)).send()),
        _ => return change(command).map(|()| None),
    };
    Ok(Some(note))
}

fn change(command: &Command) -> Result<()> {
    let (first, second) = (command.text(1), command.text(2));
    match command.name() {
        "log" => host::info(first),
        "cache.set" => cache::set(first, command.value(2), command.number(3))?,
        "cookie.set" => cookies::set(first, second, command.number(3)),
        "header" => headers::set(first, second),
        unknown => return Err(Error::new(format!("unknown command {unknown}"))),
    }
    Ok(())
}

fn answer(result: Result<http::Incoming, http::SendError>) -> Value {
    match result {
        Ok(answer) => json!([answer.status, String::from_utf8_lossy(&answer.body)]),
        Err(http::SendError::Denied(_)) => json!("denied"),
        Err(http::SendError::TimedOut) => json!("timed out"),
        Err(http::SendError::Failed(_)) => json!("failed"),
    }
}
