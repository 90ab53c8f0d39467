//! A user's authenticator secret and recovery codes, and the arithmetic on them.

use data_encoding::{BASE32_NOPAD, HEXLOWER};
use portico_sdk::prelude::*;
use sha2::{Digest, Sha256};
use totp_rs::{Algorithm, TOTP};

/// Seconds per code. With six digits and SHA-1, this is the one setting that every app supports.
pub const PERIOD: u32 = 30;
const DIGITS: usize = 6;
const RECOVERY_CODES: usize = 10;

/// What is stored for a user. `portico user import` writes the same shape for `totp_secret`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Factor {
    /// In unpadded Base32, as apps take it.
    pub secret: String,
    /// The SHA-256 digests of the recovery codes that are left.
    #[serde(default)]
    recovery: Vec<String>,
}

impl Factor {
    pub fn generate() -> Self {
        Self { secret: BASE32_NOPAD.encode(&host::random(20)), recovery: Vec::new() }
    }

    /// The period whose code this is: the present one, or its neighbour for a clock that is off.
    pub fn period_of(&self, code: &str, now: u64) -> Result<Option<u64>> {
        let (secret, step) = (BASE32_NOPAD.decode(self.secret.as_bytes())?, u64::from(PERIOD));
        // Unchecked, because secrets imported from other servers are often shorter than the RFC asks.
        let totp = TOTP::new_unchecked(Algorithm::SHA1, DIGITS, 0, step, secret);
        let present = now / step;
        Ok([present, present.saturating_sub(1), present + 1]
            .into_iter()
            .find(|period| totp.check(code, period * step)))
    }

    /// Replaces the recovery codes. They are digits, so that a phone's number pad can type them.
    pub fn renew_recovery_codes(&mut self) -> Vec<String> {
        let group = || {
            let number = host::random(8).into_iter().fold(0, |sum, byte| sum << 8 | u64::from(byte));
            format!("{:04}", number % 10_000)
        };
        let codes: Vec<_> = (0..RECOVERY_CODES).map(|_| [group(), group(), group()].join("-")).collect();
        self.recovery = codes.iter().map(|code| digest(&normalize(code))).collect();
        codes
    }

    pub fn recovery_codes_left(&self) -> usize {
        self.recovery.len()
    }

    pub fn spend_recovery_code(&mut self, code: &str) -> bool {
        let (spent, before) = (digest(code), self.recovery.len());
        self.recovery.retain(|kept| *kept != spent);
        self.recovery.len() < before
    }
}

/// A code without the spaces and dashes that people type or paste with it.
pub fn normalize(typed: &str) -> String {
    typed.chars().filter(|character| !character.is_whitespace() && *character != '-').collect()
}

fn digest(code: &str) -> String {
    HEXLOWER.encode(&Sha256::digest(code))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn factor() -> Factor {
        Factor {
            secret: BASE32_NOPAD.encode(b"12345678901234567890"),
            recovery: vec![digest("111122223333")],
        }
    }

    /// RFC 6238, appendix B, cut to six digits.
    #[test]
    fn codes_match_the_rfc_with_their_leading_zeros() {
        for (time, code) in [(59, "287082"), (1_111_111_109, "081804"), (1_234_567_890, "005924")] {
            assert_eq!(factor().period_of(code, time).unwrap(), Some(time / 30));
        }
        assert_eq!(factor().period_of("5924", 1_234_567_890).unwrap(), None);
    }

    #[test]
    fn a_recovery_code_is_spent_once() {
        let mut factor = factor();
        assert!(!factor.spend_recovery_code("111122223334"));
        assert!(factor.spend_recovery_code(&normalize(" 1111-2222 3333")));
        assert!(!factor.spend_recovery_code("111122223333"));
    }
}
