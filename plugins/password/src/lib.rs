//! Signs a person in with a username and a password. The host checks it and counts wrong ones.

use portico_sdk::prelude::*;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Password {
    /// The label of the username field, such as "Email address".
    username_label: Option<String>,
}

impl Plugin for Password {
    const TITLE: &str = "Password";
    const CAPABILITIES: &[Capability] = &[Capability::Passwords, Capability::Identify];
    const MESSAGES: &[(&str, &str)] = &[("de", include_str!("../messages/de.toml"))];
}

impl PersonAuthentication for Password {
    fn begin(&self, login: &Login) -> Result<Outcome> {
        let username = login.option("login_hint")?.or_else(|| login.login_hint());
        Ok(Outcome::Prompt(self.page(login, &username.unwrap_or_default())?))
    }

    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        let username = login.user().map_or_else(|| form.get("username").to_owned(), |user| user.username());
        if username.trim().is_empty() || !form.has("password") {
            return Ok(Outcome::Prompt(self.page(login, &username)?.error("Fill in every field.")));
        }
        match passwords::verify(&username, form.get("password")) {
            Ok(user) => {
                login.identify(&user);
                login.add_amr("pwd");
                Ok(Outcome::Success)
            }
            Err(refusal) => Ok(Outcome::Wrong(self.page(login, &username)?.error(&refusal.translated()))),
        }
    }
}

impl Password {
    fn page(&self, login: &Login, username: &str) -> Result<Page> {
        let label = login.option("username_label")?.or_else(|| self.username_label.clone());
        let label = label.as_deref().unwrap_or("Username");
        let page = match login.user() {
            Some(user) => Page::new("Confirm your password")
                .text(&translate!("Signing in as {username}.", username = user.username())),
            None => Page::new("Sign in").input_with("username", label, Input::Username, username),
        };
        Ok(page.input("password", "Password", Input::Password).submit_label("Sign in"))
    }
}

export!(Password: PersonAuthentication);

#[cfg(test)]
mod tests;
