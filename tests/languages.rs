//! Page texts in the reader's language.

use std::collections::BTreeSet;
use std::path::Path;

use crate::support::*;

fn language(page: &Page) -> String {
    page.attributes("html", "lang").remove(0)
}

#[tokio::test]
async fn ui_locales_come_before_accept_language_and_last_through_the_login() {
    let portico = Portico::start().await;
    for (accepted, ui_locales, title) in [
        ("de-AT", "", "Anmelden"),
        ("fr, de;q=0.5, en;q=0.4", "", "Anmelden"),
        ("de;q=0.5, en-GB", "", "Sign in"),
        ("de;q=0", "", "Sign in"),
        ("de", "xx en", "Sign in"),
        ("en", "DE-ch", "Anmelden"),
        ("*;q=x,,", "../<", "Sign in"),
    ] {
        let page = portico
            .web()
            .authorize(
                &portico.browser().with_header("accept-language", accepted),
                &[("ui_locales", ui_locales)],
            )
            .await;
        assert_eq!(
            (page.title().as_str(), language(&page) == "de"),
            (title, title == "Anmelden"),
            "{accepted} {ui_locales}"
        );
    }
    let ask = async |acr| {
        portico.web().authorize(&portico.browser(), &[("ui_locales", "de"), ("acr_values", acr)]).await
    };
    let page = ask("otp").await.submit(&[("username", "member"), ("password", "wrong")]).await;
    assert_eq!(
        (page.alert().as_str(), page.text("label").as_str()),
        ("Benutzername oder Passwort ist falsch.", "Benutzername\nPasswort")
    );
    assert_has(page.sign_in("member").await.text("main"), "sechsstelligen Code für member");
    let refused = ask("tenant").await.sign_in("newcomer").await;
    assert_has(refused.text("main"), "Ihr Konto gehört zu keiner Organisation");
    assert_has(&refused.attributes("#back", "href")[0], "belongs+to+no+organization");
    assert_eq!(
        portico.web().log_out(&portico.browser(), &[("ui_locales", "de")]).await.title(),
        "Sie sind abgemeldet"
    );
}

fn with_messages(name: &str, content: &[u8]) -> Setup {
    let setup = Setup::new().with(json!({"server": {"templates_dir": "pages"}}));
    std::fs::create_dir_all(setup.path("pages/messages")).unwrap();
    std::fs::write(setup.path("pages/messages").join(name), content).unwrap();
    setup
}

#[tokio::test]
async fn an_operator_adds_a_language_in_a_file_as_editors_save_it() {
    let text = "\u{feff}\"Sign in\" = \"<b>Entrar</b>\"\r\n\"to continue to {client}\" = \"até {client}\"\r\n\"Cancel\" = \"\"\r\n";
    let portico =
        with_messages("pt_BR.TOML", &text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>())
            .start()
            .await;
    let page = portico.web().authorize(&portico.browser(), &[("ui_locales", "pt-BR de")]).await;
    assert_eq!(
        [language(&page), page.title(), page.text(".subtitle"), page.text(".leave")],
        ["pt-br", "<b>Entrar</b>", "até web", "Abbrechen"]
    );
}

#[tokio::test]
async fn a_mistake_in_a_message_file_stops_the_start_and_is_named() {
    for (name, content, cure) in [
        ("french.txt", "", "such as fr.toml"),
        ("fr.toml", "\nSign in = 1", "line 2"),
        ("fr.toml", "\"Back to {client}\" = \"{app}\"", "has {app}"),
    ] {
        assert_has(with_messages(name, content.as_bytes()).refusal().await, cure);
    }
}

#[test]
fn the_message_files_hold_every_text_of_the_pages() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("templates");
    let texts = |name| {
        toml::from_str::<toml::Table>(&std::fs::read_to_string(root.join(name)).unwrap())
            .unwrap()
            .into_iter()
            .map(|(text, _)| text)
            .collect::<BTreeSet<_>>()
    };
    let english = texts("messages/en.toml");
    assert_eq!(english, texts("messages/de.toml"));
    let pages: String = std::fs::read_dir(&root)
        .unwrap()
        .filter_map(|entry| std::fs::read_to_string(entry.unwrap().path()).ok())
        .collect();
    let used: Vec<_> = [" t(\"", "[t(\"", "(t(\""]
        .iter()
        .flat_map(|call| pages.split(call).skip(1))
        .map(|rest| rest.split('"').next().unwrap())
        .collect();
    assert!(used.len() > 100);
    used.into_iter()
        .filter(|text| *text != "scope:")
        .for_each(|text| assert!(english.contains(text), "{text}"));
}
