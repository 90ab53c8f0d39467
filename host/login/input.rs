//! What the person sees of a login, and what their forms do to it.

use serde_json::{Value, json};

use super::engine::{Engine, Move};
use super::outside::close_callback;
use super::state::Status;
use super::trace::{Kind, Node};
use super::{Answer, OpenLogin, link};
use crate::base::fault::Result;
use crate::base::secret::same;
use crate::config::{Capability, OriginPattern};
use crate::plugins::{Choice, Event, Failure, Page, Part, Plugin, StepEnd};

/// The host's own fields. A plugin's cannot start with `_`.
const TURN_FIELD: &str = "_turn";
const LEAVE_FIELD: &str = "_leave";
const CHOICE_FIELD: &str = "_step";
const CONFIRM_FIELD: &str = "_confirm";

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
    pub scripts: Vec<Script>,
    /// Where its CAPTCHA may load from, as a Content Security Policy names that.
    pub captcha_sources: Vec<String>,
    /// Where a person who has forgotten the password can go.
    pub reset_url: Option<String>,
    /// Forms must post this. Only the login's own browser can learn it, so it also stops forged posts.
    pub turn: String,
}

#[derive(serde::Serialize)]
pub struct Script {
    pub source: String,
    pub data: String,
}

impl OpenLogin<'_> {
    /// What to show; `None` once the login has ended.
    pub fn screen(&self) -> Option<Screen> {
        let login = &self.login;
        let titled = |title: &str| Page { title: title.into(), ..Page::default() };
        let can_switch =
            login.callers_request().is_some_and(|call| call.offers.len() > 1 || call.allow_fallback);
        let plugin = login.stack.last().and_then(|frame| self.plugins.get(&frame.offer.plugin).ok());
        let blank = |page: Page| Screen {
            scripts: plugin.map(|plugin| scripts(plugin, &page)).unwrap_or_default(),
            captcha_sources: (plugin.filter(|_| page.has_captcha).iter())
                .flat_map(|plugin| {
                    plugin.settings().captcha_origins.iter().filter_map(OriginPattern::as_source)
                })
                .collect(),
            reset_url: plugin.and_then(|plugin| self.reset_url(plugin, &page)),
            page,
            offers: Vec::new(),
            outside_url: None,
            waiting: false,
            can_switch,
            turn: login.turn.clone(),
        };
        Some(match &login.status {
            Status::Prompt(page) => blank(page.clone()),
            Status::Wait { page, .. } => {
                Screen { waiting: true, ..blank(link::with_code(self.exchange, login, page.clone())) }
            }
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

    /// For a page that asks for the password which the host checks.
    fn reset_url(&self, plugin: &Plugin, page: &Page) -> Option<String> {
        let asks =
            page.parts.iter().any(|part| matches!(part, Part::Input { kind, .. } if kind == "password"));
        let offered =
            asks && plugin.grants().contains(&Capability::Passwords) && self.exchange.offers_password_reset();
        let language = self.exchange.translator().language().to_owned();
        offered.then(|| self.exchange.issuer().url(&format!("/account/forgot?ui_locales={language}")))
    }

    /// Asks the person one more thing after a success. `None` once they have said yes; a no refuses the login.
    pub async fn ask(&mut self, template: &'static str, mut context: Value) -> Result<Option<Answer>> {
        if self.login.confirmed {
            return Ok(None);
        }
        if !self.is_saved() {
            return self.move_to_its_page().await.map(Some);
        }
        json_patch::merge(&mut context, &json!({"action": self.url(), "turn": self.login.turn}));
        Ok(Some(Answer::View { template, context }))
    }

    async fn take_answer(&mut self, is_yes: bool) -> Result<()> {
        self.login.confirmed = is_yes;
        if !is_yes {
            let failure = Failure::for_client("access_denied", "The request was declined.");
            self.login.record(Node::new(Kind::Fail, &failure.error).with_detail(&failure.message));
            self.login.status = Status::Refused(failure);
        }
        self.save_if_first().await.map(drop)
    }

    /// Acts on a posted form. One from any other moment of this or another login changes nothing.
    pub(super) async fn submit(&mut self, fields: Vec<(String, String)>) -> Result<()> {
        let (own, fields): (Vec<_>, Vec<_>) = fields.into_iter().partition(|(name, _)| name.starts_with('_'));
        let field = |name| own.iter().find(|(field, _)| field == name).map(|(_, value)| value.as_str());
        if !field(TURN_FIELD).is_some_and(|turn| same(turn, &self.login.turn)) {
            return Ok(());
        }
        let Some(screen) = self.screen() else {
            return match (&self.login.status, field(CONFIRM_FIELD)) {
                (Status::Succeeded, Some(answer)) => self.take_answer(answer == "yes").await,
                _ => Ok(()),
            };
        };
        if !self.claim().await? {
            return Ok(());
        }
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
        if self.save_if_first().await?
            && screen.waiting
            && self.screen().is_none_or(|now| now.turn != screen.turn)
        {
            close_callback(self.exchange, &screen.turn).await?;
        }
        Ok(())
    }
}

fn scripts(plugin: &Plugin, page: &Page) -> Vec<Script> {
    let script = |(name, data): &(String, String)| {
        Some(Script { source: plugin.script(name)?.clone(), data: data.clone() })
    };
    page.scripts.iter().filter_map(script).collect()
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
