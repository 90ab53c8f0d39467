//! Where an authorization response goes, and how. Until there is a [`Destination`], no error may be redirected.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::config::Client;
use crate::exchange::Exchange;
use crate::identity::names::Incarnation;
use crate::login::Link;
use crate::oauth::{Error, OAuthError, Parameters, with_query};

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Mode {
    #[default]
    Query,
    Fragment,
    FormPost,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Destination {
    #[serde(rename = "client_id")]
    pub client: Incarnation,
    pub redirect_uri: String,
    #[serde(default)]
    mode: Mode,
    /// `state`, and the extra parameters that are to be returned.
    echoed: Vec<(String, String)>,
}

impl Mode {
    /// The mode that the request names, or the one in which to say that it cannot have that. A token
    /// never travels in a query, which servers log.
    pub fn of(parameters: &Parameters) -> Result<Self, Self> {
        let has_token = parameters.get("response_type").is_some_and(|types| types.contains("token"));
        let usual = if has_token { Self::Fragment } else { Self::Query };
        match parameters.get("response_mode") {
            None => Ok(usual),
            Some("query") if !has_token => Ok(Self::Query),
            Some("fragment") => Ok(Self::Fragment),
            Some("form_post")
                if parameters.get("redirect_uri").is_some_and(|uri| uri.starts_with("http")) =>
            {
                Ok(Self::FormPost)
            }
            Some(_) => Err(usual),
        }
    }
}

impl Destination {
    /// With its client.
    pub async fn of(exchange: &Exchange, parameters: &Parameters) -> Result<(Self, Arc<Client>), Error> {
        // A repeated parameter reads as absent, and should be reported as what it is.
        let required =
            |name| parameters.require(name).map_err(|missing| parameters.check().err().unwrap_or(missing));
        let extra =
            exchange.document().login.extra_parameters.iter().filter(|extra| extra.return_in_response);
        let echoed = std::iter::once("state").chain(extra.map(|extra| extra.name.as_str()));
        let (client, redirect_uri) = (required("client_id")?, required("redirect_uri")?);
        let client = registered(exchange, client).await?;
        let destination = Self {
            client: exchange.clients().incarnation(&client),
            redirect_uri: redirect_uri.into(),
            mode: Mode::of(parameters).unwrap_or_else(|usual| usual),
            echoed: echoed.filter_map(|name| Some((name.into(), parameters.get(name)?.into()))).collect(),
        };
        let client = destination.fit(client)?;
        Ok((destination, client))
    }

    /// The client, if it and this redirect URI are registered now.
    pub async fn client(&self, exchange: &Exchange) -> Result<Arc<Client>, Error> {
        Ok(self.fit(exchange.clients().find(&self.client).await?.map_err(|_| unknown_client())?)?)
    }

    fn fit(&self, client: Arc<Client>) -> Result<Arc<Client>, OAuthError> {
        let reason = "The redirect_uri is not one of the client's redirect_uris; they must match exactly.";
        client
            .allows_redirect(&self.redirect_uri)
            .then_some(client)
            .ok_or_else(|| OAuthError::invalid_request(reason))
    }

    pub fn error(&self, exchange: &Exchange, error: &OAuthError) -> Link {
        self.link(exchange, &[("error", &error.error), ("error_description", &error.error_description)])
    }

    /// With `iss`, by RFC 9207.
    pub fn link(&self, exchange: &Exchange, result: &[(&str, &str)]) -> Link {
        let echoed = self.echoed.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let fields = result.iter().copied().chain(echoed).chain([("iss", exchange.issuer().as_str())]);
        match self.mode {
            Mode::Query => Link::get(with_query(&self.redirect_uri, fields)),
            Mode::Fragment => {
                let fragment =
                    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
                Link::get(format!("{}#{fragment}", self.redirect_uri))
            }
            Mode::FormPost => {
                let fields = fields.map(|(name, value)| (name.into(), value.into())).collect();
                Link { url: self.redirect_uri.clone(), fields: Some(fields) }
            }
        }
    }
}

fn unknown_client() -> OAuthError {
    OAuthError::new("invalid_client", "No client is registered under this client_id.")
}

pub async fn registered(exchange: &Exchange, id: &str) -> Result<Arc<Client>, Error> {
    Ok(exchange.clients().named(id).await?.ok_or_else(unknown_client)?)
}
