//! What every store must do, on real sled.

use portico::clock::Clock;
use portico::store::{Batch, Change, OpenError, Record, Store, Stored};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use crate::support::at_once;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Number(pub u32);

impl Record for Number {
    const TABLE: &'static str = "numbers";
}

pub async fn open() -> (Store, Clock, TempDir) {
    let (clock, folder) = (Clock::stopped_at(1000), TempDir::new().unwrap());
    (Store::open_embedded(folder.path(), clock.clone()).await.unwrap(), clock, folder)
}

#[tokio::test]
async fn a_batch_applies_whole_or_not_at_all() {
    let (store, ..) = &open().await;
    store.put("a", &Number(1), None).await.unwrap();
    let read = store.get::<Number>("a").await.unwrap().unwrap();
    store.take::<Number>("a").await.unwrap();
    store.put("a", &Number(1), None).await.unwrap();

    let mut batch = Batch::default();
    batch.put("b", &Number(2), None).unwrap();
    batch.expect::<Number>("a", Some(read.version));
    assert!(!store.commit(batch).await.unwrap(), "a row that was made again is not the one that was read");
    assert_eq!(store.value::<Number>("b").await.unwrap(), None);
}

#[tokio::test]
async fn two_hundred_concurrent_writes_finish_and_none_is_lost() {
    let (store, ..) = &open().await;
    let increment = |found: Option<Stored<Number>>| {
        Ok((Change::Put(Number(found.map_or(0, |stored| stored.value.0) + 1), None), ()))
    };
    at_once(200, async |index| {
        store.put(&format!("own {index}"), &Number(0), None).await.unwrap();
        store.update("shared", increment).await.unwrap();
    })
    .await;
    assert_eq!(store.value("shared").await.unwrap(), Some(Number(200)));
    assert_eq!(store.scan::<Number>("own ", None, 999).await.unwrap().len(), 200);
}

#[tokio::test]
async fn a_sweep_removes_what_has_expired_and_nothing_that_was_renewed() {
    let (store, clock, _folder) = open().await;
    let mut batch = Batch::default();
    (0..1000).for_each(|index| batch.put(&index.to_string(), &Number(index), Some(1010)).unwrap());
    batch.put("1", &Number(1), None).unwrap();
    store.commit(batch).await.unwrap();
    store.put("2", &Number(2), Some(1011)).await.unwrap();
    clock.advance(10);
    assert_eq!((store.sweep().await.unwrap(), store.sweep().await.unwrap()), (998, 0));
    assert_eq!(store.scan("", None, 9).await.unwrap(), [("1".into(), Number(1)), ("2".into(), Number(2))]);
}

#[tokio::test]
async fn a_store_in_use_or_of_a_newer_format_is_refused() {
    #[derive(Serialize, Deserialize)]
    struct Format(u8);
    impl Record for Format {
        const TABLE: &'static str = "format";
    }
    let (store, clock, folder) = open().await;
    assert!(matches!(Store::open_embedded(folder.path(), clock.clone()).await, Err(OpenError::InUse)));
    store.put("", &Format(2), None).await.unwrap();
    drop(store);
    // sled's own threads let go of the folder a moment later.
    for _ in 0..500 {
        match Store::open_embedded(folder.path(), clock.clone()).await {
            Err(OpenError::InUse) => tokio::time::sleep(std::time::Duration::from_millis(10)).await,
            other => return assert!(matches!(other, Err(OpenError::Format(2)))),
        }
    }
    panic!("the store stayed locked");
}
