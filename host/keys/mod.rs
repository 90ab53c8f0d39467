//! The master key, which encrypts what is stored, and the keys that sign tokens.

mod master;
mod signing;

pub use self::master::{MASTER_KEY_VARIABLE, MasterKey, Sealed};
pub use self::signing::{Algorithm, Keyring};
