//! A small API, by which an app reads and stores its user's theme.

use portico_sdk::prelude::*;

/// The plugin is its own config. The server refuses a config that does not fit, and names the key.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Preferences {}

impl Plugin for Preferences {
    const CAPABILITIES: &[Capability] = &[Capability::Profiles];
}

impl Route for Preferences {
    fn route(&self, request: &RouteRequest) -> Result<Reply> {
        let Some(user) =
            request.token().filter(|token| token.has_scope("profile")).and_then(|token| token.user())
        else {
            return Ok(Reply::Json(401, json!({"error": "invalid_token"})));
        };
        let sent = request.json::<Value>().and_then(|body| body.get("theme").cloned());
        Ok(match (request.method().as_str(), request.path().as_str(), sent) {
            ("GET", "/theme", _) => Reply::Json(200, json!({"theme": user.attribute::<String>("theme")?})),
            ("PUT", "/theme", Some(theme)) if theme == "light" || theme == "dark" => {
                profiles::update(&user, &Edit::new().attribute("theme", theme.clone()))?;
                Reply::Json(200, json!({"theme": theme}))
            }
            ("PUT", "/theme", _) => Reply::Json(400, json!({"error": "Send the theme light or dark."})),
            _ => Reply::Json(404, json!({"error": "not_found"})),
        })
    }
}

export!(Preferences: Route);

#[cfg(test)]
mod tests {
    use portico_sdk::testing::{Host, TestRequest, TestUser};

    use super::*;

    #[test]
    fn only_a_users_token_stores_their_theme() {
        let host = Host::new();
        host.add_user(TestUser::new("ann")).allow_writes("plugin", &["attributes.theme"]);
        host.install::<Preferences>("plugin", json!({})).unwrap();

        let request = TestRequest::new("PUT", "/theme").json(&json!({"theme": "dark"}));
        assert!(matches!(host.route("plugin", request.clone()), Ok(Reply::Json(401, _))));
        assert!(matches!(
            host.route("plugin", request.token(Some("ann"), &["profile"])),
            Ok(Reply::Json(200, _))
        ));
        assert_eq!(host.profile("ann")["attributes"]["theme"], "dark");
    }
}
