package postgres

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// server is what the latest connection found out.
type server struct {
	// pooled is set behind a pooler such as PgBouncer, where a connection keeps nothing between transactions.
	pooled bool
	// synchronous is the setting of synchronous_commit under which Berth commits.
	synchronous string
	types       []*pgtype.Type
}

// greet readies a new connection.
func (b *backend) greet(ctx context.Context, conn *pgx.Conn) (err error) {
	ctx, cancel := context.WithTimeout(ctx, b.timeout)
	defer cancel()
	var found server
	var process uint32
	var isolation string
	err = conn.QueryRow(ctx, `SELECT pg_backend_pid(), current_setting('default_transaction_isolation'), replace(current_setting('synchronous_commit'), 'off', 'on')`,
		pgx.QueryExecModeExec).Scan(&process, &isolation, &found.synchronous)
	found.pooled = process != conn.PgConn().PID() // a pooler makes up the id that it gives a client
	if err == nil && !found.pooled && isolation != "read committed" {
		_, err = conn.Exec(ctx, `SET default_transaction_isolation = 'read committed'`)
	}
	if err == nil {
		found.types, err = b.loadTypes(ctx, conn)
	}
	if err == nil {
		b.server.Store(&found)
	}
	return err
}

// loadTypes teaches a connection the schema's composite types. Unlike pgx's
// LoadTypes, it does not read the columns of every table in the database.
func (b *backend) loadTypes(ctx context.Context, conn *pgx.Conn) (types []*pgtype.Type, err error) {
	rows, _ := conn.Query(ctx, `
		SELECT t.typname::text, t.oid::bigint, t.typarray::bigint,
		  ARRAY(SELECT atttypid::bigint FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped ORDER BY attnum)
		FROM pg_class c JOIN pg_type t ON t.oid = c.reltype WHERE c.relnamespace = to_regnamespace($1) AND c.relkind = 'c'`, pgx.QueryExecModeExec, `"`+b.schema+`"`)
	type composite struct {
		Name       string
		OID, Array uint32
		Fields     []uint32
	}
	composites, err := pgx.CollectRows(rows, pgx.RowToStructByPos[composite])
	if err != nil {
		return nil, err
	}
	// They hold each other, in no order that a restored database would keep.
	known := conn.TypeMap()
	for _, c := range composites {
		record := &pgtype.Type{Name: b.schema + "." + c.Name, OID: c.OID, Codec: new(pgtype.CompositeCodec)}
		types = append(types, record, &pgtype.Type{Name: record.Name + "[]", OID: c.Array, Codec: &pgtype.ArrayCodec{ElementType: record}})
	}
	known.RegisterTypes(types)
	for i, c := range composites {
		codec := types[2*i].Codec.(*pgtype.CompositeCodec)
		for _, oid := range c.Fields {
			field, ok := known.TypeForOID(oid)
			if !ok {
				return nil, fmt.Errorf("type %s has a field of a type that Berth does not know", types[2*i].Name)
			}
			codec.Fields = append(codec.Fields, pgtype.CompositeCodecField{Type: field})
		}
	}
	return types, nil
}
