-- Deletes what has expired or been consumed, up to so many rows of each kind, and counts them. One host does it at a time.
-- A group that is being made waits for the same lock, so that it claims nothing that is being deleted.
CREATE FUNCTION berth.tidy(lock_id bigint, most int) RETURNS bigint LANGUAGE plpgsql /*BY INDEX*/ AS $$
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

-- Returns the fencing token, or null if the lock is held.
CREATE FUNCTION berth.try_lock(_key bytea, _owner bytea, lease bigint) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  PERFORM berth.begin_write();
  INSERT INTO berth.locks AS l VALUES (_key, _owner, berth.after(lease))
  ON CONFLICT (key) DO UPDATE SET owner = _owner, expires = berth.after(lease) WHERE l.expires <= berth.now();
  RETURN CASE WHEN FOUND THEN nextval('berth.numbers') END;
END $$;

-- A null lease unlocks. Returns 0 if it was done, 1 if nobody has the lock, and 2 if another owner has.
CREATE FUNCTION berth.change_lock(_key bytea, _owner bytea, lease bigint) RETURNS int LANGUAGE plpgsql /*BY INDEX*/ AS $$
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
