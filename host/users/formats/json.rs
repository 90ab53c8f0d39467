//! JSON and JSON Lines: splits the text into its users, each with its line.

use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::Parsed;
use super::columns::field_named;
use super::keycloak::{self, Realm};
use crate::users::import::RowError;

/// An object that holds the users, as Keycloak's exports and many APIs' answers do.
#[derive(Deserialize)]
struct Wrapper<'a> {
    #[serde(borrow)]
    users: Option<Vec<&'a RawValue>>,
    realm: Option<String>,
}

/// Finds the line of each part of the text, for parts that are asked for in order.
struct Lines<'a> {
    text: &'a str,
    counted: usize,
    line: usize,
}

impl Lines<'_> {
    fn of(&mut self, part: &str) -> usize {
        // A raw value is a slice of the text, so its address gives its place.
        let offset = part.as_ptr().addr() - self.text.as_ptr().addr();
        self.line += self.text.get(self.counted..offset).unwrap_or_default().matches('\n').count();
        self.counted = offset;
        self.line
    }
}

fn malformed(error: &serde_json::Error) -> String {
    format!("this is not valid JSON: {}", error.to_string().split(" at line ").next().unwrap_or_default())
}

pub fn read(text: &str, parsed: &mut Parsed) -> Result<(), RowError> {
    let mut lines = Lines { text, counted: 0, line: 1 };
    let values =
        serde_json::Deserializer::from_str(text).into_iter::<&RawValue>().collect::<Result<Vec<_>, _>>();
    let is_lines = || {
        text.lines().filter(|line| line.starts_with('{') && line.trim_end().ends_with('}')).nth(1).is_some()
    };
    match values {
        Ok(values) => values.into_iter().try_for_each(|value| take(value.get(), &mut lines, parsed)),
        // In JSON Lines one bad line spoils no other, so all can be reported.
        Err(_) if is_lines() && text.trim_start().starts_with('{') => {
            text.lines()
                .filter(|line| !line.trim().is_empty())
                .for_each(|line| parsed.add(lines.of(line), plain_user(line)));
            Ok(())
        }
        Err(error) => Err(RowError { line: error.line(), message: malformed(&error) }),
    }
}

/// Takes a user, a list of users or realms, or an object that wraps users.
fn take(value: &str, lines: &mut Lines<'_>, parsed: &mut Parsed) -> Result<(), RowError> {
    let Ok(items) = serde_json::from_str::<Vec<&RawValue>>(value) else {
        return take_object(value, lines, parsed);
    };
    items.into_iter().try_for_each(|item| take_object(item.get(), lines, parsed))
}

fn take_object(value: &str, lines: &mut Lines<'_>, parsed: &mut Parsed) -> Result<(), RowError> {
    let line = lines.of(value);
    let (users, realm) = match serde_json::from_str::<Wrapper<'_>>(value) {
        Ok(Wrapper { users: Some(users), realm }) if value.starts_with('{') => {
            (users.into_iter().map(RawValue::get).collect(), realm)
        }
        Ok(Wrapper { realm: Some(_), .. }) => {
            return Err(RowError {
                line,
                message: "this realm holds no users; export it with `kc.sh export --users realm_file`".into(),
            });
        }
        _ => (vec![value], None),
    };
    if let Some(name) = realm.as_ref().filter(|name| parsed.realm.get_or_insert((*name).clone()) != *name) {
        let message =
            format!("`{name}` is a second realm, and their users would mix; export one with `--realm`");
        return Err(RowError { line, message });
    }
    let realm = realm.map(|name| Realm::read(&name, value, parsed));
    for user in users {
        let converted = match &realm {
            Some(realm) => keycloak::convert(user, realm, parsed).transpose(),
            None => Some(plain_user(user)),
        };
        converted.into_iter().for_each(|converted| parsed.add(lines.of(user), converted));
    }
    Ok(())
}

/// Gives fields their usual names, whatever their case and spacing.
fn plain_user(text: &str) -> Result<Value, String> {
    let Value::Object(fields) = serde_json::from_str(text).map_err(|error| malformed(&error))? else {
        return Err("expected a user in curly brackets, such as {\"username\": \"member\"}".into());
    };
    let mut user = serde_json::Map::new();
    for (name, value) in fields {
        let (name, value) = match (field_named(&name), value) {
            (Some("enabled"), Value::Bool(enabled)) => ("disabled".into(), Value::Bool(!enabled)),
            (known, value) => (known.map_or(name, Into::into), value),
        };
        if user.insert(name.clone(), value).is_some() {
            return Err(format!("two fields mean `{name}`; keep one"));
        }
    }
    Ok(user.into())
}
