//! "Remember this device". The browser's cookie holds a random id, and each user keeps a list of the
//! ids that they trust, so that they can take one off from anywhere.

use portico_sdk::prelude::*;

use crate::Adaptive;

const COOKIE: &str = "device";
const DEVICES: &str = "devices";
/// A session attribute, so that single sign-on does not ask again at every client.
const ASKED: &str = "asked_to_remember_device";
const MAX_DEVICES: usize = 32;
/// As long as browsers allow. Each user's trust has its own end.
const COOKIE_SECONDS: u32 = 400 * 86_400;

#[derive(Serialize, Deserialize)]
struct Device {
    id: String,
    name: Option<String>,
    until: u64,
    /// A new password, or signing out everywhere, ends the trust.
    generation: u32,
}

fn remembered(user: &User) -> Result<Vec<Device>> {
    let devices = user_secrets::get::<Vec<Device>>(user, DEVICES)?.into_iter().flatten();
    Ok(devices
        .filter(|device| device.until > host::now() && device.generation == user.generation())
        .collect())
}

fn forget(user: &User, id: &str) -> Result<()> {
    user_secrets::update(user, DEVICES, |devices: &mut Option<Vec<Device>>| {
        devices
            .iter_mut()
            .for_each(|devices| devices.retain(|device| device.id != id && device.until > host::now()));
    })
}

pub fn is_remembered(user: &User) -> Result<bool> {
    let Some(id) = cookies::get(COOKIE) else { return Ok(false) };
    Ok(remembered(user)?.iter().any(|device| device.id == id))
}

pub fn should_ask(login: &Login, user: &User) -> Result<bool> {
    let asked = match login.session().filter(|session| session.user_id() == user.id()) {
        Some(session) => session.attribute(ASKED)?.unwrap_or(false),
        None => false,
    };
    Ok(!asked && !is_remembered(user)?)
}

pub fn page(days: u16) -> Page {
    Page::new("Remember this device?")
        .text("You can skip the extra step here next time. Leave this off on a computer that you share.")
        .checkbox("remember", &translate!("Remember this device for {days} days", days = days))
}

pub fn answer(login: &Login, user: &User, form: &Fields, days: u16) -> Result<()> {
    if form.has("remember") {
        let id = cookies::get(COOKIE).unwrap_or_else(host::random_token);
        user_secrets::update(user, DEVICES, |devices: &mut Option<Vec<Device>>| {
            let devices = devices.get_or_insert_default();
            devices.retain(|device| device.id != id);
            devices.insert(
                0,
                Device {
                    id: id.clone(),
                    name: login.request().device(),
                    until: host::now() + u64::from(days) * 86_400,
                    generation: user.generation(),
                },
            );
            devices.truncate(MAX_DEVICES);
        })?;
        cookies::set(COOKIE, &id, COOKIE_SECONDS);
    }
    login.set_session_attribute(ASKED, &true)
}

impl Account for Adaptive {
    fn entries(&self, user: &User) -> Result<Vec<Entry>> {
        if !host::granted(Capability::UserSecrets) {
            return Ok(Vec::new());
        }
        let entry = |Device { id, name, until, .. }| {
            let date = time::OffsetDateTime::from_unix_timestamp(until.try_into()?)?.date();
            let detail = translate!("Skips the extra step until {date}", date = date);
            Ok(Entry::device(name.as_deref().unwrap_or("Unknown device"), &detail)
                .harmless_action(&id, "Forget"))
        };
        remembered(user)?.into_iter().map(entry).collect()
    }

    fn begin_action(&self, login: &Login, id: &str) -> Result<Outcome> {
        forget(&login.require_user()?, id).map(|()| Outcome::Success)
    }
}
