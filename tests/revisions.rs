//! Changing the configuration of a live server, through the API and from the file.

use crate::support::*;

async fn patch(portico: &Portico, operations: Value) -> Answer {
    portico.admin().send("PATCH /config", &operations).await
}

async fn set_plan(portico: &Portico, plan: &str) -> Answer {
    patch(
        portico,
        json!([{"op": "replace", "path": "/plugins/claims/config/access_token/plan", "value": plan}]),
    )
    .await
}

async fn token(portico: &Portico) -> Tokens {
    portico.client("service").credentials(&[]).await.tokens()
}

fn plan_in_file(plan: &str) -> Value {
    json!({"plugins": {"claims": {"config": {"access_token": {"plan": plan}}}}})
}

#[tokio::test]
async fn a_patch_is_live_at_once_and_can_be_reverted() {
    let portico = Portico::start().await;
    let answer = set_plan(&portico, "gold").await;
    assert_eq!(answer.header("etag"), Some("\"2\""));
    assert_eq!(
        answer.body["changes"],
        json!([{"key": "plugins.claims.config.access_token.plan", "before": "standard", "after": "gold"}])
    );
    assert_eq!(token(&portico).await.access()["plan"], "gold");
    assert_eq!(set_plan(&portico, "gold").await.body["revision"], 2, "no change is no revision");
    assert_has(portico.cli("config revisions"), "changed plugins.claims.config.access_token.plan");
    portico.cli("config revert 1");
    assert_eq!(token(&portico).await.access()["plan"], "standard");
}

#[tokio::test]
async fn a_change_is_checked_whole_and_never_half_applied() {
    let portico = Portico::start().await;
    let good = json!({"op": "replace", "path": "/plugins/claims/config/access_token/plan", "value": "gold"});
    let cases = [
        (json!({"op": "remove", "path": "/acr/otp"}), 422, "there is no acr `otp`"),
        (json!({"op": "add", "path": "/clients/web/scope", "value": []}), 422, "did you mean `scopes`?"),
        (
            json!({"op": "add", "path": "/plugins/otp/config/scope", "value": "openid"}),
            422,
            "plugins.otp.config.scope",
        ),
        (json!({"op": "add", "path": "/server", "value": {}}), 422, "belongs to the process"),
        (json!({"op": "replace", "path": "/nothing/here", "value": 1}), 422, "/nothing/here"),
        (json!({"op": "test", "path": "/login/default_acr", "value": "otp"}), 409, "did not match"),
    ];
    for (bad, status, reason) in cases {
        let answer = patch(&portico, json!([good, bad])).await;
        assert_eq!(answer.status, status);
        assert_has(answer.description(), reason);
    }
    assert_eq!(token(&portico).await.access()["plan"], "standard");
}

#[tokio::test]
async fn of_two_who_read_one_revision_only_one_writes() {
    let portico = Portico::start().await;
    let admin = portico.admin();
    let read = admin.call("GET /config").await;
    let write = async |tag: &str, seconds: usize| {
        let mut document = read.body.clone();
        document["login"]["page_seconds"] = json!(seconds + 60);
        Answer::of(admin.request("PUT /config").header("if-match", tag).json(&document)).await.status
    };
    let mut statuses = at_once(5, |writer| write(read.header("etag").unwrap(), writer)).await;
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 412, 412, 412, 412]);
    assert_eq!(
        [write("nonsense", 9).await, write("\"1\", \"2\"", 9).await, write("*", 10).await],
        [412, 200, 200]
    );
    token(&portico).await;
}

#[tokio::test]
async fn secrets_go_out_redacted_and_survive_coming_back() {
    let setup = Setup::new().with(
        json!({"plugins": {"claims": {"config": {"access_token": {"key": {"from_file": "key.txt"}}}}}}),
    );
    std::fs::write(setup.path("key.txt"), "a-plugins-secret").unwrap();
    let mut portico = setup.start().await;
    portico.write("running.json", portico.cli("config show --json"));
    assert_has(portico.cli("config replace running.json"), "Nothing to change");
    assert_eq!(token(&portico).await.access()["key"], "a-plugins-secret");

    portico.write("key.txt", "another-secret");
    portico.edit(json!({"clients": {"web": {"secret": "a-new-secret"}}}));
    let digest = portico::base::secret::Digest::of("a-new-secret").to_string();
    let shown = ["apply", "config show", "config show --revision 1", "config revisions", "audit"]
        .map(|line| portico.cli(line))
        .concat();
    assert!(
        shown.contains("+ clients.web.secret") && !shown.contains("-secret") && !shown.contains(&digest),
        "{shown}"
    );
    let forged = json!([{"op": "replace", "path": "/clients/web/secret", "value": {"redacted": "unknown"}}]);
    assert_has(patch(&portico, forged).await.description(), "give the secret itself");
}

#[tokio::test]
async fn apply_shows_a_diff_and_a_dry_run_changes_nothing() {
    let mut portico = Portico::start().await;
    portico.edit(plan_in_file("gold"));
    let diff = "- plugins.claims.config.access_token.plan = \"standard\"\n+ plugins.claims.config.access_token.plan = \"gold\"\n";
    assert_eq!(portico.cli("apply --dry-run"), format!("{diff}This was a dry run; nothing was changed.\n"));
    assert_eq!(token(&portico).await.access()["plan"], "standard");
    portico.refused("apply --if-revision 7", 5);
    assert_eq!(portico.cli("apply"), format!("{diff}Revision 2 is live.\n"));
    assert_eq!(token(&portico).await.access()["plan"], "gold");

    portico.edit(json!({"plugins": {"otp": {"config": {"scop": "x"}}}}));
    for command in ["apply", "apply --dry-run", "config check"] {
        let complaint = portico.refused(command, 1);
        assert!(
            complaint.contains("error: portico.toml:") && complaint.contains("did you mean `scope`?"),
            "{complaint}"
        );
    }
}

#[tokio::test]
async fn apply_never_silently_undoes_a_change_made_through_the_api() {
    let mut portico = Portico::start().await;
    set_plan(&portico, "from the api").await;
    portico.edit(json!({"clients": {"service": {"access_token_seconds": 77}}}));
    assert_has(
        portico.cli("apply"),
        "Kept as changed through the API: plugins.claims.config.access_token.plan",
    );
    let tokens = token(&portico).await;
    assert_eq!((&tokens.access()["plan"], &tokens.0["expires_in"]), (&json!("from the api"), &json!(77)));
    portico.edit(plan_in_file("from the file"));
    assert_has(portico.refused("apply", 5), "--overwrite");
    portico.cli("apply --overwrite");
    assert_eq!(token(&portico).await.access()["plan"], "from the file");
}

#[tokio::test]
async fn a_restart_takes_the_files_changes_and_undoes_none_of_the_apis() {
    let mut portico = Setup::new().spawn().await;
    set_plan(&portico, "from the api").await;
    patch(&portico, json!([{"op": "remove", "path": "/clients/bank"}])).await;
    for change in [
        json!({}),
        json!({"clients": {"service": {"access_token_seconds": 77}}}),
        plan_in_file("from the file"),
    ] {
        portico.restart(change).await;
        assert_eq!(token(&portico).await.access()["plan"], "from the api");
        assert_has(
            portico.log(),
            "differ from the file: clients.bank, plugins.claims.config.access_token.plan",
        );
    }
    assert_eq!(token(&portico).await.0["expires_in"], 77);
    assert_has(portico.refused("apply", 5), "plugins.claims.config.access_token.plan");
}

#[tokio::test]
async fn a_faulty_file_stops_the_start_unless_the_api_is_to_blame() {
    let mut portico = Setup::new().spawn().await;
    let bind = json!([{"op": "add", "path": "/clients/extra", "value": {"secret": "s", "grant_types": ["client_credentials"], "minimum_acr": "tenant"}}]);
    assert_eq!(patch(&portico, bind).await.status, 200);
    portico.restart(json!({"acr": {"tenant": null}, "clients": {"web": {"allowed_acrs": null}}})).await;
    assert_has(portico.log(), "does not fit the changes made through the API");
    portico.kill();
    portico.edit(json!({"clients": {"service": {"update_token": ["claimz"]}}}));
    portico.refused("serve", 1);
}

#[tokio::test]
async fn a_change_with_an_option_that_it_lacks_is_refused() {
    let portico = Portico::start().await;
    let (admin, remove) = (portico.admin(), json!([{"op": "remove", "path": "/clients/bank"}]));
    assert_has(admin.send("PATCH /config?dry-run=true", &remove).await.description(), "has dry_run");
    assert_eq!(admin.call("DELETE /users/member?dry_run=true").await.status, 422);
    let conditional = admin.request("POST /plugins/otp/disable").header("if-match", "\"7\"");
    assert_has(Answer::of(conditional).await.description(), "takes no If-Match");
    assert_eq!(admin.get("/config/revisions").await.as_array().unwrap().len(), 1);
    assert_eq!(admin.call("GET /nothing").await.error(), "not_found");
}

#[tokio::test]
async fn apply_says_when_a_change_needs_a_restart() {
    let mut portico = Portico::start().await;
    let says_so = |portico: &Portico| {
        String::from_utf8(portico.run(&["apply"], "").stderr).unwrap().contains("restart")
    };
    assert!(!says_so(&portico));
    portico.edit(json!({"server": {"audit_days": 3}}));
    assert!(says_so(&portico));
}

#[tokio::test]
async fn each_kept_revision_reads_as_it_was_and_takes_room_only_for_its_change() {
    let client = |number: usize| json!({"secret": format!("secret-{number}"), "redirect_uris": [format!("https://app{number}.example/cb")]});
    let clients: Value = (0..60).map(|number| (format!("c{number}"), client(number))).collect();
    let portico = Portico::with(json!({"clients": clients})).await;
    let (admin, mut dice, mut shown) = (portico.admin(), fastrand::Rng::with_seed(51), Vec::new());
    for round in 0..70 {
        let id = format!("/clients/c{}", dice.usize(..60));
        match dice.u8(..4) {
            0 => admin.set(&format!("{id}/secret"), json!(format!("new-{round}"))).await,
            1 => {
                admin
                    .set(
                        &format!("{id}/scopes"),
                        json!(Vec::from_iter((0..dice.usize(..60)).map(|it| format!("s{round}-{it}")))),
                    )
                    .await
            }
            2 => admin.set(&format!("/clients/new{round}"), client(round)).await,
            _ => admin.set("/login/page_seconds", json!(100 + round)).await,
        };
        shown.push(admin.get("/config").await);
    }
    portico.clock.advance(600);
    portico.handle().keep_house().await;
    let kept = admin.get("/config/revisions").await;
    assert_eq!(kept.as_array().unwrap().len(), 50);
    for (revision, shown) in kept.as_array().unwrap().iter().zip(shown.iter().rev()) {
        assert_eq!(admin.get(&format!("/config/revisions/{}", revision["number"])).await, *shown);
    }
    let store = &portico.services().store;
    let (patches, bases) =
        (rows::of(store, "revision_patches").await, rows::of(store, "revision_bases").await);
    let needed =
        std::collections::BTreeSet::from_iter(patches.iter().map(|(_, patch)| patch["base"].as_u64()));
    assert!(bases.len() == needed.len() && (2..8).contains(&bases.len()), "{}", bases.len());

    // Its secrets have been replaced since, and are found in the history.
    portico.cli(&format!("config revert {}", kept[49]["number"]));
    assert_eq!(admin.get("/config").await, shown[20]);
}
