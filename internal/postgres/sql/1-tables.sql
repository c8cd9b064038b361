-- Format 1. Every "berth." in these files stands for the schema that the option berthSchema names.
-- Names and keys are bytes, so that they sort the same under every locale and may hold anything.

-- The secret salts the ids of advisory locks, and is the root of the passwords of apps' roles.
CREATE TABLE berth.meta (format int PRIMARY KEY, secret bytea NOT NULL);

-- ETags, the ids of messages and of groups, and fencing tokens.
CREATE SEQUENCE berth.numbers;

-- The stores of type state.berth. A key is the store's name, a zero byte, and the key itself.
CREATE TABLE berth.stores (key bytea PRIMARY KEY, value bytea NOT NULL, etag bigint NOT NULL, expires timestamptz);
CREATE INDEX ON berth.stores (expires) WHERE expires IS NOT NULL;

CREATE TABLE berth.marks (key bytea PRIMARY KEY, expires timestamptz NOT NULL);
CREATE INDEX ON berth.marks (expires);

CREATE TABLE berth.locks (key bytea PRIMARY KEY, owner bytea NOT NULL, expires timestamptz NOT NULL);
CREATE INDEX ON berth.locks (expires);

-- The hosts' own tables, by name. Due is in Unix milliseconds.
CREATE TABLE berth.records (name bytea, key bytea, value bytea NOT NULL, revision bytea NOT NULL, due bigint, PRIMARY KEY (name, key));
CREATE INDEX ON berth.records (name, due, key) WHERE due IS NOT NULL;

-- A topic is its broker's name, a zero byte, and the topic itself. Metadata holds names and values by turns.
CREATE TABLE berth.messages (
  topic bytea, id bigint, published timestamptz NOT NULL, data bytea NOT NULL, metadata bytea[], PRIMARY KEY (topic, id));

-- A group has acknowledged every message up to "offered", except those that it has claims on.
-- A transient one ends at "expires" if it then has no consumer.
CREATE TABLE berth.groups (
  id bigint PRIMARY KEY, topic bytea NOT NULL, name bytea NOT NULL, offered bigint NOT NULL,
  retention bigint NOT NULL, transient boolean NOT NULL, expires timestamptz, UNIQUE (topic, name)) WITH (fillfactor = 50);

-- While "ready" is null the consumer holds the message. From that time on, any of the group's may take it.
CREATE TABLE berth.claims (
  group_id bigint, message bigint, consumer text NOT NULL, attempt int NOT NULL, inherited boolean NOT NULL, ready timestamptz,
  PRIMARY KEY (group_id, message));
CREATE INDEX ON berth.claims (group_id, ready, message) WHERE ready IS NOT NULL;

-- A consumer lives as long as its host's row. Its epoch turns away a request that it has given up on.
-- "joined" is null once it has made sure that it will not overtake what a dead host had.
CREATE TABLE berth.consumers (id text PRIMARY KEY, group_id bigint NOT NULL, host text NOT NULL, epoch int NOT NULL, joined timestamptz);
CREATE TABLE berth.hosts (id text PRIMARY KEY, seen timestamptz NOT NULL, expires timestamptz NOT NULL) WITH (fillfactor = 50);

CREATE FUNCTION berth.now() RETURNS timestamptz LANGUAGE sql AS 'SELECT clock_timestamp()';
CREATE FUNCTION berth.after(ms bigint) RETURNS timestamptz LANGUAGE sql AS $$SELECT berth.now() + ms * interval '1 millisecond'$$;
CREATE FUNCTION berth.millis(at timestamptz) RETURNS bigint LANGUAGE sql AS 'SELECT floor(extract(epoch FROM at) * 1000)::bigint';

-- Every function that changes anything starts with this. It must see what was committed while it waited for a lock.
CREATE FUNCTION berth.begin_write() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    RAISE invalid_transaction_state USING MESSAGE = format(
      'behind a pooler, Berth needs this: ALTER ROLE %I SET default_transaction_isolation = ''read committed''', current_user);
  END IF;
  IF current_setting('synchronous_commit') = 'off' THEN
    PERFORM set_config('synchronous_commit', 'on', true);
  END IF;
END $$;
