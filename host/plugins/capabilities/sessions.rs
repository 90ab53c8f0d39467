//! `sessions`: lists and ends a user's sessions.

use std::sync::Arc;

use wasmtime::Result;
use wasmtime::component::Resource;

use super::changes::author;
use crate::config::Capability;
use crate::plugins::bindings::{SessionHandle, imports};
use crate::plugins::call::Call;
use crate::plugins::seam::{Effect, Read};
use crate::sessions::{self, Session, SessionId};
use crate::users::{self, UserId};

impl imports::sessions::Host for Call {
    async fn of_user(&mut self, user_id: String) -> Result<Vec<Resource<SessionHandle>>> {
        self.require(Capability::Sessions, user_id.len())?;
        let found = self.seam.ask_async(Read("sessions.of-user"), &user_id, async |live| {
            let store = &live.services.store;
            let Some(user) = users::active(store, &UserId::new(&user_id)).await? else {
                return Ok(Vec::new());
            };
            Ok(sessions::of_user(store, &user).await?)
        });
        found.await?.into_iter().map(|session| self.lend(Arc::new(session))).collect()
    }

    async fn end(&mut self, session_id: String) -> Result<bool> {
        self.require(Capability::Sessions, session_id.len())?;
        let ended = self.seam.ask_async(Effect("sessions.end"), &session_id, async |live| {
            let event = author(live, &self.plugin.name).did("session.ended", &session_id);
            Ok(sessions::end(live.records(), &SessionId::new(&session_id), Session::end, Some(event))
                .await?
                .is_some())
        });
        ended.await
    }
}
