//! A second factor by a code that is sent to the user's email address or phone.

mod channels;

use channels::{Channel, Gateway};
use portico_sdk::prelude::*;
use portico_sdk::user_secrets::FACTOR;

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct DeliveredCode {
    /// The first code goes by the first of these that reaches the user. The others are offered.
    channels: Vec<Channel>,
    /// The service that sends text messages. Without one, none is sent.
    sms: Option<Gateway>,
    /// The name that messages give for the site.
    site_name: String,
    /// For how long a code can be used.
    code_seconds: u32,
    /// Wrong entries after which a code is void.
    max_attempts: u32,
    /// The pause before a further code is sent.
    resend_seconds: u32,
    /// Codes that one user is sent in an hour, over all logins.
    codes_per_hour: u32,
    /// Whether it serves users who have no second factor yet, and becomes theirs with the first right code.
    enrolment: bool,
    /// Apart from `channels`, since a login that asks only for email must not lift the pause after a reset.
    #[serde(skip)]
    asked_channels: Option<Vec<Channel>>,
}

impl Default for DeliveredCode {
    fn default() -> Self {
        Self {
            channels: vec![Channel::Email, Channel::Sms],
            sms: None,
            site_name: "Portico".into(),
            code_seconds: 300,
            max_attempts: 3,
            resend_seconds: 30,
            codes_per_hour: 10,
            enrolment: true,
            asked_channels: None,
        }
    }
}

/// The latest code of this login. It replaces those before it.
#[derive(Serialize, Deserialize)]
struct Sent {
    code: String,
    channel: Channel,
    address: String,
    at: u64,
    wrong_entries: u32,
    /// How many were sent before it.
    #[serde(default)]
    resends: u32,
}

impl Sent {
    /// A code that went to an address which the user no longer has proves nothing.
    fn went_by(&self, (channel, address): &(Channel, String)) -> bool {
        self.channel == *channel && self.address == *address
    }
}

/// For this long after a password came through the mailbox, the mailbox is no second factor for
/// someone who has another.
const PAUSE_AFTER_RESET: u64 = 7 * 86_400;
const UNREACHABLE: &str = "Your account has no address that a code can be sent to.";

impl Plugin for DeliveredCode {
    const TITLE: &str = "Code by email or SMS";
    const CAPABILITIES: &[Capability] =
        &[Capability::Mail, Capability::Http, Capability::Cache, Capability::UserSecrets];
    const MESSAGES: &[(&str, &str)] = &[("de", include_str!("../messages/de.toml"))];

    fn check(&self) -> Result<(), ConfigError> {
        if self.sms.as_ref().is_some_and(|gateway| !http::allows(&gateway.url)) {
            return Err(ConfigError::new("sms.url", "add this URL's origin to the plugin's `http_origins`"));
        }
        if self.channels.is_empty() || (self.channels == [Channel::Sms] && self.sms.is_none()) {
            return Err(ConfigError::new(
                "channels",
                "list \"email\", or \"sms\" together with an `sms` table",
            ));
        }
        let ranges = [
            ("code_seconds", self.code_seconds, 30..=3600),
            ("max_attempts", self.max_attempts, 1..=10),
            ("resend_seconds", self.resend_seconds, 0..=600),
            ("codes_per_hour", self.codes_per_hour, 1..=1000),
        ];
        match ranges.into_iter().find(|(_, value, range)| !range.contains(value)) {
            Some((key, _, range)) => {
                Err(ConfigError::new(key, format!("choose from {} to {}", range.start(), range.end())))
            }
            None => Ok(()),
        }
    }
}

impl PersonAuthentication for DeliveredCode {
    fn begin(&self, login: &Login) -> Result<Outcome> {
        let own = self.narrowed(login)?;
        match own.serves(&login.require_user()?)? {
            true => own.first_code(login),
            false => Ok(not_set_up()),
        }
    }

    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        let own = self.narrowed(login)?;
        match own.serves(&login.require_user()?)? {
            true => own.answer(login, form, login.may_enrol()),
            false => Ok(not_set_up()),
        }
    }
}

fn not_set_up() -> Outcome {
    Outcome::Fallback("Codes by email or SMS are not set up for your account.".into())
}

fn is_enrolled(user: &User) -> Result<bool> {
    Ok(user_secrets::get::<bool>(user, FACTOR)?.is_some())
}

impl DeliveredCode {
    /// A calling step's options can make it stricter than its config, and never more lenient.
    fn narrowed(&self, login: &Login) -> Result<Self> {
        let at_most = |name, own: u32| -> Result<u32> {
            Ok(login.option::<u32>(name)?.map_or(own, |asked| asked.clamp(1, own)))
        };
        Ok(Self {
            asked_channels: login.option("channels")?,
            code_seconds: at_most("code_seconds", self.code_seconds)?,
            max_attempts: at_most("max_attempts", self.max_attempts)?,
            codes_per_hour: at_most("codes_per_hour", self.codes_per_hour)?,
            resend_seconds: self.resend_seconds.max(login.option("resend_seconds")?.unwrap_or(0)),
            enrolment: self.enrolment && login.option("enrolment")? != Some(false),
            ..self.clone()
        })
    }

    /// A mailbox can also reset the password, so it must not stand in for a factor that the user chose instead.
    fn serves(&self, user: &User) -> Result<bool> {
        Ok(is_enrolled(user)? || (self.enrolment && user.factors().is_empty()))
    }

    /// The channels that work, each with the user's address.
    fn routes(&self, user: &User) -> Result<Vec<(Channel, String)>> {
        let gets_texts = self.sms.is_some()
            && self.channels.contains(&Channel::Sms)
            && Channel::Sms.address(user)?.is_some();
        let has_other_way = gets_texts || user.factors().len() > usize::from(is_enrolled(user)?);
        let is_paused =
            has_other_way && user.password_reset_at().is_some_and(|at| host::now() < at + PAUSE_AFTER_RESET);
        let works = |channel: &&Channel| match channel {
            Channel::Email => mail::available() && !is_paused,
            Channel::Sms => self.sms.is_some(),
        };
        let route = |channel: &Channel| Ok(channel.address(user)?.map(|address| (*channel, address)));
        let asked = self.asked_channels.as_ref().unwrap_or(&self.channels);
        let allowed = asked.iter().filter(|channel| self.channels.contains(channel));
        allowed.filter(works).filter_map(|channel| route(channel).transpose()).collect()
    }

    fn first_code(&self, login: &Login) -> Result<Outcome> {
        match self.routes(&login.require_user()?)?.first() {
            None => Ok(Outcome::Fallback(UNREACHABLE.into())),
            Some(_) if !login.can_prompt() => Ok(Outcome::Prompt(Page::new("Enter your code"))),
            Some((channel, address)) => self.send(login, *channel, address),
        }
    }

    fn send(&self, login: &Login, channel: Channel, address: &str) -> Result<Outcome> {
        let refuse = |message| Ok(Outcome::Prompt(self.page(login)?.error(message)));
        let last = login.state::<Sent>()?;
        let resends = last.as_ref().map_or(0, |last| last.resends + 1);
        if login.option::<u32>("max_resends")?.is_some_and(|most| resends > most) {
            return refuse("No further code can be sent for this sign-in.");
        }
        if last.is_some_and(|last| host::now() < last.at + u64::from(self.resend_seconds)) {
            return refuse("A code was sent a moment ago. Give it a little longer.");
        }
        let user = login.require_user()?.id();
        if cache::increment(&user, 1, 3600) > self.codes_per_hour.into() {
            return refuse("Too many codes were sent. Try again in an hour.");
        }
        let number = host::random(8).into_iter().fold(0, |sum, byte| sum << 8 | u64::from(byte));
        let code = format!("{:06}", number % 1_000_000);
        let text = translate!(
            "{code} is your code for {site}. Give it to nobody.",
            code = code,
            site = self.site_name
        );
        let sent = match self.sms.as_ref().filter(|_| channel == Channel::Sms) {
            Some(gateway) => gateway.send(address, &text),
            None => mail::send(address, &translate!("Your code for {site}", site = self.site_name), &text),
        };
        if let Err(cause) = sent {
            cache::increment(&user, -1, 3600);
            host::error(&format!("a code was not sent: {cause}"));
            return refuse("The code could not be sent. Try again later.");
        }
        login.set_state(&Sent {
            code,
            channel,
            address: address.into(),
            at: host::now(),
            wrong_entries: 0,
            resends,
        })?;
        Ok(Outcome::Prompt(self.page(login)?))
    }

    fn answer(&self, login: &Login, form: &Fields, enrols: bool) -> Result<Outcome> {
        let user = login.require_user()?;
        let routes = self.routes(&user)?;
        if let Some((channel, address)) = routes.iter().find(|(channel, _)| channel.name() == form.action()) {
            return self.send(login, *channel, address);
        }
        let is_valid = |sent: &Sent| {
            host::now() < sent.at + u64::from(self.code_seconds)
                && sent.wrong_entries < self.max_attempts
                && routes.iter().any(|route| sent.went_by(route))
        };
        let Some(sent) = login.state()?.filter(is_valid) else {
            return Ok(Outcome::Prompt(
                self.page(login)?.error("That code is no longer valid. Ask for a new one."),
            ));
        };
        if form.get("otp").chars().filter(char::is_ascii_alphanumeric).ne(sent.code.chars()) {
            login.set_state(&Sent { wrong_entries: sent.wrong_entries + 1, ..sent })?;
            return Ok(Outcome::Wrong(self.page(login)?.error("That code is not right.")));
        }
        if enrols {
            user_secrets::add(&user, FACTOR, &true)?;
        }
        login.add_amr(sent.channel.name());
        Ok(Outcome::Success)
    }

    fn page(&self, login: &Login) -> Result<Page> {
        let (routes, sent) = (self.routes(&login.require_user()?)?, login.state::<Sent>()?);
        let mut page = Page::new("Enter your code");
        if let Some((channel, address)) =
            routes.iter().find(|route| sent.as_ref().is_some_and(|sent| sent.went_by(route)))
        {
            page = page.text(&translate!(
                "We sent a six-digit code to {address}.",
                address = channel.masked(address)
            ));
        }
        page = page.input("otp", "One-time code", Input::OneTimeCode).submit_label("Verify");
        Ok(routes.iter().fold(page, |page, (channel, _)| match channel {
            Channel::Email => page.action(channel.name(), "Send a new code by email"),
            Channel::Sms => page.action(channel.name(), "Send a new code by SMS"),
        }))
    }
}

impl Account for DeliveredCode {
    fn entries(&self, user: &User) -> Result<Vec<Entry>> {
        let addresses: Vec<_> = self.routes(user)?.into_iter().map(|(_, address)| address).collect();
        Ok(if is_enrolled(user)? {
            vec![Entry::method(Self::TITLE, &addresses.join(", ")).action("remove", "Turn off")]
        } else if !addresses.is_empty() && (self.enrolment || !user.factors().is_empty()) {
            vec![Entry::method(Self::TITLE, "Not set up").action("add", "Turn on")]
        } else {
            Vec::new()
        })
    }

    fn begin_action(&self, login: &Login, action: &str) -> Result<Outcome> {
        match action {
            "add" => self.first_code(login),
            _ => Ok(Outcome::Prompt(Page::new("Turn off codes by email or SMS?").submit_label("Turn off"))),
        }
    }

    fn action_submitted(&self, login: &Login, action: &str, form: &Fields) -> Result<Outcome> {
        match action {
            "add" => self.answer(login, form, true),
            _ => user_secrets::remove(&login.require_user()?, FACTOR).map(|()| Outcome::Success),
        }
    }
}

export!(DeliveredCode: PersonAuthentication, Account);

#[cfg(test)]
mod tests;
