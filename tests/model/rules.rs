//! The model: who exists, what each was given, and what follows from the manual's rules. It shares
//! no code with the server.

use std::collections::{BTreeMap, BTreeSet};

pub type Scopes = BTreeSet<&'static str>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Password,
    Code,
    /// A plugin that refuses one client.
    Gate,
    /// Asks for a code unless the device is remembered.
    DeviceRule,
    Remember,
    Consent,
}

/// Where a browser comes to rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Seen {
    PasswordPage,
    CodePage,
    EnrolmentPage,
    RecoveryCodes,
    RememberPage,
    TermsPage,
    ConsentPage,
    Granted,
    Stopped,
}

#[derive(Default)]
pub struct User {
    pub disabled: bool,
    /// Counts what has signed them out everywhere.
    pub epoch: u32,
    pub is_staff: bool,
    /// The key of their authenticator app.
    pub factor: Option<String>,
    /// Browsers, each with the epoch that trusted it.
    pub devices: BTreeSet<(usize, u32)>,
    /// By client and its life: a number that no other consent has, and the scopes.
    pub consents: BTreeMap<(usize, u32), (usize, Scopes)>,
}

#[derive(Clone, Default)]
pub struct Client {
    /// Counts its removals.
    pub life: u32,
    pub removed: bool,
    pub public: bool,
    pub third_party: bool,
    pub staff_only: bool,
    pub needs_code: bool,
    pub is_gated: bool,
    pub scopes: Scopes,
}

#[derive(Default)]
pub struct Session {
    pub person: Person,
    pub ended: bool,
    pub factor: Option<String>,
    pub passed_gate_for: BTreeSet<(usize, u32)>,
    pub was_asked_to_remember: bool,
}

/// A user, and their epoch when they were verified.
pub type Person = (usize, u32);

/// A login, and in the end its grant.
#[derive(Clone, Default)]
pub struct Login {
    pub browser: usize,
    /// With its life.
    pub client: (usize, u32),
    pub acr: &'static str,
    pub scopes: Scopes,
    pub is_for_a_device: bool,
    /// `prompt=login`.
    pub afresh: bool,
    /// The client that the gate refused when it began.
    pub gate_refuses: usize,
    pub gate_was_disabled: bool,
    /// The next one last.
    pub steps: Vec<Step>,
    pub person: Option<Person>,
    pub rests_on: Option<usize>,
    /// Whether a gate's result was reused cannot be seen from outside, so it may rest on this one too.
    pub may_rest_on: Option<usize>,
    pub factor: Option<String>,
    pub was_asked_to_remember: bool,
    pub has_met_terms: bool,
    pub session: Option<usize>,
    pub consent: Option<usize>,
}

#[derive(Default)]
pub struct Model {
    pub users: [User; 2],
    pub clients: [Client; 2],
    pub sessions: Vec<Session>,
    /// The session that each holds.
    pub browsers: [Option<usize>; 3],
    pub has_floor: bool,
    pub gate_refuses: usize,
    pub gate_is_disabled: bool,
    pub consents_given: usize,
}

impl Model {
    fn knows(&self, (user, epoch): Person) -> bool {
        !self.users[user].disabled && self.users[user].epoch == epoch
    }

    fn is_live(&self, session: usize) -> bool {
        !self.sessions[session].ended && self.knows(self.sessions[session].person)
    }

    pub fn session_of(&self, browser: usize) -> Option<usize> {
        self.browsers[browser].filter(|session| self.is_live(*session))
    }

    /// The browser's session, if it is that of the login's person or the login has none yet.
    fn own_session(&self, login: &Login) -> Option<usize> {
        self.session_of(login.browser)
            .filter(|held| login.person.is_none_or(|person| self.sessions[*held].person == person))
    }

    pub fn has_client(&self, (client, life): (usize, u32)) -> bool {
        !self.clients[client].removed && self.clients[client].life == life
    }

    /// What logins and grants both need.
    pub fn accepts(&self, login: &Login) -> bool {
        let client = &self.clients[login.client.0];
        self.has_client(login.client)
            && (login.acr == "otp" || !(client.needs_code || self.has_floor))
            && login.person.is_none_or(|person| {
                self.knows(person) && (self.users[person.0].is_staff || !client.staff_only)
            })
    }

    pub fn may_go_on(&self, login: &Login) -> bool {
        self.accepts(login)
            && login.rests_on.is_none_or(|session| self.session_of(login.browser) == Some(session))
            && login
                .person
                .is_none_or(|(user, _)| login.factor.is_none() || login.factor == self.users[user].factor)
    }

    pub fn is_in_doubt(&self, login: &Login) -> bool {
        login.may_rest_on.is_some_and(|session| self.session_of(login.browser) != Some(session))
    }

    /// Those of these scopes that the login's client has now.
    pub fn scopes_left(&self, login: &Login, scopes: &Scopes) -> Scopes {
        scopes & &self.clients[login.client.0].scopes
    }

    pub fn holds(&self, grant: &Login, is_redeemed: bool) -> bool {
        let consent = self.consent_for(grant).map(|(number, _)| *number);
        let is_offline = is_redeemed && self.scopes_left(grant, &grant.scopes).contains("offline_access");
        self.accepts(grant)
            && grant.consent.map_or(!self.clients[grant.client.0].third_party, |own| consent == Some(own))
            && grant.session.is_none_or(|session| is_offline || self.is_live(session))
    }

    fn consent_for(&self, login: &Login) -> Option<&(usize, Scopes)> {
        self.users[login.person?.0].consents.get(&login.client)
    }

    /// Takes a login through all steps that need no page. `was_stopped` settles what may go either way.
    pub fn advance(&mut self, login: &mut Login, was_stopped: bool) -> Seen {
        while self.may_go_on(login) {
            let is_past_steps = login.steps.iter().all(|step| *step == Step::Consent);
            if is_past_steps && self.clients[login.client.0].is_gated && !login.has_met_terms {
                login.has_met_terms = true;
                return Seen::TermsPage;
            }
            let Some(step) = login.steps.pop() else { return self.conclude(login) };
            if let Some(seen) = self.take(step, login, was_stopped) {
                return seen;
            }
        }
        Seen::Stopped
    }

    fn take(&self, step: Step, login: &mut Login, was_stopped: bool) -> Option<Seen> {
        let own = self.own_session(login);
        let reusable = own.filter(|_| !login.afresh).map(|number| (number, &self.sessions[number]));
        let user = &self.users[login.person.unwrap_or_default().0];
        let is_remembered = user.devices.contains(&(login.browser, user.epoch));
        match (step, reusable) {
            (Step::Password, Some((number, session))) => {
                (login.person, login.rests_on) = (Some(session.person), Some(number))
            }
            (Step::Password, None) => return Some(Seen::PasswordPage),
            (Step::Code, _) if user.factor.is_none() => return Some(Seen::EnrolmentPage),
            (Step::Code, Some((number, session))) if session.factor == user.factor => {
                (login.factor, login.rests_on) = (user.factor.clone(), Some(number))
            }
            (Step::Code, _) => return Some(Seen::CodePage),
            (Step::Gate, _) => {
                login.may_rest_on = reusable
                    .filter(|(_, session)| session.passed_gate_for.contains(&login.client))
                    .map(|it| it.0);
                let is_spared = login.may_rest_on.is_some() && !was_stopped;
                if self.gate_is_disabled
                    || login.gate_was_disabled
                    || (login.gate_refuses == login.client.0 && !is_spared)
                {
                    return Some(Seen::Stopped);
                }
            }
            (Step::DeviceRule, _) if !is_remembered => login.steps.extend([Step::Remember, Step::Code]),
            (Step::Remember, _)
                if !is_remembered && own.is_none_or(|own| !self.sessions[own].was_asked_to_remember) =>
            {
                return Some(Seen::RememberPage);
            }
            (Step::Consent, _) => {
                let wanted = self.scopes_left(login, &login.scopes);
                let is_given = self.consent_for(login).is_some_and(|(_, given)| wanted.is_subset(given));
                if login.is_for_a_device || (self.clients[login.client.0].third_party && !is_given) {
                    return Some(Seen::ConsentPage);
                }
            }
            (Step::DeviceRule | Step::Remember, _) => {}
        }
        None
    }

    fn conclude(&mut self, login: &mut Login) -> Seen {
        let person = login.person.unwrap();
        login.scopes = self.scopes_left(login, &login.scopes);
        if self.clients[login.client.0].third_party {
            self.consents_given += 1;
            let consent = self.users[person.0]
                .consents
                .entry(login.client)
                .or_insert((self.consents_given, Scopes::new()));
            consent.1.extend(&login.scopes);
            login.consent = Some(consent.0);
        }
        let number = self.own_session(login).unwrap_or_else(|| {
            self.sessions.push(Session { person, ..Session::default() });
            self.sessions.len() - 1
        });
        let session = &mut self.sessions[number];
        session.factor = login.factor.clone().or(session.factor.take());
        session.passed_gate_for.extend((login.acr == "gate").then_some(login.client));
        session.was_asked_to_remember |= login.was_asked_to_remember;
        (login.session, self.browsers[login.browser]) = (Some(number), Some(number));
        Seen::Granted
    }
}
