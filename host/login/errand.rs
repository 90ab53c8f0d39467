//! What a login is for, and the pages that all logins share. The layers above each bring an
//! [`Errand`]; this module takes the browser as far as the login's end, and then hands over.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{
    Answer, Caption, Conclusion, Link, LoginRequest, Missing, Notice, NoticeKind, OpenLogin, Status,
};
use crate::base::fault::{Fault, Result};
use crate::exchange::Exchange;
use crate::plugins::{Audience, Failure};
use crate::standing::signed_in;
use crate::store::Batch;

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

/// What a browser brings to a login.
pub enum Input<'a> {
    Nothing,
    Form(Vec<(String, String)>),
    /// It is back from an outside site.
    Return {
        state: &'a str,
        parameters: Vec<(String, String)>,
    },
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

    /// Acts on what the browser has brought, unless the login has lost its point or its standing.
    ///
    /// Forms and returns only move a login, and then redirect to its page. That shows its present state,
    /// and finishes it if it has succeeded. So a reload or a double click repeats nothing.
    pub async fn visit<E: Errand>(mut self, input: Input<'_>) -> Result<Answer> {
        let (exchange, errand) = (self.exchange, E::deserialize(&self.request().purpose)?);
        let caption = match errand.caption(exchange).await? {
            Ok(caption) => caption,
            Err(answer) => return Ok(answer),
        };
        if !matches!(self.status(), Status::Refused(_) | Status::Faulted { .. })
            && let Err(lapse) = self.stands(&mut Batch::default()).await?
        {
            return tell(exchange, &errand, caption, true, self.end_as(lapse.into()).await?).await;
        }
        match input {
            Input::Form(fields) => self.submit(fields).await?,
            Input::Return { state, parameters } => self.resume(state, parameters).await?,
            Input::Nothing => {
                self.poll().await?;
                Box::pin(self.pass_new_gates()).await?;
                return self.present(&errand, caption).await;
            }
        }
        Ok(Answer::redirect(self.url()))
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
        let if_recorded =
            |is_recorded, conclusion| if is_recorded { conclusion } else { Conclusion::TooMany };
        let conclusion = match self.status().clone() {
            Status::Succeeded => errand.finish(exchange, self).await?,
            Status::Refused(failure) if failure.audience == Audience::Person => Conclusion::Refused(failure),
            Status::Refused(failure) => if_recorded(self.discard().await?, Conclusion::Refused(failure)),
            Status::Faulted { reference } => {
                match errand.way_back(exchange, "server_error", &format!("Reference {reference}.")) {
                    Some(back) if !interactive => {
                        if_recorded(self.discard().await?, Conclusion::Issued(Answer::Leave(back)))
                    }
                    back => {
                        let (reference, client) = (Some(reference), caption.client);
                        return Ok(Answer::Notice(Notice {
                            reference,
                            client,
                            back,
                            ..Notice::new(NoticeKind::Fault)
                        }));
                    }
                }
            }
            _ => return Err(Fault::Internal("a login that is waiting has no page".into())),
        };
        tell(exchange, errand, caption, interactive, conclusion).await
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

/// Tells the person or the client how a login has ended.
async fn tell(
    exchange: &Exchange,
    errand: &impl Errand,
    caption: Caption,
    interactive: bool,
    conclusion: Conclusion<Answer>,
) -> Result<Answer> {
    let failure = match conclusion {
        Conclusion::Issued(answer) => return Ok(answer),
        Conclusion::TooMany => return Ok(NoticeKind::TooMany.into()),
        Conclusion::SessionEnded if interactive => return Ok(Missing::Gone.into()),
        Conclusion::SessionEnded => Failure::for_client("login_required", "The session has ended."),
        Conclusion::Refused(failure) => failure,
    };
    errand.give_up(exchange).await?;
    Ok(match errand.way_back(exchange, &failure.error, &failure.message) {
        Some(back) if failure.audience == Audience::Client || !interactive => Answer::Leave(back),
        back => {
            // Under single sign-on, starting again would only meet the same refusal.
            let visitor =
                signed_in(exchange.store(), exchange.visit()).await?.filter(|_| caption.client.is_some());
            let (message, client, username) =
                (Some(failure.message), caption.client, visitor.map(|(_, user)| user.username));
            Answer::Notice(Notice { message, client, username, back, ..Notice::new(NoticeKind::Refused) })
        }
    })
}
