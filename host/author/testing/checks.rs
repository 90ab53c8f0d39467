//! Compares what happened in a scenario with what its author expects.

use serde_json::{Map, Value};

use super::mocks::Traffic;
use super::play::{Ending, Played};
use super::scenario::Expected;
use crate::services::mail::Letter;

const SETS: [&str; 4] = ["access_token", "id_token", "userinfo", "response"];

impl Expected {
    fn sets(&self) -> [&Map<String, Value>; 4] {
        [&self.access_token, &self.id_token, &self.userinfo, &self.response]
    }
}

fn compare_claims(expected: &Expected, found: &[Value; 4], failures: &mut Vec<String>) {
    for ((set, wanted), found) in SETS.into_iter().zip(expected.sets()).zip(found) {
        for (name, value) in wanted.iter().filter(|(name, value)| found.get(name) != Some(value)) {
            let found = found.get(name).map_or("missing".into(), Value::to_string);
            failures.push(format!("{set}.{name} is {found}, not {value}"));
        }
    }
    for path in &expected.absent {
        let (set, name) = path.split_once('.').unwrap_or_default();
        match SETS.into_iter().zip(found).find(|(known, _)| *known == set).map(|(_, found)| found.get(name)) {
            None => failures
                .push(format!("`{path}` under `absent` must be like `id_token.NAME`, in one of {SETS:?}")),
            Some(Some(value)) => failures.push(format!("{path} is {value}, and should be absent")),
            Some(None) => {}
        }
    }
}

fn compare_ending(expected: &Expected, ending: &Ending, log: &[String], failures: &mut Vec<String>) {
    let (cause, happened) = match ending {
        Ending::Tokens(_) => (None, "tokens were issued"),
        Ending::Done => (None, "no tokens were asked for"),
        Ending::Stays(at) => (Some(at), "the login stays at"),
        Ending::Denied(why) => (Some(why), "it was denied"),
        Ending::Fault(cause) => (cause.as_ref().or(log.last()), "there was a fault"),
    };
    let wanted = [
        (&expected.stays_at, matches!(ending, Ending::Stays(_)), "it to stay at"),
        (&expected.denied, matches!(ending, Ending::Denied(_)), "a denial with"),
        (&expected.fault, matches!(ending, Ending::Fault(_)), "a fault with"),
    ];
    let happened = cause.map_or(happened.into(), |cause| format!("{happened} \"{cause}\""));
    let mut wanted =
        wanted.into_iter().filter_map(|(text, is_so, kind)| Some((text.as_ref()?, is_so, kind))).peekable();
    let has_claims = expected.sets().iter().any(|set| !set.is_empty()) || !expected.absent.is_empty();
    match ending {
        Ending::Tokens(claims) => compare_claims(expected, claims, failures),
        Ending::Done if !has_claims => {}
        _ if wanted.peek().is_none() || has_claims => {
            failures.push(format!("expected tokens, but {happened}"))
        }
        _ => {}
    }
    for (text, is_so, kind) in wanted {
        if !is_so || cause.is_none_or(|cause| !cause.contains(text)) {
            failures.push(format!("expected {kind} \"{text}\", but {happened}"));
        }
    }
}

/// A table may have more than is expected of it. Anything else must be the same.
fn compare_parts(path: &str, wanted: &Value, found: Option<&Value>, failures: &mut Vec<String>) {
    match (wanted, found) {
        (Value::Object(parts), Some(found @ Value::Object(_))) => {
            parts.iter().for_each(|(name, part)| {
                compare_parts(&format!("{path}.{name}"), part, found.get(name), failures)
            });
        }
        _ if found == Some(wanted) => {}
        _ => failures
            .push(format!("{path} is {}, not {wanted}", found.map_or("missing".into(), Value::to_string))),
    }
}

/// What a scenario has left in the store.
pub struct Aftermath {
    /// Those that it names, each as `user show` has them or false.
    pub users: Value,
    pub event_kinds: Vec<String>,
    /// The oldest first.
    pub letters: Vec<Letter>,
}

pub fn compare(
    expected: &Expected,
    played: &Played,
    traffic: &Traffic,
    aftermath: &Aftermath,
    log: &[String],
) -> Vec<String> {
    let mut failures: Vec<_> =
        traffic.unanswered.iter().map(|request| format!("no `[[http]]` answers {request}")).collect();
    compare_ending(expected, &played.ending, log, &mut failures);
    if !expected.reply.is_empty() {
        compare_parts("reply", &expected.reply.clone().into(), Some(&played.reply), &mut failures);
    }
    compare_parts("users", &expected.users.clone().into(), Some(&aftermath.users), &mut failures);
    let unrecorded = expected.audit.iter().filter(|kind| !aftermath.event_kinds.contains(kind));
    failures.extend(
        unrecorded.map(|kind| format!("the audit trail lacks {kind}, and has {:?}", aftermath.event_kinds)),
    );
    let is_sent = |text: &String| {
        aftermath.letters.iter().any(|it| it.subject.contains(text) || it.text.contains(text))
    };
    failures.extend(
        expected.mail.iter().filter(|text| !is_sent(text)).map(|text| format!("no letter has \"{text}\"")),
    );
    let mail_to = Vec::from_iter(aftermath.letters.iter().map(|letter| letter.to.clone()));
    let lists = [
        ("pages", &expected.pages, &played.pages[..]),
        ("requests", &expected.requests, &traffic.requests),
        ("mail_to", &expected.mail_to, &mail_to),
    ];
    for (name, wanted, found) in lists {
        failures.extend(
            wanted
                .iter()
                .filter(|wanted| *wanted != found)
                .map(|wanted| format!("{name} is {found:?}, not {wanted:?}")),
        );
    }
    let unlogged = expected.log.iter().filter(|text| !log.iter().any(|line| line.contains(*text)));
    failures.extend(unlogged.map(|text| format!("the log lacks \"{text}\"")));
    failures
}
