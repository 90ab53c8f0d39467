//! The master key, which encrypts what is stored, and the keys that sign tokens.

mod master;
mod ring;
mod signing;

pub use self::master::{MASTER_KEY_FILE, MASTER_KEY_VARIABLE, MasterKey, Sealed};
pub use self::ring::{KeyInfo, Keyring};
pub use self::signing::Algorithm;
