//! A test plugin that holds every capability and does what its configuration says.
//!
//! The configuration maps each event to a list of commands, and a command is a list: its name and
//! its arguments. An argument that starts with `$` is replaced by what the plugin sees. What
//! commands return is noted, and shown on the next page or in the claim `notes`.

mod capabilities;
mod login;
mod tokens;

use std::collections::BTreeMap;

use portico_sdk::prelude::*;

#[derive(Deserialize, JsonSchema)]
pub struct Puppet(BTreeMap<String, Vec<Vec<Value>>>);

impl Plugin for Puppet {
    const CAPABILITIES: &[Capability] = &[
        Capability::Users,
        Capability::Passwords,
        Capability::Identify,
        Capability::UserSecrets,
        Capability::Sessions,
        Capability::Cache,
        Capability::Seal,
        Capability::Cookies,
        Capability::Http,
        Capability::Headers,
    ];
    const TEMPLATES: &[(&str, &str)] = &[
        (
            "greeting",
            "<p id=\"own\">Hello {{ name }}{% for item in items %}, {{ item | upper }}{% endfor %}</p>",
        ),
        (
            "laborious",
            "{% for a in items %}{% for b in items %}{% for c in items %}{% endfor %}{% endfor %}{% endfor %}",
        ),
        ("verbose", "{% for item in items %}{{ name }}{% endfor %}"),
    ];
}

/// One command, with its `$` arguments replaced.
struct Command(Vec<Value>);

impl Command {
    fn name(&self) -> &str {
        self.text(0)
    }

    fn value(&self, index: usize) -> &Value {
        self.0.get(index).unwrap_or(&Value::Null)
    }

    fn text(&self, index: usize) -> &str {
        self.value(index).as_str().unwrap_or_default()
    }

    fn number(&self, index: usize) -> u32 {
        self.value(index).as_u64().and_then(|number| number.try_into().ok()).unwrap_or_default()
    }

    fn user(&self, index: usize) -> Result<User> {
        users::by_username(self.text(index)).ok_or_else(|| Error::new("no such user"))
    }
}

/// What a hook makes of a command.
enum Effect<T> {
    Done,
    Answer(T),
    Unknown,
}

impl Puppet {
    /// Runs an event's commands until one answers.
    fn play<T>(
        &self,
        event: &str,
        notes: &mut Vec<Value>,
        variable: impl Fn(&str) -> Result<Value>,
        mut hook: impl FnMut(&Command, &[Value]) -> Result<Effect<T>>,
    ) -> Result<Option<T>> {
        for words in self.0.get(event).into_iter().flatten() {
            let resolve = |word: &Value| match word.as_str().and_then(|text| text.strip_prefix('$')) {
                Some("last") => Ok(notes.last().cloned().unwrap_or_default()),
                Some(name) => variable(name),
                None => Ok(word.clone()),
            };
            let command = Command(words.iter().map(resolve).collect::<Result<_>>()?);
            match hook(&command, notes)? {
                Effect::Done => {}
                Effect::Answer(answer) => return Ok(Some(answer)),
                Effect::Unknown => notes.extend(capabilities::run(&command)?),
            }
        }
        Ok(None)
    }
}

/// The variables that every hook has.
fn request_variable(request: &Request, name: &str) -> Result<Value> {
    Ok(match name.split_once('.') {
        Some(("parameter", name)) => json!(request.parameter(name)),
        Some(("header", name)) => json!(request.header(name)),
        _ if name == "address" => json!(request.address()?),
        _ => return Err(Error::new(format!("unknown variable {name}"))),
    })
}

export!(Puppet: PersonAuthentication, Ropc, UpdateToken);
