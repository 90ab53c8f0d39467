//! The commands of the two hooks at the token endpoint.

use portico_sdk::prelude::*;

use super::{Effect, Puppet, request_variable};

impl Ropc for Puppet {
    fn authenticate(&self, grant: &PasswordGrant) -> Result<Verdict> {
        let variable = |name: &str| match name {
            "username" => Ok(json!(grant.username())),
            _ => request_variable(&grant.request(), name),
        };
        let verdict = self.play("ropc", &mut Vec::new(), variable, |command, _| {
            match command.name() {
                "identify" => grant.identify(&command.user(1)?),
                "amr" => grant.add_amr(command.text(1)),
                "grant_attribute" => grant.set_grant_attribute(command.text(1), command.value(2))?,
                "start_session" => headers::set("X-Session", &grant.start_session()),
                "password_is" if grant.password() == command.text(1) => {}
                "code_is" if command.text(1) == command.text(2) => {}
                "password_is" | "code_is" | "reject" => {
                    return Ok(Effect::Answer(Verdict::Deny("The puppet says no.".into())));
                }
                _ => return Ok(Effect::Unknown),
            }
            Ok(Effect::Done)
        })?;
        Ok(verdict.unwrap_or(Verdict::Accept))
    }
}

impl UpdateToken for Puppet {
    fn update(&self, tokens: &TokenResponse) -> Result<Decision> {
        let variable = |name: &str| {
            Ok(match name.split_once('.') {
                Some(("attribute", name)) => json!(tokens.attribute::<Value>(name)?),
                Some(("claim", name)) => json!(tokens.access_token().claim::<Value>(name)?),
                Some(("session", name)) => {
                    json!(tokens.session().map(|session| session.attribute::<Value>(name)).transpose()?)
                }
                _ if name == "grant_type" => json!(tokens.grant_type()),
                _ if name == "refresh_lifetime" => json!(tokens.refresh_lifetime()),
                _ => request_variable(&tokens.request(), name)?,
            })
        };
        let mut notes = Vec::new();
        let decision = self.play("update", &mut notes, variable, |command, _| {
            let first = command.text(1);
            let token = if first == "id" { tokens.id_token() } else { tokens.access_token() };
            match command.name() {
                "claim" => token.set_claim(command.text(2), command.value(3))?,
                "remove_claim" => token.remove_claim(command.text(2)),
                "jwt_header" => token.set_header(command.text(2), command.value(3))?,
                "lifetime" if first == "refresh" => tokens.set_refresh_lifetime(command.number(2)),
                "lifetime" => token.set_lifetime(command.number(2)),
                "limit_refresh" => tokens.limit_refresh_lifetime(command.number(1)),
                "add_scope" => tokens.add_scope(first),
                "remove_scope" => tokens.remove_scope(first),
                "withhold" => tokens.withhold_refresh_token(),
                "deny" => return Ok(Effect::Answer(Decision::Deny(first.into()))),
                _ => return Ok(Effect::Unknown),
            }
            Ok(Effect::Done)
        })?;
        if !notes.is_empty() {
            tokens.access_token().set_claim("notes", &notes)?;
        }
        Ok(decision.unwrap_or(Decision::Issue))
    }
}
