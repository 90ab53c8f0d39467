//! The configuration file, and what its mistakes are answered with.

use portico::base::clock::Clock;
use portico::config::ConfigFile;
use portico::server::Server;

use crate::support::*;

const EXAMPLE: &str = include_str!("fixtures/example/portico.toml");

/// Starts a server on the example with one piece of text replaced.
async fn refusal(before: &str, after: &str) -> String {
    assert!(EXAMPLE.contains(before), "{before}");
    let setup = Setup::new();
    let cache = format!("data_dir = \"data\"\ncache_dir = \"{}/compiled\"", env!("CARGO_TARGET_TMPDIR"));
    let text =
        EXAMPLE.replacen(before, after, 1).replace("data_dir = \"data\"\ntrusted_proxies = []", &cache);
    std::fs::write(setup.path("portico.toml"), text).unwrap();
    let opened =
        async { Server::open(&ConfigFile::read(&setup.path("portico.toml"))?, Clock::system()).await };
    format!("{:#}", opened.await.err().expect(after))
}

#[tokio::test]
async fn the_example_loads_unchanged_with_paths_beside_it() {
    let setup = Setup::new();
    std::fs::write(setup.path("portico.toml"), EXAMPLE).unwrap();
    Server::open(&ConfigFile::read(&setup.path("portico.toml")).unwrap(), Clock::system()).await.unwrap();
    assert!(setup.path("data/master.key").exists());
}

#[tokio::test]
async fn a_mistake_is_reported_with_line_key_and_suggestion() {
    let cases = [
        ("builds_on", "build_on", ":20: acr.otp.build_on: unknown key `build_on`; did you mean `builds_on`?"),
        ("[login]", "[Login]", ":10: Login: unknown key `Login`; did you mean `login`?"),
        ("[server]", "[sever]", ":3: sever: unknown key `sever`; did you mean `server`?"),
        ("level = 20", "level = \"20\"", ":19: acr.otp.level: expected a whole number"),
        ("level = 20\n", "", ":18: acr.otp: `level` is missing"),
        ("level = 20", "level\u{a0}= 20", "the line holds U+00A0"),
        ("data_dir = \"data\"", "data_dir = \"\"", ":6: server.data_dir: name a folder"),
        ("level = 20", "level = ", ":19: this is not valid TOML"),
        (
            "minimum_acr = \"otp\"",
            "minimum_acr = \"otpp\"",
            ":63: clients.bank.minimum_acr: there is no acr `otpp`; did you mean `otp`?",
        ),
        (
            "\"refresh_token\"",
            "\"refresh\"",
            ":53: clients.web.grant_types[1]: unknown value `refresh`; did you mean `refresh_token`?",
        ),
        (
            "steps = [\"otp\"]",
            "steps = [\"claims\"]",
            ":21: acr.otp.steps: the component `claims` lacks the person-authentication hook",
        ),
        (
            "elevation_seconds",
            "elevation_second",
            ":40: plugins.otp.config.elevation_second: unknown key `elevation_second`; did you mean `elevation_seconds`?",
        ),
        ("{ plan =", "{ sub =", ":47: plugins.claims.config.access_token.sub: only the host sets this"),
        (
            "[plugins.claims.config]",
            "[plugins.claim.config]",
            ":46: plugins.claim: there is no such plugin; did you mean `claims`?",
        ),
        (
            "steps = [\"password\"]",
            "steps = [\"password\"]\nbuilds_on = \"otp\"",
            "acr.password.builds_on: these acrs build on each other in a circle",
        ),
        (
            "issuer = \"http://127.0.0.1:8080\"",
            "issuer = \"http://id.example\"",
            ":4: server.issuer: use https",
        ),
        (
            "listen = \"127.0.0.1:8080\"",
            "listen = \"localhost\"",
            ":5: server.listen: write an IP address and a port",
        ),
        (
            "steps = [\"otp\"]",
            "steps = [\"otpp\"]",
            "no plugin `otpp` has the person-authentication hook; did you mean `otp`?",
        ),
        (
            "satisfies = [\"password\"]",
            "satisfies = [\"tenant\"]",
            ":35: acr.backchannel-authentication.satisfies: this would skip `tenant-picker`",
        ),
        (
            "http://127.0.0.1:9001/callback",
            "localhost:9001/callback",
            "redirect_uris[0]: start it with https://",
        ),
        (
            "http://127.0.0.1:9001/callback",
            "htps://app.example/callback",
            "redirect_uris[0]: start it with https://",
        ),
        ("scopes = [\"api\"]", "scopes = [\"portico:wirte\"]", "did you mean `portico:write`?"),
        (
            "[plugins.claims.config]",
            "[plugins.backchannel.config]\nalternative_acr = \"none\"\n[plugins.claims.config]",
            "alternative_acr: there is no acr",
        ),
        ("9001/callback", "9001/callback#x", ":60: clients.bank.redirect_uris[0]: remove the `#`"),
        ("secret = \"service-secret-for-tests\"\n", "", "clients.service: add a `secret`"),
        (
            "\"bank-secret-for-tests\"",
            "{ from_env = \"PORTICO_TEST_UNSET\" }",
            ":59: clients.bank.secret: the environment variable PORTICO_TEST_UNSET is not set",
        ),
    ];
    for (before, after, message) in cases {
        assert_has(refusal(before, after).await, message);
    }
}

#[tokio::test]
async fn every_wrong_reference_is_reported_at_once() {
    assert_eq!(refusal("[acr.password]", "[acr.pwd]").await.lines().count(), 6);
}

#[tokio::test]
async fn no_message_quotes_a_secret() {
    for mistake in ["web-secret-for-tests", "\"web-secret-for-tests", "[\"web-secret-for-tests\"]"] {
        let message = refusal("\"web-secret-for-tests\"", mistake).await;
        assert!(message.contains(":50:") && !message.contains("for-tests"), "{message}");
    }
}

#[tokio::test]
async fn a_secret_can_come_from_a_file_the_environment_or_a_digest() {
    let digest = portico::base::secret::Digest::of("by digest").to_string();
    let secrets = [
        ("service", json!({"from_file": "secret.txt"})),
        ("api", json!({"from_env": "API_SECRET"})),
        ("bank", json!({"sha256": digest})),
    ];
    let setup = secrets.into_iter().fold(Setup::new(), |setup, (id, secret)| {
        setup
            .with(json!({"clients": {id: {"secret": null}}}))
            .with(json!({"clients": {id: {"secret": secret}}}))
    });
    std::fs::write(setup.path("secret.txt"), "\u{feff}by file\r\n").unwrap();
    let portico = setup.spawn_under("export API_SECRET='by variable'").await;
    for (id, secret) in [("service", "by file"), ("api", "by variable"), ("bank", "by digest")] {
        let mut client = portico.client(id);
        client.secret = Some(secret.into());
        assert_eq!(client.introspect("token").await, json!({"active": false}), "{id}");
    }
}

#[test]
fn the_file_reads_alike_however_it_was_saved() {
    let setup = Setup::new();
    let read = |bytes: Vec<u8>| {
        std::fs::write(setup.path("portico.toml"), bytes).unwrap();
        ConfigFile::read(&setup.path("portico.toml")).unwrap().document().unwrap()
    };
    let windows = format!("\u{feff}{}", EXAMPLE.replace('\n', "\r\n"));
    assert_eq!(read(windows.clone().into()), read(EXAMPLE.into()));
    assert_eq!(read(windows.encode_utf16().flat_map(u16::to_le_bytes).collect()), read(EXAMPLE.into()));
}
