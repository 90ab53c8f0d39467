//! Rotating the signing keys.

use crate::support::*;

const DAY: u64 = 86_400;

async fn published(portico: &Portico) -> Vec<Value> {
    let keys = Answer::of(http().get(portico.url("/jwks"))).await.body;
    keys["keys"].as_array().unwrap().iter().map(|key| key["kid"].clone()).collect()
}

async fn signing(portico: &Portico) -> Value {
    header_of(portico.client("service").credentials(&[]).await.tokens().text("access_token"))["kid"].clone()
}

#[tokio::test]
async fn a_new_key_is_published_for_longer_than_the_cache_before_it_signs() {
    let portico = Portico::start().await;
    let (first, known) = (signing(&portico).await, published(&portico).await);
    portico.cli("key rotate");
    let second = signing(&portico).await;
    assert!(second != first && known.contains(&second));

    let known = published(&portico).await;
    portico.cli("key rotate");
    portico.refused("key rotate", 5);
    portico.clock.advance(599);
    assert_eq!(signing(&portico).await, second);
    portico.clock.advance(1);
    let third = signing(&portico).await;
    assert!(third != second && known.contains(&third));
}

#[tokio::test]
async fn an_old_key_stays_until_its_longest_token_has_expired() {
    let portico =
        Portico::with(json!({"plugins": {"claims": {"config": {"access_token_seconds": 10 * DAY}}}})).await;
    let (service, browser) = (portico.client("service"), portico.browser());
    let (long, login) =
        (service.credentials(&[]).await.tokens(), portico.web().sign_in(&browser, "member", &[]).await);
    let old = signing(&portico).await;
    portico.cli("key rotate");
    portico.clock.advance(10 * DAY - 1);
    assert!(published(&portico).await.contains(&old) && service.is_active(&long).await);
    portico.clock.advance(1);
    assert!(!published(&portico).await.contains(&old));
    let page = portico.web().log_out(&browser, &[("id_token_hint", login.text("id_token"))]).await;
    assert_eq!(page.title(), "You are signed out");
}

#[tokio::test]
async fn keys_rotate_on_schedule_unless_that_is_off() {
    for (days, rotations) in [(30, 1), (0, 0)] {
        let portico = Portico::with(json!({"keys": {"rotate_days": days}})).await;
        let first = signing(&portico).await;
        portico.clock.advance(30 * DAY - 1);
        portico.handle().keep_house().await;
        assert_eq!(signing(&portico).await, first);
        portico.clock.advance(1);
        portico.handle().keep_house().await;
        assert_eq!(usize::from(signing(&portico).await != first), rotations);
    }
}

#[tokio::test]
async fn after_a_leak_no_old_key_counts_even_after_a_restart() {
    let mut portico = Setup::new().spawn().await;
    let (tokens, old) =
        (portico.web().sign_in(&portico.browser(), "member", &[]).await, published(&portico).await);
    portico.cli("key rotate --leaked");
    portico.restart(json!({})).await;
    assert!(
        published(&portico).await.iter().all(|kid| !old.contains(kid))
            && !portico.web().is_active(&tokens).await
    );
    assert!(portico.web().is_active(&portico.web().refresh(&tokens).await.tokens()).await);
}

#[tokio::test]
async fn rotation_goes_on_past_the_limit_of_kept_keys() {
    let portico = Portico::start().await;
    let mut seen = std::collections::HashSet::new();
    for _ in 0..103 {
        portico.clock.advance(DAY / 2);
        assert_eq!(portico.admin().call("POST /keys/rotate").await.status, 200);
        assert!(seen.insert(signing(&portico).await.to_string()));
    }
}
