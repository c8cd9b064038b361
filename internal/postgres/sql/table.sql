-- The functions of one table of state, filled in from its layout in table.go. Their names end in a digest
-- of their text, so hosts of different versions each use their own.

CREATE FUNCTION berth.get_{{.Suffix}}(keys bytea[]) RETURNS SETOF berth.entry LANGUAGE plpgsql /*BY INDEX*/ AS $berth$
DECLARE
  at timestamptz := berth.now();
BEGIN
  RETURN QUERY SELECT k, stored.* FROM unnest(keys) k, LATERAL (
    SELECT {{.Value}}, {{.ETag}}, t.{{.Expires}} FROM {{.Name}} t WHERE t.key = {{.Key "k"}} AND (t.{{.Expires}} <= at) IS NOT TRUE LIMIT 1) stored;
END $berth$;

-- If the range goes on past the limits, the last entry has no ETag.
CREATE FUNCTION berth.range_{{.Suffix}}(span berth.key_range, most int, max_bytes bigint, with_values boolean) RETURNS SETOF berth.entry
LANGUAGE plpgsql STABLE /*BY INDEX*/ AS $berth$
DECLARE
  at timestamptz := berth.now();
  start bytea := greatest(span.prefix, span.after);
  e berth.entry;
  cut int;
BEGIN
  <<runs>> LOOP
    FOR e IN SELECT {{.KeyBytes}}, CASE WHEN with_values THEN {{.Value}} END, {{.ETag}}, t.{{.Expires}} FROM {{.Name}} t
      WHERE {{.Ordered}} >= {{.Key "start"}} ORDER BY {{.Ordered}} LOOP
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
END $berth$;

CREATE FUNCTION berth.judge_{{.Suffix}}(ops berth.table_ops) RETURNS int[] LANGUAGE plpgsql /*BY INDEX*/ AS $berth$
DECLARE
  at timestamptz := berth.now();
BEGIN
  RETURN (SELECT array_agg(batch) FROM (
    SELECT op.batch FROM unnest(ops.checks) op WHERE op.etag IS DISTINCT FROM (
      SELECT {{.ETag}} FROM {{.Name}} t WHERE t.key = {{.Key "op.key"}} AND (t.{{.Expires}} <= at) IS NOT TRUE {{if .Shared}}FOR SHARE{{end}})
    UNION ALL
    SELECT op.batch FROM unnest(ops.listings) op WHERE op.keys <> ARRAY(
      SELECT e.key FROM berth.range_{{.Suffix}}(op.span, cardinality(op.keys), 0, false) e WHERE op.through = '' OR e.key <= op.through)) failed);
END $berth$;

CREATE FUNCTION berth.apply_{{.Suffix}}(writes berth.state_write[], refused int[], old_snapshot boolean) RETURNS void
LANGUAGE plpgsql /*BY INDEX*/ AS $berth$
DECLARE
  at timestamptz := berth.now();
  puts int;
  deletes int;
  made int;
BEGIN
  SELECT count(*) FILTER (WHERE op.value IS NOT NULL OR old_snapshot), count(*) FILTER (WHERE op.value IS NULL) INTO puts, deletes
  FROM unnest(writes) op WHERE op.batch <> ALL (refused);
  IF puts > 0 THEN
    INSERT INTO {{.Name}} AS t (key, {{.Columns}}, {{.Expires}})
    SELECT {{.Key "op.key"}}, {{.Inserted}}, CASE WHEN op.ttl > 0 THEN at + op.ttl * interval '1 millisecond' END
    FROM unnest(writes) op {{.Parsed}} WHERE op.batch <> ALL (refused) AND (op.value IS NOT NULL OR old_snapshot)
    ON CONFLICT (key) DO UPDATE SET {{.Updated}}, {{.Expires}} = CASE
      WHEN t.{{.Expires}} > at AND {{.KeyBytes}} IN (SELECT key FROM unnest(writes) WHERE ttl = 0 AND batch <> ALL (refused)) THEN t.{{.Expires}}
      ELSE excluded.{{.Expires}} END
    {{- if .Shared}}
    WHERE t.{{.Expires}} <= at OR {{.KeyBytes}} NOT IN (SELECT key FROM unnest(writes) WHERE fresh AND batch <> ALL (refused))
    {{- end}};
    GET DIAGNOSTICS made = ROW_COUNT;
    IF made < puts THEN -- a writer that takes no locks, such as Dapr, has made a key that was found absent
      RAISE serialization_failure;
    END IF;
  END IF;
  IF deletes > 0 THEN
    DELETE FROM {{.Name}} WHERE key = ANY (ARRAY(SELECT {{.Key "op.key"}} FROM unnest(writes) op WHERE op.value IS NULL AND op.batch <> ALL (refused)));
  END IF;
END $berth$;
