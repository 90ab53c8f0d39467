//! Names that look alike.

use portico::store::{Batch, Record};
use serde::{Deserialize, Serialize};

use crate::support::*;

on_both_stores!(a_name_that_looks_like_another_is_refused, of_lookalikes_that_are_added_at_once_one_succeeds);

const CYRILLIC: &str = "m\u{435}mber";

async fn add(admin: &Admin, username: &str) -> Answer {
    admin.send("POST /users", &json!({"username": username})).await
}

async fn a_name_that_looks_like_another_is_refused(setup: Setup) {
    let portico = setup.start().await;
    let admin = portico.admin();
    let invisible = [
        '\u{200c}',
        '\u{200d}',
        '\u{34f}',
        '\u{61c}',
        '\u{fe0f}',
        '\u{3164}',
        '\u{e0041}',
        '\u{180e}',
        '\u{2800}',
    ];
    let names = invisible.into_iter().flat_map(|mark| [format!("mem{mark}ber"), format!("member {mark}")]);
    for name in names.chain([CYRILLIC.into(), "rn\u{435}rnber".into(), "M\u{415}MBER".into()]) {
        let answer = add(&admin, &name).await;
        assert_eq!(answer.status, 422, "{name:?}");
        assert_has(answer.description(), "looks like `member`");
    }
    for name in ["rnember", "mémber", "\u{441}\u{43e}\u{440}", "می\u{200c}خواهم", "李", "paul", "pau1"]
    {
        assert_eq!(add(&admin, name).await.status, 201, "{name}");
    }
    for name in ["cop", "\u{441}op", "میخواهم"] {
        assert_eq!(add(&admin, name).await.status, 422, "{name}");
    }
    assert_eq!(admin.call("DELETE /users/\u{441}\u{43e}\u{440}").await.status, 204);
    assert_eq!(add(&admin, "cop").await.status, 201);
}

async fn of_lookalikes_that_are_added_at_once_one_succeeds(setup: Setup) {
    let portico = setup.start().await;
    let (admin, names) = (portico.admin(), ["ace", "\u{430}ce", "a\u{441}e", "ac\u{435}"]);
    let answers = at_once(4, async |place| {
        admin.send("POST /users", &json!({"username": names[place], "password": "p"})).await
    })
    .await;
    assert_eq!(answers.iter().filter(|answer| answer.status == 201).count(), 1);
}

#[tokio::test]
async fn an_import_is_compared_with_the_store_and_with_itself() {
    let portico = Portico::start().await;
    portico.import(json!([{"username": "b\u{43e}b"}]));
    for fillers in [0, 1001] {
        let names = ["ann", "\u{430}nn", CYRILLIC, "bob"]
            .map(String::from)
            .into_iter()
            .chain((0..fillers).map(|number| format!("user{number}")));
        portico.write("more.csv", format!("username,name\n{},\n", Vec::from_iter(names).join(",\n")));
        let lines = portico.refused("user import more.csv", 1);
        let refused = Vec::from_iter(
            lines
                .lines()
                .filter(|line| line.contains("looks like"))
                .map(|line| line.split(':').nth(2).unwrap()),
        );
        assert_eq!(refused, ["3", "4", "5"], "{lines}");
    }
}

#[derive(Serialize, Deserialize)]
struct Skeleton(Value);

impl Record for Skeleton {
    const TABLE: &'static str = "username_skeletons";
}

#[derive(Serialize, Deserialize)]
struct Coverage(Value);

impl Record for Coverage {
    const TABLE: &'static str = "username_skeleton_coverage";
}

#[tokio::test]
async fn stored_names_and_exports_stay_allowed_and_names_from_before_the_index_count() {
    let portico = Portico::start().await;
    let exported = |name: &str, id: &str| json!({"username": name, "id": id, "disabled": false, "always_step_up": false, "roles": [], "groups": []});
    portico.import(json!([exported(CYRILLIC, "1"), exported("b\u{43e}b", "2")]));
    portico.import(json!([{"username": CYRILLIC, "password": password_of(CYRILLIC)}]));
    assert_eq!(portico.web().sign_in(&portico.browser(), CYRILLIC, &[]).await.id()["sub"], "1");
    for file in ["all.json", "all.csv"] {
        portico.cli(&format!("user export {file}"));
        let empty = Setup::new().start_on(portico.clock.clone()).await;
        assert_has(empty.cli(&format!("user import {}", portico.setup.path(file).display())), "Added 5");
    }

    let (store, mut batch) = (&portico.services().store, Batch::default());
    store
        .scan::<Skeleton>("", None, 9)
        .await
        .unwrap()
        .iter()
        .for_each(|(key, _)| batch.delete::<Skeleton>(key));
    batch.delete::<Coverage>("");
    store.commit(batch).await.unwrap();
    assert_eq!(add(&portico.admin(), "bob").await.status, 422);
}
