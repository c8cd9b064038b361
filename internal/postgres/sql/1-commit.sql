-- A group of batches commits in one transaction. No two of them touch the same thing, so each can be judged by itself.
-- "batch" is a batch's number in its group, and a null value deletes. The Go types are in group.go.

CREATE TYPE berth.lock_request AS (id bigint, exclusive boolean);
CREATE TYPE berth.mark_op AS (batch int, key bytea, ttl bigint);
CREATE TYPE berth.ack_op AS (batch int, group_id bigint, message bigint, required boolean);
CREATE TYPE berth.record_check AS (batch int, name bytea, key bytea, revision bytea, absent boolean, not_due boolean);
CREATE TYPE berth.record_write AS (batch int, name bytea, key bytea, value bytea, revision bytea, due bigint);
CREATE TYPE berth.publication AS (batch int, topic bytea, data bytea, metadata bytea[]);
CREATE TYPE berth.state_check AS (batch int, key bytea, etag text);
CREATE TYPE berth.state_write AS (batch int, key bytea, value bytea, document boolean, ttl bigint, fresh boolean, etag text);
CREATE TYPE berth.key_range AS (prefix bytea, after bytea, base int, separator bytea);
CREATE TYPE berth.listing AS (batch int, span berth.key_range, through bytea, keys bytea[]);
CREATE TYPE berth.table_ops AS (suffix text, checks berth.state_check[], listings berth.listing[], writes berth.state_write[]);
CREATE TYPE berth.commit_group AS (
  locks berth.lock_request[], marks berth.mark_op[], acks berth.ack_op[], record_checks berth.record_check[],
  record_writes berth.record_write[], publications berth.publication[], tables berth.table_ops[]);
CREATE TYPE berth.refusals AS (duplicate int[], acknowledged int[], conflict int[]);

-- The locks stand for keys, present or absent, and for ranges. They come sorted, so commits do not deadlock on them.
CREATE FUNCTION berth.take_locks(locks berth.lock_request[]) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM CASE WHEN l.exclusive THEN pg_advisory_xact_lock(l.id) ELSE pg_advisory_xact_lock_shared(l.id) END FROM unnest(locks) l;
END $$;

CREATE FUNCTION berth.judge(g berth.commit_group) RETURNS berth.refusals LANGUAGE plpgsql /*BY INDEX*/ AS $$
DECLARE
  at timestamptz := berth.now();
  refused berth.refusals;
  ops berth.table_ops;
  failed int[];
BEGIN
  IF g.marks IS NOT NULL THEN
    refused.duplicate := (SELECT array_agg(op.batch) FROM unnest(g.marks) op WHERE (SELECT m.expires FROM berth.marks m WHERE m.key = op.key) > at);
  END IF;
  IF g.acks IS NOT NULL THEN
    refused.acknowledged := (SELECT array_agg(op.batch) FROM unnest(g.acks) op
      WHERE op.required AND (SELECT true FROM berth.claims c WHERE (c.group_id, c.message) = (op.group_id, op.message)) IS NULL);
  END IF;
  IF g.record_checks IS NOT NULL THEN
    refused.conflict := (SELECT array_agg(op.batch) FROM unnest(g.record_checks) op
      LEFT JOIN LATERAL (SELECT revision, due FROM berth.records WHERE (name, key) = (op.name, op.key) LIMIT 1) r ON true
      WHERE op.absent AND r.revision IS NOT NULL OR op.revision <> coalesce(r.revision, '') OR op.not_due AND (r.due > berth.millis(at)) IS NOT TRUE);
  END IF;
  FOREACH ops IN ARRAY coalesce(g.tables, '{}') LOOP
    IF ops.checks IS NOT NULL OR ops.listings IS NOT NULL THEN
      EXECUTE format('SELECT berth.%I($1)', 'judge_' || ops.suffix) INTO failed USING ops;
      refused.conflict := refused.conflict || failed;
    END IF;
  END LOOP;
  RETURN refused;
END $$;

-- With an old snapshot, a DELETE would miss a row that is newer. Writing the row first turns that into a serialization failure.
CREATE FUNCTION berth.apply(g berth.commit_group, refused int[], old_snapshot boolean) RETURNS void LANGUAGE plpgsql /*BY INDEX*/ AS $$
DECLARE
  at timestamptz := berth.now();
  ops berth.table_ops;
  part record;
  doomed record;
BEGIN
  IF g.marks IS NOT NULL THEN
    INSERT INTO berth.marks SELECT op.key, at + op.ttl * interval '1 millisecond' FROM unnest(g.marks) op WHERE op.batch <> ALL (refused)
    ON CONFLICT (key) DO UPDATE SET expires = excluded.expires;
  END IF;
  IF g.acks IS NOT NULL THEN
    FOR part IN SELECT group_id, array_agg(message) AS ids FROM unnest(g.acks) WHERE batch <> ALL (refused) GROUP BY 1 ORDER BY 1 LOOP
      DELETE FROM berth.claims WHERE group_id = part.group_id AND message = ANY (part.ids);
    END LOOP;
  END IF;
  IF g.record_writes IS NOT NULL THEN
    INSERT INTO berth.records SELECT op.name, op.key, coalesce(op.value, ''), op.revision, op.due FROM unnest(g.record_writes) op
    WHERE op.batch <> ALL (refused) AND (op.value IS NOT NULL OR old_snapshot)
    ON CONFLICT (name, key) DO UPDATE SET value = excluded.value, revision = excluded.revision, due = excluded.due;
    FOR doomed IN SELECT name, array_agg(key) AS keys FROM unnest(g.record_writes) WHERE value IS NULL AND batch <> ALL (refused) GROUP BY 1 LOOP
      DELETE FROM berth.records WHERE name = doomed.name AND key = ANY (doomed.keys);
    END LOOP;
  END IF;
  FOREACH ops IN ARRAY coalesce(g.tables, '{}') LOOP
    IF ops.writes IS NOT NULL THEN
      EXECUTE format('SELECT berth.%I($1, $2, $3)', 'apply_' || ops.suffix) USING ops.writes, refused, old_snapshot;
    END IF;
  END LOOP;
  -- Each topic's lock is held until the commit, so its ids become visible in order, and a consumer that has seen one has seen all before it.
  IF g.publications IS NOT NULL THEN
    INSERT INTO berth.messages SELECT op.topic, nextval('berth.numbers'), at, op.data, op.metadata FROM unnest(g.publications) op
    WHERE op.batch <> ALL (refused);
  END IF;
END $$;

CREATE FUNCTION berth.commit(g berth.commit_group) RETURNS berth.refusals LANGUAGE plpgsql AS $$
DECLARE
  refused berth.refusals;
BEGIN
  PERFORM berth.begin_write(), berth.take_locks(g.locks);
  refused := berth.judge(g);
  PERFORM berth.apply(g, coalesce(refused.duplicate || refused.acknowledged || refused.conflict, '{}'), false);
  -- "Already committed" is an acknowledgement too. A commit whose wait for the standby was cut short is visible
  -- before it is safe, so this writes something, and waits behind it.
  IF refused.duplicate IS NOT NULL OR refused.acknowledged IS NOT NULL THEN
    INSERT INTO berth.marks VALUES (uuid_send(gen_random_uuid()), berth.now());
  END IF;
  RETURN refused;
END $$;

-- The way in for a connection of an app's own role, which has no right to anything else here. Only the host knows the token.
-- It is called twice: with the locks, and then, once another connection has judged the batch, with the rest.
CREATE FUNCTION berth.commit_for_app(token bytea, g berth.commit_group, synchronous text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  reads berth.commit_group;
BEGIN
  IF (sha256(token) = (SELECT sha256(sha256(secret || 'token'::bytea)) FROM berth.meta LIMIT 1)) IS NOT TRUE THEN
    RAISE insufficient_privilege;
  END IF;
  IF g.locks IS NOT NULL THEN
    PERFORM set_config('idle_in_transaction_session_timeout', '3s', true), berth.take_locks(g.locks);
    RETURN;
  END IF;
  -- The state that the handler read must also be that of the snapshot which its statements saw.
  reads.tables := g.tables;
  IF (berth.judge(reads)).conflict IS NOT NULL THEN
    RAISE serialization_failure;
  END IF;
  PERFORM berth.apply(g, '{}', true), set_config('synchronous_commit', synchronous, true);
END $$;
