//! The link by which a person ends a wait, as from a letter.
//!
//! Opening it spends nothing, since mail scanners do that too. And whoever begins a login can have its link sent
//! to somebody else. So in another browser than the waiting one, it takes a code that only the waiting page shows.

use serde_json::json;

use super::outside::{LINK_HEADER, answer_wait, is_answered, login_of_return};
use super::state::{Login, Status};
use super::storage::{page_url, peek};
use super::{Answer, NoticeKind, browser};
use crate::base::clock::DAY;
use crate::base::fault::Result;
use crate::base::secret::{Digest, same};
use crate::exchange::Exchange;
use crate::plugins::{Callback, Page, Part};

const WRONG_CODES: u32 = 5;

fn token(exchange: &Exchange, login: &Login) -> String {
    format!("{}.{}", login.id, exchange.master().tag(&["login link", &login.id, &login.turn]))
}

pub fn url(exchange: &Exchange, login: &Login) -> String {
    exchange.issuer().url(&format!("/login/link/{}", token(exchange, login)))
}

fn code(exchange: &Exchange, login: &Login) -> String {
    let [a, b, c, d, ..] = *Digest::of(exchange.master().tag(&["link code", &login.id, &login.turn])).bytes();
    format!("{:04}", u32::from_le_bytes([a, b, c, d]) % 10_000)
}

/// A waiting page, with the code if it has a link.
pub fn with_code(exchange: &Exchange, login: &Login, mut page: Page) -> Page {
    if page.has_link {
        let text = "If you open the link on another device, it asks for this code:".into();
        page.parts.extend([Part::Text { text }, Part::Codes { codes: vec![code(exchange, login)] }]);
    }
    page
}

/// `typed` is the code of a posted form, which may be empty.
pub async fn follow_link(exchange: &Exchange, sent: &str, typed: Option<&str>) -> Result<Answer> {
    let is_waiting = |login: &Login| {
        matches!(&login.status, Status::Wait { page, until } if page.has_link && exchange.now() < *until)
            && same(sent, token(exchange, login))
    };
    let over = || Ok(NoticeKind::LinkOver.into());
    let Some(login) = peek(exchange, login_of_return(sent)).await?.filter(is_waiting) else { return over() };
    let (turn, Ok(client)) = (Digest::of(&login.turn), exchange.clients().find(&login.request.client).await?)
    else {
        return over();
    };
    if is_answered(exchange, turn).await? {
        return over();
    }
    login.prefer_its_languages(exchange);
    let is_own = login.browser.is_some_and(|mark| browser::bears(exchange.visit(), &mark));
    let page = |stage: &str| {
        let onward = is_own.then(|| page_url(exchange, &login));
        let context = json!({"stage": stage, "client": client.display_name(), "action": url(exchange, &login), "onward": onward});
        Ok(Answer::View { template: "link.html", context })
    };
    let typed: String = match typed {
        Some(typed) => typed.chars().filter(|letter| !letter.is_whitespace()).collect(),
        None => return page("asking"),
    };
    if !is_own {
        // A scanner that presses buttons must not use the tries up.
        if typed.is_empty() {
            return page("asking");
        } else if !exchange.store().tally(&format!("login link {turn}"), WRONG_CODES, DAY).await? {
            return over();
        } else if !same(typed, code(exchange, &login)) {
            return page("wrong");
        }
    }
    let headers = vec![(LINK_HEADER.into(), if is_own { "same-browser" } else { "other-browser" }.into())];
    if answer_wait(exchange, turn, &Callback { headers, body: String::new() }).await? {
        page("done")
    } else {
        over()
    }
}
