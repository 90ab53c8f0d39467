//! `/revoke` (RFC 7009). An access token goes alone; a refresh token takes its whole grant along.

use super::access_token::AccessToken;
use super::grant::{self, Grant};
use super::{Error, OAuthError, Parameters, client_auth, refresh_token};
use crate::exchange::Exchange;

pub async fn revoke(exchange: &Exchange, form: &Parameters) -> Result<(), Error> {
    let client = &client_auth::authenticate(exchange, form).await?;
    let text = form.require("token")?;
    let check_owner = |owner: &str| match owner == client.id {
        true => Ok(()),
        false => Err(OAuthError::invalid_grant("The token is another client's.")),
    };
    if let Some(token) = AccessToken::read(exchange, text).await? {
        check_owner(token.client())?;
        token.revoke(exchange).await?;
    } else if let Some(id) = refresh_token::grant_of(exchange.master(), text) {
        exchange
            .store()
            .value::<Grant>(id)
            .await?
            .iter()
            .try_for_each(|grant| check_owner(grant.client.id()))?;
        grant::revoke(exchange, id, None).await?;
    }
    // Section 2.2: a token that is already useless is no error.
    Ok(())
}
