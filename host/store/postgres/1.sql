-- Keys are bytes, so that they sort as in the embedded store whatever the database's collation.
create table portico_rows (
    kind text collate "C" not null,
    key bytea not null,
    format smallint not null,
    version bigint not null,
    expires bigint,
    value bytea not null,
    primary key (kind, key)
) with (autovacuum_vacuum_scale_factor = 0.02);

create index portico_rows_expires on portico_rows (expires) where expires is not null;

create table portico_components (
    digest bytea primary key,
    stored_at bigint not null,
    content bytea not null
);

-- Applies a batch in one round trip. A row that is absent cannot be locked, so each row has an
-- advisory lock. A batch with too many rows of one kind for that locks the whole kind instead. All
-- take their locks in one order. Under READ COMMITTED, what follows the locks sees all that went before.
create function portico_commit(
    kind_locks integer[], whole_kinds integer[], row_locks integer[], now bigint,
    expected_kinds text[], expected_keys bytea[], expected_versions bigint[],
    kinds text[], keys bytea[], formats smallint[], versions bigint[], expiries bigint[], contents bytea[]
) returns boolean language plpgsql set enable_seqscan = off as $$
declare
    lock_key integer;
    item record;
begin
    foreach lock_key in array kind_locks loop
        if lock_key = any(whole_kinds) then
            perform pg_advisory_xact_lock(1886351989, lock_key);
        else
            perform pg_advisory_xact_lock_shared(1886351989, lock_key);
        end if;
    end loop;
    foreach lock_key in array row_locks loop
        perform pg_advisory_xact_lock(1886351990, lock_key);
    end loop;

    for item in select * from unnest(expected_kinds, expected_keys, expected_versions) as e (kind, key, version) loop
        if item.version is distinct from (
            select r.version from portico_rows r
            where r.kind = item.kind and r.key = item.key and (r.expires is null or r.expires > now)
        ) then
            return false;
        end if;
    end loop;

    for item in
        select * from unnest(kinds, keys, formats, versions, expiries, contents)
            as w (kind, key, format, version, expires, value)
    loop
        if item.value is null then
            delete from portico_rows r where r.kind = item.kind and r.key = item.key;
        else
            insert into portico_rows values (item.kind, item.key, item.format, item.version, item.expires, item.value)
            on conflict (kind, key) do update
            set format = excluded.format, version = excluded.version, expires = excluded.expires, value = excluded.value;
        end if;
    end loop;
    return true;
end
$$;
