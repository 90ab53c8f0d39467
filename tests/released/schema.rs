//! The facts in a JSON Schema. They name fields by their paths, so that a schema's own name is free.

use serde_json::Value;

use super::facts::{Facts, REQUIRES, items, members, text};

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    /// It may come to accept more, and to demand less.
    Input,
    /// It may come to hold more, and to be null or absent less often.
    Output,
}

#[derive(Clone)]
pub struct Walk<'a> {
    /// What references point into.
    root: &'a Value,
    side: Side,
    entered: Vec<&'a str>,
}

impl<'a> Walk<'a> {
    pub fn new(root: &'a Value, side: Side) -> Self {
        Self { root, side, entered: Vec::new() }
    }

    pub fn list(&self, facts: &mut Facts, at: &str, schema: &'a Value) {
        facts.add(at);
        self.list_keywords(facts, at, schema);
        if self.side == Side::Output {
            let is_nullable = facts.0.remove(&format!("{at} can be null"));
            if !is_nullable && is_typed(schema) {
                facts.add(format!("{at} is never null"));
            }
        }
    }

    fn list_keywords(&self, facts: &mut Facts, at: &str, schema: &'a Value) {
        if let Some(target) = schema["$ref"].as_str().filter(|target| !self.entered.contains(target)) {
            let mut inner = self.clone();
            inner.entered.push(target);
            inner.list_keywords(facts, at, self.root.pointer(&target[1..]).unwrap());
        }
        items(&schema["allOf"]).for_each(|part| self.list_keywords(facts, at, part));
        self.list_alternatives(facts, at, schema);
        for kind in items(&schema["type"]).map(text).chain(schema["type"].as_str()) {
            facts.add(format!("{at} can be {kind}"));
        }
        for value in items(&schema["enum"]).chain(schema.get("const")) {
            facts.add(format!("{at} can be {value}"));
        }
        // A table's default would change with each new key, and its keys have their own.
        if let Some(default) = schema.get("default").filter(|default| members(default).count() == 0) {
            facts.add(format!("{at} defaults to {default}"));
        }
        for name in items(&schema["required"]).map(text) {
            match self.side {
                Side::Input => facts.demand(at, name),
                Side::Output => facts.add(format!("{at}.{name} is always there")),
            }
        }
        for (name, field) in members(&schema["properties"]) {
            self.list(facts, &format!("{at}.{name}"), field);
        }
        for (keyword, step) in [("items", "[]"), ("additionalProperties", ".*")] {
            if schema[keyword].is_object() {
                self.list(facts, &format!("{at}{step}"), &schema[keyword]);
            }
        }
    }

    /// Only what every form demands is a demand.
    fn list_alternatives(&self, facts: &mut Facts, at: &str, schema: &'a Value) {
        let mut forms = Vec::new();
        for form in items(&schema["anyOf"]).chain(items(&schema["oneOf"])) {
            if form["type"] == "null" {
                self.list_keywords(facts, at, form);
            } else {
                let mut own = Facts::default();
                self.list_keywords(&mut own, at, form);
                forms.push(own.0);
            }
        }
        let holds =
            |fact: &&String| !fact.contains(REQUIRES) || forms.iter().all(|form| form.contains(*fact));
        forms.iter().flatten().filter(holds).for_each(|fact| facts.add(fact));
    }
}

fn is_typed(schema: &Value) -> bool {
    ["type", "$ref", "allOf", "anyOf", "oneOf"].iter().any(|keyword| schema.get(keyword).is_some())
}
