//! What every store must do, on real sled and on real PostgreSQL.

use portico::base::clock::Clock;
use portico::base::secret::Digest;
use portico::store::{Batch, Change, OpenError, Record, Store, Stored};
use serde::{Deserialize, Serialize};

use crate::support::*;

on_both_stores!(
    a_batch_applies_whole_or_not_at_all,
    two_hundred_concurrent_writes_finish_and_none_is_lost,
    of_batches_that_cross_each_other_one_wins,
    keys_are_any_text_in_byte_order,
    a_sweep_removes_what_has_expired_and_nothing_that_was_renewed,
    a_snapshot_shows_one_instant_while_writes_go_on,
    a_blob_is_kept_until_it_is_deleted,
    many_records_and_many_versions_are_read_at_once,
);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Number(pub u32);

impl Record for Number {
    const TABLE: &'static str = "numbers";
}

pub async fn open(setup: &Setup) -> (Store, Clock) {
    let clock = Clock::stopped_at(1000);
    (setup.open_store(clock.clone()).await.unwrap(), clock)
}

async fn a_batch_applies_whole_or_not_at_all(setup: Setup) {
    let (store, _) = &open(&setup).await;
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

/// Each expects all of the keys to be absent, and writes one. Some are too large for row locks.
async fn of_batches_that_cross_each_other_one_wins(setup: Setup) {
    let (store, _) = &open(&setup).await;
    for round in 0..10 {
        let claim = async |own: usize| {
            let mut batch = Batch::default();
            let keys =
                (0..if own % 4 == 3 { 100 } else { 20 }).map(|key| format!("{round} {}", (key + own) % 100));
            keys.chain((0..own).map(|key| format!("{round} {key}")))
                .for_each(|key| batch.expect::<Number>(&key, None));
            batch.put(&format!("{round} {own}"), &Number(0), None).unwrap();
            store.commit(batch).await.unwrap()
        };
        assert_eq!(at_once(20, claim).await.into_iter().filter(|won| *won).count(), 1);
    }
}

async fn keys_are_any_text_in_byte_order(setup: Setup) {
    let (store, _) = &open(&setup).await;
    let keys = ["", "%", "A", "_", "a", "a\0", "a\n'", "a b", "aB", "ab", "a\u{10ffff}", "b", "é"];
    at_once(keys.len(), |index| store.put(keys[index], &Number(0), None)).await;
    let scan = async |prefix, after| {
        Vec::from_iter(store.scan::<Number>(prefix, after, 99).await.unwrap().into_iter().map(|row| row.0))
    };
    assert_eq!(scan("", None).await, keys);
    assert_eq!(scan("a", Some("a")).await, keys[5..11]);
    assert_eq!(scan("%", None).await, ["%"]);
}

async fn many_records_and_many_versions_are_read_at_once(setup: Setup) {
    let ((store, clock), mut batch) = (open(&setup).await, Batch::default());
    (0..2500).for_each(|index| {
        batch.put(&index.to_string(), &Number(index), Some(1001 + u64::from(index % 2))).unwrap()
    });
    let version = batch.put_versioned("", &Number(0), None).unwrap();
    store.commit(batch).await.unwrap();
    clock.advance(1);
    let keys = Vec::from_iter((0..3000).rev().map(|index| index.to_string()));
    let found = store.get_many::<Number>(keys.iter().map(String::as_str).collect()).await.unwrap();
    assert!(
        found.len() == 1250
            && found.iter().all(|(key, it)| *key == it.value.0.to_string() && it.value.0 % 2 == 1)
    );
    assert_eq!(store.pulse(&["none", "numbers", "other"]).await.unwrap(), [None, Some(version), None]);
}

async fn a_blob_is_kept_until_it_is_deleted(setup: Setup) {
    let (store, clock) = open(&setup).await;
    let (backend, bytes) = (store.backend(), bytes::Bytes::from(vec![7; 3 << 20]));
    let digest = Digest::of(&bytes);
    at_once(2, async |_| backend.put_blob(digest, bytes.clone(), clock.now()).await.unwrap()).await;
    assert!(backend.blobs().await.unwrap() == [digest] && backend.blob(digest).await.unwrap() == Some(bytes));
    assert!(backend.delete_blob(digest, clock.now() + 120).await.unwrap());
    assert!(backend.blobs().await.unwrap().is_empty() && backend.blob(digest).await.unwrap().is_none());
}

async fn two_hundred_concurrent_writes_finish_and_none_is_lost(setup: Setup) {
    let (store, _) = &open(&setup).await;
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

async fn a_sweep_removes_what_has_expired_and_nothing_that_was_renewed(setup: Setup) {
    let (store, clock) = open(&setup).await;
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
async fn an_embedded_store_in_use_is_refused() {
    let setup = Setup::new();
    let (_store, clock) = open(&setup).await;
    assert!(matches!(setup.open_store(clock).await, Err(OpenError::InUse)));
}
async fn a_snapshot_shows_one_instant_while_writes_go_on(setup: Setup) {
    let (store, clock) = open(&setup).await;
    let write_all = async |keys: std::ops::Range<u32>, value| {
        let mut batch = Batch::default();
        keys.for_each(|key| batch.put(&format!("{key:04}"), &Number(value), None).unwrap());
        batch.delete::<Number>(&format!("{:04}", 1000 - value));
        store.commit(batch).await.unwrap();
    };
    write_all(0..1000, 0).await;
    let (rows, mut received) = tokio::sync::mpsc::channel::<portico::store::NamedRow>(1);
    let mut seen = std::collections::BTreeMap::new();
    let read_slowly = async {
        while let Some((table, key, row)) = received.recv().await {
            seen.extend((table == "numbers").then_some((key, row.value)));
            if seen.len() == 100 {
                write_all(500..1100, 1).await;
            }
        }
    };
    tokio::join!(store.backend().snapshot(clock.now(), rows), read_slowly).0.unwrap();
    assert!(seen.len() == 1000 && seen.values().all(|value| value == b"0"));
}
