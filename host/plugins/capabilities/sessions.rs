//! `sessions`: lists and ends a user's sessions.

use std::sync::Arc;

use wasmtime::Result;
use wasmtime::component::Resource;

use crate::config::Capability;
use crate::plugins::bindings::{SessionHandle, imports};
use crate::plugins::call::Call;
use crate::sessions::{self, Session, SessionId};
use crate::users::{self, UserId};

impl imports::sessions::Host for Call {
    async fn of_user(&mut self, user_id: String) -> Result<Vec<Resource<SessionHandle>>> {
        self.require(Capability::Sessions, user_id.len())?;
        let store = &self.caller.services.store;
        let Some(user) = users::active(store, &UserId::new(user_id)).await? else { return Ok(Vec::new()) };
        let found = sessions::of_user(store, &user).await?;
        found.into_iter().map(|session| self.lend(Arc::new(session))).collect()
    }

    async fn end(&mut self, session_id: String) -> Result<bool> {
        self.require(Capability::Sessions, session_id.len())?;
        Ok(sessions::end(&self.caller.services.store, &SessionId::new(session_id), Session::end)
            .await?
            .is_some())
    }
}
