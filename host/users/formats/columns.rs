//! What a column's heading means, and how its cells are read and written.

use serde_json::{Map, Value};

use crate::identity::claims::STANDARD_CLAIMS;
use crate::users::PasswordHash;
use crate::users::import::FIELDS;

/// Other names for fields, without case, spaces or punctuation.
const ALIASES: &[(&str, &[&str])] = &[
    ("username", &["user", "login", "loginname", "uid", "accountname"]),
    ("id", &["userid", "sub", "uuid"]),
    ("password", &["pwd", "passwd", "plainpassword", "initialpassword"]),
    ("password_hash", &["hash", "hashedpassword", "pwhash", "passworddigest", "encryptedpassword"]),
    ("totp_secret", &["totp", "otpsecret", "totpkey", "mfasecret", "2fasecret"]),
    ("enabled", &["enabled", "active", "isactive", "isenabled", "accountenabled"]),
    (
        "disabled",
        &[
            "blocked",
            "locked",
            "suspended",
            "inactive",
            "deactivated",
            "isdisabled",
            "accountdisabled",
            "accountlocked",
        ],
    ),
    ("roles", &["role"]),
    ("groups", &["group"]),
    ("tenants", &["tenant"]),
    ("name", &["fullname", "displayname"]),
    ("given_name", &["firstname"]),
    ("family_name", &["lastname", "surname"]),
    ("email", &["mail", "emailaddress"]),
    ("phone_number", &["phone", "telephone", "mobile"]),
    ("birthdate", &["birthday", "dateofbirth", "dob"]),
];

/// A heading with one of these may hold a secret, or say who must not sign in.
const TELLING_WORDS: &[&str] = &[
    "passw",
    "pwd",
    "secret",
    "hash",
    "salt",
    "otp",
    "mfa",
    "2fa",
    "authenticator",
    "status",
    "enabled",
    "disabl",
    "locked",
    "active",
    "activat",
    "suspend",
    "deleted",
];
const FORMULA_ERRORS: &[&str] = &["#N/A", "#NAME?", "#REF!", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!"];

fn plain(name: &str) -> String {
    name.chars().filter(|character| character.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The field that a heading names, such as `password_hash` for "Password Hash".
pub fn field_named(heading: &str) -> Option<&'static str> {
    let heading = plain(heading);
    let is_named = |field: &&str| field.bytes().filter(|byte| *byte != b'_').eq(heading.bytes());
    let own = FIELDS.iter().chain(STANDARD_CLAIMS).copied().find(is_named);
    own.or_else(|| {
        ALIASES.iter().find(|(_, aliases)| aliases.contains(&heading.as_str())).map(|(field, _)| *field)
    })
}

pub enum Column {
    Field(&'static str),
    Attribute(String),
    Unnamed,
}

impl Column {
    /// A heading of the operator's own becomes an attribute, which plugins can read. One that
    /// looks like a misspelt field or a secret must not.
    pub fn of(heading: &str) -> Result<Self, String> {
        let (heading, simple) = (heading.trim(), plain(heading));
        if let Some(own) = heading.strip_prefix("attributes.") {
            return Ok(Self::Attribute(own.into()));
        }
        if let Some(field) = field_named(heading) {
            return Ok(Self::Field(field));
        }
        let is_close = |field: &&&str| {
            simple.len() > 4 && strsim::damerau_levenshtein(&plain(field), &simple) <= 1 + simple.len() / 10
        };
        let keep = format!("or name it `attributes.{heading}` to keep it as an attribute");
        if let Some(close) = FIELDS.iter().chain(STANDARD_CLAIMS).find(is_close) {
            Err(format!("unknown column `{heading}`; did you mean `{close}`? Rename it, {keep}"))
        } else if matches!(simple.as_str(), "pass" | "pin")
            || TELLING_WORDS.iter().any(|word| simple.contains(word))
        {
            Err(format!(
                "the column `{heading}` may matter for signing in; rename it to `password`, `password_hash`, `totp_secret` or `disabled`, remove it, {keep}"
            ))
        } else {
            Ok(if heading.is_empty() { Self::Unnamed } else { Self::Attribute(heading.into()) })
        }
    }

    /// Puts a cell into a user. An empty list is empty; any other empty cell counts as not given.
    pub fn fill(
        &self,
        cell: &str,
        user: &mut Map<String, Value>,
        own: &mut Map<String, Value>,
    ) -> Result<(), String> {
        let text = unguard(cell.trim());
        let (field, value) = match self {
            Self::Field(field @ ("roles" | "groups" | "tenants")) if text.is_empty() => {
                (*field, read_cell(field, text))
            }
            _ if text.is_empty() => return Ok(()),
            _ if FORMULA_ERRORS.contains(&text) => {
                return Err(format!("`{text}` is a spreadsheet's error; mend that cell"));
            }
            Self::Unnamed => return Err(
                "a cell stands under no heading; name its column, or quote the cell that holds the separator"
                    .into(),
            ),
            Self::Attribute(name) => {
                own.insert(name.clone(), text.into());
                return Ok(());
            }
            Self::Field("password") if cell != cell.trim() => {
                return Err(
                    "password: it starts or ends with a space; remove that, or import this user from JSON"
                        .into(),
                );
            }
            Self::Field("password") if PasswordHash::parse(cell).is_ok() => {
                return Err("password: this is a hash; name its column `password_hash`".into());
            }
            Self::Field("password") => ("password", read_cell("password", cell)),
            Self::Field("enabled") => {
                ("disabled", Ok((!flag(text).map_err(|problem| format!("enabled: {problem}"))?).into()))
            }
            Self::Field(field) => (*field, read_cell(field, text)),
        };
        user.insert(field.into(), value.map_err(|problem| format!("{field}: {problem}"))?);
        Ok(())
    }
}

pub fn read_cell(field: &str, text: &str) -> Result<Value, String> {
    let structured = matches!(field, "roles" | "groups" | "tenants" | "attributes" | "secrets" | "address");
    match field {
        _ if structured && text.starts_with(['[', '{']) => {
            serde_json::from_str(text).map_err(|_| "this cell is not valid JSON".into())
        }
        "disabled" | "always_step_up" | "email_verified" | "phone_number_verified" => {
            flag(text).map(Into::into)
        }
        "roles" | "groups" => Ok(list(text, &[',', ';', '|', '\n'])),
        "tenants" => Ok(tenants(text)),
        "address" => Ok(serde_json::json!({"formatted": text})),
        "birthdate" => Ok(iso_date(text).unwrap_or_else(|| text.into()).into()),
        "updated_at" => text.parse::<u64>().map(Into::into).map_err(|_| "expected seconds since 1970".into()),
        "id" | "username" | "password" | "phone_number" if is_rounded_number(text) => {
            Err("a spreadsheet has rounded this number; format the column as text and fill it in again"
                .into())
        }
        _ => Ok(text.into()),
    }
}

/// Reads the spellings that leave no doubt about day, month and century.
fn iso_date(text: &str) -> Option<String> {
    let formats =
        ["%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"];
    let dates = formats.into_iter().filter_map(|format| jiff::civil::Date::strptime(format, text).ok());
    dates.filter(|date| date.year() >= 1000).map(|date| date.to_string()).next()
}

/// Such as `1.23457E+11`.
fn is_rounded_number(text: &str) -> bool {
    text.contains("E+") && text.replace(',', ".").parse::<f64>().is_ok()
}

fn flag(text: &str) -> Result<bool, String> {
    match text.to_lowercase().as_str() {
        "true" | "yes" | "y" | "t" | "1" => Ok(true),
        "false" | "no" | "n" | "f" | "0" => Ok(false),
        _ => Err("write true or false".into()),
    }
}

fn list(text: &str, separators: &[char]) -> Value {
    text.split(separators).map(str::trim).filter(|item| !item.is_empty()).collect()
}

/// `north=editor,viewer; south`, or just `north, south`.
pub fn tenants(text: &str) -> Value {
    let separators: &[char] = if text.contains('=') { &[';', '\n'] } else { &[';', '\n', ',', '|'] };
    let memberships = text
        .split(separators)
        .filter(|part| !part.trim().is_empty())
        .map(|part| part.split_once('=').unwrap_or((part, "")));
    memberships.map(|(tenant, roles)| (tenant.trim().to_owned(), list(roles, &[',', '|']))).collect()
}

fn needs_guard(text: &str) -> bool {
    text.trim_start_matches('\'').trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n'])
}

/// Keeps a spreadsheet from running a cell as a formula.
pub fn guard(text: &str) -> String {
    if needs_guard(text) { format!("'{text}") } else { text.into() }
}

fn unguard(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| needs_guard(rest)).unwrap_or(text)
}
