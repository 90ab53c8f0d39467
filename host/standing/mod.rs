//! Whether a login, a session, a code, a grant or a consent still holds. Each rests on a user, a
//! client and often a session, and counts only for as long as those, as they are now, would allow it.
//!
//! Nothing is revoked by searching for it. Whatever acts on such a record asks here first.

mod clients;
mod grants;
mod origins;
mod people;

pub use self::clients::{ClientIndex, Clients, Incarnations, admit};
pub use self::grants::{Authentication, Grounds, Holder};
pub use self::people::{Footing, signed_in};

/// Why something no longer holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lapse {
    /// Removed, or replaced by another of the same id.
    ClientGone,
    GrantTypeGone,
    AcrNotAccepted,
    /// Disabled or removed.
    UserGone,
    SignedOut,
    SessionEnded,
    FactorGone,
    LeftTenant,
    /// In none of the client's `allowed_groups` and `allowed_roles`.
    NotAllowed,
    NoConsent,
}

impl Lapse {
    /// For the client's developer.
    pub fn description(self) -> &'static str {
        match self {
            Self::ClientGone => "The client has been removed.",
            Self::GrantTypeGone => "The client may no longer use the grant type that this came from.",
            Self::AcrNotAccepted => "The acr is outside the client's allowed_acrs, or below a minimum_acr.",
            Self::UserGone => "The user is disabled or removed.",
            Self::SignedOut => "The user has a new password, or was signed out everywhere.",
            Self::SessionEnded => "The user's session has ended.",
            Self::FactorGone => "The user's second factor was removed or replaced.",
            Self::LeftTenant => "The user no longer belongs to the tenant.",
            Self::NotAllowed => "The user has none of the client's allowed_groups and allowed_roles.",
            Self::NoConsent => "The user's consent was revoked, or never given.",
        }
    }
}
