//! A test plugin that does what a request to its route says, and tells what came of it. Its other hooks
//! leave their mark in the audit trail or on the user.

use portico_sdk::prelude::*;
use portico_sdk::provision::Profile;
use portico_sdk::sign::Hash;

#[derive(Deserialize, JsonSchema)]
pub struct Agent {}

impl Plugin for Agent {
    const CAPABILITIES: &[Capability] = &[
        Capability::Users,
        Capability::Passwords,
        Capability::Profiles,
        Capability::SetPassword,
        Capability::Provision,
        Capability::Sign,
        Capability::Geoip,
        Capability::Mail,
    ];
}

fn names(users: impl IntoIterator<Item = User>) -> Value {
    let mut names: Vec<_> = users.into_iter().map(|user| user.username()).collect();
    names.sort();
    json!(names)
}

fn named(name: &str) -> Result<User> {
    let created = || provision::created(None).0.into_iter().find(|user| user.username() == name);
    users::by_username(name).or_else(created).ok_or_else(|| Error::new("there is no such user"))
}

fn create(name: &str, password: Option<&str>) -> Result<Value> {
    let (profile, link) = (Profile::default(), format!("link:{name}"));
    let created = match password {
        Some(password) => provision::create_with_password(name, &profile, &link, &true, password),
        None => provision::create(name, &profile, &link, &true),
    };
    Ok(created?.map(|user| user.has_password()).into())
}

fn obey(order: &[&str], value: Value) -> Result<Value> {
    Ok(match *order {
        ["show", name] => {
            named(name).and_then(|user| Ok(json!([user.attributes()?, user.roles(), user.tenants()])))?
        }
        ["attribute", name, field] => {
            profiles::update(&named(name)?, &Edit::new().attribute(field, value))?.into()
        }
        ["role", name, role] => profiles::update(&named(name)?, &Edit::new().add_role(role))?.into(),
        ["tenant", name, tenant] => profiles::update(&named(name)?, &Edit::new().tenant(tenant, &[]))?.into(),
        ["by-email"] => names(users::by_email(value.as_str().unwrap_or_default())),
        ["find", field] => names(users::find(field, value.as_str().unwrap_or_default())),
        ["is-taken", field] => users::is_taken(field, value.as_str().unwrap_or_default()).into(),
        ["create", name] => create(name, value.as_str())?,
        ["password", name] => passwords::set(&named(name)?, value.as_str().unwrap_or_default())?.into(),
        ["verify", name] => passwords::verify(name, value.as_str().unwrap_or_default()).is_ok().into(),
        ["created"] => names(provision::created(None).0),
        ["disable", name] => provision::disable(&named(name)?).into(),
        ["enable", name] => provision::enable(&named(name)?).into(),
        ["sign-out", name] => provision::sign_out(&named(name)?).into(),
        ["hmac", key] => sign::verify_hmac(
            key,
            Hash::Sha512,
            "a",
            &sign::hmac(key, Hash::Sha512, value.as_str().unwrap_or_default()),
        )
        .into(),
        ["jwt", key] => sign::jwt(key, &value).split('.').count().into(),
        ["country"] => geoip::country(value.as_str().unwrap_or_default().parse()?)?.into(),
        ["plan", tenant] => host::tenant_attribute::<Value>(tenant, "plan")?.into(),
        ["mail"] => mail::send(value.as_str().unwrap_or_default(), "Hello", "Text").is_ok().into(),
        _ => Value::Null,
    })
}

impl Route for Agent {
    fn route(&self, request: &RouteRequest) -> Result<Reply> {
        let path = request.path();
        match obey(&Vec::from_iter(path.split('/').skip(1)), request.json().unwrap_or_default()) {
            Ok(answer) => Ok(Reply::Json(200, answer)),
            Err(error) => error.refusal().map(|words| Reply::Json(403, words.into())).ok_or(error),
        }
    }
}

impl BeforeUserChange for Agent {
    fn before_user_change(&self, change: &UserChange) -> Result<Ruling> {
        let after = change.after();
        if after.username() == "unwanted" || after.attribute::<Value>("nickname")? == Some("rude".into()) {
            return Ok(Ruling::Refuse("Not that one.".into()));
        } else if change.password().is_some_and(|password| password.contains("breached")) {
            return Ok(Ruling::Refuse("That password is known.".into()));
        } else if change.kind() == ChangeKind::Create {
            change.amend(&Edit::new().add_role("member"))?;
        }
        Ok(Ruling::Allow)
    }
}

impl OnEvent for Agent {
    fn on_event(&self, event: &AuditEvent) -> Result<()> {
        audit::record("heard", &event.kind(), event.user().as_ref(), &event.data()?.into());
        Ok(())
    }
}

impl OnSchedule for Agent {
    fn on_schedule(&self, run: &ScheduledRun) -> Result<()> {
        audit::record("ran", "", None, &json!({"since": run.last_success_at()}));
        Ok(())
    }
}

impl SendMail for Agent {
    fn send_mail(&self, letter: &Letter) -> Result<Delivery> {
        if letter.to().starts_with("nobody@") {
            return Ok(Delivery::Undeliverable("no such mailbox".into()));
        }
        audit::record("mailed", &letter.subject(), None, &json!({"to": letter.to()}));
        Ok(Delivery::Sent)
    }
}

export!(Agent: Route, BeforeUserChange, OnEvent, OnSchedule, SendMail);
