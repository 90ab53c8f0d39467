//! The users of a Keycloak realm export.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use data_encoding::BASE32_NOPAD;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Map, Value, json};

use super::Parsed;
use super::columns::read_cell;
use crate::config::explain;
use crate::identity::claims::STANDARD_CLAIMS;

/// A client's role is written as `CLIENT:ROLE`.
fn roles_of(realm: &[String], clients: &BTreeMap<String, Vec<String>>) -> Vec<String> {
    let of_clients =
        clients.iter().flat_map(|(client, roles)| roles.iter().map(move |role| format!("{client}:{role}")));
    realm.iter().cloned().chain(of_clients).collect()
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Definitions {
    federated_users: Vec<IgnoredAny>,
    organizations: Vec<IgnoredAny>,
    groups: Vec<Group>,
    roles: Option<ByOwner<Role>>,
}

#[derive(Deserialize)]
struct ByOwner<T> {
    #[serde(default = "Vec::new")]
    realm: Vec<T>,
    #[serde(default = "BTreeMap::new")]
    client: BTreeMap<String, Vec<T>>,
}

#[derive(Deserialize)]
struct Role {
    name: String,
    composites: Option<ByOwner<String>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Group {
    name: String,
    realm_roles: Vec<String>,
    client_roles: BTreeMap<String, Vec<String>>,
    sub_groups: Vec<Group>,
}

/// The roles that each group's path and each composite role bring along. Portico has no
/// inheritance, and a rule for admins must still meet those who are admins through a group.
pub struct Realm(HashMap<String, Vec<String>>);

impl Realm {
    pub fn read(name: &str, export: &str, parsed: &mut Parsed) -> Self {
        let Definitions { groups, roles, federated_users, organizations } =
            serde_json::from_str(export).unwrap_or_default();
        federated_users.iter().for_each(|_| parsed.note("users in `federatedUsers` are left out"));
        organizations
            .iter()
            .for_each(|_| parsed.note("organizations are left out; give their members `tenants`"));
        if roles.is_none() {
            parsed.note(format!("the file does not define the roles of the realm `{name}`, so users get only those that they hold directly"));
        }
        let mut implied = HashMap::new();
        let mut groups: Vec<_> = groups.into_iter().map(|group| (String::new(), group)).collect();
        while let Some((parent, group)) = groups.pop() {
            let path = format!("{parent}/{}", group.name);
            let inherited = implied.get(&parent).cloned().unwrap_or_default();
            implied.insert(
                path.clone(),
                [inherited, roles_of(&group.realm_roles, &group.client_roles)].concat(),
            );
            groups.extend(group.sub_groups.into_iter().map(|child| (path.clone(), child)));
        }
        for ByOwner { realm, client } in roles.into_iter() {
            let of_clients = client.into_iter().flat_map(|(client, roles)| {
                roles.into_iter().map(move |role| (format!("{client}:{}", role.name), role))
            });
            for (name, role) in realm.into_iter().map(|role| (role.name.clone(), role)).chain(of_clients) {
                implied.extend(role.composites.map(|parts| (name, roles_of(&parts.realm, &parts.client))));
            }
        }
        Self(implied)
    }

    fn effective_roles(&self, user: &User) -> BTreeSet<String> {
        let of_groups = user
            .groups
            .iter()
            .filter_map(|path| self.0.get(&format!("/{}", path.trim_start_matches('/'))))
            .flatten()
            .cloned();
        let (mut open, mut roles) = (roles_of(&user.realm_roles, &user.client_roles), BTreeSet::new());
        open.extend(of_groups);
        while let Some(role) = open.pop() {
            if !roles.contains(&role) {
                open.extend(self.0.get(&role).into_iter().flatten().cloned());
                roles.insert(role);
            }
        }
        roles
    }
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct User {
    id: Option<String>,
    username: Option<String>,
    /// Keycloak too takes a user without this as disabled.
    enabled: bool,
    email: Option<String>,
    email_verified: Option<bool>,
    first_name: Option<String>,
    last_name: Option<String>,
    attributes: Map<String, Value>,
    credentials: Vec<Credential>,
    realm_roles: Vec<String>,
    client_roles: BTreeMap<String, Vec<String>>,
    groups: Vec<String>,
    service_account_client_id: Option<String>,
    required_actions: Vec<String>,
    federated_identities: Vec<IgnoredAny>,
    federation_link: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Credential {
    r#type: String,
    /// A plain password, in a realm file that was written by hand.
    value: Option<String>,
    /// JSON inside a string, as is the next.
    secret_data: String,
    credential_data: String,
}

/// `None` for a service account, which is a client in Portico.
pub fn convert(text: &str, realm: &Realm, parsed: &mut Parsed) -> Result<Option<Value>, String> {
    let user: User = serde_json::from_str(text)
        .map_err(|error| format!("this is no Keycloak user: {}", explain(&error.to_string())))?;
    if user.service_account_client_id.is_some() {
        parsed.note("service accounts are left out; add them as clients");
        return Ok(None);
    }
    for action in &user.required_actions {
        parsed.note(match action.as_str() {
            "UPDATE_PASSWORD" => {
                "a temporary password becomes permanent; set a new one with `user set --password`".into()
            }
            other => format!("the required action `{other}` is left out"),
        });
    }
    if user.federation_link.is_some() || !user.federated_identities.is_empty() {
        parsed.note("links to LDAP and to other providers are left out; those users need a password here");
    }
    let names: Vec<_> = [&user.first_name, &user.last_name]
        .into_iter()
        .flatten()
        .map(String::as_str)
        .filter(|name| !name.is_empty())
        .collect();
    let single = |(name, value): (&String, &Value)| match value.as_array().map(Vec::as_slice) {
        // Keycloak keeps every attribute as text, and some standard claims are no text.
        Some([Value::String(text)]) if STANDARD_CLAIMS.contains(&name.as_str()) => {
            (name.clone(), read_cell(name, text).unwrap_or_else(|_| text.as_str().into()))
        }
        Some([only]) => (name.clone(), only.clone()),
        _ => (name.clone(), value.clone()),
    };
    let email = user.email.as_ref().filter(|email| !email.is_empty());
    let mut converted = json!({
        "id": user.id, "username": user.username, "disabled": !user.enabled, "email": email,
        "email_verified": email.and(user.email_verified), "given_name": user.first_name,
        "family_name": user.last_name, "name": (!names.is_empty()).then(|| names.join(" ")),
        "attributes": user.attributes.iter().map(single).collect::<Map<_, _>>(), "roles": realm.effective_roles(&user),
        "groups": user.groups.iter().map(|path| path.trim_start_matches('/')).collect::<Vec<_>>(),
    });
    for credential in &user.credentials {
        let (field, value) = match (credential.r#type.as_str(), &credential.value) {
            ("password", Some(plain)) => ("password", plain.clone()),
            ("password", None) => ("password_hash", credential.password_hash()?),
            ("otp", _) if converted.get("totp_secret").is_none() => {
                ("totp_secret", credential.totp_secret()?)
            }
            ("otp", _) => {
                parsed.note("only a user's first authenticator app is imported");
                continue;
            }
            ("password-history", _) => continue,
            (other, _) => {
                parsed.note(format!("credentials of the type `{other}` are left out; whoever has no other second factor can enrol one with their password"));
                continue;
            }
        };
        converted.as_object_mut().map(|fields| fields.insert(field.into(), value.into()));
    }
    Ok(Some(converted))
}

impl Credential {
    /// A text or a number at a JSON pointer in one of the two halves.
    fn field(half: &str, pointer: &str) -> Option<String> {
        let value = serde_json::from_str::<Value>(half).ok()?.pointer(pointer)?.clone();
        Some(value.as_str().map_or_else(|| value.to_string(), Into::into))
    }

    fn secret(&self, pointer: &str) -> Result<String, String> {
        let cure = || {
            format!(
                "a credential of the type `{}` lacks its secret; export the realm with `kc.sh export`",
                self.r#type
            )
        };
        Self::field(&self.secret_data, pointer).ok_or_else(cure)
    }

    fn setting(&self, pointer: &str, default: &str) -> String {
        Self::field(&self.credential_data, pointer).unwrap_or_else(|| default.into())
    }

    fn password_hash(&self) -> Result<String, String> {
        let (hash, rounds) = (self.secret("/value")?, self.setting("/hashIterations", ""));
        let tail = || {
            Ok::<_, String>(format!(
                "{}${}",
                self.secret("/salt")?.trim_end_matches('='),
                hash.trim_end_matches('=')
            ))
        };
        let extra = |name: &str, default| self.setting(&format!("/additionalParameters/{name}/0"), default);
        match self.setting("/algorithm", "").as_str() {
            "argon2" => {
                let (kind, version) =
                    (extra("type", "id"), if extra("version", "1.3") == "1.0" { 16 } else { 19 });
                Ok(format!(
                    "$argon2{kind}$v={version}$m={},t={rounds},p={}${}",
                    extra("memory", "7168"),
                    extra("parallelism", "1"),
                    tail()?
                ))
            }
            name if name.starts_with("pbkdf2") => Ok(format!("${name}$i={rounds}${}", tail()?)),
            // A bcrypt provider keeps the whole hash here. Anything else is refused with the other hashes.
            _ => Ok(hash),
        }
    }

    /// Keycloak uses the secret's text as the key, unless it says that the text is Base32.
    fn totp_secret(&self) -> Result<String, String> {
        let usual = [("/subType", "totp"), ("/digits", "6"), ("/period", "30"), ("/algorithm", "HmacSHA1")];
        if usual.iter().any(|(pointer, value)| self.setting(pointer, value) != *value) {
            return Err("only time-based codes of six digits, 30 seconds and SHA-1 can be imported; remove this user's `otp` credential".into());
        }
        let secret = self.secret("/value")?;
        Ok(if self.setting("/secretEncoding", "") == "BASE32" {
            secret
        } else {
            BASE32_NOPAD.encode(secret.as_bytes())
        })
    }
}
