//! Where an authorization response goes. Until there is a [`Destination`], no error may be redirected.

use serde::{Deserialize, Serialize};

use crate::config::Client;
use crate::deployment::Exchange;
use crate::oauth::{OAuthError, Parameters, with_query};

#[derive(Clone, Serialize, Deserialize)]
pub struct Destination {
    pub client_id: String,
    pub redirect_uri: String,
    /// `state`, and the extra parameters that are to be returned.
    echoed: Vec<(String, String)>,
}

impl Destination {
    pub fn of(exchange: &Exchange, parameters: &Parameters) -> Result<Self, OAuthError> {
        // A repeated parameter reads as absent, and should be reported as what it is.
        let required =
            |name| parameters.require(name).map_err(|missing| parameters.check().err().unwrap_or(missing));
        let extra =
            exchange.document().login.extra_parameters.iter().filter(|extra| extra.return_in_response);
        let echoed = std::iter::once("state").chain(extra.map(|extra| extra.name.as_str()));
        let destination = Self {
            client_id: required("client_id")?.into(),
            redirect_uri: required("redirect_uri")?.into(),
            echoed: echoed.filter_map(|name| Some((name.into(), parameters.get(name)?.into()))).collect(),
        };
        destination.client(exchange)?;
        Ok(destination)
    }

    /// The client, if it and this redirect URI are registered now.
    pub fn client<'a>(&self, exchange: &'a Exchange) -> Result<&'a Client, OAuthError> {
        match exchange.document().clients.get(&self.client_id) {
            Some(client) if client.allows_redirect(&self.redirect_uri) => Ok(client),
            Some(_) => Err(OAuthError::invalid_request(
                "The redirect_uri is not one of the client's redirect_uris; they must match exactly.",
            )),
            None => Err(OAuthError::new("invalid_client", "No client is registered under this client_id.")),
        }
    }

    pub fn success(&self, exchange: &Exchange, code: &str) -> String {
        self.url(exchange, &[("code", code)])
    }

    pub fn error(&self, exchange: &Exchange, error: &OAuthError) -> String {
        self.url(exchange, &[("error", &error.error), ("error_description", &error.error_description)])
    }

    /// With `iss`, by RFC 9207.
    fn url(&self, exchange: &Exchange, result: &[(&str, &str)]) -> String {
        let echoed = self.echoed.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        with_query(
            &self.redirect_uri,
            result.iter().copied().chain(echoed).chain([("iss", exchange.issuer().as_str())]),
        )
    }
}
