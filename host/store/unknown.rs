//! Fields that a later release has added to a record. This one cannot read them, and must not lose them.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::base::fault::Result;

/// What a value's type left unread of its JSON.
#[derive(Clone, Default)]
pub struct Unknown(Option<Box<Reading>>);

#[derive(Clone)]
struct Reading {
    whole: Value,
    understood: Value,
}

/// Reads a value, and says whether its JSON held more.
pub(super) fn read<T: DeserializeOwned>(json: &[u8]) -> Result<(T, bool)> {
    let (mut reader, mut has_more) = (serde_json::Deserializer::from_slice(json), false);
    let value = serde_ignored::deserialize(&mut reader, |_| has_more = true)?;
    reader.end()?;
    Ok((value, has_more))
}

impl Unknown {
    pub fn read<T: Serialize + DeserializeOwned>(json: &[u8]) -> Result<(T, Self)> {
        let (value, has_more) = read::<T>(json)?;
        if !has_more {
            return Ok((value, Self(None)));
        }
        let reading =
            Reading { whole: serde_json::from_slice(json)?, understood: serde_json::to_value(&value)? };
        Ok((value, Self(Some(reading.into()))))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The JSON of a changed value, with these fields back in their places.
    pub fn write(&self, value: &impl Serialize) -> Result<Vec<u8>> {
        let Some(reading) = &self.0 else { return Ok(serde_json::to_vec(value)?) };
        let mut changed = serde_json::to_value(value)?;
        restore(&reading.whole, &reading.understood, &mut changed);
        Ok(serde_json::to_vec(&changed)?)
    }
}

/// An entry of a list has no name, so it is known again only if it is unchanged. A type whose entries
/// change in place keeps their fields itself, with `#[serde(flatten)]`.
fn restore(whole: &Value, understood: &Value, changed: &mut Value) {
    match (whole, understood, changed) {
        (Value::Object(whole), Value::Object(understood), Value::Object(changed)) => {
            for (name, whole) in whole {
                match (understood.get(name), changed.get_mut(name)) {
                    (Some(understood), Some(changed)) => restore(whole, understood, changed),
                    (None, None) => _ = changed.insert(name.clone(), whole.clone()),
                    _ => {}
                }
            }
        }
        (Value::Array(whole), Value::Array(understood), Value::Array(changed)) => {
            for (whole, understood) in
                whole.iter().zip(understood).filter(|(whole, understood)| whole != understood)
            {
                if let Some(same) = changed.iter_mut().find(|entry| *entry == understood) {
                    same.clone_from(whole);
                }
            }
        }
        _ => {}
    }
}
