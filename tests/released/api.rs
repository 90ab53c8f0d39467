//! What is offered over HTTP: the admin API, the public routes, discovery and the metrics.

use std::collections::BTreeSet;

use super::facts::{items, members, text};
use super::schema::{Side, Walk};
use super::{Facts, Release, releases};
use crate::support::*;

fn list_operation(facts: &mut Facts, at: &str, operation: &Value, description: &Value) {
    let (input, output) = (Walk::new(description, Side::Input), Walk::new(description, Side::Output));
    facts.add(at);
    // Generated clients name their methods after it.
    facts.add(format!("{at} is called {}", text(&operation["operationId"])));
    for scope in items(&operation["security"]).flat_map(|way| items(&way["oauth"])) {
        facts.demand(at, format_args!("the scope {}", text(scope)));
    }
    for parameter in items(&operation["parameters"]) {
        let name = format!("{} {}", text(&parameter["in"]), text(&parameter["name"]));
        input.list(facts, &format!("{at} {name}"), &parameter["schema"]);
        // Nobody can send a null there.
        facts.0.remove(&format!("{at} {name} can be null"));
        if parameter["required"] == true {
            facts.demand(at, name);
        }
    }
    if operation["requestBody"]["required"] == true {
        facts.demand(at, "a body");
    }
    for (kind, content) in members(&operation["requestBody"]["content"]) {
        input.list(facts, &format!("{at} takes {kind} $"), &content["schema"]);
    }
    let failure = &operation["responses"]["4XX"]["content"]["application/json"]["schema"];
    for (status, reply) in members(&operation["responses"]) {
        let at = format!("{at} gives {status}");
        facts.add(&at);
        members(&reply["headers"]).for_each(|(name, _)| facts.add(format!("{at} with {name}")));
        for (kind, content) in members(&reply["content"]) {
            // All operations fail in one form, which is listed once.
            if !status.starts_with('2') && content["schema"] == *failure {
                facts.add(format!("{at} as a failure"));
                output.list(facts, &format!("a failure in {kind} $"), &content["schema"]);
            } else {
                output.list(facts, &format!("{at} {kind} $"), &content["schema"]);
            }
        }
    }
}

#[tokio::test]
async fn every_admin_operation_keeps_its_fields_and_demands_no_more() {
    let (portico, mut facts) = (Setup::new().spawn_bare("").await, Facts::default());
    let description = portico.admin().get("/openapi.json").await;
    for (path, operations) in members(&description["paths"]) {
        for (method, operation) in members(operations) {
            let at = format!("{} /admin{path}", method.to_uppercase());
            list_operation(&mut facts, &at, operation, &description);
        }
    }
    releases().iter().for_each(|release| release.is_kept_by("admin-api", &facts));
}

async fn metrics(portico: &Portico) -> String {
    http().get(portico.url("/metrics")).send().await.unwrap().text().await.unwrap()
}

/// A router cannot list itself. So the paths that its source or the release names are tried with a
/// method that none has, and the metrics tell whether that route answered or a wider one.
async fn list_routes(facts: &mut Facts, portico: &Portico, release: &Release) {
    let released = release.read("facts/public.txt");
    let paths = include_str!("../../host/http/mod.rs")
        .split('"')
        .chain(released.lines().filter_map(|fact| fact.strip_prefix("route ")?.split(' ').next()))
        .chain(["/admin/openapi.json", "/admin/console", "/admin/console/enter"]);
    for path in paths.filter(|path| path.starts_with('/') && !path.contains(' ')).collect::<BTreeSet<_>>() {
        let url = portico.url(&path.replace(['{', '}'], ""));
        let answer = Answer::of(http().request(reqwest::Method::TRACE, url)).await;
        if metrics(portico).await.contains(&format!("endpoint=\"{path}\"")) {
            let methods = answer.header("allow").into_iter().flat_map(|methods| methods.split(','));
            methods.for_each(|method| facts.add(format!("route {path} takes {}", method.trim())));
        }
    }
}

async fn list_discovery(facts: &mut Facts, portico: &Portico) {
    for route in ["openid-configuration", "oauth-authorization-server"] {
        let metadata = Answer::of(http().get(portico.url(&format!("/.well-known/{route}")))).await.body;
        for (key, value) in members(&metadata) {
            facts.add(format!("{route} {key}"));
            items(value).for_each(|item| facts.add(format!("{route} {key} has {item}")));
            // What is not supported may come to be.
            if !value.is_array() && *value != false {
                facts.add(format!("{route} {key} is {value}").replace(&portico.issuer(), "ISSUER"));
            }
        }
    }
}

fn list_metrics(facts: &mut Facts, metrics: &str) {
    for line in metrics.lines() {
        if let Some(family) = line.strip_prefix("# TYPE ") {
            facts.add(format!("metric {}", family.replace(' ', " is a ")));
        } else if let Some((series, labels)) = line.split_once('{').filter(|_| !line.starts_with('#')) {
            let labels = labels.split(',').filter_map(|label| label.split_once('='));
            labels.for_each(|(label, _)| facts.add(format!("metric {series} has the label {label}")));
        }
    }
}

#[tokio::test]
async fn the_public_routes_discovery_and_the_metrics_lose_nothing() {
    for release in releases() {
        let (portico, mut facts) = (release.server().await, Facts::default());
        list_routes(&mut facts, &portico, &release).await;
        list_discovery(&mut facts, &portico).await;
        list_metrics(&mut facts, &metrics(&portico).await);
        release.is_kept_by("public", &facts);
    }
}
