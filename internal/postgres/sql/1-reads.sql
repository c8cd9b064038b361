-- Reads of the hosts' own tables are asked together. The kinds are in reads.go.
CREATE TYPE berth.question AS (kind int, name bytea, key bytea, after bytea, until bigint, most int);

CREATE FUNCTION berth.answer(questions berth.question[]) RETURNS TABLE (number int, key bytea, value bytea, revision bytea, due bigint)
LANGUAGE plpgsql /*BY INDEX*/ AS $$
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

-- A stored value, as listings and queries return it.
CREATE TYPE berth.entry AS (key bytea, value bytea, etag text, expires timestamptz);

-- Null for what jsonb cannot hold.
CREATE FUNCTION berth.json_of(value bytea) RETURNS jsonb LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN
  RETURN convert_from(value, 'UTF8')::jsonb;
EXCEPTION WHEN data_exception OR program_limit_exceeded OR statement_too_complex THEN
  RETURN NULL;
END $$;

-- A JSON value in the order of queries: missing, booleans, numbers, text by its bytes, and all else.
CREATE TYPE berth.ordered AS (kind int, number numeric, text bytea);

CREATE FUNCTION berth.ordered_of(v jsonb) RETURNS berth.ordered LANGUAGE sql STABLE AS $$
  SELECT CASE jsonb_typeof(v)
    WHEN 'boolean' THEN (1, 0, convert_to(v::text, 'UTF8'))::berth.ordered
    WHEN 'number' THEN (2, v::numeric, '')::berth.ordered
    WHEN 'string' THEN (3, 0, convert_to(v #>> '{}', 'UTF8'))::berth.ordered
    WHEN 'array' THEN (4, 0, '')::berth.ordered
    WHEN 'object' THEN (4, 0, '')::berth.ordered
    ELSE (0, 0, '')::berth.ordered END
$$;

-- A name with dots is a path, unless a member has that very name. Without a member "id", that attribute is the given id.
CREATE FUNCTION berth.attribute(doc jsonb, name text, id bytea) RETURNS berth.ordered LANGUAGE plpgsql STABLE AS $$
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
