//! Whether a person's proof of who they are still counts.

use super::Lapse;
use crate::base::fault::Result;
use crate::request::visit::Visit;
use crate::sessions::{self, Session, SessionId};
use crate::store::{Batch, Store, Stored};
use crate::users::{User, UserId};

/// The user and the sessions that something rests on.
#[derive(Clone)]
pub struct Footing {
    pub user: UserId,
    /// The user's `generation` when they were verified. With none, any will do.
    pub generation: Option<u32>,
    pub sessions: Vec<SessionId>,
}

impl Footing {
    pub fn new(user: &UserId, generation: Option<u32>) -> Self {
        Self { user: user.clone(), generation, sessions: Vec::new() }
    }

    pub fn of_session(session: &Session) -> Self {
        Self { sessions: vec![session.id.clone()], ..Self::new(&session.user, Some(session.generation)) }
    }

    /// The user as they are now, if it holds.
    pub async fn check(&self, store: &Store) -> Result<Result<User, Lapse>> {
        self.secure(store, &mut Batch::default()).await
    }

    /// The same, and the batch then applies only if nothing that this has read changes first.
    pub async fn secure(&self, store: &Store, batch: &mut Batch) -> Result<Result<User, Lapse>> {
        let Stored { value: user, version, .. } = match user(store, &self.user, self.generation).await? {
            Ok(stored) => stored,
            Err(lapse) => return Ok(Err(lapse)),
        };
        batch.expect::<User>(user.id.as_str(), Some(version));
        for id in &self.sessions {
            let Some(found) = sessions::find(store, id).await?.filter(|found| found.value.is_of(&user))
            else {
                return Ok(Err(Lapse::SessionEnded));
            };
            batch.expect::<Session>(id.as_str(), Some(found.version));
        }
        Ok(Ok(user))
    }
}

pub(super) async fn user(
    store: &Store,
    id: &UserId,
    generation: Option<u32>,
) -> Result<Result<Stored<User>, Lapse>> {
    Ok(match store.get::<User>(id.as_str()).await?.filter(|found| !found.value.disabled) {
        None => Err(Lapse::UserGone),
        Some(found) if generation.is_some_and(|seen| seen != found.value.generation) => Err(Lapse::SignedOut),
        Some(found) => Ok(found),
    })
}

/// The session that a browser holds, with its user, unless it is void.
pub async fn signed_in(store: &Store, visit: &Visit) -> Result<Option<(Session, User)>> {
    let Some(Stored { value: session, .. }) = sessions::of_browser(store, visit).await? else {
        return Ok(None);
    };
    let user = user(store, &session.user, Some(session.generation)).await?;
    Ok(user.ok().map(|user| (session, user.value)))
}
