//! Components that were compiled against a released WIT. Every later server must run them as they are.
//! Never rebuild one. A new version of the WIT gets a folder of its own.

use portico::base::secret::Digest;

use crate::support::*;

const FROZEN: [(&str, &str); 8] = [
    ("webauthn", "23c13bcab3a1"),
    ("provision", "cf2132296a9f"),
    ("mail", "f9a65e9a8bc4"),
    ("with-wasi", "bf2ecea341c4"),
    ("person-authentication", "6fd1dfe11f51"),
    ("ropc", "29954722377d"),
    ("update-token", "9b27ab461c2b"),
    ("all-hooks", "f18af1a43cdf"),
];

fn path(name: &str) -> String {
    format!("{}/tests/fixtures/frozen/1.0.0/{name}.wasm", env!("CARGO_MANIFEST_DIR"))
}

#[test]
fn nobody_has_rebuilt_them() {
    for (name, digest) in FROZEN {
        assert_eq!(Digest::of(std::fs::read(path(name)).unwrap()).short(), digest, "{name}");
    }
}

#[tokio::test]
async fn one_plugin_of_each_hook_from_wit_1_0_runs() {
    let plugins = json!({"gate": {"path": path("ropc"), "config": {"closed_clients": ["portal"]}}, "staff": {"path": path("update-token")}});
    let clients = json!({"web": {"update_token": ["staff"]}, "portal": {"ropc": ["gate"]}});
    let setup = Setup::new().step("by-role", json!({"path": path("person-authentication")}));
    let portico = setup.with(json!({"plugins": plugins, "clients": clients})).start().await;
    let page = portico.web().ask_for(&portico.browser(), "by-role").await.sign_in("manager").await;
    let access = portico.web().finish(&page.enter(&portico.code("manager")).await).await.access();
    assert_eq!((&access["staff"], &access["amr"][1]), (&json!(true), &json!("otp")));
    assert_eq!(
        portico.client("portal").password_grant("member", &[]).await.description(),
        "Sign in through a browser."
    );
}

/// Loading a plugin checks the types of all the functions that it imports.
#[tokio::test]
async fn plugins_with_account_entries_from_wit_1_0_load_and_list_them() {
    let grants =
        ["webauthn", "scripts", "jwt", "mail", "provision", "http", "cache", "identify", "user-secrets"];
    let plugins: Value = ["webauthn", "provision", "mail"]
        .map(|name| (name, json!({"path": path(name), "grants": grants})))
        .into_iter()
        .collect();
    let portico =
        Portico::with(json!({"plugins": plugins, "server": {"issuer": "https://id.example"}})).await;
    portico.services().mail.keep_letters();
    let page = portico.browser().get(&portico.url("/account")).await.sign_in("member").await;
    assert_eq!(
        page.texts("#methods strong"),
        ["Password", "Code by email or SMS", "Authenticator app", "Passkeys"]
    );
}

#[tokio::test]
async fn a_plugin_with_many_capabilities_from_wit_1_0_runs() {
    let script = json!({"begin": [["cache.increment", "n", 2, 60], ["prompt", "Frozen"]], "submitted": [["identify", "member"], ["amr", "x"]]});
    let portico = Setup::new()
        .step("p", json!({"path": path("all-hooks"), "grants": EVERY_CAPABILITY, "config": script}))
        .start()
        .await;
    let page = portico.web().ask_for(&portico.browser(), "p").await;
    assert_eq!(page.notes(), json!([2]));
    page.submit(&[]).await.code();
}

#[tokio::test]
async fn a_plugin_for_a_later_wit_is_refused_with_both_versions() {
    let (portico, mut component) = (Portico::start().await, std::fs::read(path("ropc")).unwrap());
    let old = b"portico:plugin/host@1.0.0";
    let places: Vec<_> = (0..component.len()).filter(|at| component[*at..].starts_with(old)).collect();
    places.into_iter().for_each(|at| component[at + old.len() - 3] = b'9');
    portico.write("later.wasm", component);
    for command in ["plugin inspect later.wasm", "plugin push later later.wasm"] {
        assert_has(portico.refused(command, 1), "built for portico:plugin@1.9.0, and this server has 1.");
    }
}

#[tokio::test]
async fn a_plugin_that_imports_wasi_runs() {
    let change = json!({"plugins": {"p": {"path": path("with-wasi")}}, "clients": {"service": {"update_token": ["p"]}}});
    Portico::with(change).await.client("service").credentials(&[]).await.tokens();
}

/// Each function, and each record, variant and enum as a whole, behind the names of what holds it.
fn declarations(folder: &str) -> Vec<String> {
    let files = std::fs::read_dir(format!("{}/{folder}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let text: String = files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    let (mut open, mut found) = (Vec::<String>::new(), Vec::new());
    for line in text.lines().map(str::trim).filter(|line| !line.starts_with("//")) {
        if line.ends_with('{') {
            open.push(line.into());
        } else if line.ends_with(',') {
            open.last_mut().unwrap().push_str(line);
        } else if line == "}" {
            found.push(open.concat());
            open.pop();
        } else if line.ends_with(';') && !line.starts_with("use ") && !open.is_empty() {
            found.push(open.concat() + line);
        }
    }
    found
}

#[test]
fn nothing_of_wit_1_0_is_changed_or_gone() {
    let (released, now) = (declarations("tests/fixtures/frozen/1.0.0/wit"), declarations("wit"));
    assert!(released.len() > 150);
    released.iter().for_each(|declaration| assert!(now.contains(declaration), "{declaration}"));
}
