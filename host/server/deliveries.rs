//! The outbox's jobs that end at a plugin or a mail server: events and letters.

use crate::base::fault::{Fault, Result};
use crate::exchange::Exchange;
use crate::monitoring::audit::Event;
use crate::outbox::{Attempt, Job};
use crate::services::listeners::Delivery;
use crate::services::mail::{PATIENCE_PER_TRY, Post};
use crate::services::smtp::Unsent;

/// An event that the plugin no longer listens for is dropped.
pub async fn tell_listener(
    exchange: Exchange,
    Delivery { listener, event, mut causes, revision }: Delivery,
) -> Result<()> {
    if exchange.revision() < revision {
        return Err(Fault::Unavailable("this node has not loaded the latest change".into()));
    }
    let mut patterns =
        exchange.document().plugins.get(&listener).into_iter().flat_map(|settings| &settings.events);
    if !patterns.any(|pattern| pattern.matches(&event.kind)) {
        return Ok(());
    }
    let plugin = exchange.plugins().bound(&listener)?;
    causes.push(listener);
    plugin.hear(&exchange.caller.clone().caused_by(causes), event).await.result
}

pub async fn send_letter(exchange: Exchange, Job { work, id, is_overdue }: Job<Post>) -> Result<Attempt> {
    let sent = match is_overdue {
        true => Err(Unsent::for_good("it could not be sent in time")),
        false => exchange.caller.send_mail(work.letter, &id, PATIENCE_PER_TRY).await,
    };
    Ok(sent.map_or_else(
        |Unsent { cause, is_final, .. }| Attempt::Failed {
            farewell: Event::new("mail.undelivered", &cause).about(&work.user),
            cause,
            is_final,
        },
        |()| Attempt::done(),
    ))
}
