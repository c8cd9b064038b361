package postgres

import (
	"context"
	"fmt"
	"strconv"

	"github.com/jackc/pgx/v5/pgtype"
)

// types adds an app's own, such as domains and arrays of enums, to those that pgx knows.
type types struct {
	*pgtype.Map
	own map[uint32]ownType
}

// ownType has 0 for what a type is not: a domain over base, or an array of element.
type ownType struct{ base, element uint32 }

func (t types) baseOf(oid uint32) uint32 {
	for t.own[oid].base != 0 {
		oid = t.own[oid].base
	}
	return oid
}

// elementOf returns the type of an array's elements, or 0 for any other type.
func (t types) elementOf(oid uint32) uint32 {
	if known, ok := t.TypeForOID(oid); ok {
		if array, ok := known.Codec.(*pgtype.ArrayCodec); ok {
			return array.ElementType.OID
		}
	}
	return t.baseOf(t.own[oid].element)
}

// learn looks up those of the types that are new to the session, and reports whether there were any.
func (s *Session) learn(ctx context.Context, oids []uint32) (asked bool, _ error) {
	for ; len(oids) > 0; oids = oids[1:] {
		_, builtIn := s.types.TypeForOID(oids[0])
		if _, learnt := s.types.own[oids[0]]; builtIn || learnt || oids[0] == 0 || oids[0] == voidOID {
			continue
		}
		results, err := s.pg().Exec(ctx, fmt.Sprintf(`SELECT typbasetype, CASE typcategory WHEN 'A' THEN typelem ELSE 0 END FROM pg_catalog.pg_type WHERE oid = %d`, oids[0])).ReadAll()
		if err != nil {
			return true, err
		}
		var found ownType
		for _, row := range results[0].Rows {
			base, _ := strconv.ParseUint(string(row[0]), 10, 32) // the server's numbers
			element, _ := strconv.ParseUint(string(row[1]), 10, 32)
			found = ownType{uint32(base), uint32(element)}
		}
		s.types.own[oids[0]], asked = found, true
		oids = append(oids, found.base, found.element)
	}
	return asked, nil
}

const voidOID = 2278
