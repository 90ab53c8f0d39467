//! Seeded property tests.

use std::collections::BTreeMap;

use portico::config::Document;
use portico::keys::MasterKey;
use portico::login::choose_acr;
use portico::oauth::{OAuthError, Parameters};
use portico::users::Username;
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::RngSeed;
use proptest::test_runner::TestRunner;
use serde_json::json;

use crate::store::{self, Number};
use crate::support::{Setup, on_both_stores};

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn a_normal_username_is_its_own_normal_form(typed in "\\PC{0,12}") {
        if let Ok(name) = Username::parse(&typed) {
            prop_assert_eq!(Username::parse(name.as_str()), Ok(name.clone()));
            prop_assert_eq!(Username::parse(&format!(" {} ", typed.to_ascii_uppercase())), Ok(name));
        }
    }

    #[test]
    fn parameters_survive_a_round_trip(sent in prop::collection::btree_map(".{1,6}", ".{1,12}", 0..6)) {
        let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&sent).finish();
        let again = Parameters::parse(Parameters::parse(query.as_bytes()).to_query().as_bytes());
        prop_assert!(again.iter().eq(sent.iter().map(|(name, value)| (name.as_str(), value.as_str()))));
    }

    #[test]
    fn any_description_fits_a_quoted_header(text in any::<String>()) {
        let description = OAuthError::invalid_request(text).error_description;
        prop_assert!(description.bytes().all(|byte| (b' '..=b'~').contains(&byte) && byte != b'"' && byte != b'\\'));
    }

    #[test]
    fn sealed_text_opens_only_whole_and_for_its_purpose(data: Vec<u8>, purpose in "[ab]{2,6}", at: prop::sample::Index) {
        let master = MasterKey::new(&[7; 32]);
        let sealed = master.seal_until(&[&purpose], &data, 10).unwrap();
        prop_assert_eq!(master.open_before(&[&purpose], &sealed, 9), Some(data));
        prop_assert_eq!(master.open_before(&[&purpose[..1], &purpose[1..]], &sealed, 9), None);
        prop_assert_eq!(master.open_before(&[&purpose], &sealed[..at.index(sealed.len())], 9), None);
    }

    #[test]
    fn a_chosen_acr_is_allowed_strong_enough_and_requested(
        levels: [u8; 4],
        allowed in prop::option::of(prop::collection::vec("[a-d]", 1..4)),
        minimum in prop::option::of("[a-d]"),
        requested in prop::collection::vec("[a-e]", 0..4),
    ) {
        let levels: BTreeMap<_, _> = ["a", "b", "c", "d"].into_iter().zip(levels).collect();
        let acrs: BTreeMap<_, _> = levels.iter().map(|(name, level)| (name, json!({"level": level, "steps": ["s"]}))).collect();
        let client = json!({"redirect_uris": ["https://app.example/"], "allowed_acrs": allowed, "minimum_acr": minimum});
        let will_do = |acr: &str| {
            let floor = minimum.as_deref().map_or(0, |minimum| levels[minimum]);
            levels.get(acr).is_some_and(|level| *level >= floor) && allowed.as_ref().is_none_or(|allowed| allowed.iter().any(|each| each == acr))
        };
        let document = Document::from_value(json!({"login": {"default_acr": "a"}, "acr": acrs, "clients": {"c": client}}));
        prop_assert_eq!(document.is_ok(), levels.keys().any(|acr| will_do(acr)));
        if let Ok(document) = document {
            let chosen = choose_acr(&document, &document.clients["c"], &requested);
            if requested.is_empty() {
                prop_assert!(chosen.is_some_and(will_do));
            } else {
                prop_assert_eq!(chosen, requested.iter().map(String::as_str).find(|acr| will_do(acr)));
            }
        }
    }
}

on_both_stores!(the_store_behaves_like_a_map_whose_entries_expire);

async fn the_store_behaves_like_a_map_whose_entries_expire(setup: Setup) {
    let ((store, clock), mut runner) = (store::open(&setup).await, TestRunner::new(seeded(1)));
    let steps =
        prop::collection::vec((0..6u8, "[ab]{1,2}", 1..5u32), 600).new_tree(&mut runner).unwrap().current();
    let mut model: BTreeMap<String, (u32, u64)> = BTreeMap::new();
    for (operation, key, value) in steps {
        let expires = clock.now() + u64::from(value);
        match operation {
            0 => {
                store.put(&key, &Number(value), Some(expires)).await.unwrap();
                model.insert(key, (value, expires));
            }
            1 | 2 => {
                assert_eq!(
                    store.add(&key, &Number(value), Some(expires)).await.unwrap(),
                    !model.contains_key(&key)
                );
                model.entry(key).or_insert((value, expires));
            }
            3 => assert_eq!(
                store.take(&key).await.unwrap(),
                model.remove(&key).map(|(value, _)| Number(value))
            ),
            4 => _ = store.sweep().await.unwrap(),
            _ => clock.advance(1),
        }
        model.retain(|_, (_, expires)| *expires > clock.now());
        for (prefix, after) in [("", None), ("a", Some("a")), ("b", Some("a"))] {
            let wanted =
                model.iter().filter(|(key, _)| key.starts_with(prefix) && Some(key.as_str()) > after);
            let wanted: Vec<_> =
                wanted.map(|(key, (value, _))| (key.clone(), Number(*value))).take(4).collect();
            assert_eq!(store.scan(prefix, after, 4).await.unwrap(), wanted);
        }
    }
}
