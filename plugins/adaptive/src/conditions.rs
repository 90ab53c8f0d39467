//! What a rule can ask about a login.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Not;

use ipnet::IpNet;
use portico_sdk::prelude::*;
use time::format_description::well_known::Iso8601;
use time::{Date, OffsetDateTime};

use crate::device;
use crate::risk::{Risk, Scores};
use crate::rules::check_granted;

/// An answer that may be missing. The order makes `min` the logical "and".
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Truth {
    No,
    Unknown,
    Yes,
}

impl From<bool> for Truth {
    fn from(holds: bool) -> Self {
        if holds { Self::Yes } else { Self::No }
    }
}

impl Not for Truth {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::No => Self::Yes,
            Self::Unknown => Self::Unknown,
            Self::Yes => Self::No,
        }
    }
}

/// All that are given must hold.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Conditions {
    /// The user has one of these roles, outside any tenant or in the selected one.
    any_role: Option<Vec<String>>,
    /// The user is in one of these groups.
    any_group: Option<Vec<String>>,
    /// Each of these user attributes has the given value, or one of a list of values.
    attribute: BTreeMap<String, Value>,
    /// The selected tenant is one of these; before one is selected, the user belongs to one.
    any_tenant: Option<Vec<String>>,
    /// The browser's address is in one of these ranges, such as "10.0.0.0/8".
    ip_in: Option<Vec<String>>,
    /// The user has not had this browser remembered; with false, has.
    pub new_device: Option<bool>,
    /// Wrong passwords and codes were recently given for the user.
    failed_attempts: Option<FailedAttempts>,
    /// The client asked for one of these acrs.
    requested_acr: Option<Vec<String>>,
    /// The user's `birthdate` is less than this many years ago.
    younger_than_years: Option<u8>,
    /// The user has at least this many live sessions beside this browser's.
    other_sessions_at_least: Option<usize>,
    /// A risk service gives the login a high score.
    pub risk: Option<Risk>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct FailedAttempts {
    /// From 1 to 50.
    at_least: u32,
    /// Up to a day.
    within_seconds: u32,
}

impl Conditions {
    pub fn hold(&self, login: &Login, user: &User, scores: &mut Scores) -> Result<Truth> {
        let address = login.request().address()?;
        let tenant = login.tenant();
        let roles = || {
            [user.roles(), tenant.as_ref().and_then(|tenant| user.tenant_roles(tenant)).unwrap_or_default()]
        };
        let tenants = || tenant.clone().map_or_else(|| user.tenants(), |tenant| vec![tenant]);
        let certain = self.any_role.as_ref().is_none_or(|wanted| overlap(wanted, &roles().concat()))
            && self.any_group.as_ref().is_none_or(|wanted| overlap(wanted, &user.groups()))
            && self.any_tenant.as_ref().is_none_or(|wanted| overlap(wanted, &tenants()))
            && self.requested_acr.as_ref().is_none_or(|wanted| overlap(wanted, &login.requested_acrs()))
            && self.ip_in.as_ref().is_none_or(|ranges| {
                ranges.iter().filter_map(|range| network(range)).any(|net| net.contains(&address))
            })
            && (self.new_device.is_none() || self.new_device != Some(device::is_remembered(user)?))
            && self.other_sessions_at_least.is_none_or(|count| other_sessions(login, user).len() >= count)
            && self
                .failed_attempts
                .as_ref()
                .is_none_or(|failed| users::recent_failures(user, failed.within_seconds) >= failed.at_least)
            && self.attributes_match(user)?;
        let mut truth = Truth::from(certain);
        if let Some(years) = self.younger_than_years {
            truth = truth.min(is_younger(user.attribute::<Value>("birthdate")?.as_ref(), years, host::now()));
        }
        // Last, so that the service is asked only when its answer matters.
        if let Some(risk) = self.risk.as_ref().filter(|_| truth != Truth::No) {
            truth = truth.min(risk.is_high(login, user, scores));
        }
        Ok(truth)
    }

    fn attributes_match(&self, user: &User) -> Result<bool> {
        let list = |value: Value| match value {
            Value::Array(values) => values,
            single => vec![single],
        };
        for (name, wanted) in &self.attribute {
            if !user.attribute(name)?.is_some_and(|held| overlap(&list(wanted.clone()), &list(held))) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub fn check(&self, key: &str) -> Result<(), ConfigError> {
        if let Some(range) = self.ip_in.iter().flatten().find(|range| network(range).is_none()) {
            let problem = format!("{range:?} is no address or range; write one as \"10.0.0.0/8\"");
            return Err(ConfigError::new(format!("{key}.ip_in"), problem));
        }
        if let Some(failed) = &self.failed_attempts
            && !((1..=50).contains(&failed.at_least) && (1..=86_400).contains(&failed.within_seconds))
        {
            let cure = "choose `at_least` from 1 to 50 and `within_seconds` from 1 to 86400";
            return Err(ConfigError::new(format!("{key}.failed_attempts"), cure));
        }
        let needs = [
            ("new_device", self.new_device.is_some(), Capability::Cookies),
            ("new_device", self.new_device.is_some(), Capability::UserSecrets),
            ("failed_attempts", self.failed_attempts.is_some(), Capability::Users),
            ("other_sessions_at_least", self.other_sessions_at_least.is_some(), Capability::Sessions),
            ("risk", self.risk.is_some(), Capability::Http),
        ];
        for (name, _, capability) in needs.into_iter().filter(|(_, used, _)| *used) {
            check_granted(&format!("{key}.{name}"), capability)?;
        }
        self.risk.iter().try_for_each(|risk| risk.check(&format!("{key}.risk")))
    }
}

/// The user's live sessions but this browser's, oldest first.
pub fn other_sessions(login: &Login, user: &User) -> Vec<Session> {
    let own = login.session().map(|session| session.id());
    sessions::of_user(user).into_iter().filter(|session| Some(session.id()) != own).collect()
}

fn overlap<T: PartialEq>(wanted: &[T], held: &[T]) -> bool {
    wanted.iter().any(|item| held.contains(item))
}

fn network(range: &str) -> Option<IpNet> {
    range.parse().ok().or_else(|| range.parse::<IpAddr>().ok().map(IpNet::from))
}

/// Unknown without a full date. OpenID Connect writes a withheld year as 0000.
fn is_younger(birthdate: Option<&Value>, years: u8, now: u64) -> Truth {
    let born = birthdate.and_then(Value::as_str).and_then(|text| Date::parse(text, &Iso8601::DATE).ok());
    let today = i64::try_from(now).ok().and_then(|now| OffsetDateTime::from_unix_timestamp(now).ok());
    let (Some(born), Some(today)) = (born.filter(|born| born.year() > 0), today) else {
        return Truth::Unknown;
    };
    let birthday = (born.year() + i32::from(years), u8::from(born.month()), born.day());
    ((today.year(), u8::from(today.month()), today.day()) < birthday).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2026-02-28 12:00 UTC.
    const NOW: u64 = 1_772_280_000;

    #[test]
    fn a_person_comes_of_age_on_their_birthday() {
        let cases = [
            ("2008-02-27", Truth::No),
            ("2008-02-28", Truth::No),
            ("2008-02-29", Truth::Yes),
            ("2008-03-01", Truth::Yes),
        ];
        for (birthdate, younger) in cases {
            assert_eq!(is_younger(Some(&json!(birthdate)), 18, NOW), younger, "{birthdate}");
        }
    }

    #[test]
    fn an_incomplete_birthdate_gives_no_age() {
        for birthdate in [json!("0000-05-01"), json!("1990"), json!("1990-02-30"), json!(1990), Value::Null] {
            assert_eq!(is_younger(Some(&birthdate), 18, NOW), Truth::Unknown, "{birthdate}");
        }
    }
}
