//! The index of access records, against a matcher that is too simple to be wrong.

use portico::config::access::{AccessIndex, AccessRecord, Resource, Subject};
use proptest::prelude::*;

use crate::properties::seeded;
use crate::support::{Value, json};

fn is_match(pattern: &[&str], resource: &[&str], subject: &Subject<'_>) -> bool {
    match (pattern, resource) {
        ([], []) | (["*"], [_, ..]) => true,
        ([first, pattern @ ..], [segment, resource @ ..]) => {
            let fits = match *first {
                "*" => true,
                "{username}" => subject.username == *segment,
                "{tenant}" => subject.tenant == Some(segment),
                literal => literal == *segment,
            };
            fits && is_match(pattern, resource, subject)
        }
        _ => false,
    }
}

fn record() -> impl Strategy<Value = Value> {
    let names = || prop::collection::vec("[ab*]", 1..3);
    let pattern =
        prop::collection::vec(prop::sample::select(&["a", "b", "*", "{username}", "{tenant}"][..]), 1..4);
    let some = || prop::option::weighted(0.3, names());
    (pattern, names(), some(), some(), some()).prop_map(|(pattern, actions, users, roles, tenants)| {
        json!({"resource": pattern.join("/"), "actions": actions, "users": users, "roles": roles, "tenants": tenants})
    })
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn the_index_finds_exactly_the_matching_records(
        written in prop::collection::vec(record(), 0..12),
        resource in prop::collection::vec("a|b|\\*|\\{username\\}", 1..5),
        action in "[ab*]",
        username in "a|b|\\*|a/b|\\{tenant\\}",
        tenant in prop::option::of("[ab*]"),
                roles in prop::array::uniform2(prop::collection::vec("[ab*]", 0..3)),
    ) {
        let [roles, tenant_roles] = roles.each_ref().map(|roles| roles.iter().map(String::as_str).collect());
        let subject = Subject { user_id: "id", sub: "id", username: &username, tenant: tenant.as_deref(), roles, tenant_roles };
        let names = |list: &Value, held: &[&str]| {
            list.as_array().is_none_or(|list| list.iter().any(|name| held.iter().any(|held| name == "*" || name == held)))
        };
        let segments: Vec<_> = resource.iter().map(String::as_str).collect();
                let applies = |record: &Value| {
            let in_tenant = record["tenants"].is_array() || record["resource"].to_string().contains("{tenant}");
            is_match(&record["resource"].as_str().unwrap().split('/').collect::<Vec<_>>(), &segments, &subject)
                && names(&record["actions"], &[&action])
                && names(&record["users"], &[&username])
                && (names(&record["roles"], &subject.roles) || (in_tenant && names(&record["roles"], &subject.tenant_roles)))
                && names(&record["tenants"], subject.tenant.as_slice())
        };
        let records: Vec<AccessRecord> = serde_json::from_value(json!(written)).unwrap();
        let expected: Vec<_> = records.iter().zip(&written).filter(|(_, written)| applies(written)).map(|(record, _)| record).collect();
        let resource = Resource::parse(&segments.join("/")).unwrap();
        prop_assert_eq!(AccessIndex::new(&records).matching(&records, &subject, &resource, &action), expected);
    }
}

#[test]
fn records_for_other_resources_actions_or_users_are_never_looked_at() {
    let unrelated = (0..9999).map(|number| match number % 3 {
        0 => json!({"resource": format!("reports/{number}"), "actions": ["read"]}),
        1 => json!({"resource": "reports/*", "actions": [number.to_string()]}),
        _ => json!({"resource": "reports/*", "actions": ["read"], "users": [number.to_string()]}),
    });
    let records: Vec<AccessRecord> = serde_json::from_value(
        unrelated.chain([json!({"resource": "reports/*", "actions": ["read"]})]).collect(),
    )
    .unwrap();
    let subject = Subject {
        user_id: "id",
        sub: "id",
        username: "member",
        tenant: None,
        roles: Vec::new(),
        tenant_roles: Vec::new(),
    };
    assert_eq!(
        AccessIndex::new(&records).candidates(&subject, &Resource::parse("reports/x").unwrap(), "read"),
        [9999]
    );
}
