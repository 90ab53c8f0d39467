//! What a login is for, and the pages that all logins share. The layers above each bring an
//! [`Errand`]; this module takes the browser as far as the login's end, and then hands over.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{
    Answer, Caption, Conclusion, Link, LoginRequest, Missing, Notice, NoticeKind, OpenLogin, Status,
};
use crate::deployment::Exchange;
use crate::fault::{Fault, Result};
use crate::plugins::{Audience, Failure};

/// Tells which kind of errand a stored login carries.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    #[default]
    Authorization,
    Device,
    Challenge,
    OwnPage,
    AccountChange,
}

pub trait Errand: Serialize + DeserializeOwned + Sync {
    const PURPOSE: Purpose;

    /// What the login's pages say that it is for, or the answer if there is no longer a point in it.
    fn caption(&self, exchange: &Exchange) -> impl Future<Output = Result<Result<Caption, Answer>>> + Send;

    /// Acts on a login that has succeeded.
    fn finish(
        &self,
        exchange: &Exchange,
        login: OpenLogin<'_>,
    ) -> impl Future<Output = Result<Conclusion<Answer>>> + Send;

    /// Where the browser can take an error.
    fn way_back(&self, _exchange: &Exchange, _error: &str, _description: &str) -> Option<Link> {
        None
    }

    /// Learns that the login was refused.
    fn give_up(&self, _exchange: &Exchange) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }
}

impl From<Missing> for Answer {
    fn from(missing: Missing) -> Self {
        match missing {
            Missing::Gone => NoticeKind::Expired.into(),
            Missing::OtherBrowser => NoticeKind::OtherBrowser.into(),
        }
    }
}

/// Begins a login. One that needs no page, as under single sign-on, ends in this same request.
pub async fn start<E: Errand>(exchange: &Exchange, request: LoginRequest, errand: &E) -> Result<Answer> {
    let request = LoginRequest { errand: E::PURPOSE, purpose: serde_json::to_value(errand)?, ..request };
    let mut login = OpenLogin::begin(exchange, request).await?;
    let needs_page = match login.status() {
        Status::Succeeded => false,
        Status::Refused(failure) => failure.audience == Audience::Person,
        _ => login.request().interactive,
    };
    if needs_page {
        return login.move_to_its_page().await;
    }
    match errand.caption(exchange).await? {
        Ok(caption) => login.present(errand, caption).await,
        Err(answer) => Ok(answer),
    }
}

impl OpenLogin<'_> {
    pub(super) async fn move_to_its_page(&mut self) -> Result<Answer> {
        if !self.exchange.may_begin_login() {
            return Ok(NoticeKind::TooMany.into());
        }
        self.save().await.map(|()| Answer::redirect(self.url()))
    }

    /// Shows the login's present state, and finishes it if it has succeeded. Forms only move a login
    /// and then redirect here, so a reload or a double click repeats nothing.
    pub async fn show<E: Errand>(mut self) -> Result<Answer> {
        let errand = E::deserialize(&self.request().purpose)?;
        let caption = match errand.caption(self.exchange).await? {
            Ok(caption) => caption,
            Err(answer) => return Ok(answer),
        };
        self.poll().await?;
        self.present(&errand, caption).await
    }

    async fn present(mut self, errand: &impl Errand, caption: Caption) -> Result<Answer> {
        if let Some(url) = self.take_redirect().await? {
            return Ok(Answer::redirect(url));
        }
        self.lend_messages();
        if let Some(screen) = self.screen() {
            return Ok(Answer::Screen { screen: screen.into(), caption, url: self.url() });
        }
        let (exchange, interactive) = (self.exchange, self.request().interactive);
        let failure = match self.status().clone() {
            Status::Succeeded => match errand.finish(exchange, self).await? {
                Conclusion::Issued(answer) => return Ok(answer),
                Conclusion::Refused(failure) => failure,
                Conclusion::SessionEnded if interactive => return Ok(Missing::Gone.into()),
                Conclusion::SessionEnded => Failure::for_client("login_required", "The session has ended."),
            },
            Status::Refused(failure) if failure.audience == Audience::Person => failure,
            Status::Refused(failure) => self.discard().await.map(|()| failure)?,
            Status::Faulted { reference } => {
                return match errand.way_back(exchange, "server_error", &format!("Reference {reference}.")) {
                    Some(back) if !interactive => self.discard().await.map(|()| Answer::Leave(back)),
                    back => {
                        let (reference, client) = (Some(reference), caption.client);
                        Ok(Answer::Notice(Notice {
                            reference,
                            client,
                            back,
                            ..Notice::new(NoticeKind::Fault)
                        }))
                    }
                };
            }
            _ => return Err(Fault::Internal("a login that is waiting has no page".into())),
        };
        errand.give_up(exchange).await?;
        Ok(match errand.way_back(exchange, &failure.error, &failure.message) {
            Some(back) if failure.audience == Audience::Client || !interactive => Answer::Leave(back),
            back => {
                let (message, client) = (Some(failure.message), caption.client);
                Answer::Notice(Notice { message, client, back, ..Notice::new(NoticeKind::Refused) })
            }
        })
    }

    /// Lets the page use the translations of the plugins that have run, the latest first.
    fn lend_messages(&self) {
        let mut seen = Vec::new();
        for name in self.login.trace.iter().rev().filter_map(|node| node.plugin.as_ref()) {
            if !seen.contains(&name)
                && let Ok(plugin) = self.plugins.get(name)
            {
                self.exchange.visit().add_messages(plugin.messages().clone());
                seen.push(name);
            }
        }
    }
}
