//! What the person sees of a login, and what their forms do to it.

use super::OpenLogin;
use super::engine::{Engine, Move};
use super::outside::close_callback;
use super::state::Status;
use crate::fault::Result;
use crate::plugins::{Choice, Event, Page, StepEnd};
use crate::secret::same;

/// The host's own fields. A plugin's cannot start with `_`.
const TURN_FIELD: &str = "_turn";
const LEAVE_FIELD: &str = "_leave";
const CHOICE_FIELD: &str = "_step";

/// A page of a login that is waiting for something.
#[derive(serde::Serialize)]
pub struct Screen {
    pub page: Page,
    /// The steps to pick among, if that is what the page is for.
    pub offers: Vec<Choice>,
    /// Where the browser was sent and has not come back from.
    pub outside_url: Option<String>,
    pub waiting: bool,
    pub can_switch: bool,
    /// Forms must post this. Only the login's own browser can learn it, so it also stops forged posts.
    pub turn: String,
}

impl OpenLogin<'_> {
    /// What to show; `None` once the login has ended.
    pub fn screen(&self) -> Option<Screen> {
        let login = &self.login;
        let titled = |title: &str| Page { title: title.into(), ..Page::default() };
        let can_switch =
            login.callers_request().is_some_and(|call| call.offers.len() > 1 || call.allow_fallback);
        let blank = |page| Screen {
            page,
            offers: Vec::new(),
            outside_url: None,
            waiting: false,
            can_switch,
            turn: login.turn.clone(),
        };
        Some(match &login.status {
            Status::Prompt(page) => blank(page.clone()),
            Status::Wait { page, .. } => Screen { waiting: true, ..blank(page.clone()) },
            Status::Redirect { url, .. } => {
                Screen { outside_url: Some(url.clone()), ..blank(titled("Continue on another site")) }
            }
            Status::Choice => {
                let offers = login.stack.last()?.call.iter().flat_map(|call| &call.offers);
                let plugins = offers.filter_map(|offer| self.plugins.get(&offer.plugin).ok());
                let offers = plugins
                    .map(|plugin| Choice { value: plugin.name().into(), label: plugin.title().into() });
                Screen {
                    offers: offers.collect(),
                    can_switch: false,
                    ..blank(titled("Choose how to continue"))
                }
            }
            Status::Succeeded | Status::Refused(_) | Status::Faulted { .. } => return None,
        })
    }

    /// Acts on a posted form. One from any other moment of this or another login changes nothing.
    pub async fn submit(&mut self, fields: Vec<(String, String)>) -> Result<()> {
        let (own, fields): (Vec<_>, Vec<_>) = fields.into_iter().partition(|(name, _)| name.starts_with('_'));
        let field = |name| own.iter().find(|(field, _)| field == name).map(|(_, value)| value.as_str());
        let Some(screen) =
            self.screen().filter(|screen| field(TURN_FIELD).is_some_and(|turn| same(turn, &screen.turn)))
        else {
            return Ok(());
        };
        let status = self.login.status.clone();
        let mut engine = Engine::new(self).await?;
        let next = match (status, field(LEAVE_FIELD)) {
            (Status::Choice, Some("cancel")) => {
                Ok(Move::Call(Event::StepEnded { plugin: String::new(), end: StepEnd::Abort }))
            }
            (_, Some("cancel")) => Ok(Move::End(StepEnd::Abort)),
            (_, Some("switch")) if screen.can_switch => Ok(engine.switch()),
            (Status::Choice, None) => engine.choose(field(CHOICE_FIELD)),
            (Status::Prompt(_), None) => Ok(Move::Call(Event::Submitted(fields))),
            // A waiting page has no main button, but may have others, such as "Send again".
            (Status::Wait { page, .. }, None) if presses_action(&page, &fields) => {
                Ok(Move::Call(Event::Submitted(fields)))
            }
            _ => return Ok(()),
        };
        engine.run(next).await?;
        self.save().await?;
        if screen.waiting && self.screen().is_none_or(|now| now.turn != screen.turn) {
            close_callback(self.exchange, &screen.turn).await?;
        }
        Ok(())
    }
}

fn presses_action(page: &Page, fields: &[(String, String)]) -> bool {
    fields
        .iter()
        .any(|(name, value)| name == "action" && page.actions.iter().any(|action| action.value == *value))
}

impl Engine<'_> {
    fn choose(&mut self, plugin: Option<&str>) -> Result<Move> {
        let mut offers = self.frame()?.call.iter().flat_map(|call| &call.offers);
        match offers.find(|offer| Some(offer.plugin.as_str()) == plugin).cloned() {
            Some(offer) => self.start_offered(offer),
            None => Ok(Move::Stop(Status::Choice)),
        }
    }

    /// "Try another way": back to the list if there is one, else a fallback for the caller.
    fn switch(&mut self) -> Move {
        if self.login.callers_request().is_none_or(|call| call.offers.len() < 2) {
            return Move::End(StepEnd::Fallback(None));
        }
        self.login.stack.pop();
        Move::Offer
    }
}
