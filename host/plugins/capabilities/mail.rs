//! `mail`: plain text to one address at a time.

use wasmtime::{Result, ensure};

use crate::base::secret::random_id;
use crate::config::Capability;
use crate::plugins::bindings::imports::mail;
use crate::plugins::call::{Call, Phase};
use crate::plugins::seam::{Effect, Read};
use crate::services::mail::Letter;

const MAX_LETTERS: u32 = 4;

#[derive(Default)]
struct LettersSent(u32);

impl mail::Host for Call {
    fn available(&mut self) -> Result<bool> {
        self.budget.host_call(0)?;
        self.seam.ask(Read("mail.available"), &(), |live| Ok(live.can_send_mail()))
    }

    async fn send(&mut self, to: String, subject: String, text: String) -> Result<Result<(), String>> {
        self.require(Capability::Mail, to.len() + subject.len() + text.len())?;
        let LettersSent(count) = self.state();
        *count += 1;
        ensure!(*count <= MAX_LETTERS, "it sent more than {MAX_LETTERS} emails in one call");
        let (letter, patience) = (Letter { to, subject, text }, self.budget.patience());
        let sent = self.seam.ask_async(Effect("mail.send"), &letter, async |live| {
            let sent = match self.phase {
                // It would get its own letter back.
                Phase::Mail => {
                    live.services.mail.send(letter.clone(), &random_id(), patience, &mut Vec::new()).await
                }
                _ => live.send_mail(letter.clone(), &random_id(), patience).await,
            };
            Ok(match sent {
                // A code in it must work if it comes.
                Err(unsent) if unsent.may_arrive => {
                    tracing::warn!("{}; the letter counts as sent", unsent.cause);
                    Ok(())
                }
                sent => sent.map_err(|unsent| unsent.cause),
            })
        });
        sent.await
    }
}
