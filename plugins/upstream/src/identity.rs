//! Who a provider's person is here. Only the issuer and the subject decide that, never an email address.

use data_encoding::HEXLOWER;
use portico_sdk::prelude::*;
use portico_sdk::provision::Profile;
use sha2::{Digest, Sha256};

use crate::flow::{Answer, excerpt};
use crate::profile::{Copy, unless_refused};
use crate::settings::Provider;

/// OpenID Connect Core, section 2, allows a quarter of this.
const MAX_SUBJECT_BYTES: usize = 1024;
const MAX_KEY_BYTES: usize = 256;

/// What is kept under a link.
#[derive(Serialize, Deserialize)]
struct Link {
    /// Whether this provider made the account. Only then does its profile follow the provider's.
    created: bool,
    /// For `portico user links`.
    #[serde(default)]
    label: String,
}

/// What the account page needs of a link, under the provider's name.
#[derive(Clone, Serialize, Deserialize)]
pub struct Connection {
    pub key: String,
    pub shown_as: String,
    pub created: bool,
}

pub struct Identity<'a> {
    pub name: &'a str,
    pub provider: &'a Provider,
    pub answer: Answer,
    subject: String,
}

fn note_key(provider: &str) -> String {
    format!("provider:{provider}")
}

/// None also once an operator has removed its link.
pub fn connection(user: &User, provider: &str) -> Result<Option<Connection>> {
    let Some(noted) = user_secrets::get::<Connection>(user, &note_key(provider))? else { return Ok(None) };
    Ok(user_secrets::get::<Value>(user, &noted.key)?.map(|_| noted))
}

pub fn disconnect(user: &User, provider: &str) -> Result<()> {
    connection(user, provider)?.iter().try_for_each(|held| user_secrets::remove(user, &held.key))?;
    user_secrets::remove(user, &note_key(provider))
}

impl<'a> Identity<'a> {
    pub fn new(name: &'a str, provider: &'a Provider, answer: Answer) -> Result<Self> {
        let claim = provider.subject_claim();
        let subject = answer.claims.text(claim).filter(|subject| subject.len() <= MAX_SUBJECT_BYTES);
        let missing = || Error::new(format!("the answer has no usable `{claim}`; see `subject_claim`"));
        Ok(Self { name, provider, subject: subject.ok_or_else(missing)?, answer })
    }

    fn key(&self) -> String {
        let (claim, mut parts) =
            (self.provider.subject_claim(), vec![self.answer.issuer.as_str(), &self.subject]);
        parts.extend((claim != "sub").then_some(claim));
        format!("link:{}", HEXLOWER.encode(&Sha256::digest(json!(parts).to_string())))
    }

    /// What an operator calls it.
    fn label(&self) -> String {
        format!("{}:{}", self.name, self.subject)
    }

    /// What its username could end with, the best first.
    fn handles(&self) -> impl Iterator<Item = String> {
        let claims = self
            .provider
            .username_claim
            .as_deref()
            .map_or(vec!["preferred_username", "email"], |claim| vec![claim]);
        let handles = claims
            .into_iter()
            .filter_map(|claim| self.answer.claims.text(claim))
            .chain([self.subject.clone()]);
        handles.filter(|handle| handle.len() <= MAX_KEY_BYTES).chain(self.key().get(5..21).map(Into::into))
    }

    /// The first required claim that it lacks.
    pub fn objection(&self) -> Option<&String> {
        let mut required = self.provider.require_claims.iter();
        required.find(|(claim, allowed)| !self.answer.claims.has_any(claim, allowed)).map(|(claim, _)| claim)
    }

    /// The user who is linked to it, with a created one's profile brought up to date.
    pub fn user(&self) -> Result<Option<User>> {
        self.follow_operator()?;
        let Some(user) = user_secrets::owner(&self.key()) else { return Ok(None) };
        let created = user_secrets::update(&user, &self.key(), |link: &mut Option<Link>| {
            link.iter_mut().for_each(|link| link.label = self.label());
            link.as_ref().map(|link| link.created)
        })?;
        // The provider's table may have another name by now.
        if let (Some(created), None) = (created, connection(&user, self.name)?) {
            self.note(&user, created)?;
        }
        if created == Some(true) {
            Copy::of(&self.answer.claims, self.provider).apply_to(&user)?;
        }
        Ok(created.map(|_| user))
    }

    /// Moves the link to the user whom `portico user link` has given this subject.
    fn follow_operator(&self) -> Result<()> {
        let given = format!("link:{}", self.label());
        let can_be_given = given.len() <= MAX_KEY_BYTES && !given.contains(char::is_control);
        let Some(user) = can_be_given.then(|| user_secrets::owner(&given)).flatten() else { return Ok(()) };
        // The new subject's first login may have created a second account.
        if let Some(other) = user_secrets::owner(&self.key()).filter(|other| other.id() != user.id()) {
            user_secrets::remove(&other, &self.key())?;
        }
        if self.link_to(&user)? { user_secrets::remove(&user, &given) } else { Ok(()) }
    }

    /// `None` if the name is taken, or the link is a disabled user's.
    pub fn create_user(&self) -> Result<Option<User>> {
        let prefix = self.provider.username_prefix.clone().unwrap_or_else(|| format!("{}:", self.name));
        let (copy, link) =
            (Copy::of(&self.answer.claims, self.provider), Link { created: true, label: self.label() });
        let create = |handle: &str, profile: &Profile| {
            provision::create(&format!("{prefix}{handle}"), profile, &self.key(), &link)
        };
        let created = create(&self.handles().next().unwrap_or_default(), &copy.whole()).or_else(|cause| {
            let cause = unless_refused(cause)?;
            let is_final =
                |created: &Result<_>| created.as_ref().err().is_none_or(|error| error.refusal().is_some());
            // The hooks must see the new user whole.
            let usable = copy.usable()?.whole();
            self.handles().map(|handle| create(&handle, &usable)).find(is_final).unwrap_or(Err(cause))
        })?;
        created.iter().try_for_each(|user| self.note(user, true))?;
        // Another tab may have just made it.
        Ok(created.or_else(|| user_secrets::owner(&self.key())))
    }

    /// Tells the operator what `portico user link` needs.
    pub fn log_as_unknown(&self) {
        let [label, handle] =
            [self.label(), self.handles().next().unwrap_or_default()].map(|text| excerpt(&text));
        host::info(&format!("no account is linked to {label}, who is called {handle} there"));
    }

    /// Takes the place of the user's earlier one at this provider. False if it is another user's already.
    pub fn link_to(&self, user: &User) -> Result<bool> {
        let earlier: Option<Connection> = user_secrets::get(user, &note_key(self.name))?;
        // Two providers with one issuer share a link.
        let held: Option<Link> = user_secrets::get(user, &self.key())?;
        let created =
            earlier.as_ref().is_some_and(|earlier| earlier.created) || held.is_some_and(|held| held.created);
        let link = Link { created, label: self.label() };
        if !user_secrets::add(user, &self.key(), &link)?
            && user_secrets::get::<Link>(user, &self.key())?.is_none()
        {
            return Ok(false);
        }
        self.drop_other(user, earlier)?;
        self.note(user, link.created).map(|()| true)
    }

    fn note(&self, user: &User, created: bool) -> Result<()> {
        let noted =
            Connection { key: self.key(), shown_as: self.handles().next().unwrap_or_default(), created };
        let displaced = user_secrets::update(user, &note_key(self.name), |held| held.replace(noted.clone()))?;
        self.drop_other(user, displaced)
    }

    fn drop_other(&self, user: &User, connection: Option<Connection>) -> Result<()> {
        connection
            .filter(|other| other.key != self.key())
            .map_or(Ok(()), |other| user_secrets::remove(user, &other.key))
    }
}
