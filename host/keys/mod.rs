//! The master key, which encrypts what is stored; the keys that sign tokens; plugins' keys; and other parties'.

pub mod decryption;
pub mod foreign;
mod master;
pub mod named;
mod remote;
mod ring;
mod signing;
mod verified;

pub use self::master::{MASTER_KEY_FILE, MASTER_KEY_VARIABLE, MasterKey, Sealed};
pub use self::remote::RemoteKeys;
pub use self::ring::{KeyInfo, Keyring};
pub use self::signing::Algorithm;
