//! A listing of facts, and what counts as a break of an earlier one.

use std::collections::BTreeSet;
use std::fmt;

use serde_json::Value;

/// Marks a demand, which is the reverse of other facts: it may go, and may not come.
pub const REQUIRES: &str = " requires ";

#[derive(Default)]
pub struct Facts(pub BTreeSet<String>);

impl Facts {
    pub fn add(&mut self, fact: impl Into<String>) {
        self.0.insert(fact.into());
    }

    /// `subject` must be a fact too. What is new may then demand whatever it likes.
    pub fn demand(&mut self, subject: &str, what: impl fmt::Display) {
        self.add(format!("{subject}{REQUIRES}{what}"));
    }

    pub fn breaks(&self, released: &str) -> Vec<String> {
        let released: BTreeSet<_> = released.lines().collect();
        let gone = released.iter().filter(|fact| !fact.contains(REQUIRES) && !self.0.contains(**fact));
        let demanded = self.0.iter().filter(|fact| {
            let is_on_old = fact.split_once(REQUIRES).is_some_and(|(subject, _)| released.contains(subject));
            is_on_old && !released.contains(fact.as_str())
        });
        let gone = gone.map(|fact| format!("  no longer true: {fact}"));
        gone.chain(demanded.map(|fact| format!("  newly demanded: {fact}"))).collect()
    }
}

impl fmt::Display for Facts {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|fact| writeln!(formatter, "{fact}"))
    }
}

pub fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub fn members(table: &Value) -> impl Iterator<Item = (&String, &Value)> {
    table.as_object().into_iter().flatten()
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

#[test]
fn a_loss_or_a_new_demand_is_a_break_and_an_addition_is_none() {
    let breaks = |present: &[&str]| {
        Facts(present.iter().map(|fact| (*fact).into()).collect()).breaks("add\nadd --a\nadd requires --a\n")
    };
    assert!(breaks(&["add", "add --a", "add --b", "new", "new requires --c"]).is_empty());
    assert_eq!(breaks(&["add"]), ["  no longer true: add --a"]);
    assert_eq!(breaks(&["add", "add --a", "add requires --b"]), ["  newly demanded: add requires --b"]);
}
