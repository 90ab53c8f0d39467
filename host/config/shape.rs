//! Which settings there are, and their defaults, as the configuration's types declare them. Nodes of
//! different releases rely on both: a setting that nobody has set is not stored, and one that is set
//! must be known to all of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use schemars::generate::SchemaSettings;
use serde::{Serialize, Serializer};
use serde_json::Value;

use super::problem::deserialize;
use super::{Document, Key};

static SHAPE: LazyLock<Shape> = LazyLock::new(|| {
    let generator =
        SchemaSettings::default().with(|settings| settings.inline_subschemas = true).into_generator();
    let mut shape = Shape::default();
    shape.learn(generator.into_root_schema_for::<Document>().as_value());
    shape
});

/// With none of its parts, it is a value that the host does not look into, such as a plugin's config.
#[derive(Default)]
struct Shape {
    default: Option<Value>,
    /// Of a table with fixed keys.
    fields: BTreeMap<String, Shape>,
    /// Of a list, or of a table whose keys the operator chooses.
    entries: Option<Box<Shape>>,
    choices: Vec<String>,
}

impl Shape {
    fn learn(&mut self, schema: &Value) {
        let list = |keyword| schema.get(keyword).and_then(Value::as_array).into_iter().flatten();
        list("anyOf")
            .chain(list("oneOf"))
            .chain(list("allOf"))
            .for_each(|alternative| self.learn(alternative));
        self.default = schema.get("default").cloned().or(self.default.take());
        self.choices
            .extend(list("enum").chain(schema.get("const")).filter_map(Value::as_str).map(Into::into));
        for (name, field) in schema.get("properties").and_then(Value::as_object).into_iter().flatten() {
            self.fields.entry(name.clone()).or_default().learn(field);
        }
        if let Some(entries) =
            schema.get("items").or(schema.get("additionalProperties")).filter(|it| it.is_object())
        {
            self.entries.get_or_insert_default().learn(entries);
        }
    }

    fn drop_defaults(&self, value: &mut Value) {
        match (value, &self.entries) {
            (Value::Array(list), Some(shape)) => list.iter_mut().for_each(|entry| shape.drop_defaults(entry)),
            (Value::Object(table), Some(shape)) => {
                table.values_mut().for_each(|entry| shape.drop_defaults(entry))
            }
            (Value::Object(table), None) => table.retain(|name, value| {
                let Some(field) = self.fields.get(name) else { return true };
                let differs = field.default.as_ref() != Some(value);
                field.drop_defaults(value);
                differs
            }),
            _ => {}
        }
    }

    fn list(&self, path: &str, terms: &mut BTreeSet<String>) {
        terms.extend(self.choices.iter().map(|choice| format!("{path}={choice}")));
        self.entries.iter().for_each(|shape| shape.list(&format!("{path}.*"), terms));
        for (name, field) in &self.fields {
            terms.insert(format!("{path}.{name}"));
            field.list(&format!("{path}.{name}"), terms);
        }
    }

    fn find(&self, path: &str, key: &Key, value: &Value, found: &mut BTreeMap<String, Key>) {
        match (value, &self.entries) {
            (Value::String(choice), _) if !self.choices.is_empty() => {
                found.entry(format!("{path}={choice}")).or_insert_with(|| key.clone());
            }
            (Value::Array(list), Some(shape)) => {
                let path = format!("{path}.*");
                list.iter()
                    .enumerate()
                    .for_each(|(index, entry)| shape.find(&path, &key.join(index), entry, found));
            }
            (Value::Object(table), Some(shape)) => {
                let path = format!("{path}.*");
                table.iter().for_each(|(name, entry)| shape.find(&path, &key.join(name), entry, found));
            }
            (Value::Object(table), None) => {
                for (name, field, value) in
                    table.iter().filter_map(|(name, value)| Some((name, self.fields.get(name)?, value)))
                {
                    let (path, key) = (format!("{path}.{name}"), key.join(name));
                    field.find(&path, &key, value, found);
                    found.entry(path).or_insert(key);
                }
            }
            _ => {}
        }
    }
}

impl Document {
    /// Only the settings that differ from their defaults.
    pub fn to_stored(&self) -> Value {
        let mut value = self.to_value();
        SHAPE.drop_defaults(&mut value);
        value
    }

    /// For `#[serde(serialize_with)]`.
    pub fn serialize_stored<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_stored().serialize(serializer)
    }

    /// Where a stored document has what this release cannot read.
    pub fn unreadable_key(stored: Value) -> Option<Key> {
        deserialize::<Self>(&Key::default(), stored).err()?.0.into_iter().next().map(|problem| problem.key)
    }

    /// Every setting and every choice of this release, such as `config.clients.*.grant_types.*=password`.
    pub fn known_terms() -> BTreeSet<String> {
        let mut terms = BTreeSet::new();
        SHAPE.list("config", &mut terms);
        terms
    }

    /// Those that a node must know to read this document, each with the first key that uses it.
    pub fn terms(&self) -> BTreeMap<String, Key> {
        let mut found = BTreeMap::new();
        SHAPE.find("config", &Key::default(), &self.to_stored(), &mut found);
        found
    }
}
