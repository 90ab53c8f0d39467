//! Creates and upgrades the tables. Nodes that start together take turns, and the first does the work.

use deadpool_postgres::ClientWrapper;

use super::describe;
use crate::store::OpenError;

/// The schema's version is the number of these that have run. A released one never changes.
const MIGRATIONS: [&str; 1] = [include_str!("1.sql")];

pub async fn migrate(client: &mut ClientWrapper) -> Result<(), OpenError> {
    let other = |error| OpenError::Other(describe(&error));
    let transaction = client.transaction().await.map_err(other)?;
    let wait = "set local statement_timeout = 0; select pg_advisory_xact_lock(1886351988, 0)";
    transaction.batch_execute(wait).await.map_err(other)?;
    // Asked of the catalog's table, since its cache may not know yet what the last node created.
    let exists = "select from pg_class where relname = 'portico_schema' and pg_table_is_visible(oid)";
    if transaction.query_opt(exists, &[]).await.map_err(other)?.is_none() {
        let create =
            "create table portico_schema (version integer not null); insert into portico_schema values (0)";
        transaction.batch_execute(create).await.map_err(other)?;
    }
    let found = transaction.query_one("select version from portico_schema", &[]).await;
    let found: i32 = found.and_then(|row| row.try_get(0)).map_err(other)?;
    let pending = usize::try_from(found).ok().and_then(|done| MIGRATIONS.get(done..));
    let too_new =
        OpenError::Format { found: found.try_into().unwrap_or(u8::MAX), known: MIGRATIONS.len() as u8 };
    for migration in pending.ok_or(too_new)? {
        transaction.batch_execute(migration).await.map_err(other)?;
        transaction.batch_execute("update portico_schema set version = version + 1").await.map_err(other)?;
    }
    transaction.commit().await.map_err(other)
}
