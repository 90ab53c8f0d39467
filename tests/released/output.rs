//! What no schema describes: the fields of a user, and what commands print for scripts.

use super::facts::{items, members};
use super::{Facts, Release, releases};
use crate::support::*;

/// A field that is null says nothing of its type, and may come to have a value.
fn list_shape(facts: &mut Facts, at: &str, value: &Value) {
    let kind = match value {
        Value::Null => return facts.add(at),
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    };
    facts.add(at);
    facts.add(format!("{at} can be {kind}"));
    items(value).for_each(|item| list_shape(facts, &format!("{at}[]"), item));
    // A schema is the plugin's own, and has its own test.
    if !at.ends_with(".config_schema") {
        members(value).for_each(|(name, field)| list_shape(facts, &format!("{at}.{name}"), field));
    }
}

fn list_command(facts: &mut Facts, portico: &Portico, line: &str) {
    list_shape(facts, &format!("portico {line} --json $"), &portico.json(line));
}

async fn list_users(facts: &mut Facts, portico: &Portico, release: &Release) {
    let admin = portico.admin();
    for user in items(&serde_json::from_str(&release.read("users.json")).unwrap()) {
        let added = admin.send("POST /users", user).await;
        assert_eq!(added.status, 201, "{}", added.body);
        let changed = admin.send(&format!("PATCH /users/{}", user["username"].as_str().unwrap()), user).await;
        assert_eq!(changed.status, 200, "{}", changed.body);
    }
    list_shape(facts, "POST /admin/user-export $", &admin.call("POST /user-export").await.body);
    portico.write("released.json", release.read("users.json"));
    for line in ["user import released.json --update", "user export", "user export all.json"] {
        list_command(facts, portico, line);
    }
    let table = portico.cli("user export --format csv");
    for (index, column) in table.lines().next().unwrap().trim_start_matches('\u{feff}').split(',').enumerate()
    {
        facts.add(format!("portico user export --format csv has {column} as column {}", index + 1));
    }
    portico.write("wrong.json", "[{}]");
    let refusal = portico.run(&["user", "import", "wrong.json", "--json"], "").stdout;
    list_shape(facts, "portico user import wrong.json --json $", &serde_json::from_slice(&refusal).unwrap());
}

#[tokio::test]
async fn users_and_the_json_of_commands_keep_their_fields() {
    for release in releases() {
        let (portico, mut facts) = (Setup::new().spawn_bare("").await, Facts::default());
        list_users(&mut facts, &portico, &release).await;
        portico.web().sign_in(&portico.browser(), "member", &[]).await;
        std::fs::copy(component("idle"), portico.setup.path("idle.wasm")).unwrap();
        portico.write("restored.toml", "[server]\nissuer = \"http://localhost\"\ndata_dir = \"restored\"");
        for line in [
            "apply",
            "audit",
            "backup all.backup",
            "restore all.backup --config restored.toml --master-key data/master.key",
            "config revisions",
            "console",
            "key list",
            "login list",
            "plugin inspect idle.wasm",
            "plugin list",
            "plugin new fresh",
            "plugin upgrade-sdk fresh",
            "plugin show otp",
            "session list member",
            "user list",
            "user show complete",
        ] {
            list_command(&mut facts, &portico, line);
        }
        release.is_kept_by("output", &facts);
    }
}
