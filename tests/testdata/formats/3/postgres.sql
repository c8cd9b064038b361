SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
CREATE SCHEMA berth;
CREATE TYPE berth.ack_op AS (
	batch integer,
	group_id bigint,
	message bigint,
	required boolean
);
CREATE TYPE berth.key_range AS (
	prefix bytea,
	after bytea,
	base integer,
	separator bytea
);
CREATE TYPE berth.listing AS (
	batch integer,
	span berth.key_range,
	through bytea,
	keys bytea[]
);
CREATE TYPE berth.lock_request AS (
	id bigint,
	exclusive boolean
);
CREATE TYPE berth.mark_op AS (
	batch integer,
	key bytea,
	ttl bigint
);
CREATE TYPE berth.publication AS (
	batch integer,
	topic bytea,
	data bytea,
	metadata bytea[]
);
CREATE TYPE berth.record_check AS (
	batch integer,
	name bytea,
	key bytea,
	revision bytea,
	absent boolean,
	not_due boolean
);
CREATE TYPE berth.record_write AS (
	batch integer,
	name bytea,
	key bytea,
	value bytea,
	revision bytea,
	due bigint
);
CREATE TYPE berth.state_check AS (
	batch integer,
	key bytea,
	etag text
);
CREATE TYPE berth.state_write AS (
	batch integer,
	key bytea,
	value bytea,
	document boolean,
	ttl bigint,
	fresh boolean,
	etag text
);
CREATE TYPE berth.table_ops AS (
	suffix text,
	checks berth.state_check[],
	listings berth.listing[],
	writes berth.state_write[]
);
CREATE TYPE berth.commit_group AS (
	locks berth.lock_request[],
	marks berth.mark_op[],
	acks berth.ack_op[],
	record_checks berth.record_check[],
	record_writes berth.record_write[],
	publications berth.publication[],
	tables berth.table_ops[]
);
CREATE TYPE berth.entry AS (
	key bytea,
	value bytea,
	etag text,
	expires timestamp with time zone
);
CREATE TYPE berth.ordered AS (
	kind integer,
	number numeric,
	text bytea
);
CREATE TYPE berth.question AS (
	kind integer,
	name bytea,
	key bytea,
	after bytea,
	until bigint,
	most integer
);
CREATE TYPE berth.refusals AS (
	duplicate integer[],
	acknowledged integer[],
	conflict integer[]
);
CREATE FUNCTION berth.after(ms bigint) RETURNS timestamp with time zone
    LANGUAGE sql
    AS $$SELECT berth.now() + ms * interval '1 millisecond'$$;
CREATE FUNCTION berth.answer(questions berth.question[]) RETURNS TABLE(number integer, key bytea, value bytea, revision bytea, due bigint)
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  at timestamptz := berth.now();
BEGIN
  RETURN QUERY SELECT q.ordinality::int - 1, a.* FROM unnest(questions) WITH ORDINALITY q, LATERAL (
    SELECT NULL::bytea, NULL::bytea, NULL::bytea, berth.millis(at) WHERE q.kind = 0
    UNION ALL SELECT m.key, NULL, NULL, NULL FROM berth.marks m WHERE q.kind = 1 AND m.key = q.key AND (m.expires > at) IS TRUE
    UNION ALL SELECT r.key, r.value, r.revision, r.due FROM berth.records r WHERE q.kind = 2 AND (r.name, r.key) = (q.name, q.key)
    UNION ALL (SELECT r.key, r.value, r.revision, r.due FROM berth.records r
      WHERE q.kind = 3 AND r.name = q.name AND r.due <= q.until ORDER BY r.due, r.key LIMIT q.most)
    UNION ALL (SELECT * FROM (SELECT r.key, r.value, r.revision, r.due FROM berth.records r
      WHERE q.kind = 4 AND r.name = q.name AND r.key >= q.after ORDER BY r.key LIMIT q.most) page
      WHERE substr(page.key, 1, length(q.key)) = q.key)
  ) a;
END $$;
CREATE FUNCTION berth.apply(g berth.commit_group, refused integer[], old_snapshot boolean) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $_$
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
END $_$;
CREATE FUNCTION berth.apply_854518dcf5d62a46(writes berth.state_write[], refused integer[], old_snapshot boolean) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  at timestamptz := berth.now();
  puts int;
  deletes int;
  made int;
BEGIN
  SELECT count(*) FILTER (WHERE op.value IS NOT NULL OR old_snapshot), count(*) FILTER (WHERE op.value IS NULL) INTO puts, deletes
  FROM unnest(writes) op WHERE op.batch <> ALL (refused);
  IF puts > 0 THEN
    INSERT INTO "berth".stores AS t (key, value, etag, expires)
    SELECT op.key, coalesce(op.value, ''), coalesce(op.etag::bigint, nextval('berth.numbers')), CASE WHEN op.ttl > 0 THEN at + op.ttl * interval '1 millisecond' END
    FROM unnest(writes) op  WHERE op.batch <> ALL (refused) AND (op.value IS NOT NULL OR old_snapshot)
    ON CONFLICT (key) DO UPDATE SET value = excluded.value, etag = excluded.etag, expires = CASE
      WHEN t.expires > at AND t.key IN (SELECT key FROM unnest(writes) WHERE ttl = 0 AND batch <> ALL (refused)) THEN t.expires
      ELSE excluded.expires END;
    GET DIAGNOSTICS made = ROW_COUNT;
    IF made < puts THEN -- a writer that takes no locks, such as Dapr, has made a key that was found absent
      RAISE serialization_failure;
    END IF;
  END IF;
  IF deletes > 0 THEN
    DELETE FROM "berth".stores WHERE key = ANY (ARRAY(SELECT op.key FROM unnest(writes) op WHERE op.value IS NULL AND op.batch <> ALL (refused)));
  END IF;
END $$;
CREATE FUNCTION berth.attend(_host text, host_ttl bigint, reap boolean, ids text[]) RETURNS text[]
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  at timestamptz := berth.now();
  dead record;
BEGIN
  PERFORM berth.begin_write();
  INSERT INTO berth.hosts AS h VALUES (_host, at, berth.after(host_ttl))
  ON CONFLICT (id) DO UPDATE SET seen = at, expires = excluded.expires WHERE h.expires < berth.after(host_ttl * 7 / 8);
  IF reap AND EXISTS (SELECT FROM berth.hosts WHERE expires <= at) THEN
    FOR dead IN SELECT c.id, c.group_id FROM berth.consumers c JOIN berth.hosts h ON h.id = c.host WHERE h.expires <= at ORDER BY c.group_id LOOP
      PERFORM berth.leave_group(dead.group_id, dead.id, host_ttl);
    END LOOP;
    DELETE FROM berth.hosts h WHERE expires <= at AND NOT EXISTS (SELECT FROM berth.consumers WHERE host = h.id);
  END IF;
  RETURN ARRAY(SELECT asked FROM unnest(ids) asked
    LEFT JOIN LATERAL (SELECT * FROM berth.groups WHERE id = (SELECT group_id FROM berth.consumers WHERE id = asked) LIMIT 1) g ON true
    WHERE g.id IS NULL OR (SELECT max(id) FROM berth.messages WHERE topic = g.topic) > g.offered
      OR (SELECT min(ready) FROM berth.claims WHERE group_id = g.id AND ready IS NOT NULL) <= at);
END $$;
CREATE FUNCTION berth.attribute(doc jsonb, name text, id bytea) RETURNS berth.ordered
    LANGUAGE plpgsql STABLE
    AS $$
DECLARE
  found_value jsonb := doc -> name;
BEGIN
  IF name = 'id' AND coalesce(found_value, 'null') = 'null' THEN
    RETURN (3, 0, id)::berth.ordered;
  END IF;
  WHILE found_value IS NULL AND doc IS NOT NULL AND strpos(name, '.') > 0 LOOP
    doc := doc -> split_part(name, '.', 1);
    name := substr(name, strpos(name, '.') + 1);
    found_value := doc -> name;
  END LOOP;
  RETURN berth.ordered_of(found_value);
END $$;
CREATE FUNCTION berth.begin_write() RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    RAISE invalid_transaction_state USING MESSAGE = format(
      'behind a pooler, Berth needs this: ALTER ROLE %I SET default_transaction_isolation = ''read committed''', current_user);
  END IF;
  IF current_setting('synchronous_commit') = 'off' THEN
    PERFORM set_config('synchronous_commit', 'on', true);
  END IF;
END $$;
CREATE FUNCTION berth.change_lock(_key bytea, _owner bytea, lease bigint) RETURNS integer
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  held berth.locks;
BEGIN
  PERFORM berth.begin_write();
  SELECT * INTO held FROM berth.locks WHERE key = _key FOR UPDATE;
  IF NOT FOUND OR held.expires <= berth.now() THEN
    RETURN 1;
  ELSIF held.owner <> _owner THEN
    RETURN 2;
  ELSIF lease IS NULL THEN
    DELETE FROM berth.locks WHERE key = _key;
  ELSE
    UPDATE berth.locks SET expires = berth.after(lease) WHERE key = _key;
  END IF;
  RETURN 0;
END $$;
CREATE FUNCTION berth.commit(g berth.commit_group) RETURNS berth.refusals
    LANGUAGE plpgsql
    AS $$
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
CREATE FUNCTION berth.commit_for_app(token bytea, g berth.commit_group, synchronous text) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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
CREATE FUNCTION berth.finished(_topic bytea) RETURNS bigint
    LANGUAGE plpgsql STABLE
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
BEGIN
  RETURN (SELECT min(least(g.offered, (SELECT min(message) - 1 FROM berth.claims WHERE group_id = g.id))) FROM berth.groups g WHERE topic = _topic);
END $$;
CREATE FUNCTION berth.get_854518dcf5d62a46(keys bytea[]) RETURNS SETOF berth.entry
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  at timestamptz := berth.now();
BEGIN
  RETURN QUERY SELECT k, stored.* FROM unnest(keys) k, LATERAL (
    SELECT t.value, t.etag::text, t.expires FROM "berth".stores t WHERE t.key = k AND (t.expires <= at) IS NOT TRUE LIMIT 1) stored;
END $$;
CREATE FUNCTION berth.is_full(_topic bytea, most bigint) RETURNS boolean
    LANGUAGE plpgsql STABLE
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  finished bigint := coalesce(berth.finished(_topic), 0);
BEGIN
  RETURN CASE WHEN (SELECT max(id) - min(id) + 1 FROM berth.messages WHERE topic = _topic AND id > finished) >= most
    THEN EXISTS (SELECT FROM berth.messages WHERE topic = _topic AND id > finished OFFSET most - 1) ELSE false END;
END $$;
CREATE FUNCTION berth.join_group(_topic bytea, _name bytea, latest boolean, _transient boolean, _retention bigint, _consumer text, _epoch integer, held bigint[], _host text, host_ttl bigint, tidy_lock bigint) RETURNS bigint
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  found_id bigint;
BEGIN
  PERFORM berth.begin_write();
  IF _retention IS NULL THEN
    SELECT id INTO found_id FROM berth.groups WHERE (topic, name) = (_topic, _name) FOR UPDATE;
  ELSE
    PERFORM pg_advisory_xact_lock_shared(tidy_lock);
    INSERT INTO berth.groups VALUES (nextval('berth.numbers'), _topic, _name,
      coalesce((SELECT max(id) FROM berth.messages WHERE topic = _topic AND latest), 0), _retention, _transient)
    ON CONFLICT (topic, name) DO UPDATE SET retention = _retention, transient = _transient, expires = NULL RETURNING id INTO found_id;
  END IF;
  IF found_id IS NULL THEN
    RETURN NULL;
  END IF;
  INSERT INTO berth.hosts VALUES (_host, berth.now(), berth.after(host_ttl)) ON CONFLICT (id) DO UPDATE SET seen = excluded.seen, expires = excluded.expires;
  INSERT INTO berth.consumers AS c VALUES (_consumer, found_id, _host, _epoch, berth.now())
  ON CONFLICT (id) DO UPDATE SET group_id = found_id, epoch = _epoch WHERE c.epoch < _epoch;
  IF FOUND AND _epoch > 1 THEN
    UPDATE berth.claims SET ready = '-infinity', attempt = attempt - 1
    WHERE group_id = found_id AND consumer = _consumer AND ready IS NULL AND message <> ALL (coalesce(held, '{}'));
  END IF;
  RETURN found_id;
END $$;
CREATE FUNCTION berth.json_of(value bytea) RETURNS jsonb
    LANGUAGE plpgsql STABLE STRICT
    AS $$
BEGIN
  RETURN convert_from(value, 'UTF8')::jsonb;
EXCEPTION WHEN data_exception OR program_limit_exceeded OR statement_too_complex THEN
  RETURN NULL;
END $$;
CREATE FUNCTION berth.judge(g berth.commit_group) RETURNS berth.refusals
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $_$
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
END $_$;
CREATE FUNCTION berth.judge_854518dcf5d62a46(ops berth.table_ops) RETURNS integer[]
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  at timestamptz := berth.now();
BEGIN
  RETURN (SELECT array_agg(batch) FROM (
    SELECT op.batch FROM unnest(ops.checks) op WHERE op.etag IS DISTINCT FROM (
      SELECT t.etag::text FROM "berth".stores t WHERE t.key = op.key AND (t.expires <= at) IS NOT TRUE )
    UNION ALL
    SELECT op.batch FROM unnest(ops.listings) op WHERE op.keys <> ARRAY(
      SELECT e.key FROM berth.range_854518dcf5d62a46(op.span, cardinality(op.keys), 0, false) e WHERE op.through = '' OR e.key <= op.through)) failed);
END $$;
CREATE FUNCTION berth.leave_group(_group bigint, _consumer text, grace bigint) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  g berth.groups;
BEGIN
  PERFORM berth.begin_write();
  SELECT * INTO g FROM berth.groups WHERE id = _group FOR UPDATE;
  DELETE FROM berth.consumers WHERE id = _consumer;
  UPDATE berth.claims SET ready = '-infinity' WHERE group_id = _group AND consumer = _consumer;
  IF g.transient AND NOT EXISTS (SELECT FROM berth.consumers WHERE group_id = _group) THEN
    IF grace > 0 THEN
      UPDATE berth.groups SET expires = berth.after(grace) WHERE id = _group;
    ELSE
      PERFORM berth.remove_group(g.topic, g.name);
    END IF;
  END IF;
END $$;
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE berth.consumers (
    id text NOT NULL,
    group_id bigint NOT NULL,
    host text NOT NULL,
    epoch integer NOT NULL,
    joined timestamp with time zone
);
CREATE TABLE berth.groups (
    id bigint NOT NULL,
    topic bytea NOT NULL,
    name bytea NOT NULL,
    offered bigint NOT NULL,
    retention bigint NOT NULL,
    transient boolean NOT NULL,
    expires timestamp with time zone
)
WITH (fillfactor='50');
CREATE FUNCTION berth.may_start(g berth.groups, me berth.consumers) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
BEGIN
  IF me.joined IS NULL THEN
    RETURN true;
  END IF;
  UPDATE berth.consumers SET joined = NULL WHERE id = me.id AND NOT EXISTS (
    SELECT FROM berth.claims c JOIN berth.consumers other ON other.id = c.consumer JOIN berth.hosts h ON h.id = other.host
    WHERE c.group_id = g.id AND c.ready IS NULL AND h.id <> me.host AND h.seen <= me.joined
      AND (SELECT 'partitionKey' = ANY (metadata) FROM berth.messages WHERE (topic, id) = (g.topic, c.message)));
  RETURN FOUND;
END $$;
CREATE FUNCTION berth.millis(at timestamp with time zone) RETURNS bigint
    LANGUAGE sql
    AS $$SELECT floor(extract(epoch FROM at) * 1000)::bigint$$;
CREATE FUNCTION berth.now() RETURNS timestamp with time zone
    LANGUAGE sql
    AS $$SELECT clock_timestamp()$$;
CREATE FUNCTION berth.ordered_of(v jsonb) RETURNS berth.ordered
    LANGUAGE sql STABLE
    AS $$
  SELECT CASE jsonb_typeof(v)
    WHEN 'boolean' THEN (1, 0, convert_to(v::text, 'UTF8'))::berth.ordered
    WHEN 'number' THEN (2, v::numeric, '')::berth.ordered
    WHEN 'string' THEN (3, 0, convert_to(v #>> '{}', 'UTF8'))::berth.ordered
    WHEN 'array' THEN (4, 0, '')::berth.ordered
    WHEN 'object' THEN (4, 0, '')::berth.ordered
    ELSE (0, 0, '')::berth.ordered END
$$;
CREATE FUNCTION berth.range_854518dcf5d62a46(span berth.key_range, most integer, max_bytes bigint, with_values boolean) RETURNS SETOF berth.entry
    LANGUAGE plpgsql STABLE
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  at timestamptz := berth.now();
  start bytea := greatest(span.prefix, span.after);
  e berth.entry;
  cut int;
BEGIN
  <<runs>> LOOP
    FOR e IN SELECT t.key, CASE WHEN with_values THEN t.value END, t.etag::text, t.expires FROM "berth".stores t
      WHERE t.key >= start ORDER BY t.key LOOP
      EXIT runs WHEN substr(e.key, 1, length(span.prefix)) <> span.prefix;
      cut := position(span.separator IN substr(e.key, span.base + 1));
      IF span.separator <> '' AND cut > 0 THEN -- on to the first key that does not start the same way
        cut := span.base + cut + length(span.separator) - 1;
        start := set_byte(substr(e.key, 1, cut), cut - 1, get_byte(e.key, cut - 1) + 1);
        CONTINUE runs;
      END IF;
      CONTINUE WHEN e.key = span.after OR e.expires <= at;
      IF most = 0 OR max_bytes < 0 THEN
        RETURN NEXT (e.key, NULL, NULL, NULL)::berth.entry;
        RETURN;
      END IF;
      RETURN NEXT e;
      most := most - 1;
      max_bytes := max_bytes - coalesce(length(e.value), 0);
    END LOOP;
    EXIT;
  END LOOP;
END $$;
CREATE FUNCTION berth.receive(_group bigint, _consumer text, _epoch integer, most integer, max_bytes bigint) RETURNS TABLE(id bigint, attempt integer, inherited boolean, data bytea, metadata bytea[])
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
#variable_conflict use_column
DECLARE
  g berth.groups;
  me berth.consumers;
  at timestamptz := berth.now();
  soonest timestamptz;
  taken bigint[];
BEGIN
  PERFORM berth.begin_write();
  SELECT * INTO g FROM berth.groups WHERE id = _group FOR UPDATE;
  SELECT * INTO me FROM berth.consumers WHERE (id, group_id, epoch) = (_consumer, g.id, _epoch);
  IF NOT FOUND THEN
    RETURN;
  END IF;
  soonest := (SELECT min(ready) FROM berth.claims WHERE group_id = _group AND ready IS NOT NULL);
  IF soonest <= at THEN
    taken := (SELECT array_agg(message) FROM (
      SELECT c.message, sum(m.size) OVER (ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW) AS before FROM (
        SELECT message FROM berth.claims WHERE group_id = _group AND ready <= at ORDER BY ready, message LIMIT most FOR UPDATE) c
      CROSS JOIN LATERAL (SELECT octet_length(data) AS size FROM berth.messages WHERE (topic, id) = (g.topic, c.message) LIMIT 1) m) sized WHERE coalesce(before, 0) < max_bytes);
    UPDATE berth.claims SET ready = NULL, attempt = attempt + 1, inherited = inherited OR consumer <> _consumer, consumer = _consumer
    WHERE group_id = _group AND message = ANY (taken);
    soonest := at; -- there may be more, and new ones too
  END IF;
  IF taken IS NULL AND NOT berth.may_start(g, me) THEN
    soonest := berth.after(250);
  ELSIF taken IS NULL THEN
    taken := (SELECT array_agg(id) FROM (
      SELECT id, sum(octet_length(data)) OVER (ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW) AS before FROM (
        SELECT id, data FROM berth.messages WHERE topic = g.topic AND id > g.offered ORDER BY id LIMIT most) page
      ) sized WHERE coalesce(before, 0) < max_bytes);
    IF taken IS NOT NULL THEN
      INSERT INTO berth.claims SELECT _group, unnest(taken), _consumer, 1, false;
      UPDATE berth.groups SET offered = taken[cardinality(taken)] WHERE id = _group;
    END IF;
    soonest := CASE WHEN EXISTS (SELECT FROM berth.messages WHERE topic = g.topic AND id > taken[cardinality(taken)]) THEN at
      WHEN soonest > at THEN soonest END;
  END IF;
  RETURN QUERY SELECT m.id, c.attempt, c.inherited, m.data, m.metadata FROM berth.messages m,
    LATERAL (SELECT attempt, inherited FROM berth.claims WHERE (group_id, message) = (_group, m.id) LIMIT 1) c
    WHERE m.topic = g.topic AND m.id = ANY (taken);
  attempt := least(berth.millis(soonest) - berth.millis(at) + (soonest > at)::int, 3600000); -- an hour, if there is none
  RETURN NEXT;
END $$;
CREATE FUNCTION berth.release(_group bigint, _consumer text, _message bigint, delay bigint) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
BEGIN
  PERFORM berth.begin_write();
  UPDATE berth.claims SET ready = berth.after(delay) WHERE (group_id, message, consumer) = (_group, _message, _consumer) AND ready IS NULL;
END $$;
CREATE FUNCTION berth.remove_group(_topic bytea, _name bytea) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  removed bigint;
BEGIN
  PERFORM berth.begin_write();
  DELETE FROM berth.groups WHERE (topic, name) = (_topic, _name) RETURNING id INTO removed;
  DELETE FROM berth.claims WHERE group_id = removed;
  DELETE FROM berth.consumers WHERE group_id = removed;
END $$;
CREATE FUNCTION berth.remove_messages(_topic bytea, ids bigint[]) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
BEGIN
  PERFORM berth.begin_write();
  PERFORM FROM berth.groups WHERE topic = _topic ORDER BY id FOR UPDATE;
  DELETE FROM berth.claims c USING berth.groups g WHERE g.topic = _topic AND c.group_id = g.id AND c.message = ANY (ids);
  DELETE FROM berth.messages WHERE topic = _topic AND id = ANY (ids);
END $$;
CREATE FUNCTION berth.take_locks(locks berth.lock_request[]) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
  PERFORM CASE WHEN l.exclusive THEN pg_advisory_xact_lock(l.id) ELSE pg_advisory_xact_lock_shared(l.id) END FROM unnest(locks) l;
END $$;
CREATE FUNCTION berth.tidy(lock_id bigint, most integer) RETURNS bigint
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET jit TO 'off'
    AS $$
DECLARE
  at timestamptz := berth.now();
  total bigint := 0;
  deleted bigint;
  g record;
BEGIN
  PERFORM berth.begin_write();
  IF NOT pg_try_advisory_xact_lock(lock_id) THEN
    RETURN 0;
  END IF;
  WITH
    marks AS (DELETE FROM berth.marks WHERE ctid = ANY (ARRAY(SELECT ctid FROM berth.marks WHERE expires <= at LIMIT most FOR UPDATE SKIP LOCKED)) RETURNING 1),
    state AS (DELETE FROM berth.stores WHERE ctid = ANY (ARRAY(SELECT ctid FROM berth.stores WHERE expires <= at LIMIT most FOR UPDATE SKIP LOCKED)) RETURNING 1),
    locks AS (DELETE FROM berth.locks WHERE ctid = ANY (ARRAY(SELECT ctid FROM berth.locks WHERE expires <= at LIMIT most FOR UPDATE SKIP LOCKED)) RETURNING 1)
  SELECT (SELECT count(*) FROM marks) + (SELECT count(*) FROM state) + (SELECT count(*) FROM locks) INTO total;
  FOR g IN SELECT topic, name FROM berth.groups lapsed
    WHERE expires <= at AND NOT EXISTS (SELECT FROM berth.consumers WHERE group_id = lapsed.id) FOR UPDATE SKIP LOCKED LOOP
    PERFORM berth.remove_group(g.topic, g.name);
  END LOOP;
  FOR g IN SELECT topic, at - max(retention) * interval '1 millisecond' AS cutoff FROM berth.groups GROUP BY topic LOOP
    CONTINUE WHEN ((SELECT published FROM berth.messages WHERE topic = g.topic ORDER BY id LIMIT 1) <= g.cutoff) IS NOT TRUE;
    DELETE FROM berth.messages WHERE topic = g.topic AND id <= (SELECT max(id) FROM (
      SELECT id, published FROM berth.messages WHERE topic = g.topic AND id <= berth.finished(g.topic) ORDER BY id LIMIT most) oldest
      WHERE published <= g.cutoff);
    GET DIAGNOSTICS deleted = ROW_COUNT;
    total := total + deleted;
  END LOOP;
  RETURN total;
END $$;
CREATE FUNCTION berth.try_lock(_key bytea, _owner bytea, lease bigint) RETURNS bigint
    LANGUAGE plpgsql
    AS $$
BEGIN
  PERFORM berth.begin_write();
  INSERT INTO berth.locks AS l VALUES (_key, _owner, berth.after(lease))
  ON CONFLICT (key) DO UPDATE SET owner = _owner, expires = berth.after(lease) WHERE l.expires <= berth.now();
  RETURN CASE WHEN FOUND THEN nextval('berth.numbers') END;
END $$;
CREATE TABLE berth.claims (
    group_id bigint NOT NULL,
    message bigint NOT NULL,
    consumer text NOT NULL,
    attempt integer NOT NULL,
    inherited boolean NOT NULL,
    ready timestamp with time zone
);
CREATE TABLE berth.hosts (
    id text NOT NULL,
    seen timestamp with time zone NOT NULL,
    expires timestamp with time zone NOT NULL
)
WITH (fillfactor='50');
CREATE TABLE berth.locks (
    key bytea NOT NULL,
    owner bytea NOT NULL,
    expires timestamp with time zone NOT NULL
);
CREATE TABLE berth.marks (
    key bytea NOT NULL,
    expires timestamp with time zone NOT NULL
);
CREATE TABLE berth.messages (
    topic bytea NOT NULL,
    id bigint NOT NULL,
    published timestamp with time zone NOT NULL,
    data bytea NOT NULL,
    metadata bytea[]
);
CREATE TABLE berth.meta (
    format integer NOT NULL,
    secret bytea NOT NULL
);
CREATE SEQUENCE berth.numbers
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
CREATE TABLE berth.records (
    name bytea NOT NULL,
    key bytea NOT NULL,
    value bytea NOT NULL,
    revision bytea NOT NULL,
    due bigint
);
CREATE TABLE berth.stores (
    key bytea NOT NULL,
    value bytea NOT NULL,
    etag bigint NOT NULL,
    expires timestamp with time zone
);
INSERT INTO berth.groups VALUES (1, '\x707562737562007469636b73', '\x636f756e746572', 9, 3153600000000, false, NULL);
INSERT INTO berth.groups VALUES (17, '\x707562737562007468696e6773', '\x7368656c66', 0, 300000, false, NULL);
INSERT INTO berth.groups VALUES (18, '\x707562737562006d61696c', '\x7368656c66', 19, 300000, false, NULL);
INSERT INTO berth.hosts VALUES ('RIQEPGWJ54ILUTBQ', '2026-12-21 10:42:20.247972+00', '2026-12-21 10:42:30.247973+00');
INSERT INTO berth.hosts VALUES ('5MTI3E3ZMWIA7RE4', '2026-12-21 10:42:21.593273+00', '2026-12-21 10:42:31.593273+00');
INSERT INTO berth.locks VALUES ('\x6c6f636b73746f7265006c6f636b7c7c636f756e7465727c7c72', '\x6f', '2090-05-07 14:15:40.424231+00');
INSERT INTO berth.marks VALUES ('\x536778584b43594831634b4d5473746b58326e534a474762', '2126-11-27 10:42:20.452972+00');
INSERT INTO berth.messages VALUES ('\x707562737562007469636b73', 9, '2026-12-21 10:42:20.44631+00', '\x7b226964223a2268616e646c6564222c22736f75726365223a2266697874757265222c22746f706963223a227469636b73222c227075627375626e616d65223a22707562737562222c227370656376657273696f6e223a22312e30222c2274797065223a22636f6d2e646170722e6576656e742e73656e74222c2274696d65223a22323032362d31322d32315431303a34323a32305a222c2274726163656964223a2230302d36353837643563303863613737393933373930393531396265333364383235342d636164373137376162643264353535332d3030222c227472616365706172656e74223a2230302d36353837643563303863613737393933373930393531396265333364383235342d636164373137376162643264353535332d3030222c2274726163657374617465223a22227d', NULL);
INSERT INTO berth.messages VALUES ('\x707562737562007469636b73', 14, '2026-12-21 10:42:20.941389+00', '\x7b226964223a2268616e646c6564222c22736f75726365223a2266697874757265222c22746f706963223a227469636b73222c227075627375626e616d65223a22707562737562222c227370656376657273696f6e223a22312e30222c2274797065223a22636f6d2e646170722e6576656e742e73656e74222c2274696d65223a22323032362d31322d32315431303a34323a32305a222c2274726163656964223a2230302d61356636303465633165386531666331613338363366626237363462333038332d306534376439353362356561313236392d3030222c227472616365706172656e74223a2230302d61356636303465633165386531666331613338363366626237363462333038332d306534376439353362356561313236392d3030222c2274726163657374617465223a22227d', NULL);
INSERT INTO berth.messages VALUES ('\x707562737562007469636b73', 15, '2026-12-21 10:42:20.944197+00', '\x7b226964223a2277616974696e67222c22736f75726365223a2266697874757265222c22746f706963223a227469636b73222c227075627375626e616d65223a22707562737562222c227370656376657273696f6e223a22312e30222c2274797065223a22636f6d2e646170722e6576656e742e73656e74222c2274696d65223a22323032362d31322d32315431303a34323a32305a222c2274726163656964223a2230302d62356265363638376535343830386533643731386437336639626238633638352d363537643533316636623334643964332d3030222c227472616365706172656e74223a2230302d62356265363638376535343830386533643731386437336639626238633638352d363537643533316636623334643964332d3030222c2274726163657374617465223a22227d', NULL);
INSERT INTO berth.messages VALUES ('\x707562737562006d61696c', 19, '2026-12-21 10:42:21.650865+00', '\x7b227370656376657273696f6e223a22312e30222c22736f75726365223a227368656c66222c2274797065223a22636f6d2e646170722e6576656e742e73656e74222c2274696d65223a22323032362d31322d32315431303a34323a32315a222c2274726163656964223a2230302d65663263623539333066343037333435313031643333306665646665336533352d393731653730336230663139663763332d3030222c227472616365706172656e74223a2230302d65663263623539333066343037333435313031643333306665646665336533352d393731653730336230663139663763332d3030222c2274726163657374617465223a22222c226964223a2235366432363230632d306536312d346465312d386133632d393461383935623466333535222c22746f706963223a226d61696c222c227075627375626e616d65223a22707562737562222c2264617461636f6e74656e7474797065223a226170706c69636174696f6e2f6a736f6e222c2264617461223a22666f7220616e2061707020746861742069732061776179227d', NULL);
INSERT INTO berth.meta VALUES (1, '\x5a58434b505944545a335858565a49494546564d4c514f4c484e42545947334d53364a36575a4557334c5154554e525a4c533249');
INSERT INTO berth.records VALUES ('\x6163746f722d74797065732f64656661756c742f636f756e746572', '\x436f756e746572', '\x7b22666f726d6174223a312c22706172746974696f6e73223a5b315d7d', '\x4d524759444f5441354c55564c5653373749594a5a46354e5745', NULL);
INSERT INTO berth.records VALUES ('\x6163746f722d74797065732f64656661756c742f7368656c66', '\x447261776572', '\x7b22666f726d6174223a312c22706172746974696f6e73223a5b315d7d', '\x4a424b5a5935465833423256444a414c474854594d4842423355', NULL);
INSERT INTO berth.records VALUES ('\x6d6f64756c65732f64656661756c74', '\x67756573742f34613530303937646666626535366439353234326364313365636661633230643465353866313735356566363235303333616463363761393963313635623964', '\x0061736d0100000001160460037f7f7f017f60027f7f0060027f7f017e600000021b020562657274680463616c6c00000562657274680472656164000103030202030503010001072803066d656d6f727902000c62657274685f68616e646c6500020c62657274685f6162695f763100030a14020f002000410146044042080f0b42000b02000b0b0e010041000b080100020000002f78', '\x34613530303937646666626535366439353234326364313365636661633230643465353866313735356566363235303333616463363761393963313635623964', NULL);
INSERT INTO berth.records VALUES ('\x6465706c6f796d656e74732f64656661756c74', '\x6775657374', '\x7b22666f726d6174223a312c226170704964223a226775657374222c2263757272656e74223a312c2276657273696f6e73223a5b7b226e756d626572223a312c22646967657374223a2234613530303937646666626535366439353234326364313365636661633230643465353866313735356566363235303333616463363761393963313635623964222c2273697a65223a3135312c226465706c6f7965644174223a22323032362d31322d32315431303a34323a32302e3333333434343835375a222c2273657474696e6773223a7b226c696d697473223a7b22646561646c696e65223a31303030303030303030302c226d656d6f7279223a313034383537362c22636f6e63757272656e6379223a33322c227175657565223a313032342c22626f6479223a343139343330342c22777269746573223a31363737373231362c226c6f6773223a36353533367d2c226772616e7473223a7b7d7d2c226d616e6966657374223a7b22726f75746573223a5b222f78225d7d7d5d7d', '\x3355353551494d354e423649504c345859534335594558594c4e', NULL);
INSERT INTO berth.records VALUES ('\x6465706c6f796d656e742d6865616473', '\x64656661756c74', '\x', '\x58325a3746444d4f455242344a49534a5859464e585a44474741', NULL);
INSERT INTO berth.records VALUES ('\x706f6c6963792d6865616473', '\x64656661756c74', '\x01', '\x35504b463435495a5a334636445856494e585a4c525045365a53', NULL);
INSERT INTO berth.records VALUES ('\x706f6c6963696573', '\x64656661756c742f702e7265676f', '\x017061636b61676520676174656b65657065720a616c6c6f7720696620696e7075742e7072696e636970616c2e6964203d3d2022753122', '\x35504b463435495a5a334636445856494e585a4c525045365a53', NULL);
INSERT INTO berth.records VALUES ('\x6a6f62732f64656661756c742f636f756e746572', '\x6c61746572', '\x7b22666f726d6174223a312c226964223a22484b58435850544c45474f454a334d59222c2264756554696d65223a22323230302d30312d30315430303a30303a30302b30313a3030222c226e657874223a22323230302d30312d30315430303a30303a30302b30313a3030222c226461746154797065223a22747970652e676f6f676c65617069732e636f6d2f676f6f676c652e70726f746f6275662e56616c7565222c227472616365223a7b227472616365706172656e74223a2230302d37346662666533393165373836373362313338653533306336393463363735352d313266636332386162316266663563372d3030227d7d0a7b226e223a317d', '\x4d354b5450584e484f33325747584654', 7258114800000);
INSERT INTO berth.records VALUES ('\x6a6f622d686973746f72792f64656661756c742f636f756e746572', '\x646f6e6500364e51435a44594554575a584a5549580030', '\x7b22666f726d6174223a312c226e616d65223a22646f6e65222c2272756e4964223a22364e51435a44594554575a584a5549582d31222c22617474656d7074223a312c22737461747573223a22436f6d706c65746564222c227363686564756c65644174223a22323032362d31322d32315431303a34323a32302e3432393434303931385a222c22737461727465644174223a22323032362d31322d32315431303a34323a32302e3433303036313439335a227d', '\x543637325336573250465254335a5145', 1797849740432);
INSERT INTO berth.records VALUES ('\x72656d696e646572732f64656661756c742f636f756e7465722f436f756e7465722f30', '\x610072', '\x7b22666f726d6174223a312c226964223a2235474d44464d4b43414a3458324b4e4f222c227363686564756c65223a2240657665727920323468306d3073222c2264756554696d65223a22323230302d30312d30315430303a30303a30305a222c226e657874223a22323230302d30312d30315430303a30303a30305a222c227472616365223a7b227472616365706172656e74223a2230302d63623535653433333865633736313066353062366432393166633266313536382d663362303766393539336530353031312d3030227d7d0a2268656c6c6f22', '\x484954524650593254554359364c4650', 7258118400000);
INSERT INTO berth.records VALUES ('\x6a6f622d686973746f72792f64656661756c742f636f756e746572', '\x676976656e2d7570004b364f325a483341355757464e3535540030', '\x7b22666f726d6174223a312c226e616d65223a22676976656e2d7570222c2272756e4964223a224b364f325a483341355757464e3535542d31222c22617474656d7074223a312c22737461747573223a224661696c6564222c227363686564756c65644174223a22323032362d31322d32315431303a34323a32302e34363730353838355a222c22737461727465644174223a22323032362d31322d32315431303a34323a32302e3437343035333035325a222c226572726f72223a2261707020636f756e7465723a206b6579205c226a6f62735c2220646f6573206e6f7420686f6c6420612077686f6c65206e756d626572227d', '\x59424153424850543642585a535a504f', 1797849740478);
INSERT INTO berth.records VALUES ('\x6661696c65642d6a6f62732f64656661756c742f636f756e746572', '\x4b364f325a483341355757464e3535542d31', '\x7b22666f726d6174223a312c226964223a224b364f325a483341355757464e353554222c2264756554696d65223a22316d73222c226e657874223a22323032362d31322d32315431303a34323a32302e34363730353838355a222c226661696c757265223a7b226d617852657472696573223a307d2c227472616365223a7b227472616365706172656e74223a2230302d38353364643962623162663732333564366135333263326439303236393238652d336436303239646234323131646137332d3030227d2c226c6f67676564223a312c2272756e223a7b22617474656d707473223a312c2273746172746564223a22323032362d31322d32315431303a34323a32302e3437343035333035325a227d2c22676976656e5570223a7b226e616d65223a22676976656e2d7570222c226174223a22323032362d31322d32315431303a34323a32302e3437383037383836365a222c226572726f72223a2261707020636f756e7465723a206b6579205c226a6f62735c2220646f6573206e6f7420686f6c6420612077686f6c65206e756d626572227d7d0a', '\x565a475a444d49585246475045364635', 1800441740479);
INSERT INTO berth.records VALUES ('\x6f7574626f782f64656661756c742f636f756e746572', '\x4f324c503750414232445a5253324f59324157585a593747554b', '\x7b22666f726d6174223a312c227374657073223a5b7b22636f6d706f6e656e74223a226e6172726f77222c22746f706963223a227361766564222c226d657373616765223a7b2244617461223a2265794a7a6347566a646d567963326c7662694936496a45754d434973496e4e7664584a6a5a534936496d4e76645735305a5849694c434a306558426c496a6f69593239744c6d5268634849755a585a6c626e51756332567564434973496e5270625755694f6949794d4449324c5445794c544978564445774f6a51794f6a497757694973496e527959574e6c615751694f6949774d4330304d6d566c4e3251304e5463794d4755354e6a55334d6a67314d4755794d7a63304f574d354e57466b596930774f4749354f444a6d4d5745344f5445794e5756694c5441774969776964484a685932567759584a6c626e51694f6949774d4330304d6d566c4e3251304e5463794d4755354e6a55334d6a67314d4755794d7a63304f574d354e57466b596930774f4749354f444a6d4d5745344f5445794e5756694c5441774969776964484a685932567a644746305a53493649694973496d6c6b496a6f694d574d344d444d78596a45744e6a45334d793030595459344c546c684f5751745954566b4d544e684f446b345a6a526b496977696447397761574d694f694a7a59585a6c5a434973496e4231596e4e31596d3568625755694f694a7559584a79623363694c434a6b59585268593239756447567564485235634755694f694a686348427361574e6864476c766269397163323975496977695a47463059534936496d6c754948526f5a534276645852696233676966513d3d222c224d65746164617461223a6e756c6c7d7d5d7d', '\x4d3248464f4451533754514d354d484d55595051504f43493741', 1797849745947);
INSERT INTO berth.records VALUES ('\x72657175657374732f64656661756c742f7368656c66', '\x504f5354206d61696c65722042545337574f585434365345', '\x7b22666f726d6174223a312c226964223a22324e34595a595a4c415a5048504d4a46222c2264756554696d65223a223073222c226e657874223a22323032362d31322d32315431303a34323a32312e3636313332353037365a222c226661696c757265223a7b22696e74657276616c223a353030303030303030302c226d617852657472696573223a31327d2c227472616365223a7b227472616365706172656e74223a2230302d65663263623539333066343037333435313031643333306665646665336533352d393731653730336230663139663763332d3030227d2c2272756e223a7b7d7d0a0200050000002f73656e6405001900000022666f7220616e2061707020746861742069732061776179220600060000006d61696c6572', '\x524b5535354149514d4e353546475057', 1797849741933);
INSERT INTO berth.records VALUES ('\x636c75737465722d6865616473', '\x6d656d62657273', '\x', '\x4734474333474f52334a4c583753595a44505a525033534e544e', NULL);
INSERT INTO berth.stores VALUES ('\x737461746573746f726500636f756e7465727c7c706c61696e', '\x7b226e223a393030373139393235343734303939337d', 2, NULL);
INSERT INTO berth.stores VALUES ('\x737461746573746f726500636f756e7465727c7c6578706972696e67', '\x31', 3, '2090-05-07 14:15:40.419919+00');
INSERT INTO berth.stores VALUES ('\x7365616c656400636f756e7465727c7c6b', '\x734a4a566a465468776964565a75766d6349784c4d4c383050446a4574662b4744375a47667633634b324c4e6a7149352b614e704744627635746e504e724469367648497c7c53544154455f4b4559', 4, NULL);
INSERT INTO berth.stores VALUES ('\x737461746573746f726500636f756e7465727c7c6772616e746564', '\x7b2273756363657373223a747275652c2266656e63696e67546f6b656e223a357d', 6, NULL);
INSERT INTO berth.stores VALUES ('\x737461746573746f726500636f756e7465727c7c436f756e7465727c7c617c7c636f756e74', '\x31', 7, NULL);
INSERT INTO berth.stores VALUES ('\x737461746573746f726500636f756e7465727c7c7469636b73', '\x31', 10, NULL);
INSERT INTO berth.stores VALUES ('\x737461746573746f726500636f756e7465727c7c6a6f6273', '\x31', 12, NULL);
INSERT INTO berth.stores VALUES ('\x737461746573746f726500636f756e7465727c7c6861732d612d6661696c65642d72756e', '\x74727565', 13, NULL);
INSERT INTO berth.stores VALUES ('\x737461746573746f726500636f756e7465727c7c6b', '\x22696e20746865206f7574626f7822', 16, NULL);
INSERT INTO berth.stores VALUES ('\x737461746573746f7265007368656c667c7c73656e74', '\x31', 20, NULL);
SELECT pg_catalog.setval('berth.numbers', 20, true);
ALTER TABLE ONLY berth.claims
    ADD CONSTRAINT claims_pkey PRIMARY KEY (group_id, message);
ALTER TABLE ONLY berth.consumers
    ADD CONSTRAINT consumers_pkey PRIMARY KEY (id);
ALTER TABLE ONLY berth.groups
    ADD CONSTRAINT groups_pkey PRIMARY KEY (id);
ALTER TABLE ONLY berth.groups
    ADD CONSTRAINT groups_topic_name_key UNIQUE (topic, name);
ALTER TABLE ONLY berth.hosts
    ADD CONSTRAINT hosts_pkey PRIMARY KEY (id);
ALTER TABLE ONLY berth.locks
    ADD CONSTRAINT locks_pkey PRIMARY KEY (key);
ALTER TABLE ONLY berth.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (key);
ALTER TABLE ONLY berth.messages
    ADD CONSTRAINT messages_pkey PRIMARY KEY (topic, id);
ALTER TABLE ONLY berth.meta
    ADD CONSTRAINT meta_pkey PRIMARY KEY (format);
ALTER TABLE ONLY berth.records
    ADD CONSTRAINT records_pkey PRIMARY KEY (name, key);
ALTER TABLE ONLY berth.stores
    ADD CONSTRAINT stores_pkey PRIMARY KEY (key);
CREATE INDEX claims_group_id_ready_message_idx ON berth.claims USING btree (group_id, ready, message) WHERE (ready IS NOT NULL);
CREATE INDEX locks_expires_idx ON berth.locks USING btree (expires);
CREATE INDEX marks_expires_idx ON berth.marks USING btree (expires);
CREATE INDEX records_name_due_key_idx ON berth.records USING btree (name, due, key) WHERE (due IS NOT NULL);
CREATE INDEX stores_expires_idx ON berth.stores USING btree (expires) WHERE (expires IS NOT NULL);
