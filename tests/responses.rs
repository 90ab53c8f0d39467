//! Response modes, and the ID token beside the code.

use std::collections::BTreeMap;

use crate::support::*;

const HYBRID: [(&str, &str); 2] = [("response_type", "code id_token"), ("nonce", "n")];

fn fragment(page: &Page) -> BTreeMap<String, String> {
    let url = url::Url::parse(&page.location().unwrap()).unwrap();
    assert_eq!(url.query(), None);
    url::form_urlencoded::parse(url.fragment().unwrap().as_bytes()).into_owned().collect()
}

async fn hybrid(update: Value) -> Portico {
    let web = json!({"response_types": ["code", "code id_token"], "update_token": ["p"]});
    Setup::new().puppet("p", json!({"update": update})).with(json!({"clients": {"web": web}})).start().await
}

#[tokio::test]
async fn results_and_errors_come_in_the_mode_that_was_asked_for() {
    let portico = Portico::start().await;
    let (web, browser, markup) = (portico.web(), portico.browser(), "\"><script>");
    let posted = [("response_mode", "form_post"), ("state", markup)];
    let refused = web.authorize(&browser, &[posted[0], ("prompt", "none")]).await;
    assert!(refused.hidden().contains(&("error".into(), "login_required".into())));

    let page = web.authorize(&browser, &posted).await.sign_in("newcomer").await;
    let fields = BTreeMap::from_iter(page.hidden());
    assert_eq!(
        (page.action(), &*fields["state"], &fields["iss"]),
        (web.redirect_uri.clone(), markup, &portico.issuer())
    );
    web.redeem(&fields["code"], &[]).await.tokens();
    let denied = web.authorize(&browser, &[posted[0], ("acr_values", "tenant")]).await;
    assert_eq!((denied.status, denied.action()), (403, web.redirect_uri.clone()));

    web.redeem(&fragment(&web.authorize(&browser, &[("response_mode", "fragment")]).await)["code"], &[])
        .await
        .tokens();
    assert_eq!(web.authorize(&browser, &[("response_mode", "jwt")]).await.error(), "invalid_request");
}

#[tokio::test]
async fn the_id_token_beside_a_code_is_bound_to_it_and_shaped_by_the_hook() {
    let portico = hybrid(json!([["claim", "id", "seen_as", "$grant_type"]])).await;
    let response =
        fragment(&portico.web().authorize(&portico.browser(), &HYBRID).await.sign_in("member").await);
    let front = claims_of(&response["id_token"]);
    let half = data_encoding::BASE64URL_NOPAD
        .encode(&portico::base::secret::Digest::of(&response["code"]).bytes()[..16]);
    assert_eq!([&front["c_hash"], &front["nonce"], &front["seen_as"]], [&half, "n", "implicit"]);
    let back = portico.web().redeem(&response["code"], &[]).await.tokens().id();
    assert_eq!(
        [&back["sub"], &back["nonce"], &back["seen_as"]],
        [&front["sub"], &front["nonce"], &json!("authorization_code")]
    );
}

#[tokio::test]
async fn it_needs_the_clients_opt_in_a_nonce_and_another_mode_than_query() {
    let portico = hybrid(json!([])).await;
    let browser = portico.browser();
    assert_eq!(
        fragment(&portico.client("portal").authorize(&browser, &HYBRID).await)["error"],
        "unauthorized_client"
    );
    for change in [("nonce", ""), ("response_mode", "query"), ("scope", "email")] {
        assert_eq!(
            fragment(&portico.web().authorize(&browser, &[HYBRID[0], HYBRID[1], change]).await)["error"],
            "invalid_request"
        );
    }
}

#[tokio::test]
async fn a_hook_that_denies_or_fails_gives_neither_code_nor_token() {
    for (command, error) in [("deny", "access_denied"), ("error", "server_error")] {
        let portico = hybrid(json!([[command, "no"]])).await;
        let response =
            fragment(&portico.web().authorize(&portico.browser(), &HYBRID).await.sign_in("member").await);
        assert_eq!(
            (&*response["error"], response.get("code"), response.get("id_token")),
            (error, None, None)
        );
    }
}

#[tokio::test]
async fn metadata_is_also_where_rfc_8414_looks_for_it() {
    let setup = Setup::new();
    let origin = format!("http://127.0.0.1:{}", setup.port());
    let portico = setup.with(json!({"server": {"issuer": format!("{origin}/id")}})).start().await;
    let get = async |url: String| Answer::of(http().get(url)).await.body;
    let metadata = get(format!("{origin}/.well-known/oauth-authorization-server/id")).await;
    assert_eq!(metadata, get(portico.url("/.well-known/openid-configuration")).await);
    assert_eq!(
        (&metadata["issuer"], &metadata["response_types_supported"]),
        (&json!(portico.issuer()), &json!(["code"]))
    );
}
