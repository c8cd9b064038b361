-- All that changes a group or its consumers first locks the group's row.

-- Makes a consumer a member, or a member anew after it has lost touch: it then keeps only the messages that it names.
-- A null retention makes no group. Returns the group's id, or null if there is none.
CREATE FUNCTION berth.join_group(
  _topic bytea, _name bytea, latest boolean, _transient boolean, _retention bigint,
  _consumer text, _epoch int, held bigint[], _host text, host_ttl bigint, tidy_lock bigint) RETURNS bigint LANGUAGE plpgsql /*BY INDEX*/ AS $$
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

-- Hands back what a consumer holds. A transient group lasts for the grace after its last consumer.
CREATE FUNCTION berth.leave_group(_group bigint, _consumer text, grace bigint) RETURNS void LANGUAGE plpgsql /*BY INDEX*/ AS $$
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

CREATE FUNCTION berth.remove_group(_topic bytea, _name bytea) RETURNS void LANGUAGE plpgsql /*BY INDEX*/ AS $$
DECLARE
  removed bigint;
BEGIN
  PERFORM berth.begin_write();
  DELETE FROM berth.groups WHERE (topic, name) = (_topic, _name) RETURNING id INTO removed;
  DELETE FROM berth.claims WHERE group_id = removed;
  DELETE FROM berth.consumers WHERE group_id = removed;
END $$;

-- A host that starts again after a crash must not overtake the messages with a partition key that it had before.
-- So a new consumer takes no new ones until each other host that holds such a message has shown life, or been found dead.
CREATE FUNCTION berth.may_start(g berth.groups, me berth.consumers) RETURNS boolean LANGUAGE plpgsql /*BY INDEX*/ AS $$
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

-- Claims up to so many messages, first those that have come back. The last row has a null id, and in "attempt" the
-- milliseconds until the next comes back. A consumer that is no member under that epoch gets no row at all.
CREATE FUNCTION berth.receive(_group bigint, _consumer text, _epoch int, most int, max_bytes bigint)
RETURNS TABLE (id bigint, attempt int, inherited boolean, data bytea, metadata bytea[]) LANGUAGE plpgsql /*BY INDEX*/ AS $$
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

CREATE FUNCTION berth.release(_group bigint, _consumer text, _message bigint, delay bigint) RETURNS void LANGUAGE plpgsql /*BY INDEX*/ AS $$
BEGIN
  PERFORM berth.begin_write();
  UPDATE berth.claims SET ready = berth.after(delay) WHERE (group_id, message, consumer) = (_group, _message, _consumer) AND ready IS NULL;
END $$;

CREATE FUNCTION berth.remove_messages(_topic bytea, ids bigint[]) RETURNS void LANGUAGE plpgsql /*BY INDEX*/ AS $$
BEGIN
  PERFORM berth.begin_write();
  PERFORM FROM berth.groups WHERE topic = _topic ORDER BY id FOR UPDATE;
  DELETE FROM berth.claims c USING berth.groups g WHERE g.topic = _topic AND c.group_id = g.id AND c.message = ANY (ids);
  DELETE FROM berth.messages WHERE topic = _topic AND id = ANY (ids);
END $$;

-- Keeps a host's consumers alive and, if asked, ends those of hosts that are gone. Returns the given consumers that have something to do.
CREATE FUNCTION berth.attend(_host text, host_ttl bigint, reap boolean, ids text[]) RETURNS text[] LANGUAGE plpgsql /*BY INDEX*/ AS $$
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

-- The id up to which every group has acknowledged a topic. It is null for a topic with no group.
CREATE FUNCTION berth.finished(_topic bytea) RETURNS bigint LANGUAGE plpgsql STABLE /*BY INDEX*/ AS $$
BEGIN
  RETURN (SELECT min(least(g.offered, (SELECT min(message) - 1 FROM berth.claims WHERE group_id = g.id))) FROM berth.groups g WHERE topic = _topic);
END $$;

-- Counts only if the ids are far enough apart for the topic to be full.
CREATE FUNCTION berth.is_full(_topic bytea, most bigint) RETURNS boolean LANGUAGE plpgsql STABLE /*BY INDEX*/ AS $$
DECLARE
  finished bigint := coalesce(berth.finished(_topic), 0);
BEGIN
  RETURN CASE WHEN (SELECT max(id) - min(id) + 1 FROM berth.messages WHERE topic = _topic AND id > finished) >= most
    THEN EXISTS (SELECT FROM berth.messages WHERE topic = _topic AND id > finished OFFSET most - 1) ELSE false END;
END $$;
