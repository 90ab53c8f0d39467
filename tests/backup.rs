//! Backup and restore.

use crate::support::swaps::{finish, telling};
use crate::support::*;

/// Stops the server, and leaves of its data only the master key, outside the data folder.
fn lose_everything(portico: &mut Portico) {
    portico.kill();
    std::fs::rename(portico.setup.path("data/master.key"), portico.setup.path("kept.key")).unwrap();
    std::fs::remove_dir_all(portico.setup.path("data")).unwrap();
}

#[tokio::test]
async fn a_live_servers_backup_restores_whole() {
    let mut portico = telling().spawn().await;
    let (web, browser) = (portico.web(), portico.browser());
    let tokens = web.sign_in(&browser, "manager", &[]).await;
    let on_old_version = web.ask_for(&portico.browser(), "p").await;
    portico.admin().push("p", puppet_build(1)).await;
    portico.admin().send("PATCH /config", &json!([{"op": "remove", "path": "/clients/bank"}])).await;
    portico.cli("backup all.backup");
    let (backup, key) = (
        std::fs::read_to_string(portico.setup.path("all.backup")).unwrap(),
        portico.setup.path("data/master.key"),
    );
    assert!(!backup.contains(std::fs::read_to_string(key).unwrap().trim()) && !backup.contains(MEMBER_KEY));

    lose_everything(&mut portico);
    portico.cli("restore all.backup --master-key kept.key");
    portico.restart(json!({})).await;
    let web = portico.web();
    assert!(web.is_active(&tokens).await);
    assert_eq!(web.refresh(&tokens).await.tokens().access()["notes"][1], "puppet build 000001");
    web.ask_for(&browser, "otp").await.enter(&portico.code("manager")).await.code();
    assert_eq!(finish(&web, &on_old_version).await, 0);
    assert_eq!(portico.json("config show")["clients"].get("bank"), None);
}

#[tokio::test]
async fn restore_refuses_a_damaged_file_a_wrong_key_and_a_store_that_is_not_empty() {
    let mut portico = Setup::new().spawn().await;
    portico.kill();
    portico.cli("backup all.backup");
    assert_has(portico.refused("restore all.backup", 1), "holds a store already");
    lose_everything(&mut portico);

    let good = std::fs::read_to_string(portico.setup.path("all.backup")).unwrap();
    let without_line = |skipped: usize| {
        good.split_inclusive('\n')
            .enumerate()
            .filter(|(number, _)| *number != skipped)
            .map(|(_, line)| line)
            .collect::<String>()
    };
    let damaged = [
        good.replacen("member@example.com", "membor@example.com", 1),
        good[..good.len() / 2].into(),
        without_line(3),
        without_line(good.lines().count() - 1),
        format!("{good}{good}"),
        String::new(),
    ];
    for content in damaged {
        portico.write("bad.backup", content);
        assert_has(portico.refused("restore bad.backup --master-key kept.key", 1), "damaged");
    }
    portico.write("bad.backup", good.replacen("\"portico_backup\":1", "\"portico_backup\":2", 1));
    assert_has(portico.refused("restore bad.backup --master-key kept.key", 1), "a later release");
    portico.write("other.key", "0".repeat(64));
    assert_has(portico.refused("restore all.backup --master-key other.key", 1), "not the master key");
    assert_has(portico.refused("restore all.backup", 1), "--master-key");
    assert_has(portico.refused("backup empty.backup", 1), "no store");
    assert!(!portico.setup.path("data").exists());
}

#[tokio::test]
async fn no_output_replaces_the_key_or_the_configuration_and_a_lost_component_is_named() {
    let portico = Portico::start().await;
    for command in ["backup data/master.key", "backup -", "backup data", "user export ./portico.toml"] {
        assert_has(portico.refused(command, 1), "name ");
    }
    let digest = portico.json("plugin show otp")["digest"].as_str().unwrap().to_owned();
    portico.write(&format!("data/store/components/{digest}"), "damaged");
    let output = portico.run(&["backup", "all.backup"], "");
    assert!(output.status.success());
    assert_has(String::from_utf8(output.stderr).unwrap(), &digest[..12]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_deployment_moves_to_postgresql_and_back_whole() {
    let (mut portico, database) = (telling().spawn().await, Database::new());
    let (web, browser) = (portico.web(), portico.browser());
    let mut tokens = web.sign_in(&browser, "manager", &[]).await;
    let on_old_version = web.ask_for(&portico.browser(), "p").await;
    portico.admin().push("p", puppet_build(1)).await;
    let rows = |portico: &Portico, name: &str| {
        portico.cli(&format!("backup {name}"));
        let backup = std::fs::read_to_string(portico.setup.path(name)).unwrap();
        let is_kept = |line: &&str| {
            line.starts_with(r#"{"component""#)
                || (line.starts_with(r#"{"row""#) && !line.contains(r#""audit""#))
        };
        backup.lines().filter(is_kept).map(str::to_owned).collect::<std::collections::BTreeSet<_>>()
    };
    for url in [json!(database.url()), Value::Null] {
        let before = rows(&portico, "old.backup");
        lose_everything(&mut portico);
        portico.edit(json!({"server": {"database_url": url}}));
        portico.cli("restore old.backup --master-key kept.key");
        assert_has(portico.refused("restore old.backup", 1), "holds a store already");
        assert!(before.len() > 20 && rows(&portico, "new.backup") == before);
        portico.restart(json!({})).await;
        assert_eq!(portico.setup.path("data/store").exists(), url.is_null());
        tokens = web.refresh(&tokens).await.tokens();
        web.authorize(&browser, &[("prompt", "none")]).await.code();
    }
    assert_eq!(finish(&web, &on_old_version).await, 0);
}
