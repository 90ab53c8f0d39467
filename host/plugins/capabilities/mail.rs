//! `mail`: plain text to one address at a time.

use std::time::Duration;

use wasmtime::{Result, ensure};

use crate::config::Capability;
use crate::plugins::bindings::imports::mail;
use crate::plugins::call::Call;
use crate::services::mail::Letter;

const MAX_LETTERS: u32 = 4;

impl mail::Host for Call {
    fn available(&mut self) -> Result<bool> {
        self.budget.host_call(0)?;
        Ok(self.caller.services.mail.is_available())
    }

    async fn send(&mut self, to: String, subject: String, text: String) -> Result<Result<(), String>> {
        self.require(Capability::Mail, to.len() + subject.len() + text.len())?;
        self.letters_sent += 1;
        ensure!(self.letters_sent <= MAX_LETTERS, "it sent more than {MAX_LETTERS} emails in one call");
        // Less than the whole, so that the plugin has time to tell the person.
        let patience = Duration::from_millis(self.plugin.settings.limits.wall_ms.into()) * 9 / 10;
        Ok(self.caller.services.mail.send(Letter { to, subject, text }, patience).await)
    }
}
