//! "Remember this device": a cookie that lists the users who trust this browser.

use portico_sdk::prelude::*;

const COOKIE: &str = "device";
/// A session attribute, so that single sign-on does not ask again at every client.
const ASKED: &str = "asked_to_remember_device";
/// Keeps the cookie small on a shared computer.
const MAX_USERS: usize = 6;

/// User ids, each with the end of its trust.
fn remembered() -> Vec<(String, u64)> {
    let users =
        cookies::get(COOKIE).and_then(|cookie| serde_json::from_str::<Vec<(String, u64)>>(&cookie).ok());
    users.into_iter().flatten().filter(|(_, until)| *until > host::now()).collect()
}

pub fn is_remembered(user: &User) -> bool {
    let id = user.id();
    remembered().iter().any(|(remembered, _)| *remembered == id)
}

pub fn should_ask(login: &Login, user: &User) -> Result<bool> {
    let asked = match login.session().filter(|session| session.user_id() == user.id()) {
        Some(session) => session.attribute(ASKED)?.unwrap_or(false),
        None => false,
    };
    Ok(!asked && !is_remembered(user))
}

pub fn page(days: u16) -> Page {
    Page::new("Remember this device?")
        .text("You can skip the extra step here next time. Leave this off on a computer that you share.")
        .checkbox("remember", &format!("Remember this device for {days} days"))
}

pub fn answer(login: &Login, user: &User, form: &Fields, days: u16) -> Result<()> {
    if form.has("remember") {
        let seconds = u32::from(days) * 86_400;
        let mut users = remembered();
        users.insert(0, (user.id(), host::now() + u64::from(seconds)));
        users.truncate(MAX_USERS);
        cookies::set(COOKIE, &serde_json::to_string(&users)?, seconds);
    }
    login.set_session_attribute(ASKED, &true)
}
